"""The tasks of tasks.py that run whole tools through QGIS."""

from __future__ import annotations

import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from headless import SHARED_DATA, load_package, start_qgis, table_layer
from timing import Work, timed

_GLACIER_OUTPUTS = {
    f"OUTPUT_{name}": "TEMPORARY_OUTPUT" for name in ("MEAN", "STD", "OUTLINES", "REPORT")
}


def sgs_tool(cells: int, realizations: int) -> Work:
    """From the table of all 104,292 points to the finished GeoTIFF."""
    from bedsim.core import write_variogram
    from cases import EXTENT, RADAR, SEARCH, VARIOGRAM

    start_qgis()
    write_variogram(VARIOGRAM, "variogram.json")
    west, south, east, north = EXTENT
    return tool(
        "sgs",
        INPUT=table_layer(RADAR, "EPSG:3413"),
        FIELD="Bed",
        EXTENT=f"{west},{east},{south},{north}",
        CELL_SIZE=(east - west) / cells,
        VARIOGRAM=str(Path("variogram.json").resolve()),
        NORMAL_SCORE=True,
        RADIUS=SEARCH.radius,
        REALIZATIONS=realizations,
    )


def on_defaults(which: int) -> Work:
    """Nioghalvfjerds: 0 `sgs` of 100, 1 `kriging`, 2 `crossvalidate` with its report."""
    from cases import RADAR, write_points

    start_qgis()
    more: Any = (
        {"REALIZATIONS": 100},
        {"OUTPUT_STD": "TEMPORARY_OUTPUT"},
        {"OUTPUT_REPORT": "TEMPORARY_OUTPUT"},
    )
    name = ("sgs", "kriging", "crossvalidate")[which]
    path = Path("bed.gpkg").resolve()
    write_points(path, [np.loadtxt(RADAR, delimiter=",", skiprows=1)], 1.0)
    return tool(name, INPUT=str(path), FIELD="bed", SEED=0, **more[which])


def jakobshavn_tool() -> Work:
    """250 realizations by co-simulation, with the fit and the report."""
    from bedsim import core
    from cases import jakobshavn_like

    samples, grid, secondary, _ = jakobshavn_like()
    start_qgis()
    return tool(
        "cosimulation",
        INPUT_RASTER=_saved("radar", grid, core.grid_points(samples, grid).value),
        SECONDARY=_saved("secondary", grid, secondary),
        REALIZATIONS=250,
        OUTPUT_REPORT="TEMPORARY_OUTPUT",
    )


def glacier_tool(aletsch: int) -> Work:
    """100 beds with all outputs and the report."""
    start_qgis()
    files = {"INPUT": "IceThick*.shp", "SURFACE": "dem*.tif", "OUTLINES": "SouthGlacier.shp"}
    if aletsch:
        files = {
            "INPUT": "radar.csv",
            "SURFACE": "surface.tif",
            "OUTLINES": "outline.geojson",
            "VX": "vx.tif",
            "VY": "vy.tif",
        }
    folder = SHARED_DATA / ("aletsch" if aletsch else "south_glacier")
    inputs = {name: str(next(folder.glob(pattern))) for name, pattern in files.items()}
    return tool(
        "glacierbed", **inputs, FIELD="thickness" if aletsch else "thick", **_GLACIER_OUTPUTS
    )


def inventory(rows: int, columns: int) -> float:
    """The mountain glacier of the example, repeated over one DEM, with radar on every other one."""
    from bedsim.core import mountain_glacier
    from bedsim.processing_algorithms.layers.polygons import polygonize
    from cases import write_points
    from qgis.core import QgsFeature, QgsVectorLayer

    start_qgis()
    one = mountain_glacier()
    grid = replace(
        one.grid,
        west=0.0,
        north=-2e6,
        rows=rows * one.grid.rows,
        columns=columns * one.grid.columns,
    )
    number = np.kron(np.arange(rows * columns).reshape(rows, columns), np.ones(one.grid.shape, int))
    outlines = QgsVectorLayer("MultiPolygon?crs=EPSG:3413", "outlines", "memory")
    for shape in polygonize(np.where(np.tile(one.ice, (rows, columns)), number, -1), grid).values():
        feature = QgsFeature()
        feature.setGeometry(shape)
        outlines.dataProvider().addFeature(feature)
    west, south, east, north = one.grid.extent
    radar = [
        np.c_[
            one.radar.x - west + k % columns * (east - west),
            one.radar.y - north - 2e6 - k // columns * (north - south),
            one.radar.values,
        ]
        for k in range(0, rows * columns, 2)
    ]
    write_points(Path("radar.gpkg"), radar, 1.0)
    inputs = {"INPUT": str(Path("radar.gpkg").resolve()), "FIELD": "bed", "OUTLINES": outlines}
    inputs["FIELD_HOLDS"] = 1
    surface = _saved("dem", grid, np.tile(one.surface, (rows, columns)))
    return timed(tool("glacierbed", **inputs, SURFACE=surface, **_GLACIER_OUTPUTS))


