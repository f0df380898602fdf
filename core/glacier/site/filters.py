"""Gaussian filters that are quick both on the smallest glaciers and on the widest scales."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import ndimage

# Measured, in cells: up to this side, a filter is quickest as a product of matrices.
_SMALL_SIDE = 48
# Measured, in cells: from this width on, box filters are the quicker.
_WIDE_FILTER = 5


def gaussian_filter(raster: np.ndarray, width: float, mode: str) -> np.ndarray:
    """As scipy's function of this name. The `width` is a standard deviation in cells."""
    if max(raster.shape) > _SMALL_SIDE:
        return np.asarray(ndimage.gaussian_filter(raster, width, mode=mode))
    down, across = (_filter_matrix(length, width, mode) for length in raster.shape)
    return np.asarray(down @ raster @ across.T)


def blurred(raster: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian filter with zeros beyond the raster. A wide one is three box filters."""
    if width < _WIDE_FILTER:
        return gaussian_filter(raster, width, "constant")
    for _ in range(3):
        raster = ndimage.uniform_filter(raster, 2 * round(width) + 1, mode="constant")
    return raster


@lru_cache(maxsize=4096)
def _filter_matrix(length: int, width: float, mode: str) -> np.ndarray:
    return np.asarray(ndimage.gaussian_filter1d(np.eye(length), width, axis=0, mode=mode))
