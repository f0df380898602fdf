"""The look of features, which lie over the rasters and must not hide them."""

from __future__ import annotations

from qgis.core import (
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsRendererRange,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
    QgsWkbTypes,
)

from .styles import RAMPS

DARK = "#1c1c1c"
ACCENT = "#d9622b"


def draw_lightly(layer: QgsVectorLayer, colour: str = DARK, dot_size: float = 0.5) -> None:
    """Points as small dots, and polygons as outlines. A table stays as it is."""
    shape = layer.geometryType()
    if shape == QgsWkbTypes.GeometryType.PointGeometry:
        look = {"color": colour, "size": str(dot_size), "outline_style": "no"}
        symbol = QgsMarkerSymbol.createSimple(look)
    elif shape == QgsWkbTypes.GeometryType.PolygonGeometry:
        look = {"style": "no", "outline_color": colour, "outline_width": "0.5"}
        symbol = QgsFillSymbol.createSimple(look)
    elif shape == QgsWkbTypes.GeometryType.LineGeometry:
        symbol = QgsLineSymbol.createSimple({"color": ACCENT, "width": "0.8"})
    else:
        return
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))
    layer.triggerRepaint()


def draw_errors(layer: QgsVectorLayer, typical: float) -> None:
    """Blue where the field `error` is negative and red where positive, and larger the more so."""
    near, far = (float(f"{factor * typical:.2g}") for factor in (0.5, 1.5))
    edges = -1e300, -far, -near, near, far, 1e300
    labels = (
        f"below {-far:g}",
        f"{-far:g} to {-near:g}",
        f"within ±{near:g}",
        f"{near:g} to {far:g}",
        f"above {far:g}",
    )
    classes = []
    for k, (colour, size) in enumerate(zip(RAMPS["residual"], (2.2, 1.5, 1.0, 1.5, 2.2))):
        look = {"color": colour, "size": str(size), "outline_color": "#777", "outline_width": "0"}
        symbol = QgsMarkerSymbol.createSimple(look)
        classes.append(QgsRendererRange(edges[k], edges[k + 1], symbol, labels[k]))
    layer.setRenderer(QgsGraduatedSymbolRenderer("error", classes))
    layer.triggerRepaint()


def draw_lakes(layer: QgsVectorLayer) -> None:
    """The darker, the more likely."""
    classes = []
    for low, high, colour in (0, 0.5, "#c6dbef"), (0.5, 0.8, "#6baed6"), (0.8, 1, "#2171b5"):
        symbol = QgsFillSymbol.createSimple({"color": colour, "outline_color": "#08306b"})
        classes.append(QgsRendererRange(low, high, symbol, f"probability {low:g} to {high:g}"))
    # A shapefile cuts the field's name short.
    field = next(name for name in layer.fields().names() if name.startswith("probabilit"))
    layer.setRenderer(QgsGraduatedSymbolRenderer(field, classes))
    layer.triggerRepaint()
