"""Mass conservation as linear observations of a planned Gaussian field.

The residual r = ∇·(v·H) − balance is linear in the bed b: r = A·b + c, in m/a. That of the true bed
is mean + white noise + F·ζ, for standard normal ζ; `errors.py` gives its parts. The conditions are
W·r, in which that noise is standard normal; `weighting.py` gives W.

The flow need not feel all of the bed. The bed is then the sum of two independent parts, with the
shares 1 − φ and φ of the prior's variance. Only the first enters the residual, and the errors of
the flow have that share too. So the posterior has the mean that it has for φ = 0, and the
covariance (1 − φ)·posterior + φ·prior. Unlike an inflation factor, φ keeps the prior's roughness.

A real flow's errors follow speed, slope and the margin, as the trend does, and cannot be told from
it. So the flow may correct the trend's level only. Its shape is then allowed for, and left as the
radar has it, like the "consider" parameters of Schmidt (1966).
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
from ..simulation.walk import Walk, combine_modes
from .errors import error_terms, mean_residual
from .solve import correction, preconditioner, pruned
from .sweeps import add_rows
from .weighting import block_means, share_from_the_flux, variance_of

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

    @property
    def onto_shape(self) -> np.ndarray:
        """(k, k) I − uuᵀ, where u is the direction of γ in which the mean bed changes most.

        It leaves of γ the trend's shape, and takes off its level.
        """
        level = (self.modes @ self.sensitivity).astype(float)
        level /= np.linalg.norm(level) or 1
        return np.asarray(np.eye(len(level)) - np.outer(level, level), np.float32)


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
        self.unseen = 0.0 if errors is None else errors.unseen
        # √(1 − φ), the factor on the random numbers of the part that the flow feels.
        self.seen = np.float32((1 - self.unseen) ** 0.5)
        has_errors = errors is not None and bool(errors.size)
        linear = LinearResiduals(problem, prior, has_errors)
        # The projection of γ onto what is considered and not corrected.
        self.considered = np.float32(errors is not None and errors.level_only) * prior.onto_shape
        cells, variance = linear.cells, problem.sigma(sigma, linear.cells) ** 2
        means = block_means(problem.grid, cells, 1 if errors is None else errors.block)
        fields = sparse.csr_matrix((means.shape[0], 0))
        if errors is not None and has_errors:
            _, noise, fields = error_terms(problem, cells, prior.thickness, errors, means)
            variance = variance + noise**2
        whitening = sparse.diags(variance_of(means, variance) ** -0.5)
        # W, (conditions, cells), and W·F, (conditions, fields).
        self.weights, self.smooth_errors = (
            (whitening @ m).astype(np.float32) for m in (means, fields)
        )
        self.kept_nodes, self.plan, self.observe = linear.observed(
            self.weights @ linear.jacobian, self.smooth_errors
        )
        # The residuals depend on so many of the path's first nodes.
        self.reach = 1 + int(
            max(m.indices.max(initial=0) for m in (linear.by_bed, linear.same_cell))
        )
        self._by_bed, self._same_cell = (
            m[:, : self.reach] for m in (linear.by_bed, linear.same_cell)
        )
        self._expected, self._per_metre = linear.expected, linear.per_metre
        self.preconditioner = preconditioner(self.plan, self.known, self.observe)

    def residuals(self, rise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(conditions, realizations), linearised and exact, for (nodes, realizations) metres.

        The bed has risen so far above the expected one. An error of the velocity leaves a residual
        in proportion to the thickness, so the easiest way to conserve mass would be to have no ice.
        The share w of the residual that is such an error therefore counts per metre of ice:

        exact = W·(r₀ + A·rise) / (1 − w·rise / H)
        linearised = W·(r₀ + A·rise + w·r₀·rise / H)
        """
        rise = rise[: self.reach]
        unweighted = self._by_bed @ rise + self._expected
        if not self._per_metre.any():
            return (self.weights @ unweighted,) * 2
        thinning = self._same_cell @ rise
        thinning *= self._per_metre
        exact = self.weights @ (unweighted / (1 - thinning).clip(*_WEIGHTED_THICKNESS))
        unweighted += self._expected * thinning
        return self.weights @ unweighted, exact

    def targets(self, numbers: Sequence[int]) -> np.ndarray:
        """(conditions, realizations) the seen part's: inflation · √(1 − φ) · (ε + W·F·ζ)."""
        white, smooth = self._normals("residual", numbers, self.smooth_errors.shape)
        return np.asarray(
            np.float32(self.inflation) * self.seen * (white.T + self.smooth_errors @ smooth.T)
        )

    def unseen_part(self, numbers: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """What it adds to ξ and γ, as (realizations, nodes) and (realizations, k): √φ · normals."""
        counts = len(self.prior.walk.order), len(self.prior.modes)
        of_noise, of_modes = self._normals("unseen", numbers, counts)
        of_noise *= np.float32(self.unseen**0.5)
        return of_noise, np.float32(self.unseen**0.5) * of_modes

    def _normals(
        self, purpose: str, numbers: Sequence[int], counts: Sequence[int]
    ) -> list[np.ndarray]:
        """For each count, (realizations, count) numbers from each realization's own stream."""
        walk = self.prior.walk
        body = () if walk.field.number == 0 else (walk.field.number,)
        streams = [stream(walk.seed, purpose, number, *body) for number in numbers]
        tables = [np.empty((len(numbers), count), np.float32) for count in counts]
        for table in tables:
            for rng, row in zip(streams, table):
                rng.standard_normal(dtype=np.float32, out=row)
        return tables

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
        return np.asarray(of_modes - combine_modes(of_modes.T, self.considered).T)


class LinearResiduals:
    """r = `expected` + `by_bed`·rise in m/a, in the region's flat `cells` that have a residual.

    `by_bed` is A, (cells, nodes), and `same_cell` picks the node in each cell. `expected` is r₀,
    and `per_metre` is w / H, each (cells, 1). If the flow `has_errors`, r₀ is less their mean, and
    else w is 0. `jacobian` is J = (A + w·r₀ / H) · sensitivity, the derivative of r by the field.
    """

    def __init__(self, problem: BedProblem, prior: LinearPrior, has_errors: bool) -> None:
        self.prior, grid, flow = prior, problem.grid, problem.flow
        cells, by_bed, constant = flow.linear_form(problem.region)
        thickness, path = (
            np.nan_to_num(prior.thickness).clip(0),
            prior.walk.field.free[prior.walk.order],
        )
        expected, per_metre = (
            by_bed @ np.nan_to_num(flow.surface - thickness).ravel() + constant,
            np.zeros(len(cells)),
        )
        if has_errors:
            local, balance = thickness.take(cells), np.asarray(flow.balance).take(cells)
            share = share_from_the_flux(grid, cells, expected, balance)
            per_metre = share / np.hypot(local, _THIN_SHARE * local.mean() + _THIN_METRES)
            expected -= mean_residual(balance)
        self.cells, self.by_bed = cells, by_bed.astype(np.float32)[:, path]
        self.same_cell = self.picking(cells)
        self.expected, self.per_metre = (
            v.astype(np.float32)[:, None] for v in (expected, per_metre)
        )
        by_rise = (
            self.by_bed + sparse.diags((self.expected * self.per_metre)[:, 0]) @ self.same_cell
        )
        self.jacobian = by_rise @ sparse.diags(prior.sensitivity)

    def picking(self, cells: np.ndarray) -> sparse.csr_matrix:
        """(cells, nodes): 1 for the node in each flat cell, if it has one."""
        walk = self.prior.walk
        node = np.full(walk.field.grid.size, -1)
        node[walk.field.free[walk.order]] = np.arange(len(walk.order))
        rows = np.flatnonzero(node[cells] >= 0)
        return sparse.csr_matrix(
            (np.ones(len(rows), np.float32), (rows, node[cells[rows]])),
            (len(cells), len(walk.order)),
        )

    def observed(
        self, rows: sparse.csr_matrix, fields: sparse.csr_matrix
    ) -> tuple[np.ndarray, Plan, sparse.csr_matrix]:
        """`pruned`, for B = [0, rows, rows·modesᵀ, fields] over known points, nodes, γ and ζ."""
        walk, modes = self.prior.walk, self.prior.modes
        blocks = (rows.shape[0], len(walk.field.data)), rows, rows @ modes.T, fields
        observe = sparse.hstack(
            [sparse.csr_matrix(block, dtype=np.float32) for block in blocks], "csr"
        )
        return pruned(
            _with_free_nodes(walk.plan, len(modes) + fields.shape[1]), len(walk.field.data), observe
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
