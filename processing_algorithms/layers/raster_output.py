"""Writes arrays as rasters: Float32, tiled and compressed, a band or a window at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsRasterFileWriter

from ... import __version__
from ...core.common.feedback import log, require
from ...core.records.grid import WHOLE, Grid, Window
from .crs import Crs
from .files import replacing, require_whole
from .gdal_calls import checked
from .netcdf import Variable, write_netcdf
from .rasters import geotransform

Write = Callable[..., None]

FORMAT_VERSION = 1
# NaN cannot be mistaken for a value, whatever is being mapped.
NODATA = float("nan")
_OVERVIEW_CACHE = 2**26
_OPTIONS = (
    "TILED=YES",
    "INTERLEAVE=BAND",
    "COMPRESS=DEFLATE",
    "ZLEVEL=1",
    "PREDICTOR=3",
    "NUM_THREADS=ALL_CPUS",
)


def driver_for(path: str | Path, chosen: str) -> str:
    return str(chosen or QgsRasterFileWriter.driverForExtension(Path(path).suffix) or "GTiff")


def write_raster(path: str | Path, grid: Grid, crs: Crs, values: np.ndarray, name: str) -> None:
    with raster_writer(path, grid, crs, [name], {}) as write:
        write(0, values)


@contextmanager
def raster_writer(
    path: str | Path,
    grid: Grid,
    crs: Crs,
    names: list[str],
    metadata: Mapping[str, object],
    progress: Callable[[float], None] | None = None,
    driver: str = "",
) -> Iterator[Write]:
    """A function that writes values to a band and a window, by a `driver` or the path's ending.

    With a listener for their `progress`, the raster is a large one, and gets overviews.
    """
    driver = driver_for(path, driver)
    require(driver != "VRT", "A VRT file cannot hold values of its own. Save the output as .tif.")
    with replacing(path) as unfinished:
        tiff = unfinished if driver == "GTiff" else unfinished.with_name("bands.partial")
        tags = {"format": FORMAT_VERSION, "version": __version__, **metadata}
        with _tiff_writer(tiff, grid, crs, names, tags, progress) as write:
            yield write
        if tiff != unfinished:
            if driver == "netCDF":
                _copy_as_netcdf(tiff, unfinished, grid, crs)
            else:
                _copy_as(driver, tiff, unfinished, crs)
            for leftover in tiff.parent.glob(f"{tiff.name}*"):
                leftover.unlink()


def _copy_as(driver: str, tiff: Path, path: Path, crs: Crs) -> None:
    action = f"write {path.name}"
    options = ["COMPRESS=DEFLATE", "BIGTIFF=IF_SAFER"] if driver == "COG" else []
    checked(action, gdal.Translate, str(path), str(tiff), format=driver, creationOptions=options)
    if crs and not checked(action, gdal.Open, str(path)).GetSpatialRef():
        log.warning(f"{path.name} cannot hold {crs}. Save the output as .tif to keep its CRS.")


def _copy_as_netcdf(tiff: Path, path: Path, grid: Grid, crs: Crs) -> None:
    """With the names that GDAL's own copy would give. That fails on some CRSs."""
    source = checked(f"write {path.name}", gdal.Open, str(tiff))

    def read(number: int, _: int, window: Window) -> np.ndarray:
        corner = (window[1].start, window[0].start)
        size = grid.part(*window).shape[::-1]
        return np.asarray(source.GetRasterBand(number).ReadAsArray(*corner, *size))

    try:
        variables = [
            Variable(
                f"Band{k}",
                partial(read, k),
                {"long_name": source.GetRasterBand(k).GetDescription()},
            )
            for k in range(1, source.RasterCount + 1)
        ]
        tags = {f"GDAL_{key}": text for key, text in source.GetMetadata().items()}
        write_netcdf(path, grid, crs, variables, None, tags)
    finally:
        source = None  # Closes the file.


