"""A glacier's surface, outlines and speed on one grid."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np
from qgis.core import QgsFeature, QgsGeometry, QgsRectangle

from ...core.common.feedback import require
from ...core.records.glacier import Site, body_bytes, typical_thickness
from ...core.records.grid import Grid
from ...core.records.sea import ROCK
from ..checks.guards import WINDOW_BYTES, free_memory
from ..layers.crs import Crs
from ..layers.ice_classes import is_ice
from ..layers.outlines import ends_in_the_sea, label_cells, overlapped_by, read_outlines
from ..layers.polygons import extent_of
from ..layers.rasters import Raster
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, near_features, on_area, read_raster, surface_and_areas
from .flow import read_balance, read_yearly_velocity, yearly
from .ice import read_classes, read_flags
from .sea import given_sea
from .soundings import read_bathymetry

# Cells of a DEM that is taken whole, and of any grid; and values of thickness in all realizations.
_WHOLE_DEM = 4e6
_MAX_CELLS = 16e6
_MAX_VALUES = 1.5e8
# Judgement: ice that covers this share of the grid's rim is a part of an ice sheet.
_RIM_OF_AN_ICE_SHEET = 0.25
# Judgement: a radar's footprint is about this part of the thickness, and so many cells of ice are
# drawn in a moment, so there is nothing to gain by fewer.
_CELLS_TO_A_THICKNESS = 4
_ENOUGH_CELLS = 20_000
# Why an outline has no volume.
OFF_THE_GRID = "off the grid"
TOO_SMALL = "smaller than a cell"
DUPLICATE = "duplicate"
UNDER_ANOTHER = "within another"


def add_open_edges(tool: Tool) -> None:
    tool.add(
        declare.features(
            "OPEN_EDGES", "Open edges, such as divides and calving fronts", declare.LINES
        ),
        advanced=True,
    )


def outlines_name(run: Run) -> str | None:
    """The mask stands in for outlines that are not given."""
    return next(filter(run.given, ("OUTLINES", "MASK")), None)


def outlines_of(run: Run, crs: Crs) -> list[QgsFeature]:
    name = outlines_name(run)
    return read_outlines(run, name, crs) if name else []


def default_grid(run: Run, surface: Raster, crs: Crs, outlines: list[QgsFeature]) -> Grid:
    """The DEM's. A large one is cut to the outlines, and one that is very large or fine is
    coarsened.
    """
    extent, width, height = surface.footprint(run, crs)
    grid = Grid.covering(extent, width, height)
    outlines = on_grid(outlines, grid)
    if outlines and grid.size > _WHOLE_DEM:
        west, south, east, north = box = extent_of(outlines)
        grid = grid.part(
            *grid.window(box, max(east - west, north - south) / 8 + 8 * grid.cell_size)
        )
        run.info("The DEM is large, so only its part around the outlines is used.")
    suited = 1 if run.length("CELL_SIZE") else _suited_factor(grid, outlines, crs.metres_per_unit)
    if suited > 1:
        grid = Grid.covering(grid.extent, width := suited * width, height := suited * height)
        run.info(
            "The DEM's cells are much smaller than the ice is thick, and the bed cannot be "
            f"resolved at that scale. They are averaged {suited} by {suited}. Give a cell size to "
            "override this."
        )
    reckon_with_ice(run, grid, outlines)
    ice = sum(outline.geometry().area() for outline in outlines) / grid.cell_size**2 or grid.size
    values = min(ice, grid.size) * (run.integer("REALIZATIONS") + 100)
    excess = max(grid.size / _MAX_CELLS, values / 2 / _MAX_VALUES)
    if free_memory() < WINDOW_BYTES:
        needed = grid.size * (run.tool.bytes_per_cell(run) + run.more_cell_bytes)
        excess = max(excess, needed / free_memory())
    factor = math.ceil(math.sqrt(excess))
    if factor > 1 and not run.length("CELL_SIZE"):
        run.warn(
            f"The DEM has too many cells, so they are averaged {factor} by {factor}. Give a cell "
            "size to override this."
        )
        return Grid.covering(grid.extent, factor * width, factor * height)
    return grid


def _suited_factor(grid: Grid, outlines: list[QgsFeature], unit: float) -> int:
    """By how much cells may grow, with enough of them left to a thickness, and on the ice."""
    areas = np.array([outline.geometry().area() for outline in outlines]) * unit**2
    if not areas.sum():
        return 1
    thickness = np.average(typical_thickness(areas), weights=areas)
    side = grid.cell_size * unit
    return int(
        min(thickness / _CELLS_TO_A_THICKNESS, math.sqrt(areas.sum() / _ENOUGH_CELLS)) / side
    )


def on_grid(outlines: list[QgsFeature], grid: Grid) -> list[QgsFeature]:
    """An inventory's file may hold a whole region."""
    box = QgsRectangle(*grid.extent)
    return [outline for outline in outlines if outline.geometry().intersects(box)]


