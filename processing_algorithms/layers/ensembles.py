"""Finds the ensemble that a user most probably means, among the project's layers."""

from __future__ import annotations

from qgis import utils
from qgis.core import QgsMapLayer, QgsProject, QgsRasterLayer

# The bands of an ensemble are called by this word and a number.
REALIZATION = "realization"


def likeliest_ensemble() -> QgsRasterLayer | None:
    """The active layer if that is an ensemble, or else the topmost ensemble in the layer tree."""
    layers = [node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers()]
    active = [utils.iface.activeLayer()] if utils.iface else []
    return next(filter(_is_ensemble, [*active, *layers]), None)


def _is_ensemble(layer: QgsMapLayer | None) -> bool:
    return isinstance(layer, QgsRasterLayer) and REALIZATION in layer.bandName(1).lower()
