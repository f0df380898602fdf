"""The one kriging solver. It factors four or eight systems at once, one in each vector lane.

A system is a square of vectors. Its first n rows hold the neighbours' covariances, row n their
covariances with the target, and row n + 1 ones. Cholesky's method, carried on through those two
rows, does their forward substitution as it goes. All covariances are shares of the sill.

Inner loops take a step that is only known at run time. That keeps LLVM from unrolling them, which
costs more than it saves in loops so short.
"""

from __future__ import annotations

import numpy as np

from ..compute.jit import helper, kernel
from ..compute.simd import (
    WIDE as _LANES,
    aligned_zeros,
    lesser,
    load_wide as load,
    splat_wide as splat,
    sqrt,
    store,
    where_less,
)
from .assembly import NO_LATTICE, ByOffset, assemble, scratch_for
from .covariance import Covariances

# A system with a pivot below _SINGULAR is solved again with _FIRST_JITTER on its diagonal,
# and then with ten times more, until its squared weights sum to less than the maximum.
_SINGULAR = 1e-8
_FIRST_JITTER = 1e-7
_LAST_JITTER = 1e-2
_MAX_SQUARED_WEIGHTS = 25.0


def solve_weights(
    points: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    neighbours: np.ndarray,
    covariances: Covariances,
    model: np.ndarray,
    metrics: np.ndarray,
    ordinary: bool,
    by_offset: ByOffset = NO_LATTICE,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kriging weights (n, k), variances (n,) and diagonal jitter (n,) of n targets.

    The weights solve C·λ = c, with Σλ = 1 if `ordinary`. C has the neighbours' covariances, plus
    their error variances on its diagonal, and c has their covariances with the target. `points` is
    (m, 3): x, y and error variance. `neighbours` is (n, k), padded with -1. Target i uses the
    variogram `model[i]`, whose structures have the matrices `metrics[i]`.
    """
    count, asked = neighbours.shape
    if asked % 2:
        neighbours = np.pad(neighbours, ((0, 0), (0, 1)), constant_values=-1)
    width = neighbours.shape[1]
    weights = np.empty((count, width))
    variance = np.empty(count)
    jitter = np.zeros(count)
    tables = covariances.table, covariances.starts, covariances.shares, covariances.nuggets
    models = *tables, covariances.sills, np.array(model, np.int64), np.ascontiguousarray(metrics)
    geometry = points, x, y, neighbours, jitter
    matrix = aligned_zeros((width + 4, width + 1, _LANES))
    outcome = np.zeros((2, _LANES))
    _solve(
        geometry,
        models,
        tuple(by_offset),
        ordinary,
        matrix,
        scratch_for(width),
        outcome,
        weights,
        variance,
    )
    return np.ascontiguousarray(weights[:, :asked]), variance * covariances.sills[model], jitter


@kernel
def _solve(
    geometry: tuple,
    models: tuple,
    by_offset: tuple,
    ordinary: bool,
    matrix: np.ndarray,
    scratch: tuple,
    outcome: np.ndarray,
    weights: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Solve C λ = c for each target, with Σλ = 1 if `ordinary`, and fill `weights` and `variance`.

    C holds the covariances among the neighbours, and c those with the target. A nearly singular
    system is solved again with jitter on its diagonal. `outcome` holds each lane's smallest pivot
    and its kriging variance.
    """
    count, n = weights.shape
    _, _, _, _, jitter = geometry
    places, _, _, _, _ = scratch
    for first in range(0, count, _LANES):
        again = True
        while again:
            assemble(geometry, models, by_offset, first, matrix, scratch)
            store(outcome, 0, _factor(matrix, n))
            store(outcome, _LANES, _substitute(matrix, n, ordinary))
            again = False
            for lane in range(min(_LANES, count - first)):
                target = first + lane
                squares = 0.0
                for k in range(n):
                    weights[target, np.uint64(places[k, lane])] = matrix[n, k, lane]
                variance[target] = max(outcome[1, lane], 0.0)
                if jitter[target] == 0:
                    if not outcome[0, lane] > _SINGULAR:
                        jitter[target] = _FIRST_JITTER
                        again = True
                    continue
                for k in range(n):
                    squares += matrix[n, k, lane] ** 2
                if not squares < _MAX_SQUARED_WEIGHTS and jitter[target] < _LAST_JITTER:
                    jitter[target] = 10 * jitter[target]
                    again = True


@helper
def _factor(matrix: np.ndarray, n: int) -> object:
    """The Cholesky factor L of each lane's matrix C, in place. Returns the smallest pivots.

        Lⱼⱼ = √(Cⱼⱼ − Σₖ Lⱼₖ²)  and  Lᵢⱼ = (Cᵢⱼ − Σₖ Lᵢₖ·Lⱼₖ) / Lⱼⱼ,  for k < j < i

    The diagonal is stored as 1 / Lⱼⱼ. For speed, the loops work on blocks of four rows by two
    columns, `left` and `right`. So n is even, and two rows of zeros pad the last block.
    """
    stride = matrix.shape[1] * _LANES
    step = matrix.shape[2]
    one = splat(1.0)
    floor = splat(_SINGULAR)
    smallest = left_reciprocal = below_diagonal = right_reciprocal = one
    for j in range(0, n, 2):
        row_j = j * stride
        column = j * _LANES
        for row in range(row_j, (n + 2) * stride, 4 * stride):
            left = _load_four(matrix, row + column, stride)
            right = _load_four(matrix, row + column + _LANES, stride)
            k = 0
            while k < column:
                rows = _load_four(matrix, row + k, stride)
                left = _minus_product(left, load(matrix, row_j + k), rows)
                right = _minus_product(right, load(matrix, row_j + stride + k), rows)
                k += step
            if row == row_j:
                left_reciprocal = one / sqrt(where_less(floor, left[0], left[0], one))
                below_diagonal = left[1] * left_reciprocal
                pivot = right[1] - below_diagonal * below_diagonal
                right_reciprocal = one / sqrt(where_less(floor, pivot, pivot, one))
                smallest = lesser(lesser(smallest, left[0]), pivot)
            left = _times(left, left_reciprocal)
            _store_four(matrix, row + column, stride, left)
            right = _times(_minus_product(right, below_diagonal, left), right_reciprocal)
            _store_four(matrix, row + column + _LANES, stride, right)
        store(matrix, row_j + column, left_reciprocal)
        store(matrix, row_j + column + _LANES, splat(0.0))
        store(matrix, row_j + stride + column + _LANES, right_reciprocal)
    return smallest


@helper
def _load_four(matrix: np.ndarray, at: int, stride: int) -> tuple:
    a, b = load(matrix, at), load(matrix, at + stride)
    return a, b, load(matrix, at + 2 * stride), load(matrix, at + 3 * stride)


@helper
def _store_four(matrix: np.ndarray, at: int, stride: int, four: tuple) -> None:
    store(matrix, at, four[0])
    store(matrix, at + stride, four[1])
    store(matrix, at + 2 * stride, four[2])
    store(matrix, at + 3 * stride, four[3])


@helper
def _minus_product(four: tuple, factor: object, other: tuple) -> tuple:
    a, b = four[0] - factor * other[0], four[1] - factor * other[1]
    return a, b, four[2] - factor * other[2], four[3] - factor * other[3]


@helper
def _times(four: tuple, factor: object) -> tuple:
    return four[0] * factor, four[1] * factor, four[2] * factor, four[3] * factor


@helper
def _substitute(matrix: np.ndarray, n: int, ordinary: bool) -> object:
    """Back substitution: turn row n into the kriging weights, and return the kriging variances.

    Row n holds c = L⁻¹·(covariances with the target), and row n + 1 holds e = L⁻¹·1. Then

        weights = L⁻ᵀ·(c + m·e)  and  variance = 1 − c·c + m²·e·e.

    m is 0 in simple kriging. In ordinary kriging it is (1 − c·e) / (e·e), the negative of the
    Lagrange multiplier, which makes the weights sum to one.
    """
    stride = matrix.shape[1] * _LANES
    step = matrix.shape[2]
    target = n * stride
    ones = (n + 1) * stride
    zero = splat(0.0)
    one = splat(1.0)
    cc = ce = ee = zero
    for k in range(0, n * _LANES, _LANES):
        c = load(matrix, target + k)
        e = load(matrix, ones + k)
        cc = cc + c * c
        ce = ce + c * e
        ee = ee + e * e
    multiplier = where_less(zero, ee, (one - ce) / ee, zero) if ordinary else zero
    for k in range(0, n * _LANES, _LANES):
        store(matrix, target + k, load(matrix, target + k) + multiplier * load(matrix, ones + k))
    for i in range(n - 1, -1, -1):
        weight = load(matrix, target + i * _LANES) * load(matrix, i * stride + i * _LANES)
        store(matrix, target + i * _LANES, weight)
        k = 0
        while k < i * _LANES:
            store(
                matrix, target + k, load(matrix, target + k) - weight * load(matrix, i * stride + k)
            )
            k += step
    return one - cc + multiplier * multiplier * ee
