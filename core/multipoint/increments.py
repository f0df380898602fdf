"""The mean absolute increments of a raster, which are its first-order variogram (madogram)."""

from __future__ import annotations

import numpy as np

LAGS = (1, 2, 4, 8, 12, 20)
# Steps in rows and columns: east, south, and the two diagonals.
DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


def mean_increments(raster: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """mean |z(x + h) − z(x)| and the number of pairs, each as (lags · directions,).

    Gaps are NaN. A lag h without pairs has the mean 0.
    """
    means = []
    pairs = []
    for lag in LAGS:
        for down, across in DIRECTIONS:
            sizes = np.abs(_increments(raster, lag * down, lag * across))
            pairs.append(np.count_nonzero(np.isfinite(sizes)))
            means.append(np.nansum(sizes, dtype=float) / max(pairs[-1], 1))
    return np.array(means), np.array(pairs)


def _increments(raster: np.ndarray, down: int, across: int) -> np.ndarray:
    if across < 0:
        return _increments(raster[:, ::-1], down, -across)
    later = raster[down:, across:]
    return np.asarray(later - raster[: later.shape[0], : later.shape[1]])
