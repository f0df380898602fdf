"""How much the residuals of mass conservation count: over blocks of cells, and per metre of ice.

Exact radar holds scatter that no flow explains. If beds must pass through it, their residuals are
large from cell to cell, and cancel over blocks. A model that asks them to be small in every cell is
then too small.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter

from ..records.grid import Grid
from ..records.problem import BedProblem

# Judgement, in cells: the side of the mean that is taken off a residual to leave its noise.
_NOISE_SCALE = 5
# Judgement: the side of a block, in ice thicknesses.
_BLOCK_THICKNESSES = 1.5


def block_for(problem: BedProblem) -> int:
    """In cells: 1.5 mean thicknesses at the region's radar if that is exact, and else 1."""
    grid = problem.grid
    radar = problem.radar
    thickness = grid.sample(problem.flow.surface, radar.x, radar.y) - radar.values
    is_used = (grid.sample(problem.region, radar.x, radar.y) == 1) & np.isfinite(thickness)
    if radar.error.all() or not is_used.any():
        return 1
    return max(round(_BLOCK_THICKNESSES * thickness[is_used].mean() / problem.flow.cell_metres), 1)


def block_means(grid: Grid, cells: np.ndarray, side: int) -> sparse.csr_matrix:
    """(blocks, cells): what averages over each square of `side` cells that holds any."""
    row, column = np.divmod(cells, grid.columns)
    _, block, size = np.unique(
        row // side * grid.columns + column // side, return_inverse=True, return_counts=True
    )
    return sparse.csr_matrix((1 / size[block], (block, np.arange(len(cells)))))


def variance_of(means: sparse.csr_matrix, variance: np.ndarray) -> np.ndarray:
    """(blocks,) that of each mean, under white noise with this `variance` in the cells."""
    return np.asarray(means.power(2) @ variance)


def local_mean(grid: Grid, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(cells,) the mean of the `values` in those of the `cells` that lie around each."""
    rasters = np.nan_to_num(grid.scatter(cells, values)), 1.0 * grid.mask_of(cells)
    total, weight = (uniform_filter(r, _NOISE_SCALE, mode="constant").take(cells) for r in rasters)
    return np.asarray(total / weight)


def share_from_the_flux(
    grid: Grid, cells: np.ndarray, residual: np.ndarray, balance: np.ndarray
) -> float:
    """w = ⟨q′, r′⟩ / ⟨r′, r′⟩, from 0 to 1, where a prime is a departure from the local mean.

    The expected bed's `residual` r is the flux divergence q less the `balance`. Noise that lies in
    q grows with the thickness, and noise in the balance does not.
    """
    flux = residual + balance
    rough_flux, of_residual = (v - local_mean(grid, cells, v) for v in (flux, residual))
    power = of_residual @ of_residual
    return float(np.clip(rough_flux @ of_residual / power, 0, 1)) if power else 1.0
