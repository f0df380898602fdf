"""Rasters that a simulation may not cross, and the data that cross them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..common.feedback import InputError, log, require
from ..records.grid import Grid
from ..records.samples import Samples

Bounds = tuple[np.ndarray, np.ndarray]


def flat_limits(
    grid: Grid, cells: np.ndarray, lower: np.ndarray | None, upper: np.ndarray | None
) -> Bounds:
    """The bounds as flat rasters, infinite where there is none. They must not cross in `cells`."""
    limits = []
    for name, raster, endless in (("lower bound", lower, -np.inf), ("upper bound", upper, np.inf)):
        flat = np.full(grid.size, np.nan) if raster is None else grid.checked(raster, name).ravel()
        limits.append(np.where(np.isnan(flat), endless, flat.astype(np.float64)))
    crossed = cells[limits[0][cells] > limits[1][cells]]
    if len(crossed):
        x, y = grid.centres(crossed[0])
        raise InputError(
            f"The lower bound lies above the upper bound in {len(crossed):,} cells, first at "
            f"{x:.8g}, {y:.8g}. Check that the two are not swapped, or mask those cells.",
        )
    return limits[0], limits[1]


def within_limits(samples: Samples, grid: Grid, lower: Any, upper: Any) -> Samples:
    """The samples without the exact ones that break a bound. Those with an error are all kept."""
    low, high = (
        np.full(len(samples), np.nan) if limit is None else grid.sample(limit, samples.x, samples.y)
        for limit in (lower, upper)
    )
    excess = np.fmax(low - samples.values, samples.values - high)
    breaking = excess > 0
    if breaking.any():
        worst = np.nanargmax(excess)
        log.warning(
            f"{np.count_nonzero(breaking):,} data cells break a bound, by up to "
            f"{excess[worst]:.4g} at {samples.x[worst]:.8g}, {samples.y[worst]:.8g}. Those cells "
            "are simulated within the bounds."
        )
    kept = samples[~breaking | (samples.error > 0)]
    require(
        len(kept) or not len(samples),
        "Every measurement breaks a bound. Check the bounds' order and units.",
    )
    return kept


def round_inwards(lower: np.ndarray, upper: np.ndarray) -> Bounds:
    """The bounds as float32, such that what lies within them lies within the given ones."""
    low, high = lower.astype(np.float32), upper.astype(np.float32)
    low = np.where(low < lower, np.nextafter(low, np.float32(np.inf)), low)
    return low, np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
