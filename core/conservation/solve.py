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
from ..common.threads import in_threads, slices
from ..compute.jit import helper, kernel
from ..compute.simd import aligned_zeros, load, splat, store
from ..records.plan import Plan
from ..simulation.engine import LANES, weighted_sum

# The root mean square of what is left in the equation, over the root of its diagonal. That leaves
# errors of a few hundredths of the posterior's standard deviation.
TOLERANCE = 0.002
MOST_STEPS = 5000
_ROWS_TO_A_THREAD = 8 * LANES


def pruned(plan: Plan, known: int, observe: Any) -> tuple[np.ndarray, Plan, Any]:
    """The nodes that any observation depends on, with the plan and the matrix for those alone."""
    needed = np.bincount(observe.indices, minlength=observe.shape[1]) > 0
    _mark_neighbours(plan.neighbours, needed)
    needed[:known] = True
    kept, number = np.flatnonzero(needed[known:]), np.cumsum(needed, dtype=np.int32) - 1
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
    probes = np.random.default_rng(0).standard_normal((observe.shape[0], LANES), np.float32)
    return np.asarray(1 / (1 + np.square(_pulled_back(plan, known, observe, probes)).mean(axis=1)))


def correction(
    plan: Plan, known: int, observe: Any, misfit: np.ndarray, inverse_diagonal: np.ndarray
) -> tuple[np.ndarray, bool]:
    """η as (realizations, nodes), and whether it converged.

    `observe` is B, a float32 CSR matrix over the engine's points, `misfit` is the bracket on the
    right, as (observations, realizations), and `inverse_diagonal` the preconditioner. A lane stops
    when it is done, so that none affects another.
    """
    nodes, steps = len(plan.std), (plan.neighbours, plan.weights, plan.std)
    rows = observe.indptr.astype(np.int64), observe.indices.astype(np.int32), observe.data
    field, adjoint = (aligned_zeros((known + nodes, LANES), np.float32) for _ in range(2))
    solution, direction = (aligned_zeros((nodes, LANES), np.float32) for _ in range(2))
    residual, scratch = _pulled_back(plan, known, observe, misfit), np.zeros((2, LANES), np.float32)
    state, products = (field, adjoint, solution, residual, direction), np.zeros((3, LANES))
    products[0] = np.einsum("nl,nl,n->l", residual, residual, inverse_diagonal, dtype=float)
    goal, initial, share_done = TOLERANCE**2 * nodes, products[0].max(), 0.0
    for _ in range(MOST_STEPS):
        if not products[0].max() > goal:
            break
        share_done = max(
            share_done, math.log(initial / products[0].max()) / math.log(initial / goal)
        )
        report_progress(share_done)
        _step(steps, rows, inverse_diagonal, goal, state, scratch, products)
    return solution[:, : misfit.shape[1]].T, bool(products[0].max() <= goal)


def covariance(plan: Plan, known: int, observe: Any) -> np.ndarray:
    """B L Lᵀ Bᵀ, (observations, observations): their covariance under the prior, a sweep for each
    16.
    """
    count, steps = observe.shape[0], (plan.neighbours, plan.weights, plan.std)
    rows = observe.indptr.astype(np.int64), observe.indices.astype(np.int32), observe.data

    def columns(part: slice) -> np.ndarray:
        field, result = (
            aligned_zeros((known + len(plan.std), LANES), np.float32),
            np.empty((part.stop - part.start, count), np.float32),
        )
        _covariance_rows(steps, rows, part.start, field, np.zeros(LANES, np.float32), result)
        return result

    matrix = np.concatenate(
        list(in_threads(columns, slices(count, _ROWS_TO_A_THREAD))), dtype=float
    )
    return np.asarray((matrix + matrix.T) / 2)


@kernel
def _covariance_rows(
    steps: tuple, rows: tuple, first: int, field: np.ndarray, sums: np.ndarray, result: np.ndarray
) -> None:
    """Each lane takes one row of B back through Lᵀ, forward through L, and through all of B."""
    neighbours, weights, std = steps
    starts, points, coefficients = rows
    known, zero = len(field) - len(std), splat(np.float32(0))
    for done in range(0, len(result), LANES):
        lanes = min(LANES, len(result) - done)
        for at in range(0, field.size, 8):
            store(field, at, zero)
        for lane in range(lanes):
            for k in range(starts[first + done + lane], starts[first + done + lane + 1]):
                field[points[k], lane] = coefficients[k]
        _sweep_back(steps, field)
        for at in range(0, known * LANES, 8):
            store(field, at, zero)
        for node in range(len(std)):
            weighted_sum(neighbours, weights, node, field, sums)
            for half in range(0, LANES, 8):
                at = (known + node) * LANES + half
                store(field, at, load(sums, half) + splat(std[node]) * load(field, at))
        for row in range(len(starts) - 1):
            for half in range(0, LANES, 8):
                total = zero
                for k in range(starts[row], starts[row + 1]):
                    total = total + splat(coefficients[k]) * load(field, points[k] * LANES + half)
                store(sums, half, total)
            for lane in range(lanes):
                result[done + lane, row] = sums[lane]