@contextmanager
def _tiff_writer(
    path: Path,
    grid: Grid,
    crs: Crs,
    names: list[str],
    tags: Mapping[str, object],
    progress: Callable[[float], None] | None,
) -> Iterator[Write]:
    """Create a Float32 GeoTIFF, and yield the function that writes a window of a band.

    With `progress`, overviews are added at the end. The closed file is checked to be complete.
    """
    action = f"write {path.name}"
    # Tiles that fit the grid leave little padding to compress.
    layout = [f"BLOCK{axis}SIZE={_tile_side(n)}" for axis, n in zip("YX", grid.shape)]
    layout = ["BIGTIFF=YES"] if progress else ["BIGTIFF=IF_SAFER", *layout]
    size = grid.columns, grid.rows, len(names), gdal.GDT_Float32
    create = gdal.GetDriverByName("GTiff").Create
    dataset = checked(action, create, str(path), *size, [*_OPTIONS, *layout])

    def write(band: int, values: np.ndarray, window: Window = WHOLE) -> None:
        corner = window[1].start or 0, window[0].start or 0
        checked(action, dataset.GetRasterBand(band + 1).WriteArray, values, *corner)
        checked(action, dataset.GetRasterBand(band + 1).FlushCache)

    try:
        dataset.SetGeoTransform(geotransform(grid))
        dataset.SetProjection(crs.wkt)
        dataset.SetMetadata({f"BEDSIM_{key.upper()}": str(value) for key, value in tags.items()})
        for number, name in enumerate(names, 1):
            dataset.GetRasterBand(number).SetNoDataValue(NODATA)
            dataset.GetRasterBand(number).SetDescription(name)
        yield write
        checked(action, dataset.FlushCache)
        if progress:
            # GDAL 3.6 reports errors when it reads several bands back in the threads it wrote with.
            dataset = None
            dataset = checked(action, gdal.Open, str(path), gdal.GA_Update)
            _add_overviews(dataset, action, progress)
    finally:
        dataset = None  # Closes the file, which a traceback would otherwise hold open.
    require_whole(is_whole(path), Path(path.name))


def _add_overviews(dataset: Any, action: str, progress: Callable[[float], None]) -> None:
    """Add averaged overviews, each half as large as the last, down to about 256 cells."""
    stopped: list[Exception] = []

    def listen(share: float, *_: Any) -> int:
        try:
            progress(share)
        except Exception as error:  # It cannot travel through GDAL.
            stopped.append(error)
        return int(not stopped)

    longest = max(dataset.RasterXSize, dataset.RasterYSize)
    factors = [2**power for power in range(1, max(2, (longest // 256).bit_length() + 1))]
    # GDAL would fill its cache, which by default is a twentieth of the machine's memory.
    cache = gdal.GetCacheMax()
    gdal.SetCacheMax(min(cache, _OVERVIEW_CACHE))
    try:
        checked(action, dataset.BuildOverviews, "AVERAGE", factors, listen)
        checked(action, dataset.FlushCache)
    finally:
        gdal.SetCacheMax(cache)
        if stopped:
            raise stopped[0]


def is_whole(path: Path) -> bool:
    """Whether every tile lies within the file. GDAL does not report each write that fails."""
    dataset = checked(f"write {path.name}", gdal.Open, str(path))
    size = path.stat().st_size
    width, height = dataset.GetRasterBand(1).GetBlockSize()
    across, down = -(-dataset.RasterXSize // width), -(-dataset.RasterYSize // height)
    for number, i, j in np.ndindex(dataset.RasterCount, across, down):
        item = dataset.GetRasterBand(number + 1).GetMetadataItem
        start, length = (int(item(f"BLOCK_{k}_{i}_{j}", "TIFF") or 0) for k in ("OFFSET", "SIZE"))
        if not length or start + length > size:
            return False
    return True


def _tile_side(cells: int) -> int:
    tiles = -(-cells // 256)
    return -(-cells // (16 * tiles)) * 16
