"""The likelihood of a bed as a sum of squares that is linear in it, and its local updates."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.ndimage import binary_dilation

from ..common.feedback import require
from ..compute.jit import helper
from ..conservation.residuals import linear_residuals
from ..records.problem import BedProblem, FlowErrors
from ..records.samples import Samples

# In cells. Residuals at the region's border involve the cells beyond it. If those kept a starting
# bed, they would set the flux at the outflow, and so fill in a trough.
RIM = 2


def with_rim(region: np.ndarray, rim: int = RIM) -> np.ndarray:
    return np.asarray(binary_dilation(region, iterations=rim)) if rim else region


class Misfit:
    """Terms in standard deviations: first the mass residuals, then the uncertain radar cells.

    Any `errors` have a reference thickness, and no smooth part.

    Attributes
    ----------
    columns : per cell, the terms that it enters and its coefficients in them, as CSC arrays
    stiffness : flat, by how many standard deviations a metre in each cell changes the terms
    measured : flat, true in cells of rock or exact radar
    movable : flat, true in the other cells of the region and its `rim` that have a surface
    """

    def __init__(
        self,
        problem: BedProblem,
        sigma: np.ndarray | float,
        errors: FlowErrors | None = None,
        rim: int = RIM,
    ) -> None:
        grid = problem.grid
        radar = problem.with_radar_error(errors).radar
        area = with_rim(problem.region, rim) & np.isfinite(problem.flow.surface)
        self._plain_residuals = problem.flow.linear_form(problem.region)[1:]
        cell = grid.cell_of(radar.x, radar.y)
        is_uncertain = (grid.sample(area, radar.x, radar.y) == 1) & (radar.error > 0)
        self._matrix, self._constant = _scaled_terms(problem, sigma, errors, radar[is_uncertain])
        starts = self._matrix.indptr.astype(np.uint32)
        terms = self._matrix.indices.astype(np.uint32)
        self.columns = starts, terms, self._matrix.data
        self.grid = grid
        self.stiffness = np.sqrt(np.asarray(self._matrix.power(2).sum(axis=0)).ravel())
        self.measured = problem.rock.flatten()
        self.measured[cell[(cell >= 0) & (radar.error == 0)]] = True
        self.movable = area.ravel() & ~self.measured
        self.ceiling = problem.ceiling.ravel()
        require(self.movable.any(), "Radar fixes every cell of the region, so nothing can change.")

    def terms(self, beds: np.ndarray) -> np.ndarray:
        """(chains, terms) t = A·bed + c, for (chains, cells) beds. The log likelihood is −½ t·t."""
        return np.ascontiguousarray((self._matrix @ beds.T).T + self._constant)

    def rms_residual(self, beds: np.ndarray) -> np.ndarray:
        """(chains,) root mean square of the mass residual in m/a, for (chains, cells) beds."""
        by_bed, constant = self._plain_residuals
        return np.sqrt(np.mean(((by_bed @ beds.T).T + constant) ** 2, axis=1))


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
