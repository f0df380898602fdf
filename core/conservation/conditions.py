"""Mass conservation as linear observations of a planned Gaussian field.

`residuals.py` gives the residual r as a linear function of the bed. That of the true bed is white
noise + F·ζ, for standard normal ζ; `errors.py` gives both parts. The conditions are W·r, in which
the white noise is standard normal.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..common.feedback import log
from ..compute.streams import stream
from ..records.plan import Plan
from ..records.problem import BedProblem, FlowErrors
from ..simulation.engine import LANES
from ..simulation.walk import Walk
from .errors import smooth_errors
from .residuals import linear_residuals
from .solve import correction, preconditioner, pruned
from .sweeps import add_rows
from .weighting import block_means, variance_of


@dataclass(frozen=True)
class LinearPrior:
    """bed − expected bed = `sensitivity` · (the `walk`'s field + `modes`ᵀ·γ), at each node.

    γ are k standard normal coefficients, and `modes` is (k, nodes). Nodes are in the order of the
    path. `thickness` is a raster of what is expected in metres, which is exact off the path.
    """

    walk: Walk
    sensitivity: np.ndarray
    modes: np.ndarray
    thickness: np.ndarray

    @property
    def path(self) -> np.ndarray:
        """(nodes,) the flat cell of each node."""
        return np.asarray(self.walk.field.free[self.walk.order])


class Conditions:
    """Finds by how much a prior draw's random numbers must change for it to conserve mass."""

    def __init__(
        self,
        problem: BedProblem,
        prior: LinearPrior,
        sigma: np.ndarray | float,
        errors: FlowErrors | None,
    ) -> None:
        self.prior = prior
        self.known = len(prior.walk.field.data)
        linear = linear_residuals(problem, prior.thickness, sigma, errors)
        means = block_means(problem.grid, linear.cells, 1 if errors is None else errors.block)
        whitening = sparse.diags(variance_of(means, linear.std**2) ** -0.5)
        weights = whitening @ means
        # W·F, (conditions, fields).
        fields = smooth_errors(problem, linear.cells, linear.thickness, errors, means)
        self.smooth_errors = (whitening @ fields).astype(np.float32)
        # W·r = `_expected` + `_by_rise` · (bed − expected bed).
        expected_bed = problem.flow.surface - np.nan_to_num(prior.thickness).clip(0)
        self._expected = (weights @ linear.of(expected_bed)).astype(np.float32)[:, None]
        by_rise = (weights @ linear.by_bed).astype(np.float32)[:, prior.path]
        # The residuals depend on so many of the path's first nodes.
        self.reach = 1 + int(by_rise.indices.max(initial=0))
        self._by_rise = by_rise[:, : self.reach]
        self.kept_nodes, self.plan, self.observe = _observations(
            prior, by_rise @ sparse.diags(prior.sensitivity), self.smooth_errors
        )
        self.preconditioner = preconditioner(self.plan, self.known, self.observe)

    def residuals(self, rise: np.ndarray) -> np.ndarray:
        """(conditions, realizations) W·r, for (nodes, realizations) metres of bed − expected."""
        return np.asarray(self._by_rise @ rise[: self.reach] + self._expected)

    def targets(self, numbers: Sequence[int]) -> np.ndarray:
        """(conditions, realizations) ε + W·F·ζ: draws of the W·r that the true bed may have."""
        walk = self.prior.walk
        body = () if walk.field.number == 0 else (walk.field.number,)
        white, smooth = (np.empty((len(numbers), n), np.float32) for n in self.smooth_errors.shape)
        for row, number in enumerate(numbers):
            rng = stream(walk.seed, "residual", number, *body)
            rng.standard_normal(dtype=np.float32, out=white[row])
            rng.standard_normal(dtype=np.float32, out=smooth[row])
        return np.asarray(white.T + self.smooth_errors @ smooth.T)

    def correct(self, misfit: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
        """Add the change of ξ to `noise`, (nodes, LANES), and return that of γ, (k, LANES).

        `misfit` is (conditions, realizations): the targets less the draws' residuals. The result
        is None if there is nothing to correct.
        """
        change, converged = correction(
            self.plan, self.known, self.observe, misfit, self.preconditioner
        )
        if not converged:
            log.warning(
                "The solver stopped before it had converged, so residuals are larger than asked "
                "for. A larger standard deviation of the residual makes its work easier."
            )
        if change is None:
            return None
        # The solver's nodes are those of ξ, then of γ, and last those of ζ, which are not needed.
        modes = len(self.prior.modes)
        of_noise, of_both = np.searchsorted(self.kept_nodes, [len(noise), len(noise) + modes])
        add_rows(change, self.kept_nodes[:of_noise], noise)
        of_modes = np.zeros((modes, LANES), np.float32)
        of_modes[self.kept_nodes[of_noise:of_both] - len(noise)] = change[of_noise:of_both]
        return of_modes


def _observations(
    prior: LinearPrior, jacobian: sparse.csr_matrix, fields: sparse.csr_matrix
) -> tuple[np.ndarray, Plan, sparse.csr_matrix]:
    """`pruned`, for B = [0, J, J·modesᵀ, fields] over the known points, the nodes, γ and ζ."""
    known = len(prior.walk.field.data)
    blocks = (jacobian.shape[0], known), jacobian, jacobian @ prior.modes.T, fields
    observe = sparse.hstack([sparse.csr_matrix(block, dtype=np.float32) for block in blocks], "csr")
    plan = _with_free_nodes(prior.walk.plan, len(prior.modes) + fields.shape[1])
    return pruned(plan, known, observe)


def _with_free_nodes(plan: Plan, count: int) -> Plan:
    """With further nodes that depend on none and have unit variance, which stand for γ and ζ."""

    def longer(array: np.ndarray, value: int) -> np.ndarray:
        return np.concatenate([array, np.full((count, *array.shape[1:]), value, array.dtype)])

    return replace(
        plan,
        neighbours=longer(plan.neighbours, 0),
        weights=longer(plan.weights, 0),
        std=longer(plan.std, 1),
    )
