"""Poisson's equation on the cells of a mask, in a time that grows with their number."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_DIRECT, _ROUNDS = 30_000, 25


class Membrane:
    """Solves −∇²u = load on the `inside` cells, where lengths are in cell widths.

    `hold` is each cell's pull towards u = 0: 2 for each of its sides at which u vanishes. Elsewhere
    nothing crosses the border. `aspect` is a cell's height over its width.
    """

    def __init__(
        self,
        inside: np.ndarray,
        hold: np.ndarray,
        aspect: float = 1.0,
    ) -> None:
        self.inside, count = inside, np.count_nonzero(inside)
        number = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
        links = sparse.csr_matrix((count, count))
        for a, b, weight in (
            (number[:, :-1], number[:, 1:], 1.0),
            (number[:-1], number[1:], aspect**-2),
        ):
            first, second = a[(a >= 0) & (b >= 0)], b[(a >= 0) & (b >= 0)]
            strength = np.full(len(first), weight)
            links += sparse.csr_matrix((strength, (first, second)), links.shape)
        links += links.T
        # The small extra hold gives a body with no held side a solution too.
        diagonal = np.asarray(links.sum(axis=1)).ravel() + hold[inside] + 0.01 / count
        self.matrices, self.merges = [(sparse.diags(diagonal) - links).tocsr()], []
        row, column = np.nonzero(inside)
        while len(row) > _DIRECT:
            keys, merged = np.unique(row // 2 * inside.shape[1] + column // 2, return_inverse=True)
            self.merges.append(
                sparse.csr_matrix((np.ones(len(row)), (merged, np.arange(len(row)))))
            )
            self.matrices.append((self.merges[-1] @ self.matrices[-1] @ self.merges[-1].T).tocsr())
            row, column = np.divmod(keys, inside.shape[1])
        self.factor = splu(
            self.matrices[-1].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
        )

    def solve(self, load: np.ndarray) -> np.ndarray:
        """A raster, with 0 outside. Large masks take conjugate gradients, led by coarser grids."""
        matrix, rest = self.matrices[0], load[self.inside].astype(float)
        solution, direction, before = np.zeros(len(rest)), np.zeros(len(rest)), np.inf
        goal = 1e-8 * rest @ rest
        for _ in range(_ROUNDS):
            if rest @ rest <= goal:
                break
            guess = self._cycle(rest, 0)
            now = rest @ guess
            direction, before = guess + now / before * direction, now
            pushed = matrix @ direction
            step = now / (direction @ pushed)
            solution, rest = solution + step * direction, rest - step * pushed
        raster = np.zeros(self.inside.shape)
        raster[self.inside] = solution
        return raster

    def _cycle(self, rest: np.ndarray, level: int) -> np.ndarray:
        if level == len(self.merges):
            return np.asarray(self.factor.solve(rest))
        matrix, merge = self.matrices[level], self.merges[level]
        relax = 0.7 / matrix.diagonal()
        guess = relax * rest
        # Merged cells are too stiff, by nearly two.
        guess += 1.7 * (merge.T @ self._cycle(merge @ (rest - matrix @ guess), level + 1))
        return np.asarray(guess + relax * (rest - matrix @ guess))
