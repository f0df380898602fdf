"""Puts the example glacier on the map, and opens a simulation of it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer

from ..processing_algorithms.layers.symbols import draw_lightly
from ..processing_algorithms.prepare.example import RASTERS, VECTORS, Example
from ..processing_algorithms.settings import own_folder
from ..processing_algorithms.translation import tr
from .background import Job


def load_example(iface: Any) -> None:
    """Its files stay in the profile, so that a project that shows them opens again."""
    folder = Path(own_folder("example"))
    files = [f"{name}.gpkg" for name in VECTORS] + [f"{name}.tif" for name in RASTERS]
    if all((folder / file).is_file() for file in files):
        _show(iface, folder)
        return
    job = Job()
    job.succeeded.connect(lambda: _show(iface, folder))
    job.failed.connect(lambda message: iface.messageBar().pushWarning("BedSim", message))
    job.run(Example().create(), {"OUTPUT": str(folder)})


def _show(iface: Any, folder: Path) -> None:
    import processing

    project = QgsProject.instance()
    layers = {n: QgsVectorLayer(str(folder / f"{n}.gpkg"), tr(t)) for n, t in VECTORS.items()}
    for layer in layers.values():
        draw_lightly(layer)
    layers.update({n: QgsRasterLayer(str(folder / f"{n}.tif"), tr(t)) for n, t in RASTERS.items()})
    if not project.count():
        project.setCrs(layers["bed"].crs())
    group = project.layerTreeRoot().insertGroup(0, tr("Example glacier"))
    for name, layer in layers.items():
        node = group.addLayer(project.addMapLayer(layer, False))
        node.setItemVisibilityChecked(name in (*VECTORS, "bed"))
        node.setExpanded(False)
    iface.setActiveLayer(layers["bed"])
    iface.zoomToActiveLayer()
    iface.setActiveLayer(layers["radar"])
    parameters = {"INPUT": layers["radar"], "FIELD": "bed", "MASK": layers["outline"]}
    parameters.update(UPPER_BOUND=layers["surface"], CELL_SIZE=200, REALIZATIONS=50)
    processing.createAlgorithmDialog("bedsim:sgs", parameters).show()
