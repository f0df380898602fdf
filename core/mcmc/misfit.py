"""The likelihood of a bed as a sum of squares that is linear in it, and its local updates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.ndimage import binary_dilation

from ..common.feedback import require
from ..compute.jit import helper
from ..conservation.residuals import linear_residuals
from ..records.grid import Grid
from ..records.problem import BedProblem, FlowErrors
from ..records.samples import Samples

# In cells. Residuals at the region's border involve the cells beyond it. If those kept a starting
# bed, they would set the flux at the outflow, and so fill in a trough.
RIM = 2


def with_rim(region: np.ndarray, rim: int = RIM) -> np.ndarray:
    return np.asarray(binary_dilation(region, iterations=rim)) if rim else region


@dataclass(frozen=True)
class Misfit:
    """Terms in standard deviations: first the mass residuals, then the uncertain radar cells.

    Attributes
    ----------
    matrix, constant : A and c, for which the terms are A·bed + c
    residual_matrix, residual_constant : the same for the plain mass residuals, in m/a
    measured : flat, true in cells of rock or exact radar
    movable : flat, true in the other cells of the region and its rim that have a surface
    ceiling : flat, the highest that the bed may lie
    """

    grid: Grid
    matrix: sparse.csc_matrix
    constant: np.ndarray
    residual_matrix: sparse.csr_matrix
    residual_constant: np.ndarray
    measured: np.ndarray
    movable: np.ndarray
    ceiling: np.ndarray

    @classmethod
    def of(
        cls, problem: BedProblem, sigma: np.ndarray | float, errors: FlowErrors | None, rim: int
    ) -> Misfit:
        """The misfit of a problem, in which the region and a `rim` of cells around it may move.

        `sigma` is the residual's standard deviation in m/a. Any `errors` have a reference
        thickness, and no smooth part.
        """
        grid = problem.grid
        radar = problem.with_radar_error(errors).radar
        area = with_rim(problem.region, rim) & np.isfinite(problem.flow.surface)
        _, residual_matrix, residual_constant = problem.flow.linear_form(problem.region)
        is_uncertain = (grid.sample(area, radar.x, radar.y) == 1) & (radar.error > 0)
        matrix, constant = _scaled_terms(problem, sigma, errors, radar[is_uncertain])
        cell = grid.cell_of(radar.x, radar.y)
        measured = problem.rock.flatten()
        measured[cell[(cell >= 0) & (radar.error == 0)]] = True
        movable = area.ravel() & ~measured
        require(movable.any(), "Radar fixes every cell of the region, so nothing can change.")
        return cls(
            grid=grid,
            matrix=matrix,
            constant=constant,
            residual_matrix=residual_matrix,
            residual_constant=residual_constant,
            measured=measured,
            movable=movable,
            ceiling=problem.ceiling.ravel(),
        )

    @cached_property
    def columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A for the kernels: where each cell's entries start, their terms, and their values."""
        matrix = self.matrix
        return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data

    @cached_property
    def stiffness(self) -> np.ndarray:
        """√Σ A² of each cell's column: the change of the terms for a metre of bed in that cell."""
        return np.asarray(np.sqrt(np.asarray(self.matrix.power(2).sum(axis=0)).ravel()))

    def terms(self, beds: np.ndarray) -> np.ndarray:
        """(chains, terms) t = A·bed + c, for (chains, cells) beds. The log likelihood is −½ t·t."""
        return np.ascontiguousarray((self.matrix @ beds.T).T + self.constant)

    def rms_residual(self, beds: np.ndarray) -> np.ndarray:
        """(chains,) root mean square of the mass residual in m/a, for (chains, cells) beds."""
        residuals = (self.residual_matrix @ beds.T).T + self.residual_constant
        return np.asarray(np.sqrt(np.mean(residuals**2, axis=1)))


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
        cross = cross + step[i] * cell_cross
        squared = squared + step[i] * cell_squared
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


def _scaled_terms(
    problem: BedProblem, sigma: np.ndarray | float, errors: FlowErrors | None, radar: Samples
) -> tuple[sparse.csc_matrix, np.ndarray]:
    """A and c, for which A·bed + c lists residual / its σ, and then (bed − radar) / its σ."""
    grid = problem.grid
    residuals = linear_residuals(problem, np.zeros(grid.shape), sigma, errors)
    picking = sparse.identity(grid.size, format="csr")[grid.cell_of(radar.x, radar.y)]
    weights = 1 / np.concatenate([residuals.std, radar.error])
    matrix = sparse.diags(weights) @ sparse.vstack([residuals.by_bed, picking])
    return matrix.tocsc(), weights * np.concatenate([residuals.constant, -radar.values])
