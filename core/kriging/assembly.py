"""Fills the solver's systems with covariances.

Between points that lie whole cells apart, a covariance is looked up by their offset. Those points
come first in a system, and the rows of the others are worked out from the structures.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compute.jit import helper
from ..compute.simd import (
    WIDE,
    aligned_zeros,
    as_integers,
    copy_picked,
    gather_fours,
    greater,
    less_bits,
    lesser,
    load_wide as load,
    splat_wide as splat,
    store,
    where_less,
)
from .covariance import BITS, FARTHEST, NEAREST, Covariances

# In ranges: the spacing at which missing neighbours are put.
_NOWHERE = 1e100
# In cells: what rounding may do to a whole offset.
ON_THE_LATTICE = 1e-7
# Adding this rounds a float to a whole number, which then stands in its last bits.
_WHOLE = 1.5 * 2.0**52


class ByOffset(NamedTuple):
    """`table` is (models, rows, columns) around an offset of zero. y rises with the row."""

    table: np.ndarray
    per_width: float
    per_height: float

    @classmethod
    def of(cls, covariances: Covariances, width: float, height: float, radius: int) -> ByOffset:
        """For neighbours up to so many cells from their target."""
        steps = np.arange(-2 * radius, 2 * radius + 1.0)
        half = covariances.between(width * steps, height * steps[: 2 * radius + 1, None])
        return cls(np.concatenate([half, half[:, -2::-1, ::-1]], axis=1), 1 / width, 1 / height)


NO_LATTICE = ByOffset(np.zeros((0, 0, 0)), 0.0, 0.0)


def scratch_for(width: int) -> tuple[np.ndarray, ...]:
    """First comes (width, lanes): where among the given neighbours each of a system's stands."""
    places, codes, pieces = aligned_zeros((3, width + 1, WIDE), np.int64)
    return places, codes, pieces, aligned_zeros((7, width + 1, WIDE)), aligned_zeros((8, WIDE))


@helper
def assemble(
    geometry: tuple, models: tuple, by_offset: tuple, first: int, matrix: np.ndarray, scratch: tuple
) -> None:
    """Fill the lower triangle of the kriging matrices of WIDE targets, from `first` on.

    Rows 0 to n − 1 hold the neighbours' covariances as shares of the sill, row n those with the
    target, and row n + 1 ones. Pairs on the grid's lattice are looked up by their offset, and the
    others are computed. A missing neighbour lies far from all, and so gets no weight.
    """
    table, starts, shares, nuggets, _, model, metrics = models
    _, codes, pieces, columns, lanes = scratch
    count, n = geometry[3].shape
    step = matrix.shape[2]
    _fetch(geometry, models, first, scratch)
    looked_up = _put_lattice_first(by_offset, n, scratch) if len(by_offset[0]) else 0
    for k in range(n):
        store(matrix, (k * matrix.shape[1] + k) * WIDE, load(columns[2], k * WIDE))
        store(matrix, ((n + 1) * matrix.shape[1] + k) * WIDE, load(columns[3], k * WIDE))
    if looked_up:
        size = by_offset[0].shape[1] * by_offset[0].shape[2]
        for lane in range(WIDE):
            pieces[0, lane] = model[min(first + lane, count - 1)] * size + size // 2
        middle = load(pieces, 0)
        for row in range(looked_up):
            of_row = middle - load(codes, row * WIDE)
            at = row * matrix.shape[1] * WIDE
            j = 0
            while j < row * WIDE:
                copy_picked(by_offset[0], of_row, codes, j, matrix, at + j)
                j += step
    for structure in range(shares.shape[1] if looked_up <= n else 0):
        for lane in range(WIDE):
            target = min(first + lane, count - 1)
            for k in range(4):
                lanes[k, lane] = metrics[target, structure, k >> 1, k & 1]
            lanes[4, lane] = shares[model[target], structure]
            lanes[5, lane] = nuggets[model[target]]
            pieces[0, lane] = starts[model[target], structure]
        a, b, c, d = load(lanes, 0), load(lanes, WIDE), load(lanes, 2 * WIDE), load(lanes, 3 * WIDE)
        for k in range(n):
            dx, dy = load(columns[0], k * WIDE), load(columns[1], k * WIDE)
            present = load(columns[3], k * WIDE)
            nowhere = splat((k + 1) * _NOWHERE)
            store(columns[4], k * WIDE, where_less(splat(0.0), present, a * dx + b * dy, nowhere))
            store(columns[5], k * WIDE, c * dx + d * dy)
        of_row = load(pieces, 0), load(lanes, 4 * WIDE), load(lanes, 5 * WIDE)
        for row in range(looked_up, n + 1):
            _add_covariances(table, of_row, structure == 0, row, matrix, scratch)