def whole_range(count: int) -> float:
    """100 beds of so many glaciers without radar, with all outputs, once, under 4 GB."""
    from bedsim.processing_algorithms.settings import MEMORY
    from cases import mountain_range
    from qgis.core import QgsFeature, QgsGeometry, QgsPointXY, QgsSettings, QgsVectorLayer

    start_qgis()
    QgsSettings().setValue(f"Processing/Configuration/{MEMORY}", 4)

    def glacier_bed(glaciers: int) -> Work:
        grid, dem, rings = mountain_range(glaciers)
        outlines = QgsVectorLayer("Polygon?crs=EPSG:3413", "outlines", "memory")
        for ring in rings:
            feature = QgsFeature()
            feature.setGeometry(QgsGeometry.fromPolygonXY([[QgsPointXY(*xy) for xy in ring]]))
            outlines.dataProvider().addFeature(feature)
        inputs = {"SURFACE": _saved(f"dem{glaciers}", grid, dem), "OUTLINES": outlines}
        return tool("glacierbed", **inputs, CELL_SIZE=100, SEED=1, **_GLACIER_OUTPUTS)

    glacier_bed(20)()
    return timed(glacier_bed(count))


def statistics_tool() -> float:
    """100 bands of 2000 × 2000 cells, with all outputs, once."""
    from bedsim.core import Grid
    from bedsim.processing_algorithms.layers.crs import Crs
    from bedsim.processing_algorithms.layers.raster_output import raster_writer

    start_qgis()
    path = Path("beds.tif").resolve()
    grid = Grid(0, 0, 100, 100, 2000, 2000)
    random = np.random.default_rng(0)
    # The release, which runs this as the peer, has the class of QGIS.
    crs = getattr(Crs, "named", Crs)("EPSG:3413")
    with raster_writer(path, grid, crs, [""] * 100, {}) as write:
        for band in range(100):
            write(band, random.random(grid.shape, np.float32))
    outputs = [f"OUTPUT_{name}" for name in ("MEAN", "STD", "QUANTILES", "PROBABILITY")]
    return timed(
        tool("ensemblestatistics", ENSEMBLE=str(path), **dict.fromkeys(outputs, "TEMPORARY_OUTPUT"))
    )


def gridding_tool() -> float:
    """Five million scattered points from a GeoPackage onto 1000 × 1000 cells, once."""
    from cases import write_points

    start_qgis()
    path = Path("points.gpkg").resolve()
    rng = np.random.default_rng(0)
    write_points(path, (rng.uniform(0, 1e5, (50_000, 3)) for _ in range(100)), 1e5)
    return timed(tool("gridpoints", INPUT=str(path), FIELD="bed", CELL_SIZE=100))


def ice_sheet(cells: int, realizations: int) -> float:
    """The whole tool, once, on synthetic flight lines, with 32 neighbours and 4 GB to use."""
    from bedsim.processing_algorithms.settings import MEMORY
    from cases import write_flight_lines
    from qgis.core import QgsSettings

    start_qgis()
    path = Path("lines.gpkg").resolve()
    print(
        f"The ice sheet of {cells:,} cells a side has {write_flight_lines(path, cells):,} points."
    )
    QgsSettings().setValue(f"Processing/Configuration/{MEMORY}", 4)
    side = cells * 500
    options = {"INPUT": str(path), "FIELD": "bed", "NEIGHBOURS": 32, "SEED": 1}
    output = str(Path("beds.tif").resolve())
    grid = {"EXTENT": f"0,{side},0,{side}", "CELL_SIZE": 500}
    return timed(tool("sgs", **options, **grid, REALIZATIONS=realizations, OUTPUT=output))


def continent(answer: int) -> float:
    """On 13,334² cells under 4 GB: 0 statistics and 1 volume of 4 beds, 2 routing of one."""
    from bedsim.processing_algorithms.settings import MEMORY
    from cases import write_continent
    from qgis.core import QgsSettings

    start_qgis()
    QgsSettings().setValue(f"Processing/Configuration/{MEMORY}", 4)
    inputs = write_continent(Path.cwd(), 13_334, 1 if answer == 2 else 4)
    inputs.update(dict.fromkeys(("OUTPUT_MEAN", "OUTPUT_STD"), "TEMPORARY_OUTPUT"))
    return timed(tool(("ensemblestatistics", "icevolume", "waterrouting")[answer], **inputs))


def first_run() -> float:
    """A default simulation of the example with nothing compiled, less the same run again."""
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=Path.cwd())
    start_qgis()
    work = tool("sgs", INPUT=tool("example")()["RADAR"], FIELD="bed")
    return timed(work) - timed(work)


def plugin_load() -> float:
    """Importing the plugin and adding its provider to a QGIS that has started."""
    start_qgis()[1].unload()
    for name in [name for name in sys.modules if name.partition(".")[0] == "bedsim"]:
        del sys.modules[name]
    return timed(lambda: load_package().classFactory(None).initProcessing())


def tool(name: str, **parameters: Any) -> Work:
    import processing

    return lambda: processing.run(f"bedsim:{name}", {"OUTPUT": "TEMPORARY_OUTPUT", **parameters})


def _saved(name: str, grid: Any, values: Any) -> str:
    from bedsim.processing_algorithms.layers.crs import Crs
    from bedsim.processing_algorithms.layers.raster_output import write_raster

    path = Path(f"{name}.tif").resolve()
    write_raster(path, grid, Crs.named("EPSG:3413"), values, name)
    return str(path)
