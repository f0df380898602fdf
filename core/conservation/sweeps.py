"""The kernels of the solver: products with L, Lᵀ, B and Bᵀ, for 16 realizations at once.

Arrays are float32, as (points, LANES) or (nodes, LANES), and each row is one vector. `rows` holds
the three arrays of B in CSR. Sums of squares are (LANES,) float64.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..compute.jit import helper, kernel
from ..compute.simd import in_double, less_bits, load_16, splat_16, store
from ..simulation.engine import LANES, draw_between

# Rows that stay in the cache while each realization's values are written to them.
_TRANSPOSED_AT_ONCE = 256


class Steps(NamedTuple):
    """L: for each node, its neighbours, their kriging weights λ, and its standard deviation σ."""

    neighbours: np.ndarray
    weights: np.ndarray
    std: np.ndarray


@kernel
def new_direction(
    steps: Steps,
    residual: np.ndarray,
    inverse_diagonal: np.ndarray,
    conjugation: np.ndarray,
    direction: np.ndarray,
    field: np.ndarray,
    squares: np.ndarray,
) -> None:
    """The next direction of conjugate gradients, p ← P·r + conjugation·p, and field = L·p.

    P is the `inverse_diagonal`, r the `residual`, and L the sequential simulation. pᵀp is added to
    `squares`.
    """
    known = len(field) - len(residual)
    total = _row(squares, 0)
    for node in range(len(residual)):
        preconditioned = splat_16(inverse_diagonal[node]) * _row(residual, node)
        along = preconditioned + _row(conjugation, 0) * _row(direction, node)
        _put(direction, node, along)
        total = total + in_double(along * along)
        _put(field, known + node, _kriged(steps, field, node) + splat_16(steps.std[node]) * along)
    _put(squares, 0, total)


@kernel
def normal_product(
    rows: tuple, field: np.ndarray, adjoint: np.ndarray, squares: np.ndarray
) -> None:
    """adjoint = Bᵀ·B·field, and `squares` gains the sum of squares of B·field.

    Each row of B is used twice while it is in the cache.
    """
    starts, points, coefficients = rows
    _clear(adjoint, len(adjoint))
    total = _row(squares, 0)
    for row in range(len(starts) - 1):
        columns = points[starts[row] : starts[row + 1]]
        weights = coefficients[starts[row] : starts[row + 1]]
        value = _weighted_sum(columns, weights, field)
        total = total + in_double(value * value)
        for k in range(len(columns)):
            _add(adjoint, columns[k], weights[k], value)
    _put(squares, 0, total)


@kernel
def transposed_product(rows: tuple, observed: np.ndarray, adjoint: np.ndarray) -> None:
    """adjoint = Bᵀ·observed."""
    starts, points, coefficients = rows
    _clear(adjoint, len(adjoint))
    for row in range(len(observed)):
        value = _row(observed, row)
        for k in range(starts[row], starts[row + 1]):
            _add(adjoint, points[k], coefficients[k], value)


@kernel
def advance(
    steps: Steps,
    adjoint: np.ndarray,
    length: np.ndarray,
    direction: np.ndarray,
    solution: np.ndarray,
    residual: np.ndarray,
    inverse_diagonal: np.ndarray,
    energy: np.ndarray,
) -> None:
    """One step of conjugate gradients: η ← η + α·p and r ← r − α·Mp, with Mp = p + Lᵀ·adjoint.

    η is the `solution`, p the `direction`, α the `length` and r the `residual`. rᵀPr is added to
    `energy`, for the `inverse_diagonal` P.
    """
    known = len(adjoint) - len(residual)
    alpha = _row(length, 0)
    total = _row(energy, 0)
    for node in range(len(residual) - 1, -1, -1):
        along = _row(direction, node)
        new_residual = _row(residual, node) - alpha * (
            along + _passed_back(steps, adjoint, known, node)
        )
        _put(solution, node, _row(solution, node) + alpha * along)
        _put(residual, node, new_residual)
        total = total + in_double(splat_16(inverse_diagonal[node]) * new_residual * new_residual)
    _put(energy, 0, total)


@kernel
def add_energy(residual: np.ndarray, inverse_diagonal: np.ndarray, energy: np.ndarray) -> None:
    """`energy` gains rᵀPr."""
    total = _row(energy, 0)
    for node in range(len(residual)):
        row = _row(residual, node)
        total = total + in_double(splat_16(inverse_diagonal[node]) * row * row)
    _put(energy, 0, total)


@kernel
def backward(steps: Steps, adjoint: np.ndarray) -> None:
    """The nodes' rows become Lᵀ·adjoint, and those of the known points 0."""
    known = len(adjoint) - len(steps.std)
    for node in range(len(adjoint) - known - 1, -1, -1):
        _put(adjoint, known + node, _passed_back(steps, adjoint, known, node))
    _clear(adjoint, known)


