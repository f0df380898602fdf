"""A glacier's surface, outlines and speed on one grid."""

from __future__ import annotations

import math

import numpy as np
from qgis.core import QgsFeature

from ...core.feedback import require
from ...core.glacier.records import Site
from ...core.grid import Grid
from ..guards import memory_limit
from ..layers.crs import Crs
from ..layers.polygons import extent_of, rasterize, read_polygons
from ..layers.rasters import Raster
from ..layers.true_scale import cell_areas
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


def read_outlines(run: Run, crs: Crs) -> list[QgsFeature]:
    """The mask stands in for outlines that are not given."""
    name = next(filter(run.given, ("OUTLINES", "MASK")), None)
    return read_polygons(run, name, crs) if name else []


def default_grid(run: Run, surface: Raster, crs: Crs, outlines: list[QgsFeature]) -> Grid:
    """The DEM's. A large one is cut to the outlines, and then coarsened until it fits."""
    extent, width, height = surface.footprint(run, crs)
    grid = Grid.covering(extent, width, height)
    if outlines and grid.size > _WHOLE_DEM:
        west, south, east, north = box = extent_of(outlines)
        grid = grid.part(
            *grid.window(box, max(east - west, north - south) / 8 + 8 * grid.cell_size)
        )
        run.info("The DEM is large, so only its part around the outlines is used.")
    ice = sum(outline.geometry().area() for outline in outlines) / grid.cell_size**2 or grid.size
    values = min(ice, grid.size) * (run.read("Int", "REALIZATIONS") + 100)
    room = min(memory_limit() / 8e9, 1)
    factor = math.ceil(math.sqrt(max(grid.size / _MOST_CELLS, values / 2 / _MOST_VALUES) / room))
    if factor > 1 and not run.length("CELL_SIZE"):
        run.warn(
            f"For their number, the DEM's cells are averaged {factor} by {factor}. A cell size "
            "overrides that."
        )
        return Grid.covering(grid.extent, factor * width, factor * height)
    return grid


def read_site(run: Run, surface: Raster, area: Area, outlines: list[QgsFeature]) -> Site:
    grid, labels = area.grid, rasterize(outlines, area.grid) if outlines else None
    if labels is not None:
        _say_what_is_missed(run, outlines, labels, grid)
    marked = near_features(run, "OPEN_EDGES", area, None) if run.given("OPEN_EDGES") else None
    balance = read_balance(run, area) if run.given("SMB") else None
    areas = cell_areas(run, grid, area.crs)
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


def _speed(run: Run, area: Area) -> np.ndarray | None:
    speed = read_raster(run, "SPEED", area)
    if speed is None:
        return None
    require(
        np.nanmin(speed) >= 0, "The speed is negative in places. Give components as the velocity."
    )
    return np.asarray(speed * yearly(run, "SPEED"))


def _say_what_is_missed(
    run: Run, outlines: list[QgsFeature], labels: np.ndarray, grid: Grid
) -> None:
    cells = np.bincount(labels[labels >= 0], minlength=len(outlines))
    expected = np.array([outline.geometry().area() for outline in outlines]) / grid.cell_size**2
    short = (cells == 0) | (cells < expected - 4 * np.sqrt(expected))
    if short.any() and cells.any():
        run.warn(
            f"{np.count_nonzero(short):,} outlines lie partly or wholly beyond the grid or under "
            "another, or are smaller than a cell. "
            f"{1 - cells[short].sum() / expected[short].sum():.0%} "
            "of their area is not in the volume."
        )
