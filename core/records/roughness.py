"""How much rougher or smoother than on average the terrain is, from place to place."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..common.storage import NOT_IN_DIGEST
from .grid import Grid


@dataclass(frozen=True)
class ShortRange:
    """The roughness between neighbouring measurements, which varies more than that across gaps.

    `factor` is a raster on the grid of its `Roughness`. It holds in full for a kriging variance of
    `short_variance` or less, and not at all for one of `long_variance` or more.
    """

    factor: np.ndarray
    short_variance: float
    long_variance: float

    def weight(self, variance: np.ndarray) -> np.ndarray:
        """w = ln(long variance / variance) / ln(long variance / short variance), within 0 to 1."""
        limited = variance.clip(self.short_variance, self.long_variance)
        span = np.log(self.long_variance / self.short_variance)
        return np.asarray(np.log(self.long_variance / limited) / variance.dtype.type(span))


@dataclass(frozen=True)
class Roughness:
    """`factor` is a coarse raster that multiplies each kriging step's standard deviation."""

    grid: Grid
    factor: np.ndarray
    short_range: ShortRange | None = field(default=None, metadata=NOT_IN_DIGEST)

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.grid.interpolate(self.factor, x, y)

    def on(self, grid: Grid) -> Roughness:
        """With its rasters resampled to another grid."""
        short = self.short_range
        short = short and replace(short, factor=self.grid.resampled(short.factor, grid))
        return Roughness(grid, self.grid.resampled(self.factor, grid), short)

    def of_steps(self, cells: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The factor f · (short-range factor / f)^w for steps with this kriging variance."""
        factor = self.factor.take(cells)
        if self.short_range is None:
            return factor
        ratio = self.short_range.factor.take(cells) / factor
        return np.asarray(factor * ratio ** self.short_range.weight(variance))
