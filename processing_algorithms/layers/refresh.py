"""Has the project's layers read a file anew once a run has replaced it."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from qgis.core import QgsDataProvider, QgsMapLayer, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

from ..inputs import canonical, file_of
from .styles import has_our_ramp


class _Messenger(QObject):
    """It lives on the main thread, so its slot runs there whichever thread sends the signal."""

    replaced = pyqtSignal(object, object)

    @pyqtSlot(object, object)
    def reload(self, paths: set[Path], project: QgsProject | None) -> None:
        for open_project in {project, QgsProject.instance()} - {None}:
            for layer in open_project.mapLayers().values():
                if file_of(layer) and canonical(file_of(layer)) in paths:
                    _reload(layer)


_messenger = _Messenger()
_messenger.replaced.connect(_messenger.reload)


def refresh_layers(paths: Iterable[Path], project: QgsProject | None) -> None:
    _messenger.replaced.emit({canonical(path) for path in paths}, project)


def _reload(layer: QgsMapLayer) -> None:
    """A style of the user's own stays, unless it shows a band that is gone."""
    is_raster = isinstance(layer, QgsRasterLayer)
    restyle = is_raster and has_our_ramp(layer)
    bands = layer.renderer().usesBands() if is_raster and layer.renderer() else []
    subset = "" if is_raster else layer.subsetString()
    layer.reload()  # Drops the open handles, which the new provider would otherwise share.
    layer.setDataSource(
        layer.source(), layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions()
    )
    if is_raster and (restyle or max(bands, default=0) > layer.bandCount()):
        layer.loadDefaultStyle()
    elif subset:
        layer.setSubsetString(subset)
    layer.triggerRepaint()
