"""Simple and ordinary kriging onto a grid."""

from __future__ import annotations

import numpy as np

from ..compute.threads import for_each, slices
from ..feedback import log, stage
from ..grid import Grid
from ..model import Model, Transform, as_model
from ..samples import Samples, merge_duplicates
from ..variogram.model import Variogram
from .estimate import Estimate
from .search import DEFAULT_SEARCH, Search
from .system import KrigingSystem, Targets, Weights


def krige(
    samples: Samples,
    grid: Grid,
    model: Model | Variogram | None = None,
    *,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    mask: np.ndarray | None = None,
) -> Estimate:
    """Estimate every cell, or those where the mask is true. With no model, one is fitted.

    >>> from bedsim.core import Structure
    >>> ends = Samples([0.5, 2.5], [0.5, 0.5], [10.0, 20.0])
    >>> model = Variogram((Structure("spherical", sill=25, range=10),))
    >>> krige(ends, Grid.covering((0, 0, 3, 1), 1), model).mean.round(6).tolist()
    [[10.0, 15.0, 20.0]]
    """
    samples = merge_duplicates(samples)
    model = as_model(samples, model)
    cells = grid.cells(mask)
    data = model.transform.forward(samples)
    system = KrigingSystem(data.x, data.y, data.error**2, [model.variogram], search, method)
    with stage(0, 0.9):
        mean, variance = local_moments(system, data, Targets.at(*grid.centres(cells), len(data)))
    with stage(0.9, 1):
        return to_estimate(model.transform, grid, cells, mean, variance)


def local_moments(
    system: KrigingSystem, data: Samples, targets: Targets
) -> tuple[np.ndarray, np.ndarray]:
    """The kriging mean and variance at each target, for data with mean zero."""
    mean, variance = np.empty(len(targets)), np.empty(len(targets))

    def use(which: np.ndarray, found: Weights) -> None:
        mean[which] = np.einsum("nk,nk->n", found.weights, data.values[found.neighbours])
        variance[which] = found.variance

    system.solve(targets, use)
    system.report()
    if np.abs(mean).max() > 3 * np.abs(data.values).max() > 0:
        log.warning(
            "Some estimates lie far outside the range of the data. The variogram is too smooth "
            "for them: give it a nugget, or use the exponential model."
        )
    return mean, variance


def to_estimate(
    transform: Transform, grid: Grid, cells: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> Estimate:
    """Rasters in the data's units from the local distributions of the transformed variable."""

    def work(part: slice) -> np.ndarray:
        residual, std = transform.moments(mean[part], np.sqrt(variance[part]))
        return np.stack([residual + transform.trend(*grid.centres(cells[part])), std])

    moments = np.concatenate(for_each(work, slices(len(cells), 32768)), axis=1)
    return Estimate(grid.scatter(cells, moments[0]), grid.scatter(cells, moments[1]))
