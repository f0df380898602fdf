"""A hillshade that lies over a bed and darkens its colours."""

from __future__ import annotations

from qgis.core import QgsBilinearRasterResampler, QgsHillshadeRenderer, QgsProject, QgsRasterLayer
from qgis.PyQt.QtGui import QPainter

from ..processing_algorithms.translation import tr

_OF = "bedsim/hillshade_of"
# The mean slope is raised to about this, or the bed of an ice sheet would look flat.
_SLOPE = 0.25


def hillshade_of(bed: QgsRasterLayer | None) -> QgsRasterLayer | None:
    layers = QgsProject.instance().mapLayers().values() if bed is not None else ()
    return next((layer for layer in layers if bed and layer.customProperty(_OF) == bed.id()), None)


def set_hillshade(bed: QgsRasterLayer, band: int, on: bool) -> None:
    """Show the hillshade of one `band` just above the bed's layer, or remove it."""
    project = QgsProject.instance()
    shade = hillshade_of(bed)
    if not on:
        project.removeMapLayers([shade.id()] if shade else [])
        return
    if shade is None:
        shade = QgsRasterLayer(
            bed.source(), f"{tr('Hillshade')} – {bed.name()}", bed.providerType()
        )
        shade.setCustomProperty(_OF, bed.id())
        shade.setBlendMode(QPainter.CompositionMode.CompositionMode_Multiply)
        renderer = QgsHillshadeRenderer(shade.dataProvider(), band, 315, 55)
        relief = bed.dataProvider().bandStatistics(band, sampleSize=250_000).stdDev
        renderer.setZFactor(max(_SLOPE * bed.extent().width() / (20 * relief or 1), 1.0))
        shade.setRenderer(renderer)
        shade.resampleFilter().setZoomedInResampler(QgsBilinearRasterResampler())
        shade.brightnessFilter().setBrightness(30)
        node = project.layerTreeRoot().findLayer(bed)
        group = node.parent() if node else project.layerTreeRoot()
        place = group.children().index(node) if node else 0
        group.insertLayer(place, project.addMapLayer(shade, False)).setExpanded(False)
    set_band(shade, band)
    shade.triggerRepaint()


def set_band(layer: QgsRasterLayer, band: int) -> None:
    """QGIS 3.38 renamed the method."""
    renderer = layer.renderer()
    (renderer.setInputBand if hasattr(renderer, "setInputBand") else renderer.setBand)(band)
