"""Rasters that the mean may follow."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..feedback import log, require
from ..grid import Extent, Grid
from ..samples import Samples

_OVERVIEW_SIDE = 600
# In cells of the overview. A bed follows a surface's broad forms otherwise than its small ones.
SMOOTHINGS = (3, 9)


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
    distance from a value.
    """

    grid: Grid
    rasters: tuple[Any, ...]
    names: tuple[str, ...]
    coarse: Grid
    overview: np.ndarray
    gaps: np.ndarray
    centre: np.ndarray
    spread: np.ndarray

    @property
    def owner(self) -> np.ndarray:
        """The covariate of each column."""
        return np.repeat(np.arange(len(self.names)), self.overview.shape[1])

    def columns(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(points, columns). A point takes the value of its cell."""
        cell, found = self._cells(x, y), []
        for raster, (filled, *smoothed) in zip(self.rasters, self.overview):
            own = raster.take(cell).astype(float)
            missing = np.isnan(own)
            own[missing] = self.coarse.interpolate(filled, x[missing], y[missing])
            found += [own, *(self.coarse.interpolate(each, x, y) for each in smoothed)]
        return (np.transpose(found) - self.centre) / self.spread

    def around(self, extent: Extent) -> Drift:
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
        """The same at these points, with nothing left on disk."""
        cells = np.unique(self._cells(x, y))
        rasters = (Pinned(self.grid.shape, cells, raster.take(cells)) for raster in self.rasters)
        return replace(self, rasters=tuple(rasters))

    def _cells(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        row, column = (i.clip(0, n - 1) for i, n in zip(self.grid.locate(x, y), self.grid.shape))
        return row * self.grid.columns + column


def drift_of(covariates: Covariates, samples: Samples, smoothed: bool) -> Drift | None:
    """None if every covariate is constant. With `smoothed`, each comes at three scales."""
    from scipy.ndimage import distance_transform_edt, gaussian_filter

    grid = covariates.grid
    step = math.ceil(max(grid.shape) / _OVERVIEW_SIDE)
    window = tuple(slice(min(step, n) // 2, n, step) for n in grid.shape)
    coarse, kept, versions, gaps = grid.part(*window), [], [], []
    for name, raster in zip(covariates.names, covariates.rasters):
        values = np.array(raster[window], float)
        if _is_usable(name, values, grid.sample(raster, samples.x, samples.y)):
            filled = coarse.fill(values)
            wider = [gaussian_filter(filled, w, mode="nearest") for w in SMOOTHINGS if smoothed]
            kept.append((name, raster))
            versions.append([filled, *wider])
            gaps.append(distance_transform_edt(np.isnan(values)) * coarse.cell_size)
    if not kept:
        return None
    require(
        len(samples) >= 2 * len(kept) + 3,
        f"{len(kept)} covariates are too many for {len(samples)} measurements, which cannot tell "
        f"what each explains. Give at most {max((len(samples) - 3) // 2, 0)}, or more "
        "measurements.",
    )
    names, rasters = zip(*kept)
    parts = coarse, np.array(versions), np.array(gaps, np.float32), np.zeros(1), np.ones(1)
    drift = Drift(grid, rasters, names, *parts)
    columns = drift.columns(samples.x, samples.y)
    spread = columns.std(axis=0)
    drift = replace(drift, centre=columns.mean(axis=0), spread=np.where(spread > 0, spread, 1.0))
    _warn_of_extrapolation(drift)
    return drift


def _is_usable(name: str, values: np.ndarray, at_samples: np.ndarray) -> bool:
    known = at_samples[np.isfinite(at_samples)]
    require(
        len(known) and np.isfinite(values).any(),
        f"The covariate '{name}' has no value at any measurement. Check that it covers them, and "
        "that its CRS is right.",
    )
    if np.ptp(known) <= 1e-9 * np.abs(known).max():
        log.warning(
            f"The covariate '{name}' is constant at the measurements, so it tells nothing and is "
            "left out."
        )
        return False
    if len(known) < len(at_samples):
        log.warning(
            f"'{name}' has no value at {len(at_samples) - len(known):,} measurements. They take "
            "its nearest value."
        )
    return True


def _warn_of_extrapolation(drift: Drift) -> None:
    versions = drift.overview.shape[1]
    for name, own, centre, spread in zip(
        drift.names, drift.overview, drift.centre[::versions], drift.spread[::versions]
    ):
        beyond = np.mean(np.abs(own[0] - centre) > 10 * spread)
        if beyond > 0.01:
            log.warning(
                f"In {beyond:.0%} of the grid, '{name}' lies far beyond its values at the "
                "measurements. The mean follows it there untested."
            )
