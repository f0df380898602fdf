"""The tasks of tasks.py that run whole tools with a velocity, or on a fine DEM."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from headless import SHARED_DATA, start_qgis
from osgeo import gdal
from timing import timed
from tool_tasks import tool

_REPORT = {"OUTPUT_REPORT": "TEMPORARY_OUTPUT", "SEED": 0}


def conserving_byrd(cell_size: int) -> float:
    """`massconservingbed` on its defaults, with the radar as points."""
    from cases import byrd, write_points

    start_qgis()
    radar = byrd().radar
    path = Path("radar.gpkg").resolve()
    write_points(path, [np.c_[radar.x, radar.y, radar.values]], 1.0)
    points = gdal.VectorTranslate("polar.gpkg", str(path), dstSRS="EPSG:3031", reproject=False)
    del points
    inputs = {
        **_byrd("surface", "vx", "vy", "smb", "region"),
        "INPUT": str(Path("polar.gpkg").resolve()),
    }
    return _once(
        "massconservingbed", {"CELL_SIZE": 4000}, **inputs, FIELD="bed", CELL_SIZE=cell_size
    )


def conserving_example(cell_size: int) -> float:
    """The same on the example. At 50 m, the growth is 0."""
    start_qgis()
    glacier = tool("example")()
    inputs = {name: glacier[name] for name in ("SURFACE", "VX", "VY", "SMB")}
    inputs.update(INPUT=glacier["RADAR"], FIELD="bed", SIGMA_GROWTH=0 if cell_size == 50 else None)
    return _once("massconservingbed", {"CELL_SIZE": 800}, **inputs, CELL_SIZE=cell_size)


def validating_byrd() -> float:
    """`crossvalidate` of `glacierbed`."""
    start_qgis()
    inputs = {**_byrd("surface", "vx", "vy"), "INPUT_RASTER": _byrd("radar_bed")["RADAR_BED"]}
    return _once("crossvalidate", {"CELL_SIZE": 4000, "FOLDS": 2}, **inputs, TOOL=5)


def fine_dem(cell_size: int) -> float:
    """`glacierbed` on South Glacier, with its DEM resampled."""
    start_qgis()
    folder = SHARED_DATA / "south_glacier"
    dem = str(Path("dem.tif").resolve())
    coarse = str(folder / "dem_SouthGlacier.tif")
    gdal.Warp(
        dem,
        coarse,
        xRes=cell_size,
        yRes=cell_size,
        resampleAlg="bilinear",
        outputType=gdal.GDT_Float32,
    )
    inputs = {
        "INPUT": str(folder / "IceThick_SouthGlacier.shp"),
        "OUTLINES": str(folder / "SouthGlacier.shp"),
    }
    return _once("glacierbed", {"SURFACE": coarse}, **inputs, FIELD="thick", SURFACE=dem)


def _byrd(*names: str) -> dict[str, str]:
    return {name.upper(): str(SHARED_DATA / f"byrd/{name}.tif") for name in names}


def _once(name: str, small: dict[str, Any], **parameters: Any) -> float:
    """With its report, after a `small` run that compiles."""
    tool(name, **{**parameters, **_REPORT, **small})()
    return timed(tool(name, **parameters, **_REPORT))
