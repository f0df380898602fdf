"""The one engine of sequential Gaussian simulation.

A node's value is z = Σ λ·z(neighbour) + shift + σ·ξ, for its kriging weights λ, its kriging
standard deviation σ, and standard normal noise ξ.

Kriging weights depend on the path but not on the values, so they are worked out once, as a plan,
and any number of realizations then follow it (Nussbaumer et al. 2018). Points are numbered with
the known ones first, and then the nodes in the order of the path.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix

from ..common.threads import for_each, slices
from ..compute.jit import helper, kernel
from ..compute.simd import aligned_zeros, load_16, prefetch, splat_16, store
from ..kriging.borders import blended_weights
from ..kriging.bounds import Bounds
from ..kriging.system import KrigingSystem, Targets, Weights
from ..records.kriging import Search
from ..records.plan import Plan
from ..records.samples import Samples
from ..records.variogram import Variogram
from .truncated import redraw

# Realizations that follow a plan together: a point's values then fill one cache line.
LANES = 16
# Rows of the plan are written in an order of their own, and fetched so many ahead.
_AHEAD = 8
# Points whose values stay in the cache while each realization's row is written.
_GATHERED_AT_ONCE = 256
_STEPS_PER_PIECE = 4096


def path_system(
    known: Samples,
    x: np.ndarray,
    y: np.ndarray,
    variograms: Sequence[Variogram],
    search: Search,
    method: str,
) -> KrigingSystem:
    """The kriging system of the known points followed by the nodes at x and y."""
    error_variance = np.concatenate([known.error**2, np.zeros(len(x))])
    points = np.concatenate([known.x, x]), np.concatenate([known.y, y])
    return KrigingSystem(*points, error_variance, variograms, search, method)


def make_plan(
    system: KrigingSystem,
    known: int,
    node: np.ndarray,
    model: np.ndarray | int = 0,
    azimuth: np.ndarray | float = np.nan,
    shares: csr_matrix | None = None,
) -> Plan:
    """The kriging weights λ and standard deviation σ of each step.

    Step i kriges the point `known` + `node[i]` from all points with a lower number, under the
    variogram `model[i]`, turned to `azimuth[i]`. With `shares`, as (steps, variograms), λ and σ²
    are the weighted means of those of several variograms.
    """
    plan = empty_plan(node, np.broadcast_to(model, node.shape), system)
    solve_steps(plan, np.arange(len(node)), system, known, azimuth, shares)
    return plan


def solve_steps(
    plan: Plan,
    steps: np.ndarray,
    system: KrigingSystem,
    known: int,
    azimuth: np.ndarray | float = np.nan,
    shares: csr_matrix | None = None,
) -> None:
    """Find the neighbours of these `steps` of a plan, and fill in their kriging weights and σ.

    A step kriges the point `known` + node from all points with a lower number. `azimuth` and
    `shares` have a row for each of the `steps`, and mean the same as in `make_plan`.
    """
    point = known + plan.node[steps].astype(np.int64)
    x, y = system.x[point], system.y[point]
    targets = Targets.at(x, y, visible=point, model=plan.model[steps], azimuth=azimuth)

    def keep(rows: np.ndarray, solved: Weights) -> None:
        if shares is not None:
            solved = blended_weights(system, targets[rows], solved.neighbours, shares[rows])
        _scatter(steps[rows], solved.neighbours, solved.weights, plan.neighbours, plan.weights)
        plan.std[steps[rows]] = np.sqrt(solved.variance)

    system.solve(targets, keep, system.tree.by_place(point))


def weigh_steps(plan: Plan, steps: np.ndarray, system: KrigingSystem, known: int) -> None:
    """Fill in the kriging weights and standard deviations of steps that have their neighbours."""

    def solve(piece: slice) -> int:
        part = steps[piece]
        point = known + plan.node[part].astype(np.int64)
        targets = Targets.at(system.x[point], system.y[point], visible=point)
        solved, jitter = system.weigh(targets, plan.neighbours.take(part, axis=0))
        plan.weights[part] = solved.weights
        plan.std[part] = np.sqrt(solved.variance)
        return np.count_nonzero(jitter)

    system.regularised += sum(for_each(solve, slices(len(steps), _STEPS_PER_PIECE)))


def empty_plan(node: np.ndarray, model: np.ndarray, system: KrigingSystem) -> Plan:
    """A plan with one step for each node, whose neighbours and weights are yet to be filled in."""
    neighbours = min(system.search.neighbours, len(system.points))
    return Plan(
        node=node.astype(np.int32),
        model=model.astype(np.int32),
        neighbours=np.empty((len(node), neighbours), np.int32),
        weights=np.empty((len(node), neighbours), np.float32),
        shift=np.zeros(len(node), np.float32),
        std=np.zeros(len(node), np.float32),
    )


def follow(
    plan: Plan,
    known: np.ndarray,
    noise: np.ndarray,
    bounds: Bounds | None = None,
    models: np.ndarray | None = None,
) -> np.ndarray:
    """Simulate up to LANES realizations along a plan, as (points, LANES) float32.

    Each step gives its node the value z = Σ λ·z(neighbour) + shift + σ·ξ.

    Parameters
    ----------
    known : (known,) or (realizations, known) values of the known points
    noise : (realizations, nodes) float32, the standard normal ξ. A draw that breaks a bound is
        replaced, in place, by the one that was used.
    bounds : lower and upper, each (1, nodes) or (realizations, nodes)
    models : (nodes, realizations) which variogram each realization uses, if there are several
    """
    count = known.shape[-1]
    values = aligned_zeros((count + noise.shape[1], LANES), np.float32)
    values[:count, : len(noise)] = np.atleast_2d(known).T
    lower, upper = (np.ascontiguousarray(b, np.float32) for b in bounds or [np.empty((0, 0))] * 2)
    chosen = np.ascontiguousarray(np.empty((0, 0)) if models is None else models, np.int16)
    steps = plan.node, plan.model, plan.neighbours, plan.weights, plan.shift, plan.std
    _follow(steps, noise, lower, upper, chosen, aligned_zeros((LANES,), np.float32), values)
    return values


def gather(values: np.ndarray, points: np.ndarray, realizations: int) -> np.ndarray:
    """The values of the given points, as (realizations, points)."""
    gathered = np.empty((realizations, len(points)), np.float32)
    _gather(values, points, gathered)
    return gathered


@helper
def weighted_sum(
    neighbours: np.ndarray, weights: np.ndarray, step: int, values: np.ndarray, sums: np.ndarray
) -> None:
    """sums[lane] = Σₖ weights[step, k] · values[neighbours[step, k], lane], for all LANES."""
    near = neighbours[step]
    shares = weights[step]
    total = splat_16(np.float32(0))
    for k in range(len(near)):
        total = total + splat_16(shares[k]) * load_16(values, near[k] * LANES)
    store(sums, 0, total)


@helper
def draw_between(mean: float, std: float, noise: float, low: float, high: float) -> float:
    """mean + std · noise, or a draw from the truncated distribution if that is out of bounds."""
    value = mean + std * noise
    if low <= value <= high:
        return value
    if std > 0 and low < high:
        return mean + std * redraw(noise, (low - mean) / std, (high - mean) / std)
    return min(max(value, low), high)


@kernel
def _scatter(
    steps: np.ndarray,
    nearest: np.ndarray,
    solved: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Copy solved neighbours and weights to their `steps` of the plan, padded with zeros."""
    used = min(nearest.shape[1], neighbours.shape[1])
    for row in range(len(steps)):
        ahead = steps[min(row + _AHEAD, len(steps) - 1)] * weights.shape[1]
        for k in range(0, weights.shape[1] + LANES - 1, LANES):
            prefetch(neighbours, ahead + k)
            prefetch(weights, ahead + k)
        neighbour = neighbours[steps[row]]
        weight = weights[steps[row]]
        for k in range(used):
            neighbour[k] = max(nearest[row, k], 0)
            weight[k] = solved[row, k]
        for k in range(used, len(neighbour)):
            neighbour[k] = 0
            weight[k] = 0


