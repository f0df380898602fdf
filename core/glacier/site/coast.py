"""Settles where a site's ice can be: on the map, within any mask, and out of the open sea."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ...common.feedback import log, require
from ...hydrology.sea_level import at_zero, find_sea, sea_by_flotation
from ...records.glacier import CALVING, MARKED, Site
from ...records.grid import Window, widened, within
from ...records.samples import Samples
from ...records.sea import OCEAN, ROCK, Sea
from .fronts import flooded, shows_a_sea_floor, with_ice_up_to_the_sea
from .soundings import with_soundings_as_elevations

# In cells: the side of the overview in which the sea, and nodata that reaches the rim, are found.
_OVERVIEW_SIDE = 1024


def with_coast(site: Site, windows: list[Window], blank: Callable[[type], Any]) -> Site:
    """The site with its coast settled.

    The steps are: find the sea, flood ground below it, remove ice from cells that cannot have any,
    extend outlines that stop just short of the sea, and turn the soundings into elevations. Flooded
    ground adds to the soundings.
    """
    site = replace(site, sea=_sea_of(site))
    site, floor = flooded(site, windows, blank)
    site = _without_impossible_ice(site, windows, blank)
    site = with_soundings_as_elevations(with_ice_up_to_the_sea(site, windows, blank))
    if not len(floor):
        return site
    if site.bathymetry is not None:
        sounded = site.grid.cell_of(site.bathymetry.x, site.bathymetry.y)
        floor = site.bathymetry + floor[~np.isin(site.grid.cell_of(floor.x, floor.y), sounded)]
    return replace(site, bathymetry=floor)


def _sea_of(site: Site) -> Sea:
    """The site's sea, found on an overview. A DEM that shows a sea floor implies a sea at 0 m."""
    overview, cell_metres = _overview(site)
    surface = np.array(site.surface[overview], float)
    classes, tidewater = (r if r is None else r[overview] for r in (site.classes, site.tidewater))
    ice = None if site.outlines is None else site.outlines[overview] >= 0
    sea = find_sea(site.sea, surface, cell_metres, classes, ice, tidewater)
    if sea.exists or ice is None or not shows_a_sea_floor(surface, ice):
        return sea
    return at_zero(sea, "The ice ends in a cliff over ground that lies below zero")


def _without_impossible_ice(
    site: Site, windows: list[Window], blank: Callable[[type], Any]
) -> Site:
    """The site without ice outside the map, on open water, or on a mask's rock or ocean.

    Nodata that reaches the DEM's rim is outside the map, and gets a cell area of 0. A mask's ocean
    is lowered to sea level.
    """
    overview = _overview(site)[0]
    surface = np.array(site.surface[overview], float)
    outside = reaching_the_rim(np.isnan(surface))
    if not (outside.any() or site.sea.exists or site.classes is not None):
        return site
    areas = blank(np.float64)
    heights = blank(np.float64)
    outlines = None if site.outlines is None else blank(np.int32)
    ice_cells = unmapped_cells = ice_free_cells = 0
    for window in windows:
        labels = site.labels_in(window)
        area = site.areas_in(window)
        height = site.surface[window]
        unmapped = _unmapped(site, window, outside, overview[0].step)
        kinds = np.zeros(labels.shape) if site.classes is None else site.classes[window]
        if site.sea.level is not None:
            height = np.where((kinds == OCEAN) & (height > site.sea.level), site.sea.level, height)
        no_ice = site.sea.is_open_water(height) | np.isin(kinds, (OCEAN, ROCK))
        outlined = (labels >= 0) & (area > 0)
        ice_cells += np.count_nonzero(outlined)
        unmapped_cells += np.count_nonzero(outlined & unmapped)
        ice_free_cells += np.count_nonzero(outlined & no_ice)
        areas[window] = area * ~unmapped
        heights[window] = height
        if outlines is not None:
            outlines[window] = np.where(unmapped | no_ice, -1, labels)
    _report(ice_cells, unmapped_cells, ice_free_cells, has_outlines=outlines is not None)
    return replace(site, surface=heights, cell_area=areas, outlines=outlines)


