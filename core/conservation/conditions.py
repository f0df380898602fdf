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


@dataclass(frozen=True)
class Conditions:
    """Finds by how much a prior draw's random numbers must change for it to conserve mass.

    The conditions are W·r = `of_expected_bed` + `by_rise` · (bed − expected bed).

    Attributes
    ----------
    by_rise : (conditions, nodes) up to the last node on the path that any residual depends on
    smooth_errors : (conditions, fields) W·F
    kept_nodes, plan, observe : the nodes that the solver needs, with L and B for those alone
    """

    prior: LinearPrior
    of_expected_bed: np.ndarray
    by_rise: sparse.csr_matrix
    smooth_errors: sparse.csr_matrix
    kept_nodes: np.ndarray
    plan: Plan
    observe: sparse.csr_matrix
    preconditioner: np.ndarray

    @classmethod
    def of(
        cls,
        problem: BedProblem,
        prior: LinearPrior,
        sigma: np.ndarray | float,
        errors: FlowErrors | None,
    ) -> Conditions:
        """The conditions W·r for the mass conservation residuals r of a problem, under a `prior`.

        W averages the residuals over any blocks, and divides each mean by the standard deviation of
        its white noise. `sigma` is the residual's own standard deviation in m/a.
        """
        linear = linear_residuals(problem, prior.thickness, sigma, errors)
        means = block_means(problem.grid, linear.cells, 1 if errors is None else errors.block)
        whitening = sparse.diags(variance_of(means, linear.std**2) ** -0.5)
        weights = whitening @ means
        fields = smooth_errors(problem, linear.cells, linear.thickness, errors, means)
        weighted_fields = (whitening @ fields).astype(np.float32)
        expected_bed = problem.flow.surface - np.nan_to_num(prior.thickness).clip(0)
        by_rise = (weights @ linear.by_bed).astype(np.float32)[:, prior.path]
        kept_nodes, plan, observe = _observations(
            prior, by_rise @ sparse.diags(prior.sensitivity), weighted_fields
        )
        return cls(
            prior=prior,
            of_expected_bed=(weights @ linear.of(expected_bed)).astype(np.float32)[:, None],
            by_rise=by_rise[:, : 1 + by_rise.indices.max(initial=0)],
            smooth_errors=weighted_fields,
            kept_nodes=kept_nodes,
            plan=plan,
            observe=observe,
            preconditioner=preconditioner(plan, len(prior.walk.field.data), observe),
        )

    @property
    def known(self) -> int:
        """The number of known points, which come before the nodes."""
        return len(self.prior.walk.field.data)

    @property
    def nodes_used(self) -> int:
        """The residuals depend on so many of the path's first nodes."""
        return int(self.by_rise.shape[1])

    def residuals(self, rise: np.ndarray) -> np.ndarray:
        """(conditions, realizations) W·r, for (nodes, realizations) metres of bed − expected."""
        return np.asarray(self.by_rise @ rise[: self.nodes_used] + self.of_expected_bed)

    def targets(self, numbers: Sequence[int]) -> np.ndarray:
        """(conditions, realizations) ε + W·F·ζ: draws of the weighted residuals of the true bed.

        ε is standard normal white noise, and W·F·ζ the smooth errors of the flow, with standard
        normal ζ.
        """
        walk = self.prior.walk
        body = () if walk.field.number == 0 else (walk.field.number,)
        white, smooth = (np.empty((len(numbers), n), np.float32) for n in self.smooth_errors.shape)
        for row, number in enumerate(numbers):
            rng = stream(walk.seed, "residual", number, *body)
            rng.standard_normal(dtype=np.float32, out=white[row])
            rng.standard_normal(dtype=np.float32, out=smooth[row])
        return np.asarray(white.T + self.smooth_errors @ smooth.T)

    def correct(self, misfit: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
        """Solve for the smallest change of a draw's random numbers that removes its `misfit`.

        `misfit` is (conditions, realizations): the targets minus the draws' residuals. The change
        of the simulation's noise ξ is added to `noise`, (nodes, LANES). The change of the trend's
        errors γ is returned, as (k, LANES), or None if there is nothing to correct.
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
    """The matrix B = [0, J, J·modesᵀ, fields], which turns the unknowns into weighted residuals.

    J is the `jacobian` of the residuals by the prior's field. The four blocks of columns are for
    the known points, the nodes of the prior, the trend's errors γ and the flow's errors ζ. Only the
    nodes that some residual depends on are kept. Returns their numbers, their plan, and B for them.
    """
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
