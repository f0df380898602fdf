"""Puts the example glacier on the map, and opens a simulation of it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer

from ..processing_algorithms.layers.symbols import draw_lightly
from ..processing_algorithms.prepare.example import RASTERS, VECTORS, Example
from ..processing_algorithms.settings import own_folder
from ..processing_algorithms.translation import tr
from .background import Job


def load_example(iface: Any, windows: list[Any]) -> None:
    """Its files stay in the profile, so that a project that shows them opens again.

    The dialog joins `windows`, since Python would otherwise collect it.
    """
    folder = Path(own_folder("example"))
    files = [f"{name}.gpkg" for name in VECTORS] + [f"{name}.tif" for name in RASTERS]
    if all((folder / file).is_file() for file in files):
        _show(iface, folder, windows)
        return
    job = Job()
    job.succeeded.connect(lambda: _show(iface, folder, windows))
    job.failed.connect(lambda message: iface.messageBar().pushWarning("BedSim", message))
    job.run(Example().create(), {"OUTPUT": str(folder)})


def _show(iface: Any, folder: Path, windows: list[Any]) -> None:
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
    # Results arrive just above the active layer, and so below the radar lines.
    iface.setActiveLayer(layers["bed"])
    # After QGIS's own zoom to everything, which follows a project's first layers.
    QTimer.singleShot(100, iface.zoomToActiveLayer)
    parameters = {"INPUT": layers["radar"], "FIELD": "bed", "MASK": layers["outline"]}
    parameters.update(UPPER_BOUND=layers["surface"], CELL_SIZE=200, REALIZATIONS=50)
    windows.append(processing.createAlgorithmDialog("bedsim:sgs", parameters))
    windows[-1].show()
