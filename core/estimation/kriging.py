"""Simple and ordinary kriging onto a grid."""

from __future__ import annotations

import numpy as np

from ..common.feedback import stage
from ..fitting.model import as_model
from ..kriging.bounds import within_limits
from ..kriging.univariate import local_moments, to_estimate
from ..records.grid import Grid
from ..records.kriging import DEFAULT_SEARCH, Estimate, Search
from ..records.model import Model
from ..records.samples import Samples
from ..records.variogram import Variogram
from ..transform.binning import merge_duplicates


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
