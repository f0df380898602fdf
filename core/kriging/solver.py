"""The one kriging solver. It factors four systems at once, one in each vector lane.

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
    aligned_zeros,
    as_integers,
    gather_pairs,
    greater,
    lesser,
    load,
    splat,
    sqrt,
    store,
    where_less,
)
from .covariance import BITS, FARTHEST, NEAREST, Covariances

_LANES = 4
# In ranges: the spacing at which missing neighbours are put.
_NOWHERE = 1e100
# A system with a pivot below _SINGULAR is solved again with _FIRST_JITTER on its diagonal,
# and then with ten times more until its squared weights sum to less than _TAME.
_SINGULAR, _FIRST_JITTER, _LAST_JITTER, _TAME = 1e-8, 1e-7, 1e-2, 25.0


def solve_weights(
    points: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    neighbours: np.ndarray,
    covariances: Covariances,
    model: np.ndarray,
    metrics: np.ndarray,
    ordinary: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights (n, k), variances (n,) and diagonal jitter (n,) for n targets.

    `points` is (m, 3): x, y and error variance. `neighbours` is (n, k), padded with -1.
    Target i uses the variogram `model[i]`, whose structures have the matrices `metrics[i]`.
    """
    count, given = neighbours.shape
    if given % 2:
        neighbours = np.pad(neighbours, ((0, 0), (0, 1)), constant_values=-1)
    width = neighbours.shape[1]
    weights, variance, jitter = np.zeros((count, width)), np.empty(count), np.zeros(count)
    models = (
        covariances.table,
        covariances.starts[model],
        covariances.shares[model],
        covariances.nuggets[model],
        covariances.sills[model],
        np.ascontiguousarray(metrics),
    )
    matrix = aligned_zeros((width + 4, width + 1, _LANES))
    offsets, pieces = aligned_zeros((3, width + 1, _LANES)), np.zeros(width * _LANES, np.int64)
    scratch = matrix, offsets, np.zeros((4, _LANES)), pieces
    _solve(points, x, y, neighbours, models, ordinary, scratch, weights, variance, jitter)
    return np.ascontiguousarray(weights[:, :given]), variance * covariances.sills[model], jitter


@kernel
def _solve(
    points: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    neighbours: np.ndarray,
    models: tuple,
    ordinary: bool,
    scratch: tuple,
    weights: np.ndarray,
    variance: np.ndarray,
    jitter: np.ndarray,
) -> None:
    matrix, _, lanes, _ = scratch
    count, n = neighbours.shape
    for first in range(0, count, _LANES):
        again = True
        while again:
            _assemble(points, x, y, neighbours, models, jitter, first, scratch)
            store(lanes, 0, _factor(matrix, n))
            store(lanes, _LANES, _substitute(matrix, n, ordinary))
            again = False
            for lane in range(min(_LANES, count - first)):
                target, squares = first + lane, 0.0
                for k in range(n):
                    weights[target, k] = matrix[n, k, lane]
                    squares += matrix[n, k, lane] ** 2
                variance[target] = max(lanes[1, lane], 0.0)
                if jitter[target] == 0:
                    if not lanes[0, lane] > _SINGULAR:
                        jitter[target], again = _FIRST_JITTER, True
                elif not squares < _TAME and jitter[target] < _LAST_JITTER:
                    jitter[target], again = 10 * jitter[target], True


@helper
def _assemble(
    points: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    neighbours: np.ndarray,
    models: tuple,
    jitter: np.ndarray,
    first: int,
    scratch: tuple,
) -> None:
    """Fill the lower triangle. A missing neighbour lies far from all, and so gets no weight."""
    table, starts, shares, nuggets, sills, metrics = models
    matrix, offsets, lanes, pieces = scratch
    count, n = neighbours.shape
    for structure in range(shares.shape[1]):
        for lane in range(_LANES):
            target = min(first + lane, count - 1)
            a, b = metrics[target, structure, 0, 0], metrics[target, structure, 0, 1]
            c, d = metrics[target, structure, 1, 0], metrics[target, structure, 1, 1]
            lanes[2, lane], lanes[3, lane] = shares[target, structure], nuggets[target]
            pieces[lane] = starts[target, structure]
            x0, y0, one, per_sill = x[target], y[target], 1 + jitter[target], 1 / sills[target]
            for k in range(n):
                present = neighbours[target, k] >= 0
                point = np.uint64(max(neighbours[target, k], 0))
                dx, dy = points[point, 0] - x0, points[point, 1] - y0
                offsets[0, k, lane] = a * dx + b * dy if present else (k + 1) * _NOWHERE
                offsets[1, k, lane] = c * dx + d * dy
                matrix[k, k, lane] = one + points[point, 2] * per_sill
                matrix[n + 1, k, lane] = present
        model = load(pieces, 0), load(lanes, 2 * _LANES), load(lanes, 3 * _LANES)
        for row in range(n + 1):
            _add_covariances(table, model, structure == 0, row, scratch)


