"""Mass conservation as linear observations of a planned Gaussian field.

The residual r = ∇·(v·H) − balance is linear in the bed b: r = A·b + c, in m/a. That of the true bed
is mean + std·ε + F·ζ, for standard normal ε and ζ; `errors.py` gives its parts. Below, each row is
divided by its std, so that residuals are counted in standard deviations.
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
from ..simulation.walk import Walk
from .errors import error_terms
from .solve import correction, preconditioner, pruned

# Judgement: ice that is expected to be thinner than this share of the mean, plus this many metres,
# may well be that thick.
_THIN_SHARE, _THIN_METRES = 0.3, 1.0
# Judgement: the weighting per metre follows the thickness between these multiples of the expected.
_WEIGHTED_THICKNESS = 0.5, 2.0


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


class Conditions:
    """Finds by how much a prior draw's random numbers must change for it to conserve mass."""

    def __init__(
        self,
        problem: BedProblem,
        prior: LinearPrior,
        sigma: np.ndarray | float,
        errors: FlowErrors | None,
    ) -> None:
        self.prior, self.known = prior, len(prior.walk.field.data)
        self.inflation = 1.0 if errors is None else errors.spread
        cells, by_bed, constant = problem.flow.linear_form(problem.region)
        thickness = np.nan_to_num(prior.thickness).clip(0)
        std, smooth_errors = problem.sigma(sigma, cells), sparse.csr_matrix((len(cells), 0))
        per_metre = np.zeros(len(cells))
        if errors is not None and errors.size:
            mean, white_noise, smooth_errors = error_terms(problem, cells, prior.thickness, errors)
            constant, std = constant - mean, np.hypot(std, white_noise)
            local = thickness.take(cells)
            per_metre = 1 / np.hypot(local, _THIN_SHARE * local.mean() + _THIN_METRES)

        by_bed = sparse.diags(1 / std) @ by_bed
        expected_bed = np.nan_to_num(problem.flow.surface - thickness).ravel()
        expected = by_bed @ expected_bed + constant / std
        path = prior.walk.field.free[prior.walk.order]
        # (conditions, nodes): A, and the matrix that picks the node in each condition's own cell.
        self.by_bed = by_bed[:, path].astype(np.float32)
        self.same_cell = sparse.identity(problem.grid.size, np.float32, "csr")[cells][:, path]
        # (conditions, fields): F.
        self.smooth_errors = (sparse.diags(1 / std) @ smooth_errors).astype(np.float32)
        # (conditions, 1): the expected bed's residual r₀, 1 / H, and r₀ / H.
        self.expected = expected.astype(np.float32)[:, None]
        self.per_metre = per_metre.astype(np.float32)[:, None]
        self.expected_per_metre = (expected * per_metre).astype(np.float32)[:, None]

        plan = _with_free_nodes(prior.walk.plan, len(prior.modes) + smooth_errors.shape[1])
        self.kept_nodes, self.plan, self.observe = pruned(plan, self.known, self._observations())
        self.preconditioner = preconditioner(self.plan, self.known, self.observe)

    def residuals(self, rise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(conditions, realizations), linearised and exact, for a bed (nodes, realizations) metres
        above the expected one.

        An error of the velocity leaves a residual in proportion to the thickness, so the easiest
        way to conserve mass would be to have no ice. With such errors, a residual therefore counts
        per metre of ice, times the expected thickness H:

        exact = (r₀ + A·rise) / (1 − rise / H), and linearised = r₀ + A·rise + r₀·rise / H.
        """
        unweighted, rise_here = self.by_bed @ rise + self.expected, self.same_cell @ rise
        relative_thickness = (1 - rise_here * self.per_metre).clip(*_WEIGHTED_THICKNESS)
        return unweighted + self.expected_per_metre * rise_here, unweighted / relative_thickness

    def targets(self, numbers: Sequence[int]) -> np.ndarray:
        """(conditions, realizations) draws of the true bed's residuals: inflation · (ε + F·ζ)."""
        walk = self.prior.walk
        body = () if walk.field.number == 0 else (walk.field.number,)
        streams = [stream(walk.seed, "residual", number, *body) for number in numbers]
        white, smooth = (
            np.transpose([rng.standard_normal(count, np.float32) for rng in streams])
            for count in self.smooth_errors.shape
        )
        return np.asarray(np.float32(self.inflation) * (white + self.smooth_errors @ smooth))

    def correction(self, misfit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes of ξ, (realizations, nodes), and of γ, (realizations, k), by `solve.py`.

        `misfit` is (conditions, realizations): the targets less the draws' residuals.
        """
        change, converged = correction(
            self.plan, self.known, self.observe, misfit, self.preconditioner
        )
        if not converged:
            log.warning(
                "The solver stopped before it had converged, so residuals are larger than asked "
                "for. A larger standard deviation of the residual makes its work easier."
            )
        nodes = len(self.prior.walk.order)
        unpruned = np.zeros((len(change), nodes + len(self.prior.modes)), np.float32)
        # The changes of ζ come last, and are not needed.
        count = np.searchsorted(self.kept_nodes, unpruned.shape[1])
        unpruned[:, self.kept_nodes[:count]] = change[:, :count]
        return unpruned[:, :nodes], unpruned[:, nodes:]

    def _observations(self) -> sparse.csr_matrix:
        """B = [0, J, J·modesᵀ, F] over the known points, the nodes, γ and ζ.

        J = (A + r₀ / H) · sensitivity is the derivative of the linearised residuals by the field.
        """
        by_rise = self.by_bed + sparse.diags(self.expected_per_metre[:, 0]) @ self.same_cell
        jacobian = by_rise @ sparse.diags(self.prior.sensitivity)
        zeros = jacobian.shape[0], self.known
        blocks = zeros, jacobian, jacobian @ self.prior.modes.T, self.smooth_errors
        return sparse.hstack(
            [sparse.csr_matrix(block, dtype=np.float32) for block in blocks], "csr"
        )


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
