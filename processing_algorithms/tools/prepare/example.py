"""Writes the example glaciers to a folder."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from qgis.core import (
    QgsGeometry,
    QgsPointXY,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterFolderDestination,
)

from ....core.records.examples import EXAMPLE_CRS, MOUNTAIN_CRS
from ....core.records.flow import IceFlow
from ...layers.crs import Crs
from ...layers.polygons import polygonize
from ...layers.raster_output import write_raster
from ...layers.styles import Style
from ...layers.true_scale import true_scale
from ...layers.vector_output import point_rows, write_vector_file
from ...parameters import declare
from ...run import Run
from ...tool import Tool
from ...translation import tr
from ...worker import remote

RASTERS = {
    "bed": "True bed",
    "surface": "Surface",
    "vx": "Velocity east",
    "vy": "Velocity north",
    "smb": "Surface mass balance",
    "terrain": "Exposed terrain",
}
VECTORS = {"radar": "Radar points", "outline": "Glacier outline"}
MOUNTAIN_RASTERS = {
    "mountain_bed": "Mountain glacier: true bed",
    "mountain_surface": "Mountain glacier: DEM",
}
MOUNTAIN_VECTORS = {
    "mountain_radar": "Mountain glacier: radar",
    "mountain_outline": "Mountain glacier: outline",
}


class Example(Tool):
    id_ = "example"
    title = "Example glacier"
    group_title = "Prepare"
    keywords = "demo,sample,synthetic,tutorial"

    def declare(self) -> None:
        self.add(declare.integer("SEED", "Seed", 0), advanced=True)
        self.add(QgsProcessingParameterFolderDestination("OUTPUT", tr("Folder")))
        for name, label in {**VECTORS, **MOUNTAIN_VECTORS}.items():
            self.addOutput(QgsProcessingOutputVectorLayer(name.upper(), tr(label)))
        for name, label in {**RASTERS, **MOUNTAIN_RASTERS}.items():
            self.addOutput(QgsProcessingOutputRasterLayer(name.upper(), tr(label)))

    def execute(self, run: Run) -> None:
        run.stage(50)
        glacier = run.call(remote.example_glacier, run.integer("SEED"))
        run.stage(100)
        folder = Path(run.output_file("OUTPUT"))
        crs = Crs.named(EXAMPLE_CRS)
        # The library's glacier conserves mass on the map, and the tools measure on the Earth.
        flow = glacier.grid, glacier.surface, glacier.vx, glacier.vy
        scale = true_scale(run, glacier.grid, crs)
        glacier = replace(glacier, smb=IceFlow(*flow, scale=scale).residual(glacier.bed))
        paths = {name: folder / f"{name}.tif" for name in (*RASTERS, *MOUNTAIN_RASTERS)}
        paths.update({name: folder / f"{name}.gpkg" for name in (*VECTORS, *MOUNTAIN_VECTORS)})
        for name, label in RASTERS.items():
            grid = glacier.terrain_grid if name == "terrain" else glacier.grid
            style = Style("residual" if name in ("vx", "vy", "smb") else "terrain")
            write_raster(paths[name], grid, crs, style.include(getattr(glacier, name)), label)
            style.save_beside(paths[name])
        radar = glacier.radar
        picks = point_rows(radar.x, radar.y, radar.values, glacier.line)
        write_vector_file(run, paths["radar"], "Point", crs, {"bed": float, "line": int}, picks)
        outline = QgsGeometry.fromPolygonXY([[QgsPointXY(*xy) for xy in glacier.outline.tolist()]])
        write_vector_file(
            run, paths["outline"], "Polygon", crs, {"name": str}, [(outline, ["Example"])]
        )
        _write_mountain(run, paths)
        run.info(f"Wrote {', '.join(path.name for path in paths.values())} to {folder}.")
        run.results.update(
            {name.upper(): str(path) for name, path in paths.items()}, OUTPUT=str(folder)
        )


def _write_mountain(run: Run, paths: dict[str, Path]) -> None:
    """Write the mountain glacier's rasters, radar and outline."""
    glacier = run.call(remote.mountain_glacier, run.integer("SEED"))
    grid = glacier.grid
    radar = glacier.radar
    crs = Crs.named(MOUNTAIN_CRS)
    for (name, label), values in zip(MOUNTAIN_RASTERS.items(), (glacier.bed, glacier.surface)):
        style = Style("terrain")
        write_raster(paths[name], grid, crs, style.include(values), label)
        style.save_beside(paths[name])
    bed = grid.interpolate(glacier.surface, radar.x, radar.y) - radar.values
    picks = point_rows(radar.x, radar.y, radar.values, bed, glacier.line)
    write_vector_file(
        run,
        paths["mountain_radar"],
        "Point",
        crs,
        {"thickness": float, "bed": float, "line": int},
        picks,
    )
    outline = QgsGeometry.collectGeometry([polygonize(glacier.ice - 1.0, grid)[0]])
    write_vector_file(
        run, paths["mountain_outline"], "MultiPolygon", crs, {"name": str}, [(outline, ["Example"])]
    )
