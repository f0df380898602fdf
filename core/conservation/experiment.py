"""The bed at withheld radar under mass conservation, by the closed form of a linear Gaussian model.

With the residuals' means r over blocks, and the bed t at the radar, the prior gives their
covariance K. Under errors of the flow with the covariance E, and S = K(r, r) + E,

    mean = expected t − K(t, r)·S⁻¹·expected r,   variance = K(t, t) − K(t, r)·S⁻¹·K(r, t).

If the trend's shape is not corrected, the mean lacks its part K° of K(r, t), and the variance has
K°ᵀ·S⁻¹·K° more. K is found once, so a further size of the errors costs one Cholesky factor, and no
simulation.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from ..records.problem import BedProblem, FlowErrors
from ..records.samples import Samples
from .conditions import LinearPrior, LinearResiduals
from .errors import ErrorSources
from .solve import covariance
from .weighting import block_means, variance_of

# As a share of the diagonal: what single precision leaves uncertain of K.
_ROUNDING = 1e-5


class Experiment:
    """`tested` marks those of the `withheld` radar that this problem and its prior can predict."""

    def __init__(
        self,
        problem: BedProblem,
        prior: LinearPrior,
        withheld: Samples,
        sigma: float,
        given: FlowErrors,
    ) -> None:
        linear, grid = LinearResiduals(problem, prior, has_errors=True), problem.grid
        cell = grid.cell_of(withheld.x, withheld.y)
        self.tested = np.isin(cell, prior.walk.field.free)
        cell, self.radar = cell[self.tested], withheld[self.tested]
        self.sigma, self.means = sigma, block_means(grid, linear.cells, given.block)
        self.sources = ErrorSources(problem, linear.cells, prior.thickness, given, self.means)
        at_radar = linear.picking(cell) @ sparse.diags(prior.sensitivity)
        rows = sparse.vstack([self.means @ linear.jacobian, at_radar], format="csr")
        _, plan, observe = linear.observed(rows, sparse.csr_matrix((rows.shape[0], 0)))
        joint, blocks = covariance(plan, len(prior.walk.field.data), observe), self.means.shape[0]
        self.of_residuals, self.cross = (
            joint[:blocks, :blocks].copy(),
            np.asfortranarray(joint[:blocks, blocks:], np.float32),
        )
        # (blocks + tested, k): what the trend's shape adds to each, so that K° is their product.
        of_shape = (rows @ prior.modes.T @ prior.onto_shape).astype(np.float32)
        self.shape_of_residuals, self.shape_of_bed = of_shape[:blocks], of_shape[blocks:]
        self.variance = np.diag(joint)[blocks:]
        self.expected_residual = (self.means @ linear.expected[:, 0]).astype(np.float32)
        self.expected_bed = (problem.flow.surface - prior.thickness).take(cell)
        self._of_velocity: dict[float, np.ndarray] = {}

    def unconserved(self) -> tuple[np.ndarray, np.ndarray]:
        """(tested,) the radar less its predicted mean, and the standard deviation of that, in m."""
        return self.radar.values - self.expected_bed, np.sqrt(self.variance + self.radar.error**2)

    def conserved(self, size: float, noise: float) -> np.ndarray:
        """(2, 2, tested) the same under errors, correcting all the trend, or its level only."""
        white = variance_of(self.means, self.sigma**2 + self.sources.white_noise(noise) ** 2)
        root = _root_of(self._with_smooth_errors(size), white)

        def whitened(values: np.ndarray) -> np.ndarray:
            return np.asarray(solve_triangular(root, values, lower=True, check_finite=False))

        gains = whitened(self.cross)
        shape_gains = whitened(self.shape_of_residuals) @ self.shape_of_bed.T
        scores, variance = (
            whitened(self.expected_residual),
            self.variance - np.sum(gains**2, axis=0),
        )
        error = self.radar.values - (self.expected_bed - scores @ gains)

        def std_of(variance: np.ndarray) -> np.ndarray:
            return np.sqrt(variance.clip(_ROUNDING * self.variance) + self.radar.error**2)

        level_only = error - scores @ shape_gains, std_of(variance + np.sum(shape_gains**2, axis=0))
        return np.array([(error, std_of(variance)), level_only])

    def _with_smooth_errors(self, size: float) -> np.ndarray:
        """K(r, r) + FFᵀ, for the blocks' smooth errors F.

        Those of the velocity are scaled from the next reference size, for which they are kept.
        """
        reference = self.sources.reference_size(size)
        if reference not in self._of_velocity:
            fields = self.sources.of_velocity(reference).astype(np.float32)
            self._of_velocity[reference] = (fields @ fields.T).toarray()
        of_balance = self.sources.of_balance(size).astype(np.float32).toarray()
        system = np.float32((size / reference) ** 2) * self._of_velocity[reference]
        system += self.of_residuals
        system += of_balance @ np.ascontiguousarray(of_balance.T)
        return np.asarray(system)


def _root_of(system: np.ndarray, white: np.ndarray) -> np.ndarray:
    """The Cholesky factor, with the `white` variance and enough to outweigh rounding added."""
    diagonal, rounding = np.diag(system).copy(), _ROUNDING
    while True:
        np.fill_diagonal(system, diagonal * (1 + rounding) + white)
        try:
            return np.asarray(cholesky(system.T, lower=True, check_finite=False))
        except np.linalg.LinAlgError:
            if rounding > 1:
                raise
            rounding *= 10
