"""Where the bed is known to lie under sea water, before any simulation."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.spatial import cKDTree

from ..common.feedback import log, require
from ..records.grid import Grid
from ..records.problem import BedProblem
from ..records.samples import Samples
from ..records.sea import FLOATING, GROUNDED, OCEAN, Sea

# Judgement: radar that finds this share of the flotation thickness has found the base of a shelf.
# The rest allows for errors of the pick, the DEM and the firn.
NEARLY_AFLOAT = 0.95


class Afloat(NamedTuple):
    """`radar` marks the picks that found no bed but the base of floating ice.

    The others are rasters: of cells that are `known` to be afloat or open sea, and of those that
    `likely` are, as the nearest pick lies too deep for their ice to reach.
    """

    radar: np.ndarray
    known: np.ndarray
    likely: np.ndarray


def reaches_the_bed(thickness: np.ndarray, flotation: np.ndarray) -> np.ndarray:
    """Where ice is clearly grounded: thickness < 0.95 · flotation thickness, both in metres."""
    return np.asarray(thickness < NEARLY_AFLOAT * flotation)


def find_afloat(
    grid: Grid, surface: np.ndarray, sea: Sea, bed: Samples, classes: np.ndarray | None
) -> Afloat:
    """Where the ice floats. `bed` is the radar as elevation, and a mask's `classes` overrule it.

    Radar is afloat if its thickness is nearly the flotation thickness. Those cells, open water and
    a mask's floating ice are known to float. Another cell is likely to float if the bed of the
    nearest radar would make its ice that thick.
    """
    classes = np.zeros(grid.shape, np.int8) if classes is None else classes
    flotation = sea.flotation_thickness(surface)
    cell = grid.cell_of(bed.x, bed.y)
    known = sea.is_open_water(surface) | np.isin(classes, (FLOATING, OCEAN))
    thickness = surface.take(cell) - bed.values
    is_thick_enough = (thickness >= NEARLY_AFLOAT * flotation.take(cell)) & (thickness > 0)
    radar = (cell >= 0) & (known.take(cell) | (is_thick_enough & (classes.take(cell) != GROUNDED)))
    known = known | grid.mask_of(cell[radar])
    likely = known.copy()
    if len(bed):
        max_thickness = np.fmax.reduce(surface.take(cell) - bed.values, initial=0)
        could_float = np.flatnonzero(
            (flotation < max_thickness / NEARLY_AFLOAT) & (classes != GROUNDED)
        )
        nearest = cKDTree(np.column_stack([bed.x, bed.y])).query(
            np.column_stack(grid.centres(could_float))
        )[1]
        reaches = reaches_the_bed(
            surface.take(could_float) - bed.values[nearest], flotation.take(could_float)
        )
        likely.flat[could_float[~reaches]] = True
    if radar.any():
        log.info(
            f"{np.count_nonzero(radar):,} radar cells lie on floating ice. They bound the bed from "
            "above, and do not measure it."
        )
    return Afloat(radar=radar, known=known, likely=likely)


def grounded_part(problem: BedProblem, sea: Sea, classes: np.ndarray | None) -> BedProblem:
    """The problem without radar on floating ice, and with a region of grounded ice alone.

    Under floating ice, surface − bed is no thickness, so its residual would mean nothing.
    """
    if not sea.exists:
        return problem
    surface = problem.flow.surface
    afloat = find_afloat(problem.grid, surface, sea, problem.radar, classes)
    aground = np.zeros(problem.grid.shape, bool) if classes is None else classes == GROUNDED
    region = problem.region & (aground | ~binary_dilation(afloat.likely))
    require(region.any(), "All the region's ice is afloat. Check the sea level, and the region.")
    if (region != problem.region).any():
        log.info(
            f"{np.count_nonzero(region != problem.region):,} cells of the region may be afloat, "
            "and are left out of it."
        )
    base = np.where(afloat.known, sea.base(surface), np.nan)
    return replace(
        problem,
        radar=problem.radar[~afloat.radar],
        region=region,
        base=base,
        afloat=afloat.likely & ~aground,
    )
