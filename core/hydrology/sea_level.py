"""Finds sea level in a DEM, from level water, from rough water beside a glacier, or from a shelf.

Rasters are in metres with NaN in gaps, and `cell` is their cell size in metres.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..common.feedback import log
from ..records.sea import FLOATING, LEAST_RIPPLE, OCEAN, Sea


@dataclass(frozen=True)
class SeaRules:
    """Heights are metres. All but the first are judgement."""

    # The geoid lies from 106 m below the WGS 84 ellipsoid to 85 m above it.
    levels: tuple[float, float] = -110.0, 90.0
    # Water has at least so many cells, and no more than this share of the DEM lies well below it.
    least_cells: int = 30
    most_below: float = 0.002
    # Level water is a spike in the heights: a band of this half-width holds so many times the
    # cells of one as wide above it.
    half_band: float = 0.5
    spike: float = 8.0
    # Rough water: its distance from zero and its ripple at most, its slope, and its area in m².
    rough: float = 15.0
    rough_slope: float = 0.03
    rough_area: float = 2e5
    # A shelf: the limits of its freeboard, its slope, the share of the flotation thickness that it
    # has at least, and its area in m² or the number of soundings on it.
    freeboards: tuple[float, float] = 10.0, 250.0
    shelf_slope: float = 0.02
    nearly_afloat: float = 0.9
    shelf_area: float = 4e6
    least_soundings: int = 5
    # Soundings of this many times the flotation thickness cannot be of ice in the sea.
    impossible: float = 1.5
    # In cells: the filter that the surface is smoothed by.
    smoothing: float = 1.5


RULES = SeaRules()
# For a normal distribution, this multiple of the median absolute deviation is three σ.
_THREE_SIGMA = 3 * 1.4826


def find_sea(
    sea: Sea,
    surface: np.ndarray,
    cell: float,
    classes: np.ndarray | None = None,
    ice: np.ndarray | None = None,
    tidewater: np.ndarray | None = None,
) -> Sea:
    """The `sea` with its level, if that is given or shows. The log says what is taken.

    `classes` are a mask's, `ice` is within any outlines, and `tidewater` in those said to calve.
    """
    if sea.level is not None:
        log.info(f"Sea level is {sea.level:g} m, as given.")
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
        return _at_zero(sea, "The mask has ocean or floating ice")
    return sea


def sea_under_a_shelf(
    sea: Sea, surface: np.ndarray, cell: float, depth: np.ndarray, sounded: bool
) -> Sea:
    """With the level at 0, if that would float some low and flat ice, and leave other ice aground.

    `depth` is a raster of surface − bed, or if it is `sounded`, of thickness with NaN in between.
    """
    if sea.exists or not -RULES.rough < np.fmin.reduce(surface, axis=None) < RULES.freeboards[1]:
        return sea
    share = depth / np.maximum(replace(sea, level=0.0).flotation_thickness(surface), 1e-9)
    is_low = (RULES.freeboards[0] < surface) & (surface < RULES.freeboards[1])
    shelf = is_low & (share >= RULES.nearly_afloat) & (_slope(surface, cell) < RULES.shelf_slope)
    grounded = (depth > 0) & (share < RULES.nearly_afloat)
    least = RULES.least_soundings if sounded else RULES.shelf_area / cell**2
    if np.count_nonzero(shelf) < least or (sounded and np.median(share[shelf]) > RULES.impossible):
        return sea
    if not sounded and not grounded.any():
        return sea
    return _at_zero(sea, "Some low, flat ice is as thick as it can be afloat")


def _at_zero(sea: Sea, reason: str) -> Sea:
    log.info(
        f"{reason}, but the DEM shows no open water. Sea level is taken as 0 m. If the DEM is "
        "ellipsoidal, give the sea level on it."
    )
    return replace(sea, level=0.0)


def _of_water(sea: Sea, heights: np.ndarray, source: str) -> Sea:
    """The level is their median, and the ripple three of their robust standard deviations."""
    level = float(np.median(heights))
    ripple = np.clip(_THREE_SIGMA * np.median(np.abs(heights - level)), LEAST_RIPPLE, RULES.rough)
    log.info(f"Sea level is {round(level, 1) + 0.0} m, from {source}.")
    return replace(sea, level=level, ripple=float(ripple))


def _level_water(surface: np.ndarray) -> np.ndarray:
    """The heights of the lowest ground, if it is level, and reaches the rim or a gap there."""
    known = np.isfinite(surface)
    smooth = ndimage.median_filter(np.where(known, surface, np.inf), 3)
    heights = np.sort(smooth[known & np.isfinite(smooth)])
    if len(heights) < 2 * RULES.least_cells:
        return np.zeros(0)
    low = heights[max(int(RULES.most_below * len(heights)), RULES.least_cells // 2)]
    level = np.median(heights[np.abs(heights - low) <= LEAST_RIPPLE])
    water = known & (np.abs(smooth - level) <= RULES.half_band)
    above = (heights > level + LEAST_RIPPLE) & (
        heights <= level + LEAST_RIPPLE + 2 * RULES.half_band
    )
    below = (heights < level - RULES.half_band) & (heights >= level - 3 * RULES.half_band)
    beside = max(np.count_nonzero(above), np.count_nonzero(below) / 2)
    count = np.count_nonzero(water)
    is_spike = count >= max(RULES.least_cells, RULES.spike * beside)
    has_land = heights[-1] > level + RULES.freeboards[0] or not known.all()
    at_the_rim = (water & ~ndimage.binary_erosion(known)).any()
    if not (is_spike and has_land and at_the_rim and RULES.levels[0] < level < RULES.levels[1]):
        return np.zeros(0)
    return np.asarray(surface[known & (np.abs(smooth - level) <= LEAST_RIPPLE)])


def _rough_water(
    surface: np.ndarray, cell: float, ice: np.ndarray, tidewater: np.ndarray | None
) -> np.ndarray:
    """The heights of the lowest ground, if it is flat, touches the ice, and lies near zero.

    Beside a glacier that is said to calve, it may lie as far from zero as the geoid does.
    """
    off_the_ice = np.where(ice, np.nan, surface)
    if not np.isfinite(off_the_ice).any():
        return np.zeros(0)
    lowest = np.nanquantile(off_the_ice, RULES.most_below)
    flat = (off_the_ice < lowest + 2 * RULES.rough) & (
        _slope(off_the_ice, cell) < RULES.rough_slope
    )
    parts = ndimage.label(flat)[0]
    calves = tidewater is not None and bool(tidewater.any())
    shore = ndimage.binary_dilation(tidewater if calves else ice, iterations=3)
    heights = surface[flat & np.isin(parts, parts[shore])]
    low, high = RULES.levels if calves else (-RULES.rough, RULES.rough)
    if (
        len(heights) < max(RULES.least_cells, RULES.rough_area / cell**2)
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
    return np.asarray(np.hypot(*np.gradient(total / np.maximum(weight, 1e-9), cell)))
