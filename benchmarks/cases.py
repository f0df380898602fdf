"""The benchmark cases, as docs/benchmarks.md describes them."""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
from bedsim.core import (
    BedProblem,
    Grid,
    IceFlow,
    Samples,
    Search,
    Structure,
    Variogram,
    bin_samples,
    pose_problem,
    sgs,
)
from headless import SHARED_DATA
from scipy.ndimage import zoom
from scipy.stats import norm, rankdata

RADAR = SHARED_DATA / "nioghalvfjerds" / "bed.csv"
DAVOS = "training_images/davos_utm30m.tif"
EXTENT = (420_000, -1_090_000, 480_000, -1_030_000)
VARIOGRAM = Variogram((Structure("exponential", 1.0, 20_000.0),))
SEARCH = Search(48, 20_000.0)


def read(name: str) -> np.ndarray:
    from osgeo import gdal

    values = gdal.Open(str(SHARED_DATA / name)).ReadAsArray()
    return np.where(values == -9999, np.nan, values)


def radar(cells: int) -> tuple[Samples, Grid]:
    """Normal scores of the cell means on a grid of that many cells a side."""
    grid = Grid.covering(EXTENT, (EXTENT[2] - EXTENT[0]) / cells)
    x, y, bed = np.loadtxt(RADAR, delimiter=",", skiprows=1).T
    means = bin_samples(Samples(x, y, bed), grid)
    scores = norm.ppf((rankdata(means.values) - 0.5) / len(means))
    return Samples(means.x, means.y, scores), grid


def bed_in_blocks() -> np.ndarray:
    """(cells, 4) x, y and bed of Radar 600, and 1 in a fifth of its blocks of 6 km."""
    grid = Grid.covering(EXTENT, 100)
    means = bin_samples(Samples(*np.loadtxt(RADAR, delimiter=",", skiprows=1).T), grid)
    block = Grid.covering(EXTENT, 6000).cell_of(means.x, means.y)
    withheld = np.random.default_rng(0).permutation(100)[block] % 5 == 0
    return np.column_stack([means.x, means.y, means.values, withheld])


def jakobshavn_like() -> tuple[Samples, Grid, np.ndarray, np.ndarray]:
    """Radar lines, secondary and upper bound, made to the figures of MacKie et al. (2021)."""
    grid = Grid(0.0, 0.0, 150.0, 150.0, 326, 501)
    corner = Samples(*np.zeros((3, 1)))
    smooth = Variogram((Structure("gaussian", 1, 13_500, 6450, 90),), 1e-4)
    rough = Variogram((Structure("spherical", 1, 5250, 3450, 90),))
    secondary, residual = (
        sgs(corner, grid, v, seed=k, method="simple")[0] for k, v in enumerate((smooth, rough))
    )
    bed = 300 * (0.78 * secondary + (1 - 0.78**2) ** 0.5 * residual)
    row, column = np.indices(grid.shape)
    lines = np.where((row % 25 == 12) | (column % 25 == 12), bed, np.nan)
    return Samples.from_raster(lines, grid), grid, 300 * secondary, bed + 100


def byrd(cells: int = 200, sigma_radar: float = 0.0) -> BedProblem:
    """Byrd Glacier. On a finer grid the fields are interpolated, and the radar keeps its places."""
    coarse = Grid(349_750.0, -800_250.0, 1000.0, 1000.0, 200, 200)
    grid = Grid.covering(coarse.extent, 200_000 / cells)
    names = "surface", "vx", "vy", "smb", "region"
    *fields, region = (
        zoom(read(f"byrd/{n}.tif"), cells / 200, order=1, mode="nearest", grid_mode=True)
        for n in names
    )
    picks = Samples.from_raster(read("byrd/radar_bed.tif"), coarse)
    return pose_problem(IceFlow(grid, *fields), picks, region > 0.5, sigma_radar)


def pine_island_case() -> tuple[Samples, Grid, list[np.ndarray]]:
    """The radar lines, and 166 images of 200 × 200: Byrd's bed, and tiles of the Davos DEM."""
    grid = Grid(0.0, 1e5, 500.0, 500.0, 200, 800)
    dem = read(DAVOS)
    tiles = [
        dem[i : i + 200, j : j + 200] for i in range(0, 1891, 135) for j in range(0, 1201, 120)
    ]
    samples = Samples.from_raster(read("pine_island/radar_lines.tif"), grid)
    return samples, grid, [read("byrd/bedmachine_bed.tif"), *tiles]


def beds_to_route() -> tuple[np.ndarray, Grid]:
    samples, grid = radar(600)
    return sgs(samples, grid, VARIOGRAM, realizations=100, search=SEARCH), grid


def write_for_peers(case: str, folder: Path) -> None:
    """An array, or for a radar case data.csv with its data cells and cells.csv with all cells."""
    if not case.isdigit():
        makers = {"beds": lambda: beds_to_route()[0], "blocks": bed_in_blocks}
        np.save(folder / "case.npy", makers.get(case, lambda: read("training_images/stone.tiff"))())
        return
    cells = int(case)
    samples, grid = radar(cells)
    data = np.c_[samples.x, samples.y, samples.values]
    centres = grid.centres(grid.cells())
    np.savetxt(folder / "data.csv", data, delimiter=",", header="x,y,z", comments="")
    np.savetxt(
        folder / "cells.csv", np.transpose(centres), delimiter=",", header="x,y", comments=""
    )


