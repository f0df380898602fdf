"""A glacier's surface, outlines and speed on one grid."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qgis.core import QgsFeature

from ...core.common.feedback import require
from ...core.records.glacier import Site, body_bytes
from ...core.records.grid import Grid
from ..guards import WINDOW_BYTES, free_memory
from ..layers.crs import Crs
from ..layers.polygons import extent_of, rasterize, read_polygons
from ..layers.rasters import Raster
from ..layers.true_scale import cell_areas_by_window
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, near_features, on_area, read_raster
from .flow import read_balance, read_yearly_velocity, yearly

# Cells of a DEM that is taken whole, and of any grid; and values of thickness in all realizations.
_WHOLE_DEM, _MOST_CELLS, _MOST_VALUES = 4e6, 16e6, 1.5e8


def add_open_edges(tool: Tool) -> None:
    tool.add(
        declare.features("OPEN_EDGES", "Edges that are no margins", declare.LINES), advanced=True
    )


def outlines_name(run: Run) -> str | None:
    """The mask stands in for outlines that are not given."""
    return next(filter(run.given, ("OUTLINES", "MASK")), None)


def read_outlines(run: Run, crs: Crs) -> list[QgsFeature]:
    name = outlines_name(run)
    return read_polygons(run, name, crs) if name else []


def default_grid(run: Run, surface: Raster, crs: Crs, outlines: list[QgsFeature]) -> Grid:
    """The DEM's. A large one is cut to the outlines, and a very large one coarsened."""
    extent, width, height = surface.footprint(run, crs)
    grid = Grid.covering(extent, width, height)
    if outlines and grid.size > _WHOLE_DEM:
        west, south, east, north = box = extent_of(outlines)
        grid = grid.part(
            *grid.window(box, max(east - west, north - south) / 8 + 8 * grid.cell_size)
        )
        run.info("The DEM is large, so only its part around the outlines is used.")
    reckon_with_ice(run, grid, outlines)
    ice = sum(outline.geometry().area() for outline in outlines) / grid.cell_size**2 or grid.size
    values = min(ice, grid.size) * (run.integer("REALIZATIONS") + 100)
    excess = max(grid.size / _MOST_CELLS, values / 2 / _MOST_VALUES)
    if free_memory() < WINDOW_BYTES:
        needed = grid.size * (run.tool.bytes_per_cell(run) + run.more_cell_bytes)
        excess = max(excess, needed / free_memory())
    factor = math.ceil(math.sqrt(excess))
    if factor > 1 and not run.length("CELL_SIZE"):
        run.warn(
            f"For their number, the DEM's cells are averaged {factor} by {factor}. A cell size "
            "overrides that."
        )
        return Grid.covering(grid.extent, factor * width, factor * height)
    return grid


def reckon_with_ice(run: Run, grid: Grid, outlines: list[QgsFeature]) -> None:
    """All the ice's thickness is held in memory, and two bodies of it are drawn at a time."""
    whole, count = grid.size * grid.cell_size**2, run.integer("REALIZATIONS")
    shares = sorted(outline.geometry().area() / whole for outline in outlines) or [1.0]
    drawn = body_bytes(0, min(sum(shares[-2:]), 1), count, run.given("VX"))
    run.more_cell_bytes += drawn + min(sum(shares), 1) * (150 + 8 * count)


def read_site(run: Run, surface: Raster, area: Area, outlines: list[QgsFeature]) -> Site:
    grid, labels = area.grid, _labels(run, area, outlines) if outlines else None
    marked = near_features(run, "OPEN_EDGES", area, None) if run.given("OPEN_EDGES") else None
    balance = read_balance(run, area) if run.given("SMB") else None
    areas, areas_of = area.blank(np.float64), cell_areas_by_window(run, grid, area.crs)
    for window in area.windows():
        areas[window] = areas_of(window)
    velocity = read_yearly_velocity(run, area) if run.given("VX") or run.given("VY") else None
    if velocity and run.given("SPEED"):
        run.info("The speed is that of the velocity, and its own raster is not used.")
    return Site(
        grid,
        on_area(run, surface, area),
        labels,
        None if velocity else _speed(run, area),
        balance,
        marked,
        area.crs.metres_per_unit,
        areas,
        velocity,
    )


def _labels(run: Run, area: Area, outlines: list[QgsFeature]) -> Any:
    labels, cells = area.blank(np.int32), np.zeros(len(outlines), int)
    for window in area.windows():
        labels[window] = own = rasterize(outlines, area.grid.part(*window))
        cells += np.bincount(own[own >= 0], minlength=len(outlines))
        run.progress(0)
    _say_what_is_missed(run, outlines, cells, area.grid)
    return labels


def _speed(run: Run, area: Area) -> np.ndarray | None:
    speed = read_raster(run, "SPEED", area)
    if speed is None:
        return None
    factor = yearly(run, "SPEED")
    for window in area.windows():
        require(
            not (speed[window] < 0).any(),
            "The speed is negative in places. Give components as the velocity.",
        )
        speed[window] *= factor
    return speed


def _say_what_is_missed(
    run: Run, outlines: list[QgsFeature], cells: np.ndarray, grid: Grid
) -> None:
    expected = np.array([outline.geometry().area() for outline in outlines]) / grid.cell_size**2
    short = (cells == 0) | (cells < expected - 4 * np.sqrt(expected))
    if short.any() and cells.any():
        run.warn(
            f"{np.count_nonzero(short):,} outlines lie partly or wholly beyond the grid or under "
            "another, or are smaller than a cell. "
            f"{1 - cells[short].sum() / expected[short].sum():.0%} "
            "of their area is not in the volume."
        )