@helper
def _fetch(geometry: tuple, models: tuple, first: int, scratch: tuple) -> None:
    """Each neighbour's offsets from its target, its diagonal, and whether it is there."""
    points, x, y, neighbours, jitter = geometry
    columns = scratch[3]
    count, n = neighbours.shape
    for lane in range(WIDE):
        target = min(first + lane, count - 1)
        x0 = x[target]
        y0 = y[target]
        one = 1 + jitter[target]
        per_sill = 1 / models[4][models[5][target]]
        for k in range(n):
            point = np.uint64(max(neighbours[target, k], 0))
            columns[0, k, lane] = points[point, 0] - x0
            columns[1, k, lane] = points[point, 1] - y0
            columns[2, k, lane] = one + points[point, 2] * per_sill
            columns[3, k, lane] = neighbours[target, k] >= 0
    for k in range(n):
        store(scratch[0], k * WIDE, splat(k))


@helper
def _put_lattice_first(by_offset: tuple, n: int, scratch: tuple) -> int:
    """Note each neighbour's place in the table. Returns how many rows all lanes can look up."""
    table, per_width, per_height = by_offset
    places, codes, pieces, columns, _ = scratch
    whole = splat(_WHOLE)
    squared_radius = splat((table.shape[2] // 4 + 0.5) ** 2)
    all_lanes = 2**WIDE - 1
    every = all_lanes
    for k in range(n):
        u = load(columns[0], k * WIDE) * splat(per_width)
        v = load(columns[1], k * WIDE) * splat(per_height)
        i, j = (v + whole) - whole, (u + whole) - whole
        off = (u - j) * (u - j) + (v - i) * (v - i) + (splat(1.0) - load(columns[3], k * WIDE))
        pieces[k, 0] = less_bits(off, splat(ON_THE_LATTICE**2)) & less_bits(
            greater(i * i, j * j), squared_radius
        )
        every &= pieces[k, 0]
        store(
            codes,
            k * WIDE,
            as_integers(i * splat(float(table.shape[2])) + j + whole) - as_integers(whole),
        )
    if every == all_lanes:
        return n + 1
    fewest = n
    for lane in range(WIDE):
        front, back = 0, n - 1
        while front <= back:
            if pieces[front, 0] >> lane & 1:
                front += 1
                continue
            if pieces[back, 0] >> lane & 1:
                for c in range(4):
                    columns[c, front, lane], columns[c, back, lane] = (
                        columns[c, back, lane],
                        columns[c, front, lane],
                    )
                codes[front, lane] = codes[back, lane]
                places[front, lane] = back
                places[back, lane] = front
                front += 1
            back -= 1
        fewest = min(fewest, front)
    return fewest


@helper
def _add_covariances(
    table: np.ndarray, model: tuple, afresh: bool, row: int, matrix: np.ndarray, scratch: tuple
) -> None:
    """Add one structure to a row, left of the diagonal. A fresh row starts with the nugget.

    The exponent and leading bits of a squared lag number its piece of the table.
    """
    pieces = scratch[2]
    columns = scratch[3]
    start, share, nugget = model
    nearest = splat(NEAREST)
    along = columns[4]
    across = columns[5]
    lags = columns[6]
    end = row * WIDE
    step = matrix.shape[2]
    at = row * matrix.shape[1] * WIDE
    u = load(along, end)
    v = load(across, end)
    j = 0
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
        c0, c1, c2, c3 = gather_fours(table, pieces, j)
        t = load(lags, j)
        store(matrix, at + j, load(matrix, at + j) + share * (c0 + t * (c1 + t * (c2 + t * c3))))
        j += step
