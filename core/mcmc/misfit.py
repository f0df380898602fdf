"""The likelihood of a bed as a sum of squares that is linear in it, and its local updates."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..common.feedback import require
from ..compute.jit import helper
from ..records.problem import BedProblem


class Misfit:
    """Terms in standard deviations: first the mass residuals, then the uncertain radar cells.

    Attributes
    ----------
    columns : per cell, the terms that it enters and its coefficients in them, as CSC arrays
    stiffness : flat, by how many standard deviations a metre in each cell changes the terms
    measured : flat, true in cells of rock or exact radar
    movable : flat, true in the region's other cells that have a surface
    """

    def __init__(self, problem: BedProblem, sigma: np.ndarray | float) -> None:
        grid, radar = problem.grid, problem.radar
        cells, matrix, constant = problem.flow.linear_form(problem.region)
        self._sigma = problem.sigma(sigma, cells)
        cell = grid.cell_of(radar.x, radar.y)
        loose = (grid.sample(problem.region, radar.x, radar.y) == 1) & (radar.error > 0)
        picking = sparse.identity(grid.size, format="csr")[cell[loose]]
        weights = 1 / np.concatenate([self._sigma, radar.error[loose]])
        self._matrix = (sparse.diags(weights) @ sparse.vstack([matrix, picking])).tocsc()
        self._constant = weights * np.concatenate([constant, -radar.values[loose]])
        starts, terms = (
            self._matrix.indptr.astype(np.uint32),
            self._matrix.indices.astype(np.uint32),
        )
        self.columns = starts, terms, self._matrix.data
        self.grid = grid
        self.stiffness = np.sqrt(np.asarray(self._matrix.power(2).sum(axis=0)).ravel())
        self.measured = problem.rock.flatten()
        self.measured[cell[(cell >= 0) & (radar.error == 0)]] = True
        self.movable = (problem.region & np.isfinite(problem.flow.surface)).ravel() & ~self.measured
        self.ceiling = problem.ceiling.ravel()
        require(self.movable.any(), "Radar fixes every cell of the region, so nothing can change.")

    def terms(self, beds: np.ndarray) -> np.ndarray:
        """(chains, terms) t = A·bed + c, for (chains, cells) beds. The log likelihood is −½ t·t."""
        return np.ascontiguousarray((self._matrix @ beds.T).T + self._constant)

    def rms_residual(self, terms: np.ndarray) -> np.ndarray:
        """(chains,) root mean square of the mass residual, in m/a."""
        return np.sqrt(np.mean((terms[:, : len(self._sigma)] * self._sigma) ** 2, axis=1))


@helper
def try_step(
    columns: tuple, cells: np.ndarray, step: np.ndarray, terms: np.ndarray, change: np.ndarray
) -> tuple[float, float]:
    """Put in `change` what a step in some cells would add to the terms t: δ = A·step.

    Returns t·δ and δ·δ, so the log likelihood would fall by t·δ + ½ δ·δ. `change` must be zero
    before, and `settle` makes it so again. Both touch only the terms of those cells.
    """
    starts, rows, coefficients = columns
    for i in range(len(cells)):
        for k in range(starts[cells[i]], starts[cells[i] + 1]):
            change[rows[k]] += coefficients[k] * step[i]
    cross = squared = 0.0
    for i in range(len(cells)):
        cell_cross = cell_squared = 0.0
        for k in range(starts[cells[i]], starts[cells[i] + 1]):
            cell_cross += coefficients[k] * terms[rows[k]]
            cell_squared += coefficients[k] * change[rows[k]]
        cross, squared = cross + step[i] * cell_cross, squared + step[i] * cell_squared
    return cross, squared


@helper
def settle(
    columns: tuple, cells: np.ndarray, share: float, terms: np.ndarray, change: np.ndarray
) -> None:
    """terms ← terms + share · change, in the rows that the `cells` enter, and change ← 0.

    A share of 0 rejects the step.
    """
    starts, rows, _ = columns
    for cell in cells:
        for k in range(starts[cell], starts[cell + 1]):
            terms[rows[k]] += share * change[rows[k]]
            change[rows[k]] = 0.0
