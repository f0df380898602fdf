"""Maps the size of the errors that a stationary model leaves, which is the local roughness."""

from __future__ import annotations

import numpy as np

from ..records.grid import Extent, Grid
from ..records.roughness import Roughness

_CELLS = 96
# An estimate from the next wider window counts as this many errors in the narrower one.
_BORROWED = 15.0
_LIMITS = (0.05, 6.0)


class Sizes:
    """Scaled errors at places. Their local mean size is found in ever narrower windows."""

    def __init__(self, extent: Extent, x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> None:
        west, south, east, north = extent
        side = max(east - west, north - south) / _CELLS
        margin = _CELLS // 4 * side
        self.grid = Grid.covering(
            (west - margin, south - margin, east + margin, north + margin), side
        )
        self.cell, size = self.grid.cell_of(x, y), np.abs(errors)
        self.size = np.minimum(size / (size.mean() or 1.0), 10)
        apart = [np.subtract.outer(*[np.arange(n)] * 2) for n in self.grid.shape]
        widths = _CELLS / 2.0 ** np.arange(2, 7)
        self.kernels = [
            [np.exp(-0.5 * np.minimum((d / w) ** 2, 100)) for d in apart] for w in widths
        ]

    def mapped(self, power: float = 1.0, used: np.ndarray | slice = slice(None)) -> Roughness:
        cell, shape = self.cell[used], self.grid.shape
        count, total = (
            np.bincount(cell, w, self.grid.size).reshape(shape) for w in (None, self.size[used])
        )
        factor = np.ones(shape)
        for down, across in self.kernels:
            near, sums = (down @ each @ across for each in (count, total))
            factor = (sums + _BORROWED * factor) / (near + _BORROWED)
        return Roughness(self.grid, factor.clip(*_LIMITS) ** power)
