"""Mass conservation as linear conditions on a planned Gaussian field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..common.feedback import log
from ..compute.streams import stream
from ..records.plan import Plan
from ..records.problem import BedProblem, FlowErrors
from ..simulation.walk import Walk
from .errors import error_terms
from .solve import correction, preconditioner, pruned

# Ice that is expected to be thinner than this share of the mean may well be that thick.
_THIN = 0.3


class Conditions:
    """Finds by how much a prior draw's random numbers must change for it to conserve mass.

    All arrays of nodes are in the order of the walk's path. A node's bed rises by `slope` times its
    variable. That variable is the walk's field plus `broad` (k, nodes) times k standard normal
    coefficients. `thickness` is a raster of what is expected, which is exact off the path.
    """

    def __init__(
        self,
        problem: BedProblem,
        walk: Walk,
        slope: np.ndarray,
        broad: np.ndarray,
        thickness: np.ndarray,
        sigma: np.ndarray | float,
        errors: FlowErrors | None,
    ) -> None:
        self.walk, self.known, self.nodes = walk, len(walk.field.data), len(walk.order)
        cells, matrix, constant = problem.flow.linear_form(problem.region)
        std, fields = problem.sigma(sigma, cells), sparse.csr_matrix((len(cells), 0))
        bed = np.nan_to_num(problem.flow.surface - np.nan_to_num(thickness).clip(0)).ravel()
        per_metre = np.zeros(len(cells))
        self.spread = 1.0 if errors is None else errors.spread
        if errors is not None and errors.size:
            mean, noise, fields = error_terms(problem, cells, thickness, errors)
            constant, std = constant - mean, np.hypot(std, noise)
            own = np.nan_to_num(thickness).clip(0).take(cells)
            per_metre = 1 / np.hypot(own, _THIN * own.mean() + 1)
        weight = sparse.diags(1 / std)
        matrix, self.fields = weight @ matrix, (weight @ fields).astype(np.float32)
        expected = matrix @ bed + constant / std
        self.expected, self.rate, self.per_metre = (
            each.astype(np.float32)[:, None] for each in (expected, expected * per_metre, per_metre)
        )
        path = walk.field.free[walk.order]
        own_cell = sparse.identity(matrix.shape[1], np.float32, "csr")[cells][:, path]
        self.matrix, self.own_cell = matrix[:, path].astype(np.float32), own_cell
        free = (self.matrix + sparse.diags(self.rate[:, 0]) @ own_cell) @ sparse.diags(slope)
        parts = (len(cells), self.known), free, free @ broad.T, self.fields
        observe = sparse.hstack([sparse.csr_matrix(p, dtype=np.float32) for p in parts], "csr")
        self.broad, self.slope = len(broad), slope
        plan = _extended(walk.plan, len(broad) + fields.shape[1])
        self.kept, self.plan, self.observe = pruned(plan, self.known, observe)
        self.scale = preconditioner(self.plan, self.known, self.observe)

    def residuals(self, rise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(conditions, realizations) in standard deviations: linearised, and as they are.

        An error of the velocity leaves a residual in proportion to the thickness, so the easiest
        way to conserve mass would be to have no ice. With such errors, residuals therefore count
        per metre of ice, times the expected thickness. `rise` is (nodes, realizations), the bed
        above the expected one.
        """
        plain, own = self.matrix @ rise + self.expected, self.own_cell @ rise
        return plain + self.rate * own, plain / (1 - own * self.per_metre).clip(0.5, 2)

    def targets(self, numbers: Sequence[int]) -> np.ndarray:
        """A random draw of the residuals that the true bed may have, for each realization."""
        own = () if self.walk.field.number == 0 else (self.walk.field.number,)
        streams = [stream(self.walk.seed, "residual", number, *own) for number in numbers]
        noise, fields = (
            np.transpose([rng.standard_normal(count, np.float32) for rng in streams])
            for count in self.fields.shape
        )
        return np.asarray(np.float32(self.spread) * (noise + self.fields @ fields))

    def change(self, misfit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the walk's noise and of the broad coefficients, each with a row per realization."""
        found, converged = correction(self.plan, self.known, self.observe, misfit, self.scale)
        if not converged:
            log.warning(
                "The solver stopped before it had converged, so residuals are larger than asked "
                "for. A larger standard deviation of the residual makes its work easier."
            )
        whole = np.zeros((len(found), self.nodes + self.broad), np.float32)
        count = np.searchsorted(self.kept, whole.shape[1])
        whole[:, self.kept[:count]] = found[:, :count]
        return whole[:, : self.nodes], whole[:, self.nodes :]


def _extended(plan: Plan, count: int) -> Plan:
    """With further nodes that depend on none, and have unit variance."""

    def longer(array: np.ndarray, value: int) -> Any:
        return np.concatenate([array, np.full((count, *array.shape[1:]), value, array.dtype)])

    return replace(
        plan,
        neighbours=longer(plan.neighbours, 0),
        weights=longer(plan.weights, 0),
        std=longer(plan.std, 1),
    )
