"""How much rougher or smoother than on average the terrain is, from place to place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .grid import Grid


@dataclass(frozen=True)
class Roughness:
    """`factor` is a coarse raster that multiplies each kriging step's standard deviation."""

    grid: Grid
    factor: np.ndarray

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.grid.interpolate(self.factor, x, y)
