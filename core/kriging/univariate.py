"""Simple and ordinary kriging onto a grid."""

from __future__ import annotations

import numpy as np

from ..common.feedback import log, stage
from ..common.threads import for_each, slices
from ..fitting.binning import merge_duplicates
from ..fitting.model import as_model
from ..nonstationary.borders import blend_shares
from ..records.grid import Grid
from ..records.kriging import DEFAULT_SEARCH, Estimate, Search
from ..records.model import Model
from ..records.samples import Samples
from ..records.transform import Transform
from ..records.variogram import Variogram
from ..simulation.bounds import within_limits
from .system import KrigingSystem, Targets, Weights


def krige(
    samples: Samples,
    grid: Grid,
    model: Model | Variogram | None = None,
    *,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    mask: np.ndarray | None = None,
    upper: np.ndarray | None = None,
) -> Estimate:
    """Estimate every cell, or those where the mask is true. With no model, one is fitted.

    Each cell's distribution is cut off at the raster `upper`, where that is not NaN.

    >>> from bedsim.core import Structure
    >>> ends = Samples([0.5, 2.5], [0.5, 0.5], [10.0, 20.0])
    >>> model = Variogram((Structure("spherical", sill=25, range=10),))
    >>> krige(ends, Grid.covering((0, 0, 3, 1), 1), model).mean.round(6).tolist()
    [[10.0, 15.0, 20.0]]
    """
    samples = merge_duplicates(samples)
    model = as_model(samples, model)
    cells = grid.cells(mask)
    if upper is not None:
        samples = within_limits(samples, grid, None, grid.checked(upper, "upper bound"))
    data = model.transform.forward(samples)
    with stage(0, 0.9):
        mean, variance = local_moments(data, grid, cells, model, search, method)
    with stage(0.9, 1):
        return to_estimate(model.transform, samples, grid, cells, mean, variance, upper)


def local_moments(
    data: Samples, grid: Grid, cells: np.ndarray, model: Model, search: Search, method: str
) -> tuple[np.ndarray, np.ndarray]:
    """The kriging mean and variance in cells, for transformed data."""
    kriger = Kriger(data, model, search, method)
    moments = kriger.moments(grid, cells)
    kriger.report()
    return moments


class Kriger:
    """Transformed data, ready to be kriged in one set of cells after another."""

    def __init__(self, data: Samples, model: Model, search: Search, method: str) -> None:
        self.values, self.model, self.largest = data.values, model, 0.0
        self.doubts = model.transform.doubts(data.x, data.y)
        self.system = KrigingSystem(data.x, data.y, data.error**2, model.variograms, search, method)

    def moments(self, grid: Grid, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of a mixture, where the model has alternatives, and near a border between zones."""
        model, turns = self.model, len(self.model.alternatives) or 1
        x, y = grid.centres(cells)
        self.system.expect(grid, len(cells), model.directions is not None)
        point, zone = np.divmod(np.arange(turns * len(x)), turns)
        share = np.full(len(point), 1 / turns)
        if model.zones is not None and len(x):
            zones = model.zones.around((x.min(), y.min(), x.max(), y.max()))
            point, zone, share = blend_shares(zones, x, y)
        azimuth = model.azimuth(x, y)[point]
        targets = Targets.at(x[point], y[point], len(self.values), zone, azimuth)
        means, variances = np.empty(len(targets)), np.empty(len(targets))
        local, doubts = model.local_factor(x, y) ** 2, model.transform.doubts(x, y)

        def use(which: np.ndarray, found: Weights) -> None:
            means[which] = np.einsum("nk,nk->n", found.weights, self.values[found.neighbours])
            variances[which] = found.variance * local[point[which]]
            for own, known in zip(doubts.T, self.doubts.T):
                # The part of the trend's error that the neighbours do not make up for.
                kriged = np.einsum("nk,nk->n", found.weights, known[found.neighbours])
                variances[which] += (own[point[which]] - kriged) ** 2

        self.system.solve(targets, use)
        variances /= 1 - 2 / model.freedom
        mean = np.bincount(point, share * means, len(x))
        self.largest = max(self.largest, np.abs(mean).max(initial=0))
        return mean, np.bincount(point, share * (variances + (means - mean[point]) ** 2), len(x))

    def report(self) -> None:
        self.system.report()
        if self.largest > 3 * np.abs(self.values).max() > 0:
            log.warning(
                "Some estimates lie far outside the range of the data. The variogram is too smooth "
                "for them: give it a nugget, or use the exponential model."
            )


def to_estimate(
    transform: Transform,
    samples: Samples,
    grid: Grid,
    cells: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    upper: np.ndarray | None = None,
) -> Estimate:
    """Rasters in the data's units from the local distributions of the transformed variable."""

    def work(part: slice) -> np.ndarray:
        residual, std = transform.moments(mean[part], np.sqrt(variance[part]))
        trend = transform.trend(*grid.centres(cells[part]))
        if upper is not None:
            room = upper.take(cells[part]) - trend
            near = np.flatnonzero(room < residual + 6 * std)
            local = mean[part][near], np.sqrt(variance[part][near])
            residual[near], std[near] = transform.moments_below(*local, room[near])
        return np.stack([residual + trend, std])

    moments = np.concatenate(for_each(work, slices(len(cells), 32768)), axis=1)
    estimate = Estimate(grid.scatter(cells, moments[0]), grid.scatter(cells, moments[1]))
    if transform.where_measured and samples.shift is not None:
        # A measured cell shows its mean, though the cells around it know where that was measured.
        cell = grid.cell_of(samples.x, samples.y)
        x, y = grid.centres(cell)
        centred = np.hypot(x - samples.x, y - samples.y) < 1e-6 * grid.cell_size
        own = (
            centred
            & (samples.error == 0)
            & np.isfinite(grid.sample(estimate.mean, samples.x, samples.y))
        )
        estimate.mean.flat[cell[own]], estimate.std.flat[cell[own]] = samples.values[own], 0
    return estimate