def sea_by_radar(site: Site, radar: Samples) -> Sea:
    """The site's sea, as its thickness of radar on floating ice corrects it."""
    overview, cell_metres = _overview(site)
    grid = site.grid.part(*overview)
    place = grid.cell_of(radar.x, radar.y)
    thickness = grid.scatter(place[place >= 0], radar.values[place >= 0])
    classes = None if site.classes is None else site.classes[overview]
    return sea_by_flotation(
        site.sea, np.array(site.surface[overview], float), cell_metres, thickness, classes
    )


def warn_of_missing_fronts(site: Site, edges: Any, windows: list[Window]) -> None:
    """Warn of outlines that the inventory says calve, but that touch no front or marked edge."""
    if site.tidewater is None:
        return
    calving: set[int] = set()
    with_a_front: set[int] = set()
    for window in windows:
        labels = site.labels_in(window)
        calving.update(np.unique(labels[site.tidewater[window] & (labels >= 0)]))
        at_a_front = ndimage.binary_dilation(np.isin(edges[window], (CALVING, MARKED)))
        with_a_front.update(np.unique(labels[at_a_front]))
    if calving - with_a_front:
        log.warning(
            f"{len(calving - with_a_front):,} outlines are said to end in the sea, but no front "
            "was found, so their ice thins to nothing there. Give the sea level, or mark the "
            "front under 'Open edges'."
        )


def _overview(site: Site) -> tuple[Window, float]:
    """Every so many cells, and their distance in metres."""
    step = math.ceil(max(site.grid.shape) / _OVERVIEW_SIDE)
    return np.s_[::step, ::step], step * site.grid.cell_size * site.unit


def _unmapped(site: Site, window: Window, outside: np.ndarray, step: int) -> np.ndarray:
    """A window's raster of the voids that lie outside the map.

    They are the voids connected to a cell that is `outside` in the overview, which holds every
    `step`-th cell of the grid.
    """
    wider = widened(window, step, site.grid.shape)
    void = np.isnan(site.surface[wider])
    seeds = np.zeros(site.grid.part(*wider).shape, bool)
    if void.any():
        first = [-(-part.start // step) for part in wider]
        sampled = seeds[
            first[0] * step - wider[0].start :: step, first[1] * step - wider[1].start :: step
        ]
        sampled[:] = outside[first[0] :, first[1] :][: sampled.shape[0], : sampled.shape[1]]
        seeds = ndimage.binary_propagation(seeds & void, mask=void)
    return seeds[within(window, wider)]


def reaching_the_rim(void: np.ndarray) -> np.ndarray:
    rim = void.copy()
    rim[1:-1, 1:-1] = False
    return np.asarray(ndimage.binary_propagation(rim, mask=void)) if rim.any() else rim


def _report(cells: int, unmapped: int, no_ice: int, has_outlines: bool) -> None:
    """Log the cells that are off the map or hold no ice, and refuse a site that has little else."""
    if not has_outlines:
        require(
            unmapped < cells, "The surface has no value in the grid. Check its extent and its CRS."
        )
        if unmapped:
            log.info(f"{unmapped:,} cells of nodata reach the DEM's rim, and are outside the map.")
        return
    require(
        2 * unmapped <= cells,
        "The surface has no value on most of the ice. Check its extent and its CRS.",
    )
    require(
        unmapped + no_ice < cells or not cells,
        "All within the outlines is open sea or rock. Check the sea level and the mask.",
    )
    if unmapped:
        log.warning(
            f"{unmapped:,} cells within the outlines lie in nodata that reaches the DEM's rim. "
            "They are outside the map, and not in the volume."
        )
    if no_ice:
        log.info(f"{no_ice:,} cells within the outlines are open sea or rock, and hold no ice.")
