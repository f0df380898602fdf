"""Maps local roughness by smoothing the sizes of a stationary model's errors, coarse to fine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...records.grid import Extent, Grid
from ...records.roughness import Roughness


@dataclass(frozen=True)
class RoughnessMap:
    """The constants of the map. All are judgement."""

    # Along the survey's longer side.
    cells: int = 96
    # The Gaussian windows' standard deviations, as shares of that side.
    windows: tuple[float, ...] = (1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64)
    # An estimate from the next wider window counts as this many errors in the narrower one.
    prior_count: float = 15.0
    prior_count_at_short_range: float = 4.0
    # In mean absolute errors: a blunder counts as no more, and the second keeps a logarithm finite.
    largest_error: float = 10.0
    smallest_error: float = 0.02
    factor_limits: tuple[float, float] = 0.05, 6.0


_MAP = RoughnessMap()


class ErrorSizes:
    """The absolute values of scaled errors at places, in units of their mean."""

    def __init__(self, extent: Extent, x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> None:
        self.grid = _map_grid(extent)
        self.cell = self.grid.cell_of(x, y)
        self.mean_size = float(np.abs(errors).mean()) or 1.0
        self.size = np.minimum(np.abs(errors) / self.mean_size, _MAP.largest_error)
        self.kernels = _window_weights(self.grid)

    def mapped(self, power: float = 1.0, used: np.ndarray | slice = slice(None)) -> Roughness:
        """The local mean size, to a `power`, from the errors that are `used`."""
        factor = self._smoothed(self.cell[used], self.size[used], 1.0, _MAP.prior_count)
        return Roughness(self.grid, factor.clip(*_MAP.factor_limits) ** power)

    def short_range_factor(self) -> np.ndarray:
        """A raster of the local geometric mean of the errors' sizes.

        In a geometric mean, rough terrain does not swamp the smooth terrain beside it. It is scaled
        so that error / factor has the mean size √(2 / π) of a standard normal number.
        """
        logs = np.log(self.size + _MAP.smallest_error)
        factor = np.exp(
            self._smoothed(self.cell, logs, logs.mean(), _MAP.prior_count_at_short_range)
        )
        level = np.mean(self.size / factor.take(self.cell)) * self.mean_size / np.sqrt(2 / np.pi)
        return np.asarray((level * factor).clip(*_MAP.factor_limits))

    def _smoothed(
        self, cell: np.ndarray, values: np.ndarray, start: float, prior_count: float
    ) -> np.ndarray:
        """A raster of the local mean f of `values`, refined in ever narrower windows.

        From f = `start`, each window with weights w gives f ← (Σ w·value + b·f) / (Σ w + b). So the
        wider estimate counts as b errors, its `prior_count`.
        """
        shape = self.grid.shape
        count = np.bincount(cell, minlength=self.grid.size).reshape(shape)
        total = np.bincount(cell, values, self.grid.size).reshape(shape)
        smoothed = np.full(shape, start)
        for down, across in self.kernels:
            weight = down @ count @ across + prior_count
            smoothed = (down @ total @ across + prior_count * smoothed) / weight
        return smoothed


def _map_grid(extent: Extent) -> Grid:
    """The coarse grid of the map: the survey's extent, with a margin of the widest window."""
    west, south, east, north = extent
    side = max(east - west, north - south) / _MAP.cells
    margin = _MAP.windows[0] * _MAP.cells * side
    return Grid.covering((west - margin, south - margin, east + margin, north + margin), side)


def _window_weights(grid: Grid) -> list[list[np.ndarray]]:
    """For each window, its weights between the rows and between the columns of the grid."""
    return [
        [_gaussian_weights(length, share * _MAP.cells) for length in grid.shape]
        for share in _MAP.windows
    ]


def _gaussian_weights(length: int, width: float) -> np.ndarray:
    """(length, length) exp(−½ (distance / width)²), kept above the slow subnormal numbers."""
    distance = np.subtract.outer(np.arange(length), np.arange(length))
    return np.exp(-0.5 * np.minimum((distance / width) ** 2, 100))
