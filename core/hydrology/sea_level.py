"""Finds sea level in a DEM, from level water, from rough water beside a glacier, or from a shelf.

Rasters are in metres with NaN in gaps, and `cell` is their cell size in metres.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..common.feedback import log, quiet, record_method
from ..records.sea import FLOATING, MIN_RIPPLE, OCEAN, Sea


@dataclass(frozen=True)
class SeaRules:
    """Heights are metres. All but the first are judgement."""

    # The geoid lies from 106 m below the WGS 84 ellipsoid to 85 m above it.
    levels: tuple[float, float] = -110.0, 90.0
    # Water has at least so many cells, and no more than this share of the DEM lies well below it.
    min_cells: int = 30
    max_below: float = 0.002
    # Level water is a spike in the heights: a band of this half-width holds so many times the
    # cells of one as wide above it.
    half_band: float = 0.5
    spike: float = 8.0
    # Rough water: its distance from zero and its ripple at most, its slope, and its area in m².
    rough: float = 15.0
    rough_slope: float = 0.03
    rough_area: float = 2e5
    # A shelf: the limits of its freeboard, its slope, its minimum share of the flotation
    # thickness, and its area in m² or the number of soundings on it.
    freeboards: tuple[float, float] = 10.0, 250.0
    shelf_slope: float = 0.02
    nearly_afloat: float = 0.9
    shelf_area: float = 4e6
    min_soundings: int = 5
    # Soundings of this many times the flotation thickness cannot be of ice in the sea.
    impossible: float = 1.5
    # Radar on a shelf implies sea levels within this of each other, which firn may also explain.
    shelf_scatter: float = 15.0
    # Unless it would float on a sea at 0, a shelf needs so many soundings on so gentle a slope. The
    # levels that they imply must vary by less than this share of what the surface does.
    convincing_soundings: int = 10
    convincing_slope: float = 0.01
    convincing_scatter: float = 0.6
    # The standard deviation of a level that is assumed, and the minimum for one from radar.
    assumed_error: float = 10.0
    minimum_error: float = 1.0
    # In cells: the filter that the surface is smoothed by.
    smoothing: float = 1.5
    # The search for a shelf's level starts at this quantile of the levels that soundings imply.
    low_quantile: float = 0.1
    # In cells: rough water comes this near to the ice.
    shore_cells: int = 3


RULES = SeaRules()
# For a normal distribution, σ is this multiple of the median absolute deviation.
_SIGMA_PER_MAD = 1.4826
_THREE_SIGMA = 3 * _SIGMA_PER_MAD
# What keeps a thickness, or a sum of weights, from dividing by zero.
_TINY = 1e-9


def find_sea(
    sea: Sea,
    surface: np.ndarray,
    cell: float,
    classes: np.ndarray | None = None,
    ice: np.ndarray | None = None,
    tidewater: np.ndarray | None = None,
) -> Sea:
    """The `sea` with its level, if that is given or can be found. The log says where it came from.

    The sources are tried in this order: a given level, a mask's ocean, level water in the DEM, and
    rough water beside the ice. If a mask has ocean or floating ice but none of these gives a level,
    it is 0. `classes` are the mask's. `ice` is true within any outlines, and `tidewater` in those
    that are said to calve.
    """
    if sea.level is not None:
        log.info(f"Sea level is {sea.level:g} m, as given.")
        record_method(f"Sea level was set to {sea.level:g} m in the datum of the DEM.")
        return sea
    ocean = surface[np.isfinite(surface) & (False if classes is None else classes == OCEAN)]
    if len(ocean):
        return _of_water(sea, ocean, "the mask's ocean")
    if np.fmin.reduce(surface, axis=None) < RULES.levels[1]:
        off_the_ice = surface if ice is None else np.where(ice, np.nan, surface)
        water = _level_water(off_the_ice)
        if len(water):
            return _of_water(sea, water, "level water in the DEM")
        water = water if ice is None else _rough_water(surface, cell, ice, tidewater)
        if len(water):
            return _of_water(sea, water, "the low, flat ground that the ice ends at")
    if classes is not None and np.isin(classes, (OCEAN, FLOATING)).any():
        return at_zero(sea, "The mask has ocean or floating ice")
    return sea


def sea_under_a_shelf(
    sea: Sea, surface: np.ndarray, cell: float, depth: np.ndarray, sounded: bool
) -> Sea:
    """The sea at 0 m if there is none yet, and if that level would float a shelf.

    A shelf is enough low, flat ice with nearly the flotation thickness. `depth` is a raster of
    surface − bed, of which some must then stay grounded. If it is `sounded`, it is radar thickness
    with NaN in between, which must not be far above the flotation thickness.
    """
    if sea.exists or not -RULES.rough < np.fmin.reduce(surface, axis=None) < RULES.freeboards[1]:
        return sea
    share = depth / np.maximum(replace(sea, level=0.0).flotation_thickness(surface), _TINY)
    is_low = (RULES.freeboards[0] < surface) & (surface < RULES.freeboards[1])
    shelf = is_low & (share >= RULES.nearly_afloat) & (_slope(surface, cell) < RULES.shelf_slope)
    grounded = (depth > 0) & (share < RULES.nearly_afloat)
    min_count = RULES.min_soundings if sounded else RULES.shelf_area / cell**2
    if np.count_nonzero(shelf) < min_count or (
        sounded and np.median(share[shelf]) > RULES.impossible
    ):
        return sea
    if not sounded and not grounded.any():
        return sea
    return at_zero(sea, "Some low, flat ice is as thick as it can be afloat")


def sea_by_flotation(
    sea: Sea, surface: np.ndarray, cell: float, thickness: np.ndarray, classes: np.ndarray | None
) -> Sea:
    """The sea that radar on floating ice shows. `thickness` has NaN between the soundings.

    Each sounding implies the level at which its ice floats. Their median replaces a level that is
    unknown or assumed. Their scatter about the level is the error of the freeboard.
    """
    levels = sea.level_that_floats(surface, thickness)
    on_shelf = _soundings_on_a_shelf(sea, surface, cell, thickness, classes)
    if np.count_nonzero(on_shelf) < RULES.min_soundings:
        return sea_under_a_shelf(sea, surface, cell, thickness, sounded=True)
    if sea.level is not None and not sea.is_assumed:
        scatter = _SIGMA_PER_MAD * float(np.median(np.abs(levels[on_shelf] - sea.level)))
        is_firn = RULES.minimum_error < scatter < _SIGMA_PER_MAD * RULES.shelf_scatter
        return replace(sea, error=scatter) if is_firn else sea
    level = float(np.median(levels[on_shelf]))
    scatter = _SIGMA_PER_MAD * float(np.median(np.abs(levels[on_shelf] - level)))
    error = max(scatter, RULES.minimum_error)
    # Most DEMs are on the geoid, so 0 stands unless the radar contradicts it.
    level = level if abs(level) > error else 0.0
    log.info(
        f"Sea level is {level:.1f} ± {error:.1f} m, from {np.count_nonzero(on_shelf):,} radar "
        "cells on floating ice. It includes any air in the firn that was not given."
    )
    record_method(f"Radar on floating ice gave a sea level of {level:.1f} ± {error:.1f} m.")
    return replace(sea, level=level, error=error, is_assumed=False)


def _soundings_on_a_shelf(
    sea: Sea, surface: np.ndarray, cell: float, thickness: np.ndarray, classes: np.ndarray | None
) -> np.ndarray:
    """A raster of the soundings that lie on floating ice.

    A mask decides if it has floating ice. Otherwise each sounding on low, flat ice implies the sea
    level at which it would just float. Those near a known level are afloat. With no known level,
    the cluster of the lowest levels counts, since grounded ice is thinner than flotation allows.
    That cluster must fit a sea at 0, or be large and tight.
    """
    levels = sea.level_that_floats(surface, thickness)
    is_possible = (RULES.levels[0] < levels) & (levels < RULES.levels[1] + RULES.shelf_scatter)
    if classes is not None and (classes == FLOATING).any():
        return np.asarray(is_possible & (classes == FLOATING))
    freeboard = surface - levels
    is_possible &= (RULES.freeboards[0] < freeboard) & (freeboard < RULES.freeboards[1])
    if not is_possible.any():
        return np.asarray(is_possible)
    slope = _slope(surface, cell)
    is_possible &= slope < RULES.shelf_slope
    if sea.level is not None and not sea.is_assumed:
        return np.asarray(is_possible & (np.abs(levels - sea.level) < RULES.shelf_scatter))
    if not is_possible.any():
        return np.asarray(is_possible)
    level = np.quantile(levels[is_possible], RULES.low_quantile)
    for _ in range(2):
        on_shelf = is_possible & (np.abs(levels - level) < RULES.shelf_scatter)
        level = np.median(levels[on_shelf]) if on_shelf.any() else level
    with quiet():
        floats_at_zero = sea_under_a_shelf(sea, surface, cell, thickness, sounded=True).exists
    is_flat = on_shelf & (slope < RULES.convincing_slope)
    is_convincing = np.count_nonzero(is_flat) >= RULES.convincing_soundings and (
        levels[is_flat].std() < RULES.convincing_scatter * surface[is_flat].std()
    )
    return np.asarray(on_shelf & (floats_at_zero or is_convincing))


def at_zero(sea: Sea, reason: str) -> Sea:
    log.info(
        f"{reason}, but the DEM shows no open water. Sea level is taken as 0 m. If the DEM is "
        "ellipsoidal, give the sea level on it."
    )
    record_method("Sea level was assumed to be 0 m in the datum of the DEM.")
    return replace(sea, level=0.0, error=RULES.assumed_error, is_assumed=True)


def _of_water(sea: Sea, heights: np.ndarray, source: str) -> Sea:
    """The level is their median, and the ripple three of their robust standard deviations."""
    level = float(np.median(heights))
    ripple = np.clip(_THREE_SIGMA * np.median(np.abs(heights - level)), MIN_RIPPLE, RULES.rough)
    log.info(f"Sea level is {round(level, 1) + 0.0} m, from {source}.")
    record_method(f"Sea level was {round(level, 1) + 0.0} m in the datum of the DEM.")
    return replace(sea, level=level, ripple=float(ripple))


def _level_water(surface: np.ndarray) -> np.ndarray:
    """The heights of the lowest ground if it is water, and otherwise none.

    Water makes a spike in the histogram of heights. It must also have land beside it, reach the rim
    or a gap, and lie at a level that the sea can have.
    """
    known = np.isfinite(surface)
    smooth = ndimage.median_filter(np.where(known, surface, np.inf), 3)
    heights = np.sort(smooth[known & np.isfinite(smooth)])
    if len(heights) < 2 * RULES.min_cells:
        return np.zeros(0)
    low = heights[max(int(RULES.max_below * len(heights)), RULES.min_cells // 2)]
    level = np.median(heights[np.abs(heights - low) <= MIN_RIPPLE])
    water = known & (np.abs(smooth - level) <= RULES.half_band)
    above = (heights > level + MIN_RIPPLE) & (heights <= level + MIN_RIPPLE + 2 * RULES.half_band)
    below = (heights < level - RULES.half_band) & (heights >= level - 3 * RULES.half_band)
    beside = max(np.count_nonzero(above), np.count_nonzero(below) / 2)
    count = np.count_nonzero(water)
    is_spike = count >= max(RULES.min_cells, RULES.spike * beside)
    has_land = heights[-1] > level + RULES.freeboards[0] or not known.all()
    at_the_rim = (water & ~ndimage.binary_erosion(known)).any()
    if not (is_spike and has_land and at_the_rim and RULES.levels[0] < level < RULES.levels[1]):
        return np.zeros(0)
    return np.asarray(surface[known & (np.abs(smooth - level) <= MIN_RIPPLE)])


def _rough_water(
    surface: np.ndarray, cell: float, ice: np.ndarray, tidewater: np.ndarray | None
) -> np.ndarray:
    """The heights of the lowest ground, if it is flat, touches the ice, and lies near zero.

    Beside a glacier that is said to calve, it may lie as far from zero as the geoid does.
    """
    off_the_ice = np.where(ice, np.nan, surface)
    if not np.isfinite(off_the_ice).any():
        return np.zeros(0)
    lowest = np.nanquantile(off_the_ice, RULES.max_below)
    flat = (off_the_ice < lowest + 2 * RULES.rough) & (
        _slope(off_the_ice, cell) < RULES.rough_slope
    )
    parts = ndimage.label(flat)[0]
    calves = tidewater is not None and bool(tidewater.any())
    shore = ndimage.binary_dilation(tidewater if calves else ice, iterations=RULES.shore_cells)
    heights = surface[flat & np.isin(parts, parts[shore])]
    low, high = RULES.levels if calves else (-RULES.rough, RULES.rough)
    if (
        len(heights) < max(RULES.min_cells, RULES.rough_area / cell**2)
        or not low < np.median(heights) < high
    ):
        return np.zeros(0)
    return np.asarray(heights)


def _slope(surface: np.ndarray, cell: float) -> np.ndarray:
    """Rise over run, of a surface that is smoothed where it is known."""
    known = np.isfinite(surface)
    total, weight = (
        ndimage.gaussian_filter(np.where(known, v, 0.0), RULES.smoothing) for v in (surface, 1)
    )
    if min(surface.shape) < 2:
        return np.zeros(surface.shape)
    return np.asarray(np.hypot(*np.gradient(total / np.maximum(weight, _TINY), cell)))
