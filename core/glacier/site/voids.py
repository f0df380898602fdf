"""Fills the voids of a DEM by harmonic interpolation, which spans them as a membrane would."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation, convolve

from ...common.feedback import log, require
from ...records.glacier import Site
from ...records.grid import Grid, Window, widened, within
from .membrane import NEIGHBOURS, Membrane

# In cells: how far beyond the ice a void is spanned, the frame around a window, and the side of
# the coarse grid to which a void is tied where it crosses that frame.
_BESIDE_THE_ICE = 5
_FRAME = 48
_COARSE_SIDE = 768


def filled(grid: Grid, surface: np.ndarray, ice: np.ndarray) -> np.ndarray:
    """The surface with its voids filled.

    On and beside the ice, the filling solves ∇²s = 0, with the known cells as its boundary. Other
    voids take the nearest value.
    """
    void = np.isnan(surface)
    if not void.any():
        return np.asarray(surface, float)
    nearest = grid.fill(surface)
    if (void & ice).any():
        spanned = void & binary_dilation(ice, iterations=_BESIDE_THE_ICE)
        level = np.nanmean(surface)
        known_neighbours = convolve(1.0 * ~void, NEIGHBOURS, mode="constant")
        their_sum = convolve((nearest - level) * ~void, NEIGHBOURS, mode="constant")
        nearest[spanned] = level + Membrane.of(spanned, known_neighbours).solve(their_sum)[spanned]
    return nearest


def without_voids(site: Site, windows: list[Window], blank: Callable[[type], Any]) -> Any:
    """The surface with its voids filled, window by window, in a `blank` raster.

    Where a void crosses a window's frame, it is tied to a coarse filling of the whole DEM. The log
    counts the voids.
    """
    grid = site.grid
    whole = blank(np.float64)
    _report_voids(site, windows)
    step = math.ceil(max(grid.shape) / _COARSE_SIDE)
    thinned = np.s_[::step, ::step]

    @cache
    def coarse() -> np.ndarray:
        return filled(grid.part(*thinned), site.surface[thinned], site.labels_in(thinned) >= 0)

    for window in windows:
        wider = widened(window, _FRAME, grid.shape)
        part = grid.part(*wider)
        surface = np.array(site.surface[wider], float)
        frame = np.isnan(surface)
        frame[1:-1, 1:-1] = False
        if len(windows) > 1 and frame.any():
            x, y = part.centres(np.flatnonzero(frame))
            surface[frame] = grid.part(*thinned).interpolate(coarse(), x, y)
        whole[window] = filled(part, surface, site.labels_in(wider) >= 0)[within(window, wider)]
    return whole


def _report_voids(site: Site, windows: list[Window]) -> None:
    """Warn of the surface's voids on the ice, and refuse a surface that is mostly voids there."""
    voids = cells = 0
    for window in windows:
        ice = (site.labels_in(window) >= 0) & (site.areas_in(window) > 0)
        voids += np.count_nonzero(ice & np.isnan(site.surface[window]))
        cells += np.count_nonzero(ice)
    require(
        cells, "The outlines cover no cell of the surface. Check their CRS, or use smaller cells."
    )
    require(
        2 * voids < cells,
        "The surface has no value on most of the ice. Check its extent and its CRS.",
    )
    if voids:
        log.warning(
            f"The surface has voids in {voids:,} cells of ice, {voids / cells:.1%} of them. They "
            "are filled smoothly, and the error of that is not in the uncertainty."
        )