def write_flight_lines(path: Path, cells: int) -> int:
    """Oblique, winding lines 40 km apart, with a point every 500 m, over waves of all lengths."""
    side = cells * 500.0
    rng = np.random.default_rng(0)
    length = np.geomspace(2e3, 8e5, 80)
    angle, phase = rng.uniform(0, 2 * np.pi, (2, len(length)))
    kx, ky = 2 * np.pi / length * np.array([np.cos(angle), np.sin(angle)])
    along = np.arange(-0.75 * side, 0.75 * side, 500)
    counts = []

    def lines() -> Iterator[np.ndarray]:
        for start in np.arange(-0.75 * side, 0.75 * side, 40e3):
            for heading in np.radians([27, 124]):
                across = start + 6e3 * np.sin(along / 2e4 + rng.uniform(0, 7))
                place = (along + 1j * across) * np.exp(1j * heading) + side / 2 * (1 + 1j)
                x, y = place.real, place.imag
                inside = (np.minimum(x, y) > 0) & (np.maximum(x, y) < side)
                x, y = x[inside], y[inside]
                waves = np.sin(np.outer(x, kx) + np.outer(y, ky) + phase) @ (length**0.45 / 3)
                counts.append(len(x))
                yield np.column_stack([x, y, waves])

    write_points(path, lines(), side)
    return sum(counts)


def mountain_range(count: int) -> tuple[Grid, np.ndarray, list[np.ndarray]]:
    """A grid of 100 m, its DEM, and the (corners, 2) outlines of so many glaciers.

    Their areas are log-normal, with a median of 0.15 km² and a mean of 0.5 km², much as in the
    Alps. They stand in rows, from the largest down.
    """
    rng = np.random.default_rng(0)
    area = np.sort(rng.lognormal(np.log(1.5e5), 1.6, count).clip(2e4, 8e7))[::-1]
    radius = np.sqrt(area / np.pi)
    room = 3.4 * radius + 500
    width = np.sqrt(1.05 * np.sum(room**2))
    angle = np.linspace(0, 2 * np.pi, 25)[:-1]
    outlines = []
    x = 0.0
    y = 0.0
    height = room[0]
    for size, side in zip(radius, room):
        if x + side > width:
            x = 0.0
            y = y + height
            height = side
        lobes = 1 + 0.15 * np.sin(3 * angle + rng.uniform(0, 7))
        ring = size * lobes * (1.4 * np.cos(angle) + 1j * np.sin(angle) / 1.4)
        ring = ring * np.exp(1j * rng.uniform(0, 7)) + x + side / 2 + 1j * (y + side / 2 - 2e6)
        outlines.append(np.column_stack([ring.real, ring.imag]))
        x += side
    grid = Grid.covering((0, -2e6, width, y + height - 2e6), 100)
    east, north = grid.centres(grid.cells())
    dem = 3000 + 700 * np.sin(east / 2300) + 600 * np.sin(north / 1900 + east / 7000)
    return grid, dem.reshape(grid.shape), outlines


def write_points(path: Path, parts: Iterable[np.ndarray], side: float) -> None:
    """A GeoPackage of (x, y, bed) in a square. Its rows go in by SQL, which takes seconds."""
    from osgeo import ogr, osr

    crs = osr.SpatialReference()
    crs.ImportFromEPSG(3413)
    file = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = file.CreateLayer("points", crs, ogr.wkbPoint, ["SPATIAL_INDEX=NO"])
    layer.CreateField(ogr.FieldDefn("bed", ogr.OFTReal))
    del layer, file
    head = struct.pack("<2sBBiBI", b"GP", 0, 1, 3413, 1, 1)
    with closing(sqlite3.connect(path)) as database, database:
        for rows in parts:
            database.executemany(
                "INSERT INTO points (geom, bed) VALUES (?, ?)",
                ((head + struct.pack("<dd", x, y), bed) for x, y, bed in rows.tolist()),
            )
        database.execute("UPDATE gpkg_contents SET min_x=0, min_y=0, max_x=?, max_y=?", [side] * 2)


def write_continent(folder: Path, cells: int, count: int) -> dict[str, str]:
    """`ENSEMBLE` and `SURFACE`: beds with hills of every size, under a dome."""
    from bedsim.processing_algorithms.layers.crs import Crs
    from bedsim.processing_algorithms.layers.raster_output import raster_writer

    half = 250.0 * cells
    rng = np.random.default_rng(0)
    grid = Grid(-half, half, 500.0, 500.0, cells, cells)
    crs = Crs.named("EPSG:3031")
    paths = {name: str(folder / f"{name.lower()}.tif") for name in ("ENSEMBLE", "SURFACE")}
    scales = [Grid.covering(grid.extent, 500.0 * 4**k) for k in range(2, 6)]
    hills = [rng.normal(0, 15 * 2**k, scale.shape) for k, scale in enumerate(scales, 1)]
    with (
        raster_writer(paths["ENSEMBLE"], grid, crs, [""] * count, {}) as bed,
        raster_writer(paths["SURFACE"], grid, crs, [""], {}) as surface,
    ):
        for window in grid.blocks(1024):
            part = grid.part(*window)
            x, y = part.centres(part.cells())
            broad = sum(scale.interpolate(raster, x, y) for scale, raster in zip(scales, hills))
            surface(0, (4000 - 1500 * (x**2 + y**2) / half**2).reshape(part.shape), window)
            for band in range(count):
                bed(band, (broad + rng.normal(0, 8, len(x))).reshape(part.shape), window)
    return paths