def _pulled_back(plan: Plan, known: int, observe: Any, misfit: np.ndarray) -> np.ndarray:
    """Lᵀ Bᵀ misfit, as (nodes, LANES)."""
    adjoint = aligned_zeros((known + len(plan.std), LANES), np.float32)
    adjoint[:, : misfit.shape[1]] = observe.T @ misfit.astype(np.float32)
    _pull((plan.neighbours, plan.weights, plan.std), adjoint)
    return adjoint[known:]


@kernel
def _pull(steps: tuple, adjoint: np.ndarray) -> None:
    _sweep_back(steps, adjoint)


@kernel
def _step(
    steps: tuple,
    rows: tuple,
    inverse_diagonal: np.ndarray,
    goal: float,
    state: tuple,
    scratch: np.ndarray,
    products: np.ndarray,
) -> None:
    """One step of preconditioned conjugate gradients, in the lanes that are above the goal.

    With M = I + Lᵀ Bᵀ B L, the residual r, the preconditioner P and the energy e = rᵀPr:
    p ← P·r + (e / last e)·p, α = e / pᵀMp, η ← η + α·p, and r ← r − α·Mp.
    Arrays are (points, LANES), and `products` holds each lane's e, last e and pᵀMp.
    """
    field, adjoint, solution, residual, direction = state
    energy, last_energy, curvature, factor = products[0], products[1], products[2], scratch[1]
    known = len(field) - len(residual)
    for lane in range(LANES):
        factor[lane] = (
            energy[lane] / last_energy[lane] if min(energy[lane], last_energy[lane]) > goal else 0.0
        )
        last_energy[lane], curvature[lane] = energy[lane], 0.0
    _sweep_forward(steps, residual, inverse_diagonal, factor, direction, field, scratch[0])
    _observe_and_return(rows, field, adjoint)
    _sweep_back(steps, adjoint)
    for node in range(len(residual)):
        for lane in range(LANES):
            adjoint[known + node, lane] += direction[node, lane]
            curvature[lane] += direction[node, lane] * adjoint[known + node, lane]
    for lane in range(LANES):
        factor[lane] = energy[lane] / curvature[lane] if energy[lane] > goal else 0.0
        energy[lane] = 0.0
    for node in range(len(residual)):
        for half in range(0, LANES, 8):
            at, length = node * LANES + half, load(factor, half)
            store(solution, at, load(solution, at) + length * load(direction, at))
            store(residual, at, load(residual, at) - length * load(adjoint, known * LANES + at))
        for lane in range(LANES):
            energy[lane] += inverse_diagonal[node] * residual[node, lane] ** 2


@helper
def _sweep_forward(
    steps: tuple,
    residual: np.ndarray,
    inverse_diagonal: np.ndarray,
    conjugation: np.ndarray,
    direction: np.ndarray,
    field: np.ndarray,
    sums: np.ndarray,
) -> None:
    """direction = inverse_diagonal · residual + conjugation · direction; field = L · direction."""
    neighbours, weights, std = steps
    known = len(field) - len(std)
    for node in range(len(std)):
        weighted_sum(neighbours, weights, node, field, sums)
        for half in range(0, LANES, 8):
            at = node * LANES + half
            new_direction = splat(inverse_diagonal[node]) * load(residual, at) + load(
                conjugation, half
            ) * load(direction, at)
            store(direction, at, new_direction)
            store(field, known * LANES + at, load(sums, half) + splat(std[node]) * new_direction)


@helper
def _observe_and_return(rows: tuple, field: np.ndarray, adjoint: np.ndarray) -> None:
    """adjoint = Bᵀ B · field."""
    starts, points, coefficients = rows
    zero = splat(np.float32(0))
    for at in range(0, adjoint.size, 8):
        store(adjoint, at, zero)
    for row in range(len(starts) - 1):
        for half in range(0, LANES, 8):
            observed = zero
            for k in range(starts[row], starts[row + 1]):
                observed = observed + splat(coefficients[k]) * load(field, points[k] * LANES + half)
            for k in range(starts[row], starts[row + 1]):
                at = points[k] * LANES + half
                store(adjoint, at, load(adjoint, at) + splat(coefficients[k]) * observed)


@helper
def _sweep_back(steps: tuple, adjoint: np.ndarray) -> None:
    """The nodes' part of `adjoint` becomes Lᵀ · back."""
    neighbours, weights, std = steps
    known = len(adjoint) - len(std)
    for node in range(len(std) - 1, -1, -1):
        place = (known + node) * LANES
        low, high = load(adjoint, place), load(adjoint, place + 8)
        for k in range(neighbours.shape[1]):
            weight, at = splat(weights[node, k]), neighbours[node, k] * LANES
            store(adjoint, at, load(adjoint, at) + weight * low)
            store(adjoint, at + 8, load(adjoint, at + 8) + weight * high)
        store(adjoint, place, splat(std[node]) * low)
        store(adjoint, place + 8, splat(std[node]) * high)
