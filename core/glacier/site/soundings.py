"""Turns soundings into elevations, and says which measurements the beds do not follow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.feedback import log, require
from ...hydrology.sea_level import RULES
from ...records.glacier import Site
from ...records.samples import Samples
from ...transform.binning import bin_samples

_HOLDS = "elevation", "depth", "either"
# All are judgement. In metres: the ground around a sounding in a lake is level to within the first,
# and a bed that misses a sounding by less than the second follows it.
_LEVEL = 0.5
_FOLLOWED = 1.0
# Bathymetry in more than this share of the grid's cells is a map, which covers the land too.
_SHARE_OF_A_MAP = 0.2
# Radar contradicts flotation if it is thicker by this share and these metres.
_TOO_THICK_SHARE = 0.1
_TOO_THICK_METRES = 10.0


def with_soundings_as_elevations(site: Site) -> Site:
    """The site with its soundings as elevations on the DEM's datum.

    For depths, elevation = water level − depth, whichever sign most of them were given with.
    """
    points = site.bathymetry
    holds = site.soundings_hold
    require(holds in _HOLDS, f"The soundings hold {holds!r}. Use one of {_HOLDS}.")
    if points is None or holds == "elevation":
        return site
    water, is_in_water = _water_at(site, points)
    value, level = (np.median(array[is_in_water]) for array in (points.values, water))
    if holds == "either" and not _look_like_depths(value, level):
        log.info("The soundings are taken as elevations on the DEM's datum.")
        return replace(site, soundings_hold="elevation")
    say = log.info if holds == "depth" else log.warning
    say(f"The soundings are taken as depths below the water's surface, which is at {level:.0f} m.")
    elevations = replace(points, values=water - np.copysign(1, value) * points.values)
    return replace(site, bathymetry=elevations, soundings_hold="elevation")


def _look_like_depths(value: float, level: float) -> bool:
    """For the soundings' median value, and the water's level.

    At the sea, a positive value is a depth. In a lake, a depth is much smaller than the level.
    """
    if level <= RULES.levels[1]:
        return value > 0
    return value > level or abs(value) < level / 2


def _water_at(site: Site, points: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The water's level at each point, and a mask of the points that most surely lie in water.

    The level is the DEM's inland, and the sea's elsewhere. The mask has the points in the open sea,
    or if there are none, those on level ground, or else all.
    """
    grid = site.grid
    sea = site.sea
    top = grid.sample(site.surface, points.x, points.y)
    in_the_sea = sea.is_open_water(top)
    is_inland = (site.labels_at(points) < 0) & np.isfinite(top) & ~in_the_sea
    is_level = is_inland.copy()
    for east, north in (grid.cell_width, 0), (0, grid.cell_height):
        is_level &= (
            np.abs(grid.sample(site.surface, points.x + east, points.y + north) - top) <= _LEVEL
        )
    choices = in_the_sea, is_level, np.ones(len(points), bool)
    return np.where(is_inland, top, sea.level or 0.0), next(
        choice for choice in choices if choice.any()
    )


def warn_of_unused_soundings(site: Site, depth_at: Callable[[np.ndarray], np.ndarray]) -> None:
    """Log the soundings that the beds do not pass through, each with its likely cause.

    `depth_at` gives one realization's surface − bed in flat cells.
    """
    grid = site.grid
    soundings = bin_samples(site.bathymetry or Samples.none(), grid)
    soundings = soundings[grid.cell_of(soundings.x, soundings.y) >= 0]
    cell = grid.cell_of(soundings.x, soundings.y)
    top = site.surface.take(cell)
    is_mapped = site.areas(cell) > 0
    is_used = is_mapped & (np.abs(top - depth_at(cell) - soundings.values) <= _FOLLOWED)
    is_used &= soundings.values < top - _FOLLOWED
    in_the_sea = is_mapped & site.sea.is_open_water(top)
    causes = {
        "lie in the DEM's nodata. Fill it with the sea level": ~is_mapped,
        "lie above the sea. Check their sign": in_the_sea & (soundings.values > top + _FOLLOWED),
        "lie on land or under grounded ice. If there is water, give the sea level as SEA_LEVEL": (
            is_mapped & ~in_the_sea & ~is_used
        ),
    }
    if not len(cell):
        log.warning("No sounding lies in the grid, so none is used. Check their CRS.")
    is_a_map = is_used.any() and len(cell) > _SHARE_OF_A_MAP * grid.size
    for cause, cells in causes.items():
        if cells.any():
            say = log.info if is_a_map else log.warning
            count = f"{np.count_nonzero(cells):,} of {len(cell):,} cells"
            say(f"The soundings in {count} are not used, since they {cause}.")


def warn_of_flotation_against_radar(site: Site, radar: Samples) -> None:
    """Warn of a guessed sea level, and of `radar` that is thicker than floating ice can be.

    A few percent and metres are allowed, plus twice the effect of the sea level's error, which is
    that error times ρw / (ρw − ρi).
    """
    if site.sea.is_assumed:
        log.warning(
            "Nothing shows the sea level, so floating ice rests on a guess of 0 m. Each metre that "
            "this is off changes its thickness by 9 m. Give the sea level on the DEM."
        )
    flotation = site.sea.flotation_thickness(site.grid.sample(site.surface, radar.x, radar.y))
    allowed = site.sea.error * site.sea.sea_density / (site.sea.sea_density - site.sea.ice_density)
    is_cut = radar.values > (1 + _TOO_THICK_SHARE) * flotation + _TOO_THICK_METRES + 2 * allowed
    if is_cut.any():
        log.warning(
            f"In {np.count_nonzero(is_cut):,} cells the radar is thicker than ice can be afloat, "
            f"by {(radar.values - flotation)[is_cut].mean():,.0f} m on average. Flotation "
            "overrules it. Unless these are soundings of the sea floor, check the sea level and "
            "the firn."
        )
