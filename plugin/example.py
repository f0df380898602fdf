"""Puts an example glacier on the map, and opens a tool on it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer

from ..processing_algorithms.layers.symbols import draw_lightly
from ..processing_algorithms.settings import own_folder
from ..processing_algorithms.tools.prepare.example import (
    MOUNTAIN_RASTERS,
    MOUNTAIN_VECTORS,
    RASTERS,
    VECTORS,
    Example,
)
from ..processing_algorithms.translation import tr
from .background import Job
from .conveniences import convenience
from .tool_panels import open_tool


@dataclass(frozen=True)
class Scene:
    """Layers by their file names, the raster that is `shown`, and the dialog that opens on them.

    `given` maps the tool's parameters to layers, and `settings` are its other values.
    """

    title: str
    vectors: dict[str, str]
    rasters: dict[str, str]
    shown: str
    tool: str
    given: dict[str, str]
    settings: dict[str, Any]


MOUNTAIN = Scene(
    "Mountain glacier",
    MOUNTAIN_VECTORS,
    MOUNTAIN_RASTERS,
    "mountain_surface",
    "glacierbed",
    {"INPUT": "mountain_radar", "SURFACE": "mountain_surface", "OUTLINES": "mountain_outline"},
    {"FIELD": "thickness"},
)
OUTLET = Scene(
    "Example glacier",
    VECTORS,
    RASTERS,
    "bed",
    "sgs",
    {"INPUT": "radar", "MASK": "outline", "SURFACE": "surface"},
    {"FIELD": "bed", "REALIZATIONS": 50},
)


def load_example(iface: Any, windows: list[Any], scene: Scene) -> None:
    """Its files stay in the profile, so that a project that shows them opens again.

    The dialog joins `windows`, since Python would otherwise collect it.
    """
    folder = Path(own_folder("example"))
    files = [f"{name}.gpkg" for name in scene.vectors] + [f"{name}.tif" for name in scene.rasters]
    if all((folder / file).is_file() for file in files):
        _show(iface, folder, windows, scene)
        return
    job = Job()
    job.succeeded.connect(lambda: _show(iface, folder, windows, scene))
    job.failed.connect(lambda message: iface.messageBar().pushWarning("BedSim", message))
    job.run(Example().create(), {"OUTPUT": str(folder)})


def _show(iface: Any, folder: Path, windows: list[Any], scene: Scene) -> None:
    """Add an example's layers to the project as a group, and open its tool with them filled in."""
    project = QgsProject.instance()
    layers = {n: QgsVectorLayer(str(folder / f"{n}.gpkg"), tr(t)) for n, t in scene.vectors.items()}
    for layer in layers.values():
        draw_lightly(layer)
    layers.update(
        {n: QgsRasterLayer(str(folder / f"{n}.tif"), tr(t)) for n, t in scene.rasters.items()}
    )
    if not project.count():
        project.setCrs(layers[scene.shown].crs())
    group = project.layerTreeRoot().insertGroup(0, tr(scene.title))
    for name in dict.fromkeys([*scene.vectors, scene.shown, *scene.rasters]):
        node = group.addLayer(project.addMapLayer(layers[name], False))
        node.setItemVisibilityChecked(name in (*scene.vectors, scene.shown))
        node.setExpanded(False)
    # Results arrive just above the active layer, and so below the radar lines.
    iface.setActiveLayer(layers[scene.shown])
    # After QGIS's own zoom to everything, which follows a project's first layers.
    QTimer.singleShot(100, iface.zoomToActiveLayer)
    parameters = {**{key: layers[name] for key, name in scene.given.items()}, **scene.settings}
    with convenience("Opening the example's tool", iface.messageBar()):
        windows.append(open_tool(scene.tool, parameters))
