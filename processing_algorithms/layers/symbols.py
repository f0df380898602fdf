"""The look of features, which lie over the rasters and must not hide them."""

from __future__ import annotations

from qgis.core import (
    QgsFillSymbol,
    QgsMarkerSymbol,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
    QgsWkbTypes,
)

DARK, ACCENT = "#1c1c1c", "#d9622b"


def draw_lightly(layer: QgsVectorLayer, colour: str = DARK, dot_size: float = 0.5) -> None:
    """Points as small dots, and polygons as outlines. A table stays as it is."""
    shape = layer.geometryType()
    if shape == QgsWkbTypes.GeometryType.PointGeometry:
        look = {"color": colour, "size": str(dot_size), "outline_style": "no"}
        symbol = QgsMarkerSymbol.createSimple(look)
    elif shape == QgsWkbTypes.GeometryType.PolygonGeometry:
        look = {"style": "no", "outline_color": colour, "outline_width": "0.5"}
        symbol = QgsFillSymbol.createSimple(look)
    else:
        return
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))
    layer.triggerRepaint()
