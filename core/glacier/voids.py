"""Fills the voids of a DEM."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import binary_dilation, convolve

from ..grid import Grid
from .membrane import Membrane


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
