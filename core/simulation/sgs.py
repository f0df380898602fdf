"""Sequential Gaussian simulation on a grid (MacKie et al. 2023)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..fitting.model import as_model
from ..records.grid import Grid
from ..records.kriging import DEFAULT_SEARCH, Search
from ..records.model import Model
from ..records.samples import Samples
from ..records.variogram import Variogram
from ..transform.binning import bin_samples
from .canvas import Canvas, Drawer
from .surroundings import Surroundings
from .walk import Field, plan_walk


def sgs(
    samples: Samples,
    grid: Grid,
    model: Model | Variogram | None = None,
    *,
    realizations: int = 1,
    seed: int = 0,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    mask: np.ndarray | None = None,
    path_every: int = 0,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
    around: np.ndarray | None = None,
    truncate: bool = False,
) -> np.ndarray:
    """All of `iter_sgs`'s realizations, as (realizations, rows, columns) float32.

    >>> from bedsim.core import Structure
    >>> model = Variogram((Structure("exponential", sill=1, range=5),))
    >>> corner, grid = Samples([0.5], [3.5], [7.0]), Grid.covering((0, 0, 6, 4), 1)
    >>> beds = sgs(corner, grid, model, realizations=3)
    >>> beds.shape, beds[:, 0, 0].tolist()
    ((3, 4, 6), [7.0, 7.0, 7.0])
    """
    beds = iter_sgs(
        samples,
        grid,
        model,
        realizations=realizations,
        seed=seed,
        method=method,
        search=search,
        mask=mask,
        path_every=path_every,
        lower=lower,
        upper=upper,
        around=around,
        truncate=truncate,
    )
    return np.stack(list(beds))


def iter_sgs(
    samples: Samples,
    grid: Grid,
    model: Model | Variogram | None = None,
    *,
    realizations: int = 1,
    seed: int = 0,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    mask: np.ndarray | None = None,
    path_every: int = 0,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
    around: np.ndarray | None = None,
    truncate: bool = False,
) -> Iterator[np.ndarray]:
    """Yield realizations that pass through the mean of the exact samples in each cell.

    With no model, one is fitted. Cells outside the mask are NaN. Every `path_every`
    realizations share a path and its weights, and 0 means that all do. `lower` and `upper` are
    rasters that no realization crosses, with NaN where there is no bound. A realization is drawn
    without a lone `upper` and then cut off at it, as rock that breaks through ice is. With `lower`,
    or with `truncate`, each draw is kept within the bounds instead.

    `around` is an existing ensemble, as (realizations, rows, columns). Its cells outside the mask
    stay as they are, and those inside are simulated anew to join them.
    """
    samples = bin_samples(samples, grid)
    fitted = as_model(samples, model)
    outside = Surroundings.of(grid, around, mask, realizations)
    if outside is not None:
        outside.warn_of_radar_at_the_border(samples)
        seed = outside.fresh_seed(seed)
    canvas = Canvas.of(samples, grid, fitted.transform, mask, lower, upper, outside, truncate)
    field = Field(grid, canvas.free, canvas.data, fitted, search, method)

    def walk(group: range) -> Drawer:
        return canvas.along(plan_walk(field, seed, group))

    beds = canvas.realizations(realizations, path_every, walk)
    return beds if outside is None else outside.patched(beds)
