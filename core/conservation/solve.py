"""Conditions the sequential engine's realizations on linear observations.

The engine turns innovations ξ into a field L·ξ. Given weighted observations B·field = d + noise,
the innovations of a posterior sample are those of a prior one plus η, where

    (I + Lᵀ Bᵀ B L) η = Lᵀ Bᵀ (d + noise − B·prior).

No factor of that matrix is formed. Conjugate gradients need only L and Lᵀ, which are one sweep
along the path each, so time and memory per step grow in proportion to the cells.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compute.jit import helper, kernel
from ..compute.simd import aligned_zeros, load, splat, store
from ..simulation.engine import LANES, Plan, weighted_sum

# The root mean square left in the equation. As its matrix is at least I, this also bounds the
# error of the innovations, in standard deviations.
TOLERANCE = 0.01
MOST_STEPS = 5000


def correction(plan: Plan, known: int, observe: Any, misfit: np.ndarray) -> tuple[np.ndarray, bool]:
    """η as (realizations, nodes), and whether it converged.

    `observe` is B, a float32 CSR matrix over the engine's points, and `misfit` is the bracket on
    the right, as (observations, realizations).
    """
    nodes, count = len(plan.std), misfit.shape[1]
    field, back = (aligned_zeros((known + nodes, LANES), np.float32) for _ in range(2))
    solution, rest, direction = (aligned_zeros((nodes, LANES), np.float32) for _ in range(3))
    back[:, :count] = observe.T @ misfit.astype(np.float32)
    steps = plan.neighbours, plan.weights, plan.std
    rows = observe.indptr.astype(np.int64), observe.indices.astype(np.int32), observe.data
    scratch = aligned_zeros((2, LANES), np.float32), np.zeros((3, LANES))
    converged = _conjugate_gradients(steps, rows, field, back, solution, rest, direction, scratch)
    return solution[:, :count].T, converged


@kernel
def _conjugate_gradients(
    steps: tuple,
    rows: tuple,
    field: np.ndarray,
    back: np.ndarray,
    solution: np.ndarray,
    rest: np.ndarray,
    direction: np.ndarray,
    scratch: tuple,
) -> bool:
    """Solve for all lanes at once. A lane stops when it is done, so that none affects another."""
    factors, sums = scratch
    now, before, curvature, factor = sums[0], sums[1], sums[2], factors[1]
    known, goal = len(field) - len(rest), TOLERANCE**2 * len(rest)
    _sweep_back(steps, back)
    for lane in range(LANES):
        factor[lane] = 1.0
    _add_scaled(rest, factor, back[known:])
    for _ in range(MOST_STEPS):
        _dot(rest, rest, now)
        busy = False
        for lane in range(LANES):
            busy |= now[lane] > goal
            factor[lane] = now[lane] / before[lane] if before[lane] > goal else 0.0
            before[lane] = now[lane]
        if not busy:
            return True
        _sweep_forward(steps, rest, factor, direction, field, factors[0])
        _observe_and_return(rows, field, back)
        _sweep_back(steps, back)
        for lane in range(LANES):
            factor[lane] = 1.0
        _add_scaled(back[known:], factor, direction)
        _dot(direction, back[known:], curvature)
        for lane in range(LANES):
            factor[lane] = now[lane] / curvature[lane] if now[lane] > goal else 0.0
        _add_scaled(solution, factor, direction)
        for lane in range(LANES):
            factor[lane] = -factor[lane]
        _add_scaled(rest, factor, back[known:])
    return False


@helper
def _sweep_forward(
    steps: tuple,
    rest: np.ndarray,
    keep: np.ndarray,
    direction: np.ndarray,
    field: np.ndarray,
    sums: np.ndarray,
) -> None:
    """direction = rest + keep · direction, and field = L · direction."""
    neighbours, weights, std = steps
    known = len(field) - len(std)
    for node in range(len(std)):
        weighted_sum(neighbours, weights, node, field, sums)
        for half in range(0, LANES, 8):
            at = node * LANES + half
            turned = load(rest, at) + load(keep, half) * load(direction, at)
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


@helper
def _add_scaled(target: np.ndarray, factor: np.ndarray, source: np.ndarray) -> None:
    for at in range(0, target.size, 8):
        store(target, at, load(target, at) + load(factor, at & (LANES - 1)) * load(source, at))


@helper
def _dot(first: np.ndarray, second: np.ndarray, sums: np.ndarray) -> None:
    for lane in range(LANES):
        sums[lane] = 0.0
    for node in range(len(first)):
        for lane in range(LANES):
            sums[lane] += first[node, lane] * second[node, lane]