@kernel
def _follow(
    steps: tuple,
    noise: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    chosen: np.ndarray,
    sums: np.ndarray,
    values: np.ndarray,
) -> None:
    """z = Σ λ·z(neighbour) + shift + σ·ξ, step by step, in the lanes that use the step's variogram.

    A z outside the bounds is drawn again from the truncated distribution, and its ξ is updated.
    """
    nodes, models, neighbours, weights, shifts, stds = steps
    known = len(values) - noise.shape[1]
    for step in range(len(nodes)):
        weighted_sum(neighbours, weights, step, values, sums)
        node = np.uint64(nodes[step])
        shift = shifts[step]
        std = stds[step]
        value = values[known + nodes[step]]
        if not len(lower) and not len(chosen):
            for lane in range(len(noise)):
                value[lane] = sums[lane] + shift + std * noise[lane, node]
            continue
        for lane in range(len(noise)):
            if len(chosen) and chosen[node, lane] != models[step]:
                continue
            value[lane] = sums[lane] + shift + std * noise[lane, node]
            if len(lower):
                row = min(lane, len(lower) - 1)
                low, high = np.float64(lower[row, node]), np.float64(upper[row, node])
                if not low <= value[lane] <= high:
                    mean = np.float64(sums[lane] + shift)
                    draw = np.float64(noise[lane, node])
                    value[lane] = draw_between(mean, np.float64(std), draw, low, high)
                    noise[lane, node] = (value[lane] - mean) / std if std > 0 else 0.0


@kernel
def _gather(values: np.ndarray, points: np.ndarray, gathered: np.ndarray) -> None:
    for start in range(0, len(points), _GATHERED_AT_ONCE):
        for lane in range(len(gathered)):
            for i in range(start, min(start + _GATHERED_AT_ONCE, len(points))):
                gathered[lane, i] = values[points[i], lane]
