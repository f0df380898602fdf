"""Conditions the sequential engine's realizations on linear observations.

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
from ..compute.jit import helper, kernel
from ..compute.simd import aligned_zeros, load, splat, store
from ..records.plan import Plan
from ..simulation.engine import LANES, weighted_sum

# The root mean square of what is left in the equation, over the root of its diagonal. That leaves
# errors of a few hundredths of the posterior's standard deviation.
TOLERANCE = 0.002
MOST_STEPS = 5000


def pruned(plan: Plan, known: int, observe: Any) -> tuple[np.ndarray, Plan, Any]:
    """The nodes that any observation depends on, with the plan and the matrix for those alone."""
    needed = np.bincount(observe.indices, minlength=observe.shape[1]) > 0
    _mark_neighbours(plan.neighbours, needed)
    needed[:known] = True
    kept, number = np.flatnonzero(needed[known:]), np.cumsum(needed, dtype=np.int32) - 1
    # A place that weighs nothing may name any point.
    neighbours = number[plan.neighbours[kept]].clip(0)
    short = replace(plan, neighbours=neighbours, weights=plan.weights[kept], std=plan.std[kept])
    columns = observe.data, number[observe.indices], observe.indptr
    return kept, short, sparse.csr_matrix(columns, (observe.shape[0], known + len(kept)))


@kernel
def _mark_neighbours(neighbours: np.ndarray, needed: np.ndarray) -> None:
    known = len(needed) - len(neighbours)
    for node in range(len(neighbours) - 1, -1, -1):
        for k in range(neighbours.shape[1] if needed[known + node] else 0):
            needed[neighbours[node, k]] = True


def preconditioner(plan: Plan, known: int, observe: Any) -> np.ndarray:
    """One over the matrix's diagonal, estimated with random probes."""
    probes = np.random.default_rng(0).standard_normal((observe.shape[0], LANES), np.float32)
    return np.asarray(1 / (1 + np.square(_pulled_back(plan, known, observe, probes)).mean(axis=1)))


def correction(
    plan: Plan, known: int, observe: Any, misfit: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, bool]:
    """η as (realizations, nodes), and whether it converged.

    `observe` is B, a float32 CSR matrix over the engine's points, `misfit` is the bracket on the
    right, as (observations, realizations), and `scale` the preconditioner. A lane stops when it is
    done, so that none affects another.
    """
    nodes, steps = len(plan.std), (plan.neighbours, plan.weights, plan.std)
    rows = observe.indptr.astype(np.int64), observe.indices.astype(np.int32), observe.data
    field, back = (aligned_zeros((known + nodes, LANES), np.float32) for _ in range(2))
    solution, direction = (aligned_zeros((nodes, LANES), np.float32) for _ in range(2))
    rest, scratch = _pulled_back(plan, known, observe, misfit), np.zeros((2, LANES), np.float32)
    state, sums = (field, back, solution, rest, direction), np.zeros((3, LANES))
    sums[0] = np.einsum("nl,nl,n->l", rest, rest, scale, dtype=float)
    goal, first, done = TOLERANCE**2 * nodes, sums[0].max(), 0.0
    for _ in range(MOST_STEPS):
        if not sums[0].max() > goal:
            break
        done = max(done, math.log(first / sums[0].max()) / math.log(first / goal))
        report_progress(done)
        _step(steps, rows, scale, goal, state, scratch, sums)
    return solution[:, : misfit.shape[1]].T, bool(sums[0].max() <= goal)


def _pulled_back(plan: Plan, known: int, observe: Any, misfit: np.ndarray) -> np.ndarray:
    """Lᵀ Bᵀ misfit, as (nodes, LANES)."""
    back = aligned_zeros((known + len(plan.std), LANES), np.float32)
    back[:, : misfit.shape[1]] = observe.T @ misfit.astype(np.float32)
    _pull((plan.neighbours, plan.weights, plan.std), back)
    return back[known:]


@kernel
def _pull(steps: tuple, back: np.ndarray) -> None:
    _sweep_back(steps, back)


@kernel
def _step(
    steps: tuple,
    rows: tuple,
    scale: np.ndarray,
    goal: float,
    state: tuple,
    scratch: np.ndarray,
    sums: np.ndarray,
) -> None:
    """One step of conjugate gradients, in the lanes that are above the goal."""
    field, back, solution, rest, direction = state
    now, before, curvature, factor = sums[0], sums[1], sums[2], scratch[1]
    known = len(field) - len(rest)
    for lane in range(LANES):
        factor[lane] = now[lane] / before[lane] if min(now[lane], before[lane]) > goal else 0.0
        before[lane], curvature[lane] = now[lane], 0.0
    _sweep_forward(steps, rest, scale, factor, direction, field, scratch[0])
    _observe_and_return(rows, field, back)
    _sweep_back(steps, back)
    for node in range(len(rest)):
        for lane in range(LANES):
            back[known + node, lane] += direction[node, lane]
            curvature[lane] += direction[node, lane] * back[known + node, lane]
    for lane in range(LANES):
        factor[lane] = now[lane] / curvature[lane] if now[lane] > goal else 0.0
        now[lane] = 0.0
    for node in range(len(rest)):
        for half in range(0, LANES, 8):
            at, length = node * LANES + half, load(factor, half)
            store(solution, at, load(solution, at) + length * load(direction, at))
            store(rest, at, load(rest, at) - length * load(back, known * LANES + at))
        for lane in range(LANES):
            now[lane] += scale[node] * rest[node, lane] ** 2


@helper
def _sweep_forward(
    steps: tuple,
    rest: np.ndarray,
    scale: np.ndarray,
    keep: np.ndarray,
    direction: np.ndarray,
    field: np.ndarray,
    sums: np.ndarray,
) -> None:
    """direction = scale · rest + keep · direction, and field = L · direction."""
    neighbours, weights, std = steps
    known = len(field) - len(std)
    for node in range(len(std)):
        weighted_sum(neighbours, weights, node, field, sums)
        for half in range(0, LANES, 8):
            at = node * LANES + half
            turned = splat(scale[node]) * load(rest, at) + load(keep, half) * load(direction, at)
            store(direction, at, turned)
            store(field, known * LANES + at, load(sums, half) + splat(std[node]) * turned)


@helper
def _observe_and_return(rows: tuple, field: np.ndarray, back: np.ndarray) -> None:
    """back = Bᵀ B · field."""
    starts, points, coefficients = rows
    zero = splat(np.float32(0))
    for at in range(0, back.size, 8):
        store(back, at, zero)
    for row in range(len(starts) - 1):
        for half in range(0, LANES, 8):
            seen = zero
            for k in range(starts[row], starts[row + 1]):
                seen = seen + splat(coefficients[k]) * load(field, points[k] * LANES + half)
            for k in range(starts[row], starts[row + 1]):
                at = points[k] * LANES + half
                store(back, at, load(back, at) + splat(coefficients[k]) * seen)


@helper
def _sweep_back(steps: tuple, back: np.ndarray) -> None:
    """The nodes' part of `back` becomes Lᵀ · back."""
    neighbours, weights, std = steps
    known = len(back) - len(std)
    for node in range(len(std) - 1, -1, -1):
        own = (known + node) * LANES
        low, high = load(back, own), load(back, own + 8)
        for k in range(neighbours.shape[1]):
            weight, at = splat(weights[node, k]), neighbours[node, k] * LANES
            store(back, at, load(back, at) + weight * low)
            store(back, at + 8, load(back, at + 8) + weight * high)
        store(back, own, splat(std[node]) * low)
        store(back, own + 8, splat(std[node]) * high)
