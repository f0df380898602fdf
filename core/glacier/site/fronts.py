"""Recovers calving fronts that an outline stops short of, or that a DEM shows without water."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ...common.feedback import log
from ...records.glacier import Site
from ...records.grid import Window, widened, within
from ...records.samples import Samples
from ...records.sea import ROCK

# All are judgement. In cells: the widest strip between an outline and the sea that joins the ice.
_WIDEST_STRIP = 2
# The strip is ice if it has this share of the freeboard of the ice behind it.
_FREEBOARD_SHARE = 0.5
# In metres. With no sea level, ground beside the ice is sea floor if it lies so far below zero, and
# so far below the ice. Land on an ellipsoidal DEM may be as low, but the ice thins out towards it.
_DEEP = 30.0
_CLIFF = 60.0
# In cells: the side of the square in which ice is nearby, and the minimum length of a cliff.
_NEARBY = 5
_MIN_CLIFF_CELLS = 3
# The share of the ice that may lie below zero.
_LOW_SHARE = 0.05
# In ripples of the water: a DEM that is this far below the sea shows the floor, and not noise.
_DEEPER_THAN_NOISE = 3.0


def shows_a_sea_floor(surface: np.ndarray, ice: np.ndarray) -> bool:
    """Whether ice above zero ends in a cliff, over ground well below zero that reaches the rim."""
    is_below = ~ice & ~(surface >= 0)
    is_open = ndimage.binary_propagation(np.zeros_like(ice), mask=is_below, border_value=1)
    ice_nearby = ndimage.maximum_filter(np.where(ice, np.nan_to_num(surface), -np.inf), _NEARBY)
    at_a_cliff = is_open & (surface < -_DEEP) & (ice_nearby > 0) & (ice_nearby - surface > _CLIFF)
    has_a_cliff = np.count_nonzero(at_a_cliff) >= _MIN_CLIFF_CELLS
    return bool(has_a_cliff and np.nanquantile(surface[ice], _LOW_SHARE) > 0)


def flooded(
    site: Site, windows: list[Window], blank: Callable[[type], Any]
) -> tuple[Site, Samples]:
    """The site with the DEM raised to sea level where it shows the sea floor, and that floor.

    The floor is ground off the ice that lies below the sea, and is connected to a cell that is
    deeper than the DEM's noise.
    """
    level = site.sea.level
    if level is None or site.outlines is None:
        return site, Samples.none()

    def is_submerged(window: Window) -> np.ndarray:
        is_below = site.surface[window] < level - _DEEPER_THAN_NOISE * site.sea.ripple
        return np.asarray(is_below & (site.labels_in(window) < 0))

    if not any(is_submerged(window).any() for window in windows):
        return site, Samples.none()
    heights = blank(np.float64)
    floors = []
    for window in windows:
        surface = site.surface[window]
        part = site.grid.part(*window)
        floods = is_submerged(window)
        floods = ndimage.binary_propagation(
            floods, mask=(surface < level) & (site.labels_in(window) < 0)
        )
        heights[window] = np.where(floods, level, surface)
        floors.append(Samples.from_raster(np.where(floods, surface, np.nan), part))
    floor = Samples.joined(floors)
    log.info(f"In {len(floor):,} cells the DEM lies below the sea, and is taken as the sea floor.")
    return replace(site, surface=heights), floor


def with_ice_up_to_the_sea(site: Site, windows: list[Window], blank: Callable[[type], Any]) -> Site:
    """The site with its outlines extended across any narrow strip between them and the sea.

    An outline is seldom traced on the DEM itself, and a strip left at its front would dam the sea.
    """
    if site.outlines is None or not site.sea.exists:
        return site
    outlines = blank(np.int32)
    added = 0
    for window in windows:
        wider = widened(window, _WIDEST_STRIP + 1, site.grid.shape)
        labels = _across_strips(site, wider)[within(window, wider)]
        added += np.count_nonzero(labels != site.outlines[window])
        outlines[window] = labels
    if not added:
        return site
    log.warning(
        f"The outlines stop just short of the sea. The {added:,} cells between them and the water "
        "are as high as the ice, and count as ice."
    )
    return replace(site, outlines=outlines)


def _across_strips(site: Site, window: Window) -> np.ndarray:
    """A window's labels, carried along rows and columns across strips that end in open water.

    A strip is a few cells wide, and is about as high above the sea as the ice behind it.
    """
    radius = _WIDEST_STRIP + 1
    labels = np.pad(site.labels_in(window), radius, constant_values=-1)
    surface = np.pad(np.asarray(site.surface[window], float), radius, constant_values=np.nan)
    freeboard = surface - site.sea.level
    is_water = site.sea.is_open_water(surface)
    may_be_ice = labels < 0
    if site.classes is not None:
        may_be_ice &= np.pad(site.classes[window], radius) != ROCK
    carried = labels.copy()
    for axis, sign in (0, 1), (0, -1), (1, 1), (1, -1):

        def ahead(raster: np.ndarray, cells: int, axis: int = axis, sign: int = sign) -> np.ndarray:
            return np.roll(raster, -sign * cells, axis)

        # These are rasters at the last cell of the ice.
        is_strip = labels >= 0
        for width in range(1, radius):
            is_high = ahead(freeboard, width) > np.fmax(
                _FREEBOARD_SHARE * freeboard, site.sea.ripple
            )
            is_low = ahead(freeboard, width) < freeboard / _FREEBOARD_SHARE
            is_strip = is_strip & ahead(may_be_ice, width) & is_high & is_low
            at_the_sea = np.where(is_strip & ahead(is_water, width + 1), labels, -1)
            for step in range(1, width + 1):
                carried = np.where(carried < 0, ahead(at_the_sea, -step), carried)
    return np.asarray(carried[radius:-radius, radius:-radius])
