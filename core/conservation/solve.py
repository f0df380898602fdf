"""Conditions the sequential engine's realizations on linear observations.

The method is conjugate gradients with a Jacobi preconditioner, on 16 realizations at once.

The engine turns innovations ξ into a field L·ξ. Given weighted observations B·field = d + noise,
the innovations of a posterior sample are those of a prior one plus η, where

    (I + Lᵀ Bᵀ B L) η = Lᵀ Bᵀ (d + noise − B·prior).

No factor of that matrix is formed. Conjugate gradients need only L and Lᵀ, which are one sweep
along the path each, so time and memory per step grow in proportion to the cells. The path
runs from coarse to fine, so ξ is a hierarchical basis, in which the matrix's diagonal is a good
preconditioner: it evens out the scales, and fast ice and slow.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..common.feedback import report_progress
from ..common.threads import in_threads
from ..compute.jit import kernel
from ..compute.simd import aligned_zeros
from ..records.plan import Plan
from ..simulation.engine import LANES
from . import sweeps

# The root mean square of what is left in the equation, over the root of its diagonal. That leaves
# errors of a few hundredths of the posterior's standard deviation.
TOLERANCE = 0.002
MAX_STEPS = 5000
# Batches of 16 probes for the diagonal.
_PROBE_BATCHES = 4


def pruned(plan: Plan, known: int, observe: Any) -> tuple[np.ndarray, Plan, Any]:
    """The numbers of the nodes that any observation depends on, and the plan and matrix for them.

    A node is needed if the matrix `observe` has an entry for it, or if it is a neighbour of a node
    that is needed. All `known` points are kept.
    """
    needed = np.bincount(observe.indices, minlength=observe.shape[1]) > 0
    _mark_neighbours(plan.neighbours, needed)
    needed[:known] = True
    kept = np.flatnonzero(needed[known:])
    number = np.cumsum(needed, dtype=np.int32) - 1
    # A place that weighs nothing may name any point.
    neighbours = number[plan.neighbours[kept]].clip(0)
    pruned_plan = replace(
        plan, neighbours=neighbours, weights=plan.weights[kept], std=plan.std[kept]
    )
    columns = observe.data, number[observe.indices], observe.indptr
    return kept, pruned_plan, sparse.csr_matrix(columns, (observe.shape[0], known + len(kept)))


@kernel
def _mark_neighbours(neighbours: np.ndarray, needed: np.ndarray) -> None:
    """From the end of the path backwards, mark the neighbours of every point that is needed."""
    known = len(needed) - len(neighbours)
    for node in range(len(neighbours) - 1, -1, -1):
        for k in range(neighbours.shape[1] if needed[known + node] else 0):
            needed[neighbours[node, k]] = True


def preconditioner(plan: Plan, known: int, observe: Any) -> np.ndarray:
    """(nodes,) 1 / diag(I + Lᵀ Bᵀ B L).

    The diagonal is estimated as 1 + the mean of (Lᵀ Bᵀ z)² over standard normal probes z.
    """

    def mean_square(batch: int) -> np.ndarray:
        probes = np.random.default_rng(batch).standard_normal((observe.shape[0], LANES), np.float32)
        pulled = _pulled_back(plan, known, observe, probes)
        return np.asarray(np.einsum("nl,nl->n", pulled, pulled) / LANES)

    return np.asarray(
        1 / (1 + sum(in_threads(mean_square, range(_PROBE_BATCHES))) / _PROBE_BATCHES), np.float32
    )


def correction(
    plan: Plan, known: int, observe: Any, misfit: np.ndarray, inverse_diagonal: np.ndarray
) -> tuple[np.ndarray | None, bool]:
    """Solve M·η = Lᵀ Bᵀ·misfit, with M = I + Lᵀ Bᵀ B L, by preconditioned conjugate gradients.

    L is the `plan`, and B is `observe`, a float32 CSR matrix over the engine's points. `misfit` is
    (observations, realizations). With the residual r, the preconditioner P, which is
    `inverse_diagonal`, and the energy e = rᵀPr, a step is

        p ← P·r + (e / last e)·p,   α = e / pᵀMp,   η ← η + α·p,   r ← r − α·Mp.

    Returns η as (nodes, LANES), or None if it is 0, and whether it converged. A lane stops when it
    is done, so that no realization affects another.
    """
    nodes = len(plan.std)
    steps = steps_of(plan)
    rows = _rows_of(observe)
    residual = _pulled_back(plan, known, observe, misfit)
    goal = TOLERANCE**2 * nodes
    energy = np.zeros(LANES)
    sweeps.add_energy(residual, inverse_diagonal, energy)
    if not energy.max() > goal:
        return None, bool(np.isfinite(energy).all())
    solution, direction = (aligned_zeros((nodes, LANES), np.float32) for _ in range(2))
    field, adjoint = (aligned_zeros((known + nodes, LANES), np.float32) for _ in range(2))
    initial = energy.max()
    last_energy = np.full(LANES, np.inf)
    share_done = 0.0
    for _ in range(MAX_STEPS):
        if not energy.max() > goal:
            break
        share_done = max(share_done, math.log(initial / energy.max()) / math.log(initial / goal))
        report_progress(share_done)
        curvature = np.zeros(LANES)
        conjugation = _ratio(energy, last_energy, energy > goal)
        sweeps.new_direction(
            steps, residual, inverse_diagonal, conjugation, direction, field, curvature
        )
        sweeps.normal_product(rows, field, adjoint, curvature)
        length = _ratio(energy, curvature, energy > goal)
        last_energy = energy
        energy = np.zeros(LANES)
        sweeps.advance(
            steps, adjoint, length, direction, solution, residual, inverse_diagonal, energy
        )
    return solution, bool(energy.max() <= goal)


def _ratio(above: np.ndarray, below: np.ndarray, where: np.ndarray) -> np.ndarray:
    """(LANES,) float32, and 0 in the other lanes."""
    return np.asarray(np.divide(above, below, out=np.zeros(LANES), where=where), np.float32)


def steps_of(plan: Plan) -> sweeps.Steps:
    """L, as the kernels of `sweeps.py` take it."""
    return sweeps.Steps(plan.neighbours, plan.weights, plan.std)


def _rows_of(observe: Any) -> tuple:
    """B, as the kernels of `sweeps.py` take it."""
    return np.asarray(observe.indptr, np.int64), np.asarray(observe.indices, np.int32), observe.data


def _pulled_back(plan: Plan, known: int, observe: Any, misfit: np.ndarray) -> np.ndarray:
    """Lᵀ Bᵀ misfit, as (nodes, LANES)."""
    observed = aligned_zeros((len(misfit), LANES), np.float32)
    observed[:, : misfit.shape[1]] = misfit
    adjoint = aligned_zeros((known + len(plan.std), LANES), np.float32)
    sweeps.transposed_product(_rows_of(observe), observed, adjoint)
    sweeps.backward(steps_of(plan), adjoint)
    return adjoint[known:]