def reckon_with_ice(run: Run, grid: Grid, outlines: list[QgsFeature]) -> None:
    """All the ice's thickness is held in memory, and two bodies of it are drawn at a time."""
    whole = grid.size * grid.cell_size**2
    count = run.integer("REALIZATIONS")
    shares = sorted(outline.geometry().area() / whole for outline in outlines) or [1.0]
    drawn = body_bytes(0, min(sum(shares[-2:]), 1), count, run.given("VX"))
    run.more_cell_bytes += drawn + min(sum(shares), 1) * (150 + 8 * count)


def read_site(run: Run, surface: Raster, area: Area, outlines: list[QgsFeature]) -> Site:
    """The glacier's site: the surface, outlines, flow and sea, all on the area's grid."""
    grid = area.grid
    labels = _labels(run, area, outlines) if outlines else None
    classes = read_classes(run, area)
    if classes is not None:
        labels = _within_the_mask(run, area, classes, labels)
    marked = near_features(run, "OPEN_EDGES", area, None) if run.given("OPEN_EDGES") else None
    balance = read_balance(run, area) if run.given("SMB") else None
    heights, areas = surface_and_areas(run, surface, area, on_area(run, surface, area))
    velocity = read_yearly_velocity(run, area) if run.given("VX") or run.given("VY") else None
    if velocity and run.given("SPEED"):
        run.info("The speed is computed from the velocity, so the speed raster is not used.")
    bathymetry, soundings_hold = read_bathymetry(run, area)
    return Site(
        grid=grid,
        surface=heights,
        outlines=labels,
        speed=None if velocity else _speed(run, area),
        balance=balance,
        marked=marked,
        unit=area.crs.metres_per_unit,
        cell_area=areas,
        velocity=velocity,
        sea=given_sea(run),
        classes=classes,
        tidewater=_tidewater(area, outlines, labels),
        bathymetry=bathymetry,
        soundings_hold=soundings_hold,
    )


def _within_the_mask(run: Run, area: Area, classes: Any, labels: Any) -> Any:
    """The outlines' cells that the mask calls ice. Alone, it stands in for those of glaciers.

    Where a plain mask has no ice, its `classes` are set to rock, which level water overrules.
    """
    flagged = bool(read_flags(run))
    at_the_rim = 0
    rim = 0
    for side in np.s_[:1, :], np.s_[-1:, :], np.s_[:, :1], np.s_[:, -1:]:
        at_the_rim += np.count_nonzero(is_ice(classes[side]))
        rim += classes[side].size
    if labels is None and at_the_rim < _RIM_OF_AN_ICE_SHEET * rim:
        run.info("The mask's ice lies within the grid, so it is taken for the outline of glaciers.")
        labels = area.blank(np.int32)
    for window in area.windows():
        ice = is_ice(classes[window])
        if labels is not None:
            labels[window] = np.where(ice, labels[window], -1)
        if not flagged:
            classes[window] = np.where(ice, classes[window], ROCK)
    return labels


