"""Collocated co-kriging under the Markov models MM1 and MM2 (Journel 1999; MacKie et al. 2021)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.feedback import stage
from ..kriging.univariate import local_moments, to_estimate
from ..records.comodel import CoModel
from ..records.kriging import DEFAULT_SEARCH, Estimate, Search
from ..records.samples import Samples
from ..transform.binning import merge_duplicates


def cokrige(
    samples: Samples,
    model: CoModel,
    *,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    mask: np.ndarray | None = None,
) -> Estimate:
    """Estimate the cells of the model's grid, or those where the mask is true.

    Under MM1, the kriged mean m and variance v become m + g·(s − b·m) and (1 − b·g)·v. There, s is
    the secondary in the cell, b its slope on the primary, u the variance that this leaves
    unexplained, and g = b·v / (b²·v + u). Under MM2, what the secondary leaves is kriged.
    """
    grid = model.grid
    transform = model.primary.transform
    data = transform.forward(merge_duplicates(samples))
    cells = grid.cells(mask)
    with stage(0, 0.9):
        if model.markov == "MM1":
            mean, variance = local_moments(data, grid, cells, model.primary, search, method)
            factor, shift = model.collocate(variance, cells)
            mean = factor * mean + shift
            variance = factor * variance
        else:
            mean, variance = _krige_residual(data, cells, model, search, method)
    with stage(0.9, 1):
        return to_estimate(transform, samples, grid, cells, mean, variance)


def _krige_residual(
    data: Samples, cells: np.ndarray, model: CoModel, search: Search, method: str
) -> tuple[np.ndarray, np.ndarray]:
    """MM2's mean and variance in the `cells`, for Z1 = b·Z2 + R, where R is independent of Z2.

    R is kriged from Z1 − b·Z2 at the data. The mean is b·Z2 + the kriged R, and the variance is
    that of R. In its gaps, Z2 is kriged first, which adds b² times its kriging variance. There the
    variance is limited to that of kriging Z1 alone.
    """
    grid = model.grid
    data, cell = model.on_grid(data)
    gaps, known = model.gaps(data, cell, cells)
    secondary = model.whole_secondary().flatten()
    gap_variance = np.zeros(grid.size)
    share = len(gaps) / (2 * len(gaps) + len(cells))
    if len(gaps):
        with stage(0, share):
            part = model.part(model.secondary_variogram)
            secondary[gaps], gap_variance[gaps] = local_moments(
                known, grid, gaps, part, search, method
            )
    with stage(share, 1 - share):
        residuals = replace(data, values=data.values - model.slope * secondary[cell])
        part = model.part(model.residual_variogram)
        mean, variance = local_moments(residuals, grid, cells, part, search, method)
    if model.scatter:
        mean, variance = _with_scatter(mean, variance, cells, residuals, model)
    variance += model.slope**2 * gap_variance[cells]
    in_gaps = np.flatnonzero(gap_variance[cells])
    if len(in_gaps):
        # Near a measurement in a gap the two errors cancel, so the sum is too large.
        with stage(1 - share, 1):
            _, of_z1_alone = local_moments(
                data, grid, cells[in_gaps], model.primary, search, method
            )
        variance[in_gaps] = np.minimum(variance[in_gaps], of_z1_alone)
    return mean + model.slope * secondary[cells], variance


def _with_scatter(
    mean: np.ndarray, variance: np.ndarray, cells: np.ndarray, residuals: Samples, model: CoModel
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of R plus the scatter, which adds its variance.

    A measured cell gets the mean of its `residuals`, and no variance.
    """
    grid = model.grid
    cell = grid.cell_of(residuals.x, residuals.y)
    count = np.bincount(cell, minlength=grid.size)[cells]
    total = np.bincount(cell, residuals.values, grid.size)[cells]
    return (
        np.where(count > 0, total / count.clip(1), mean),
        np.where(count > 0, 0.0, variance + model.nugget_std(cells) ** 2),
    )
