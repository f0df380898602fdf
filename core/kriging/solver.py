"""The one kriging solver. It factors four systems at once, one in each vector lane.

A system is a square of vectors. Its first n rows hold the neighbours' covariances, row n their
covariances with the target, and row n + 1 ones. Cholesky's method, carried on through those two
rows, does their forward substitution as it goes. All covariances are shares of the sill.
"""

from __future__ import annotations

import numpy as np

from ..compute.jit import helper, kernel
from ..compute.simd import aligned_zeros, load, piecewise_cubic, splat, sqrt, store, where_less
from .covariance import BITS, FARTHEST, NEAREST, Covariances

_LANES = 4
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
    turn: np.ndarray,
    ordinary: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights (n, k), variances (n,) and diagonal jitter (n,) for n targets.

    `points` is (m, 3): x, y and error variance. `neighbours` is (n, k), padded with -1.
    Target i uses the variogram `model[i]`, with lags first multiplied by the matrix `turn[i]`.
    """
    count, width = neighbours.shape
    structures = covariances.shares.shape[1]
    weights, variance, jitter = np.zeros((count, width)), np.empty(count), np.zeros(count)
    models = (
        covariances.table,
        covariances.starts[model],
        covariances.shares[model],
        covariances.nuggets[model],
        covariances.sills[model],
        np.einsum("nsij,njk->nsik", covariances.metrics[model], turn, order="C"),
    )
    matrix = aligned_zeros((width + 5, width + 1, _LANES))
    offsets = aligned_zeros((4, width + 1, _LANES))
    scratch = matrix, offsets, np.zeros((4, _LANES)), np.zeros((structures, _LANES), np.int64)
    _solve(points, x, y, neighbours, models, ordinary, scratch, weights, variance, jitter)
    return weights, variance * covariances.sills[model], jitter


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
    """Fill the lower triangle. A missing neighbour gets a row and column of the identity."""
    table, starts, shares, nuggets, sills, metrics = models
    matrix, offsets, lanes, lane_starts = scratch
    count, n = neighbours.shape
    stride = matrix.shape[1] * _LANES
    along, across, present, diagonal = offsets[0], offsets[1], offsets[2], offsets[3]
    zero, nearest, farthest = splat(0.0), splat(NEAREST), splat(FARTHEST)
    for structure in range(shares.shape[1]):
        for lane in range(_LANES):
            target = min(first + lane, count - 1)
            metric = metrics[target, structure]
            lanes[2, lane], lanes[3, lane] = shares[target, structure], nuggets[target]
            lane_starts[structure, lane] = starts[target, structure]
            for k in range(n):
                point = np.uint64(max(neighbours[target, k], 0))
                dx, dy = points[point, 0] - x[target], points[point, 1] - y[target]
                along[k, lane] = metric[0, 0] * dx + metric[0, 1] * dy
                across[k, lane] = metric[1, 0] * dx + metric[1, 1] * dy
                present[k, lane] = neighbours[target, k] >= 0
                diagonal[k, lane] = 1 + points[point, 2] / sills[target] + jitter[target]
            present[n, lane] = 1.0
        share, nugget = load(lanes, 2 * _LANES), load(lanes, 3 * _LANES)
        start = load(lane_starts, structure * _LANES)
        for i in range(n + 1):
            u, v = load(along, i * _LANES), load(across, i * _LANES)
            here = load(present, i * _LANES)
            for j in range(0, i * _LANES, _LANES):
                du, dv = u - load(along, j), v - load(across, j)
                lag = du * du + dv * dv
                rest = load(matrix, i * stride + j)
                if structure == 0:
                    rest = where_less(lag, nearest, nugget, zero)
                lag = where_less(lag, farthest, where_less(lag, nearest, nearest, lag), farthest)
                value = rest + share * piecewise_cubic(table, start, lag, BITS)
                store(matrix, i * stride + j, value * here * load(present, j))
    for k in range(n):
        store(matrix, k * stride + k * _LANES, load(diagonal, k * _LANES))
        store(matrix, (n + 1) * stride + k * _LANES, load(present, k * _LANES))


@helper
def _factor(matrix: np.ndarray, n: int) -> object:
    """Cholesky in place, with reciprocals on the diagonal. Returns the smallest pivots.

    Four rows share each load of the column's own row. Three rows of zeros pad the last four.
    """
    stride = matrix.shape[1] * _LANES
    smallest, scale, floor = splat(1.0), splat(1.0), splat(_SINGULAR)
    for j in range(n):
        own, column = j * stride, j * _LANES
        for row in range(own, (n + 2) * stride, 4 * stride):
            a, b = load(matrix, row + column), load(matrix, row + stride + column)
            c, d = load(matrix, row + 2 * stride + column), load(matrix, row + 3 * stride + column)
            for k in range(j):
                factor, at = load(matrix, own + k * _LANES), row + k * _LANES
                a, b = a - factor * load(matrix, at), b - factor * load(matrix, at + stride)
                c = c - factor * load(matrix, at + 2 * stride)
                d = d - factor * load(matrix, at + 3 * stride)
            if row == own:
                smallest = where_less(smallest, a, smallest, a)
                scale = splat(1.0) / sqrt(where_less(floor, a, a, splat(1.0)))
                a = splat(1.0)
            store(matrix, row + column, a * scale)
            store(matrix, row + stride + column, b * scale)
            store(matrix, row + 2 * stride + column, c * scale)
            store(matrix, row + 3 * stride + column, d * scale)
    return smallest


@helper
def _substitute(matrix: np.ndarray, n: int, ordinary: bool) -> object:
    """Turn row n into the weights, and return the kriging variances.

    With c and e the two substituted rows, ordinary kriging adds m·e to c, where m, the negative
    of the Lagrange multiplier, makes the weights sum to one. That adds m²·e·e to the variance.
    """
    stride = matrix.shape[1] * _LANES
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
        for k in range(0, i * _LANES, _LANES):
            store(
                matrix, target + k, load(matrix, target + k) - weight * load(matrix, i * stride + k)
            )
    return one - cc + multiplier * multiplier * ee
