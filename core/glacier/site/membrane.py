"""Poisson's equation on the cells of a mask, by multigrid-preconditioned conjugate gradients.

Differences use five points, and coarser grids are made by merging 2 × 2 cells. The time grows in
proportion to the number of cells.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

NEIGHBOURS = np.array([[0, 1.0, 0], [1, 0, 1], [0, 1, 0]])
# Up to so many cells, a sparse LU factorisation is the quicker. Measured.
_DIRECT = 30_000
# The iteration stops at this squared residual, as a share of the first, or after so many steps.
_TOLERANCE = 1e-8
_MAX_STEPS = 25
# Jacobi's damping, and the factor that makes up for merged cells being too stiff by nearly two.
_DAMPING = 0.7
_OVERCORRECTION = 1.7
# Shared among all cells, this pull gives a body with no fixed side a solution too.
_MIN_PULL = 0.01


@dataclass(frozen=True)
class Membrane:
    """Solves (−∇² + pull)·u = load on the `inside` cells, where lengths are in cell widths.

    `matrices` are those of ever coarser grids, and `restrictions` lead from each grid to the next.
    `factor` is the LU factorisation of the coarsest matrix.
    """

    inside: np.ndarray
    matrices: list[sparse.csr_matrix]
    restrictions: list[sparse.csr_matrix]
    factor: SuperLU

    @classmethod
    def of(cls, inside: np.ndarray, pull: np.ndarray, aspect: float = 1.0) -> Membrane:
        """Build the matrix A, and Galerkin's coarse matrices R·A·Rᵀ, where R sums 2 × 2 cells.

        `pull` is a raster: 2 for each side of a cell at which u vanishes, or 1 for each neighbour
        in which it does. Elsewhere nothing crosses the border. `aspect` is a cell's height over its
        width.
        """
        matrices = [_five_point_matrix(inside, pull, aspect)]
        restrictions = []
        row, column = np.nonzero(inside)
        while len(row) > _DIRECT:
            coarse, parent = np.unique(
                row // 2 * inside.shape[1] + column // 2, return_inverse=True
            )
            restriction = sparse.csr_matrix((np.ones(len(row)), (parent, np.arange(len(row)))))
            restrictions.append(restriction)
            matrices.append((restriction @ matrices[-1] @ restriction.T).tocsr())
            row, column = np.divmod(coarse, inside.shape[1])
        # The matrix is symmetric, and its transpose has the layout that the solver needs.
        factor = splu(matrices[-1].T, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return cls(inside=inside, matrices=matrices, restrictions=restrictions, factor=factor)

    def solve(self, load: np.ndarray) -> np.ndarray:
        """A raster of u, with 0 outside, by conjugate gradients preconditioned by a V-cycle."""
        matrix = self.matrices[0]
        residual = load[self.inside].astype(float)
        solution = np.zeros(len(residual))
        direction = np.zeros(len(residual))
        last_energy = np.inf
        goal = _TOLERANCE * residual @ residual
        for _ in range(_MAX_STEPS):
            if residual @ residual <= goal:
                break
            preconditioned = self._v_cycle(residual, 0)
            energy = residual @ preconditioned
            direction = preconditioned + energy / last_energy * direction
            last_energy = energy
            response = matrix @ direction
            step = energy / (direction @ response)
            solution = solution + step * direction
            residual = residual - step * response
        raster = np.zeros(self.inside.shape)
        raster[self.inside] = solution
        return raster

    def _v_cycle(self, load: np.ndarray, level: int) -> np.ndarray:
        """Approximately A⁻¹·load: a damped Jacobi step, a coarse correction, and another step."""
        if level == len(self.restrictions):
            return np.asarray(self.factor.solve(load))
        matrix = self.matrices[level]
        restriction = self.restrictions[level]
        jacobi = _DAMPING / matrix.diagonal()
        guess = jacobi * load
        coarse = self._v_cycle(restriction @ (load - matrix @ guess), level + 1)
        guess += _OVERCORRECTION * (restriction.T @ coarse)
        return np.asarray(guess + jacobi * (load - matrix @ guess))


def _five_point_matrix(inside: np.ndarray, pull: np.ndarray, aspect: float) -> sparse.csr_matrix:
    """(cells, cells) −∇² + pull. Neighbours in a row weigh 1, and those in a column 1 / aspect².

    The diagonal also gets `_MIN_PULL` / cells, which keeps the matrix regular.
    """
    row, column = np.nonzero(inside)
    count = len(row)
    number = np.full((inside.shape[0] + 2, inside.shape[1] + 2), -1, np.int32)
    number[row + 1, column + 1] = np.arange(count)
    # North, west, the cell itself, east and south, which is the order of their numbers.
    points = number[row[:, None] + [0, 1, 1, 1, 2], column[:, None] + [1, 0, 1, 2, 1]]
    exists = points >= 0
    weights = exists * -np.array([aspect**-2, 1, 0, 1, aspect**-2])
    weights[:, 2] = pull[inside] + _MIN_PULL / count - weights.sum(axis=1)
    starts = np.append(0, np.cumsum(exists.sum(axis=1))).astype(np.int32)
    return sparse.csr_matrix((weights[exists], points[exists], starts), (count, count))
