"""The kriging mean and variance of a transformed variable, and their back-transform."""

from __future__ import annotations

import numpy as np

from ..common.feedback import log
from ..common.threads import for_each, slices
from ..records.grid import Grid
from ..records.kriging import Estimate, Search
from ..records.model import Model
from ..records.samples import Samples
from ..records.transform import Transform
from .borders import blend_shares
from .system import KrigingSystem, Targets, Weights

# Judgement: an estimate of this many times the largest datum means that kriging overshoots.
_OVERSHOOT = 3
# In standard deviations: an upper bound that is farther from the mean has no effect.
_BOUND_RANGE = 6
_CELLS_PER_PIECE = 32768
# In cells: what rounding may do to the position of a cell's centre.
_ROUNDING = 1e-6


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
        self.values = data.values
        self.model = model
        self.largest = 0.0
        self.trend_modes = model.transform.trend_modes(data.x, data.y)
        self.system = KrigingSystem(data.x, data.y, data.error**2, model.variograms, search, method)

    def moments(self, grid: Grid, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance in the `cells`, mixed over any alternative or blended variograms.

        Each variogram gives the mean m = Σ λ·z, and the variance

            v = (f²·σ² + Σ over modes (F − Σ λ·F)²) / (1 − 2/ν)

        There σ² is the kriging variance, f the local roughness, F a mode of the trend, and ν the
        degrees of freedom of the sill. With shares w, the mixture has the mean m̄ = Σ w·m, and the
        variance Σ w·(v + (m − m̄)²).
        """
        model = self.model
        variograms = len(self.model.alternatives) or 1
        x, y = grid.centres(cells)
        self.system.expect(grid, len(cells), model.directions is not None)
        point, zone = np.divmod(np.arange(variograms * len(x)), variograms)
        share = np.full(len(point), 1 / variograms)
        if model.zones is not None and len(x):
            zones = model.zones.around((x.min(), y.min(), x.max(), y.max()))
            point, zone, share = blend_shares(zones, x, y)
        azimuth = model.azimuth(x, y)[point]
        targets = Targets.at(x[point], y[point], len(self.values), zone, azimuth)
        means = np.empty(len(targets))
        variances = np.empty(len(targets))
        squared_roughness = model.local_factor(x, y) ** 2
        modes = model.transform.trend_modes(x, y)

        def use(which: np.ndarray, solved: Weights) -> None:
            means[which] = np.einsum("nk,nk->n", solved.weights, self.values[solved.neighbours])
            variances[which] = solved.variance * squared_roughness[point[which]]
            for at_targets, known in zip(modes.T, self.trend_modes.T):
                # The part of the trend's error that the neighbours do not make up for.
                kriged = np.einsum("nk,nk->n", solved.weights, known[solved.neighbours])
                variances[which] += (at_targets[point[which]] - kriged) ** 2

        self.system.solve(targets, use)
        variances /= 1 - 2 / model.freedom
        mean = np.bincount(point, share * means, len(x))
        self.largest = max(self.largest, np.abs(mean).max(initial=0))
        return mean, np.bincount(point, share * (variances + (means - mean[point]) ** 2), len(x))

    def report(self) -> None:
        self.system.report()
        if self.largest > _OVERSHOOT * np.abs(self.values).max() > 0:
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
    """Rasters of the mean and standard deviation in the data's units.

    `mean` and `variance` are those of the Gaussian variable in the `cells`. Each cell's normal
    distribution is back-transformed, is cut off at any `upper` bound, and has the trend added.
    """

    def in_data_units(part: slice) -> np.ndarray:
        """(2, cells) the mean and standard deviation of trend + back-transformed residual."""
        residual, std = transform.moments(mean[part], np.sqrt(variance[part]))
        trend = transform.trend(*grid.centres(cells[part]))
        if upper is not None:
            max_residual = upper.take(cells[part]) - trend
            near = np.flatnonzero(max_residual < residual + _BOUND_RANGE * std)
            gaussian = mean[part][near], np.sqrt(variance[part][near])
            residual[near], std[near] = transform.moments_below(*gaussian, max_residual[near])
        return np.stack([residual + trend, std])

    parts = for_each(in_data_units, slices(len(cells), _CELLS_PER_PIECE))
    expected, std = np.concatenate(parts, axis=1)
    estimate = Estimate(mean=grid.scatter(cells, expected), std=grid.scatter(cells, std))
    if transform.where_measured and samples.shift is not None:
        _show_cell_means(estimate, samples, grid)
    return estimate


def _show_cell_means(estimate: Estimate, samples: Samples, grid: Grid) -> None:
    """Give each cell with an exact mean of measurements that value, and no uncertainty.

    Kriging took the mean to lie where its points were measured, so it misses the cell's centre.
    """
    cell = grid.cell_of(samples.x, samples.y)
    x, y = grid.centres(cell)
    is_centred = np.hypot(x - samples.x, y - samples.y) < _ROUNDING * grid.cell_size
    is_estimated = np.isfinite(grid.sample(estimate.mean, samples.x, samples.y))
    shown = is_centred & is_estimated & (samples.error == 0)
    estimate.mean.flat[cell[shown]] = samples.values[shown]
    estimate.std.flat[cell[shown]] = 0