def _tidewater(area: Area, outlines: list[QgsFeature], labels: Any) -> Any:
    calving = [number for number, outline in enumerate(outlines) if ends_in_the_sea(outline)]
    if not calving:
        return None
    tidewater = area.blank(bool)
    for window in area.windows():
        tidewater[window] = np.isin(labels[window], calving)
    return tidewater


def _labels(run: Run, area: Area, outlines: list[QgsFeature]) -> Any:
    """A raster of each cell's outline, with -1 off the ice. Outlines that it misses are logged."""
    labels = area.blank(np.int32)
    cells = np.zeros(len(outlines), int)
    for window in area.windows():
        labels[window] = in_window = label_cells(outlines, area.grid, window)
        cells += np.bincount(in_window[in_window >= 0], minlength=len(outlines))
        run.progress(0)
    _say_what_is_missed(run, outlines, cells, area.grid)
    return labels


def _speed(run: Run, area: Area) -> np.ndarray | None:
    """The speed raster in metres a year, or None if none is given."""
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


def reasons_for_no_cells(
    outlines: list[QgsFeature], empty: np.ndarray, grid: Grid
) -> dict[int, str]:
    """Why each outline that is `empty` has no cell, by its place in the list."""
    box = QgsRectangle(*grid.extent)
    reasons = {}
    near = [k for k, outline in enumerate(outlines) if outline.geometry().intersects(box)]
    overlaps = overlapped_by([outlines[k] for k in near]) if empty[near].any() else {}
    covering = {near[inner]: near[outer] for inner, outer in overlaps.items()}
    for k in np.flatnonzero(empty).tolist():
        shape = outlines[k].geometry()
        if k in covering and not empty[covering[k]]:
            is_same = outlines[covering[k]].geometry().area() < 1.1 * shape.area()
            reasons[k] = DUPLICATE if is_same else UNDER_ANOTHER
        else:
            reasons[k] = TOO_SMALL if box.contains(shape.boundingBox().center()) else OFF_THE_GRID
    return reasons


def _say_what_is_missed(
    run: Run, outlines: list[QgsFeature], cells: np.ndarray, grid: Grid
) -> None:
    """Warn of outlines that are cut by the grid, too small, duplicated, nested or overlapping.

    `cells` is the number of cells that each outline was given.
    """
    if not cells.any():
        return
    box = QgsGeometry.fromRect(QgsRectangle(*grid.extent))
    near = on_grid(outlines, grid)
    areas = np.array([outline.geometry().area() for outline in outlines])
    beyond = np.array([outline.geometry().difference(box).area() for outline in outlines])
    cut = beyond > np.minimum(0.5 * areas, grid.cell_size**2 + 0.01 * areas)
    if cut.any():
        run.warn(
            f"{np.count_nonzero(cut):,} outlines lie partly or wholly beyond the grid. "
            f"{beyond[cut].sum() / areas[cut].sum():.0%} of their area is not in the volume."
        )
    reasons = Counter(reasons_for_no_cells(outlines, cells == 0, grid).values())
    if reasons[TOO_SMALL]:
        run.warn(
            f"{reasons[TOO_SMALL]:,} outlines are smaller or narrower than a cell, and have no "
            "volume. Use smaller cells to include them."
        )
    if reasons[DUPLICATE]:
        run.warn(f"{reasons[DUPLICATE]:,} outlines are duplicates. Their ice is counted once.")
    nested = len(overlapped_by(near)) - 2 * reasons[DUPLICATE]
    if nested > 0:
        run.warn(
            f"{nested:,} outlines lie within another, and their ice is counted once. If they are "
            "nunataks, make them holes, or give them an attribute 'rock'."
        )
    elif (areas - beyond).sum() > (
        cells.sum() + 4 * cells.sum() ** 0.5
    ) * grid.cell_size**2 and not reasons:
        run.warn("Some outlines overlap. Their shared ice is counted once, for the later one.")
