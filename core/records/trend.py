"""A fitted trend surface."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..common.storage import ADDED
from ..common.threads import slices
from ..common.wording import figures
from .covariates import Drift
from .grid import Grid
from .samples import Samples

TERMS = {"none": 0, "linear": 3, "quadratic": 6, "smooth": 3}
# The points, and the entries of a design matrix, that are in memory at once.
_CHUNK = 65536
_MAX_DESIGN_ENTRIES = 2**20


@dataclass(frozen=True)
class Trend:
    """A fitted surface; call it with x and y.

    The polynomial is in coordinates taken from `origin` and divided by `length`. The basis
    functions sit on a lattice around `origin`, `scale` apart, with `weights` as (y, x). The columns
    of any covariates, the `drift`, are multiplied by their `effects`. `doubt` has a column for each
    independent error of a fit by likelihood: a matrix for `combined`, and last a constant.
    """

    kind: str
    origin: tuple[float, float]
    length: float
    coefficients: np.ndarray
    scale: float | None
    weights: np.ndarray
    drift: Drift | None = field(default=None, metadata=ADDED)
    effects: np.ndarray | None = field(default=None, metadata=ADDED)
    doubt: np.ndarray | None = field(default=None, metadata=ADDED)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The trend at points: polynomial + Σ weight · basis function + Σ effect · covariate."""
        surface = np.zeros(len(x))
        for start in range(0, len(x) if self.kind != "none" else 0, _CHUNK):
            part = slice(start, start + _CHUNK)
            surface[part] = np.einsum("nt,t->n", self.terms(x[part], y[part]), self.coefficients)
            if self.weights.size:
                by_row, by_column = self.bases(x[part], y[part])
                surface[part] += np.einsum("nr,nr->n", by_row, by_column @ self.weights.T)
        if self.effects is not None:
            for part in slices(len(x), _CHUNK):
                surface[part] += np.einsum(
                    "nc,c->n", self._covariates(x[part], y[part]), self.effects
                )
        return surface

    def combined(self, x: np.ndarray, y: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """X·M for a `matrix` M and the design matrix X at points.

        The columns of X are the polynomial's terms, the basis functions and the covariates.
        """
        product = np.empty((len(x), matrix.shape[1]))
        used = matrix.any(axis=1)
        points_at_once = min(_CHUNK, _MAX_DESIGN_ENTRIES // max(len(matrix), 1))
        for part in slices(len(x), points_at_once):
            design = self._design_matrix(x[part], y[part])
            product[part] = np.einsum("nc,ck->nk", design[:, used], matrix[used])
        return product

    def _design_matrix(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        bases = np.einsum("nr,nc->nrc", *self.bases(x, y)).reshape(len(x), self.weights.size)
        return np.hstack([self.terms(x, y), bases, self._covariates(x, y)])

    def _covariates(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.zeros((len(x), 0)) if self.drift is None else self.drift.columns(x, y)

    def __str__(self) -> str:
        scale = f" at a scale of {figures(self.scale, 4)} map units" if self.scale else ""
        text = f"Trend: {self.kind}{scale}."
        return text if self.drift is None else f"{text} Covariates: {', '.join(self.drift.names)}."

    def on(self, grid: Grid) -> np.ndarray:
        return self(*grid.centres(grid.cells())).reshape(grid.shape)

    def remove(self, samples: Samples) -> Samples:
        return replace(samples, values=samples.values - self(samples.x, samples.y))

    def terms(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(points, terms) the first of 1, u, v, u², u·v and v², in scaled coordinates u and v."""
        u, v = (x - self.origin[0]) / self.length, (y - self.origin[1]) / self.length
        return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=1)[:, : TERMS[self.kind]]

    def bases(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """(points, rows) and (points, columns) Gaussians exp(−d² / 2), for d in lattice steps.

        A basis function is the product of one along y and one along x.
        """
        bases = []
        for along, centre, count in zip((y, x), self.origin[::-1], self.weights.shape):
            place = (along - centre) / (self.scale or 1.0) + (count - 1) / 2
            bases.append(np.exp(-0.5 * (place[:, None] - np.arange(count)) ** 2))
        return bases