@kernel
def forward_below(
    steps: Steps,
    noise: np.ndarray,
    modes: np.ndarray,
    amplitudes: np.ndarray,
    upper: np.ndarray,
    field: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Each node becomes Σ λ·field(neighbour) + σ·ξ for the `noise` ξ, with field + Mᵀ·γ ≤ upper.

    `modes` is M, (k, nodes), `amplitudes` γ, (k, LANES), and `scratch` (2, LANES). Where the bound
    is broken, ξ is replaced by a draw of the truncated distribution.
    """
    known = len(field) - len(noise)
    std = steps.std
    for node in range(len(noise)):
        mean = _kriged(steps, field, node)
        value = mean + splat_16(std[node]) * _row(noise, node)
        limit = splat_16(upper[node]) - _trend(modes, amplitudes, node)
        _put(field, known + node, value)
        if not less_bits(limit, value):
            continue
        _put(scratch, 0, mean)
        _put(scratch, 1, limit)
        for lane in range(LANES):
            if field[known + node, lane] > scratch[1, lane]:
                centre = np.float64(scratch[0, lane])
                sigma = np.float64(std[node])
                draw = np.float64(noise[node, lane])
                highest = np.float64(scratch[1, lane])
                below = draw_between(centre, sigma, draw, -np.inf, highest)
                field[known + node, lane] = below
                noise[node, lane] = (below - centre) / sigma if sigma > 0 else 0.0


@kernel
def add_trend(
    modes: np.ndarray, amplitudes: np.ndarray, offset: np.ndarray, field: np.ndarray
) -> None:
    """field += Mᵀ·γ − offset at each node, for the `modes` M and their `amplitudes` γ."""
    for node in range(len(field)):
        _put(
            field,
            node,
            _row(field, node) + _trend(modes, amplitudes, node) - splat_16(offset[node]),
        )


@kernel
def add_rows(values: np.ndarray, nodes: np.ndarray, target: np.ndarray) -> None:
    """The `target`'s rows of these `nodes` gain the first rows of the `values`."""
    for row in range(len(nodes)):
        _put(target, nodes[row], _row(target, nodes[row]) + _row(values, row))


@kernel
def add_transposed(values: np.ndarray, target: np.ndarray) -> None:
    """The `target`, (nodes, LANES), gains the (realizations, nodes) `values`."""
    for start in range(0, len(target), _TRANSPOSED_AT_ONCE):
        for lane in range(len(values)):
            for node in range(start, min(start + _TRANSPOSED_AT_ONCE, len(target))):
                target[node, lane] += values[lane, node]


@helper
def _trend(modes: np.ndarray, amplitudes: np.ndarray, node: int) -> Any:
    total = splat_16(np.float32(0))
    for k in range(len(modes)):
        total = total + splat_16(modes[k, node]) * _row(amplitudes, k)
    return total


@helper
def _kriged(steps: Steps, field: np.ndarray, node: int) -> Any:
    """Σ λ·field(neighbour)."""
    return _weighted_sum(steps.neighbours[node], steps.weights[node], field)


@helper
def _weighted_sum(near: np.ndarray, weights: np.ndarray, field: np.ndarray) -> Any:
    """Σ weight·field(near), as two sums that need not wait for each other."""
    odd = even = splat_16(np.float32(0))
    for pair in range(len(near) // 2):
        first, second = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        even = even + splat_16(weights[first]) * _row(field, near[first])
        odd = odd + splat_16(weights[second]) * _row(field, near[second])
    if len(near) % 2:
        even = even + splat_16(weights[-1]) * _row(field, near[-1])
    return odd + even


@helper
def _passed_back(steps: Steps, adjoint: np.ndarray, known: int, node: int) -> Any:
    """A row of Lᵀ: each neighbour gains λ·adjoint(node), and σ·adjoint(node) is returned."""
    near = steps.neighbours[node]
    weights = steps.weights[node]
    std = steps.std
    value = _row(adjoint, known + node)
    for k in range(len(near)):
        _add(adjoint, near[k], weights[k], value)
    return splat_16(std[node]) * value


@helper
def _row(array: np.ndarray, row: int) -> Any:
    return load_16(array, row * LANES)


@helper
def _put(array: np.ndarray, row: int, vector: Any) -> None:
    store(array, row * LANES, vector)


@helper
def _add(array: np.ndarray, row: int, factor: float, vector: Any) -> None:
    _put(array, row, _row(array, row) + splat_16(factor) * vector)


@helper
def _clear(array: np.ndarray, rows: int) -> None:
    for row in range(rows):
        _put(array, row, splat_16(np.float32(0)))
