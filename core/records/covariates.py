"""Covariate rasters."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..common.feedback import require
from ..common.storage import NOT_IN_DIGEST
from .grid import Extent, Grid

# Judgement, in spans of the measurements: how far beyond them a covariate counts in full, and how
# much more it can ever count.
_TRUSTED = 0.1
_FADING = 0.15
# What keeps a constant column from dividing by zero.
_TINY = 1e-9


@dataclass(frozen=True)
class Covariates:
    """Rasters on a grid, as arrays or `DiskRaster`s with NaN in gaps. `names` are for the log."""

    grid: Grid
    rasters: tuple[Any, ...]
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        rasters = tuple(self.grid.checked(raster, "covariate") for raster in self.rasters)
        names = self.names or tuple(f"covariate {k + 1}" for k in range(len(rasters)))
        require(len(names) == len(rasters) > 0, "Give one or more covariates, each with a name.")
        object.__setattr__(self, "rasters", rasters)
        object.__setattr__(self, "names", tuple(names))


@dataclass(frozen=True)
class Pinned:
    """Stands in for a raster on disk that will be read in some cells only."""

    shape: tuple[int, int]
    cells: np.ndarray
    values: np.ndarray

    def take(self, cells: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(self.cells, cells)]


@dataclass(frozen=True)
class Drift:
    """Covariates as columns of a regression, each with mean 0 and variance 1 at the measurements.

    `overview` is (covariates, versions, rows, columns) on the `coarse` grid. Its first version has
    the gaps filled from the nearest value, and any others are smoothed. `gaps` is each one's
    distance from a value. `span` is (2, columns): the minimum and maximum at the data.
    """

    grid: Grid
    rasters: tuple[Any, ...]
    names: tuple[str, ...]
    coarse: Grid
    overview: np.ndarray
    gaps: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    span: np.ndarray | None = field(default=None, metadata=NOT_IN_DIGEST)

    @property
    def owner(self) -> np.ndarray:
        """The covariate of each column."""
        return np.repeat(np.arange(len(self.names)), self.overview.shape[1])

    def columns(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.levelled(self.unlevelled(x, y))

    def levelled(self, columns: np.ndarray) -> np.ndarray:
        """(points, columns) covariates, which level off beyond their range at the measurements.

        That range is widened by `_TRUSTED` of its length at each end. A value c beyond the nearest
        end t counts as t + w·tanh((c − t) / w), where w is `_FADING` of the length.
        """
        if self.span is None:
            return columns
        low, high = self.span
        extent = np.maximum(high - low, _TINY)
        trusted = columns.clip(low - _TRUSTED * extent, high + _TRUSTED * extent)
        fading = _FADING * extent
        point, column = np.nonzero(columns != trusted)
        beyond = columns[point, column] - trusted[point, column]
        trusted[point, column] += fading[column] * np.tanh(beyond / fading[column])
        return np.asarray(trusted)

    def taken_off(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(points, columns): what levelling takes from each, which is 0 at the measurements."""
        columns = self.unlevelled(x, y)
        return np.asarray(columns - self.levelled(columns))

    def unlevelled(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(points, columns) standardised covariates, (value − centre) / standard deviation.

        Smoothed versions are interpolated in the overview. The unsmoothed version is the value of
        the point's cell, or that of the overview in a gap.
        """
        cell = self._cells(x, y)
        columns = self.coarse.interpolate(self.overview, x, y).astype(float, copy=False)
        for raster, (unsmoothed, *_) in zip(self.rasters, columns):
            values = raster.take(cell)
            np.copyto(unsmoothed, values, where=~np.isnan(values))
        return (columns.reshape(len(self.owner), len(x)).T - self.centre) / self.spread

    def around(self, extent: Extent) -> Drift:
        """The drift cut to an extent and a margin, so that a tile carries no more than that."""
        window = self.grid.window(extent, self.grid.cell_size)
        rasters = tuple(raster[window] for raster in self.rasters)
        part = self.coarse.window(extent, 2 * self.coarse.cell_size)
        return replace(
            self,
            grid=self.grid.part(*window),
            rasters=rasters,
            coarse=self.coarse.part(*part),
            overview=self.overview[..., part[0], part[1]],
            gaps=self.gaps[..., part[0], part[1]],
        )

    def pinned(self, x: np.ndarray, y: np.ndarray) -> Drift:
        """The drift with only the cells of these points, so that it reads no raster from disk."""
        cells = np.unique(self._cells(x, y))
        rasters = (Pinned(self.grid.shape, cells, raster.take(cells)) for raster in self.rasters)
        return replace(self, rasters=tuple(rasters))

    def _cells(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        row, column = (i.clip(0, n - 1) for i, n in zip(self.grid.locate(x, y), self.grid.shape))
        return row * self.grid.columns + column