@helper
def _add_covariances(
    table: np.ndarray, model: tuple, afresh: bool, row: int, scratch: tuple
) -> None:
    """Add one structure to a row, left of the diagonal. A fresh row starts with the nugget.

    The exponent and leading bits of a squared lag number its piece of the table.
    """
    matrix, offsets, _, pieces = scratch
    (start, share, nugget), nearest = model, splat(NEAREST)
    along, across, lags = offsets[0], offsets[1], offsets[2]
    end, step, at = row * _LANES, matrix.shape[2], row * matrix.shape[1] * _LANES
    u, v, j = load(along, end), load(across, end), 0
    while j < end:
        du, dv = u - load(along, j), v - load(across, j)
        lag = du * du + dv * dv
        if afresh:
            store(matrix, at + j, where_less(lag, nearest, nugget, splat(0.0)))
        lag = lesser(greater(lag, nearest), splat(FARTHEST))
        store(lags, j, lag)
        store(pieces, j, ((as_integers(lag) >> splat(52 - BITS)) + start) << splat(2))
        j += step
    j = 0
    while j < end:
        c0, c1 = gather_pairs(table, pieces, j, 0)
        c2, c3 = gather_pairs(table, pieces, j, 2)
        t = load(lags, j)
        store(matrix, at + j, load(matrix, at + j) + share * (c0 + t * (c1 + t * (c2 + t * c3))))
        j += step


@helper
def _factor(matrix: np.ndarray, n: int) -> object:
    """Cholesky in place, with reciprocals on the diagonal. Returns the smallest pivots.

    Blocks of four rows by two columns make eight independent sums from six loads, which keeps
    both multipliers busy. So n is even, and two rows of zeros pad the last block.
    """
    stride, step = matrix.shape[1] * _LANES, matrix.shape[2]
    one, floor = splat(1.0), splat(_SINGULAR)
    smallest = first = link = second = one
    for j in range(0, n, 2):
        own, column = j * stride, j * _LANES
        for row in range(own, (n + 2) * stride, 4 * stride):
            left = _load_four(matrix, row + column, stride)
            right = _load_four(matrix, row + column + _LANES, stride)
            k = 0
            while k < column:
                rows = _load_four(matrix, row + k, stride)
                left = _less(left, load(matrix, own + k), rows)
                right = _less(right, load(matrix, own + stride + k), rows)
                k += step
            if row == own:
                first = one / sqrt(where_less(floor, left[0], left[0], one))
                link = left[1] * first
                pivot = right[1] - link * link
                second = one / sqrt(where_less(floor, pivot, pivot, one))
                smallest = lesser(lesser(smallest, left[0]), pivot)
            left = _times(left, first)
            _store_four(matrix, row + column, stride, left)
            right = _times(_less(right, link, left), second)
            _store_four(matrix, row + column + _LANES, stride, right)
        store(matrix, own + column, first)
        store(matrix, own + column + _LANES, splat(0.0))
        store(matrix, own + stride + column + _LANES, second)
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
def _less(four: tuple, factor: object, other: tuple) -> tuple:
    a, b = four[0] - factor * other[0], four[1] - factor * other[1]
    return a, b, four[2] - factor * other[2], four[3] - factor * other[3]


@helper
def _times(four: tuple, factor: object) -> tuple:
    return four[0] * factor, four[1] * factor, four[2] * factor, four[3] * factor


@helper
def _substitute(matrix: np.ndarray, n: int, ordinary: bool) -> object:
    """Turn row n into the weights, and return the kriging variances.

    With c and e the two substituted rows, ordinary kriging adds m·e to c, where m, the negative
    of the Lagrange multiplier, makes the weights sum to one. That adds m²·e·e to the variance.
    """
    stride, step = matrix.shape[1] * _LANES, matrix.shape[2]
    target, ones = n * stride, (n + 1) * stride
    zero, one = splat(0.0), splat(1.0)
    cc = ce = ee = zero
    for k in range(0, n * _LANES, _LANES):
        c, e = load(matrix, target + k), load(matrix, ones + k)
        cc, ce, ee = cc + c * c, ce + c * e, ee + e * e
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
