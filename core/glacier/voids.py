"""Fills the voids of a DEM."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation, convolve

from ..common.feedback import log, require
from ..records.disk import DiskRaster
from ..records.glacier import Site
from ..records.grid import Grid, widened, within
from .membrane import Membrane

_SIDE = 768


def filled(grid: Grid, surface: np.ndarray, ice: np.ndarray) -> np.ndarray:
    """Voids on and beside the ice by a membrane, and others from the nearest value."""
    void = np.isnan(surface)
    if not void.any():
        return np.asarray(surface, float)
    nearest, spanned = grid.fill(surface), void & binary_dilation(ice, iterations=5)
    if (void & ice).any():
        sides, level = np.array([[0, 1.0, 0], [1, 0, 1], [0, 1, 0]]), np.nanmean(surface)
        hold, load = (
            convolve(each * ~void, sides, mode="constant") for each in (1.0, nearest - level)
        )
        nearest[spanned] = level + Membrane(spanned, hold).solve(load)[spanned]
    return nearest


def filled_on_disk(site: Site, blank: Callable[[], DiskRaster]) -> Any:
    """At the frame of a window, a void is held to a coarse filling of the whole."""
    grid, voids, cells = site.grid, 0, 0
    for window in grid.blocks(_SIDE):
        ice = site.labels_in(window) >= 0
        voids, cells = (
            voids + np.count_nonzero(ice & np.isnan(site.surface[window])),
            cells + np.count_nonzero(ice),
        )
    require(
        cells, "The outlines cover no cell of the surface. Check their CRS, or use smaller cells."
    )
    report_voids(voids, cells)
    step = math.ceil(max(grid.shape) / _SIDE)
    some, whole = np.s_[::step, ::step], blank()
    coarse = filled(grid.part(*some), site.surface[some], site.labels_in(some) >= 0)
    for window in grid.blocks(_SIDE):
        wider = widened(window, _SIDE // 16, grid.shape)
        part, surface = grid.part(*wider), np.array(site.surface[wider])
        frame = np.isnan(surface)
        frame[1:-1, 1:-1] = False
        surface[frame] = grid.part(*some).interpolate(coarse, *part.centres(np.flatnonzero(frame)))
        whole[window] = filled(part, surface, site.labels_in(wider) >= 0)[within(window, wider)]
    return whole


def report_voids(voids: int, cells: int) -> None:
    """Of the cells of ice."""
    require(
        2 * voids < cells,
        "The surface has no value on most of the ice. Check its extent and its CRS.",
    )
    if voids:
        log.warning(
            f"The surface has voids in {voids:,} cells of ice, {voids / cells:.1%} of them. They "
            "are filled smoothly, and the error of that is not in the spread."
        )
