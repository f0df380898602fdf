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
from .covariance import FARTHEST, NEAREST, PIECE_SHIFT, Covariances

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


# The planes of the scratch array `columns`, each (neighbours + 1, lanes): a neighbour's offset from
# the target, its diagonal entry, 1 if it exists, its offset in ranges, and squared lags.
_DX = 0
_DY = 1
_DIAGONAL = 2
_PRESENT = 3
_ALONG = 4
_ACROSS = 5
_LAGS = 6
# The rows of the scratch array `lanes`, after the four entries of a structure's metric.
_SHARE = 4
_NUGGET = 5


def scratch_for(width: int) -> tuple[np.ndarray, ...]:
    """The working arrays of `assemble`, for systems with `width` neighbours.

    `places` says which of the given neighbours each row of a system is, and `codes` has each one's
    offset in the table of covariances. `pieces`, `columns` and `lanes` hold intermediate results.
    """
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
    _, _, _, neighbours, _ = geometry
    table, _, shares, _, _, model, _ = models
    offset_table, _, _ = by_offset
    _, _, _, columns, _ = scratch
    n = neighbours.shape[1]
    _fetch(geometry, models, first, scratch)
    looked_up = _put_lattice_first(by_offset, n, scratch) if len(offset_table) else 0
    for k in range(n):
        store(matrix, (k * matrix.shape[1] + k) * WIDE, load(columns[_DIAGONAL], k * WIDE))
        store(matrix, ((n + 1) * matrix.shape[1] + k) * WIDE, load(columns[_PRESENT], k * WIDE))
    if looked_up:
        _look_up_rows(offset_table, model, first, looked_up, matrix, scratch)
    for structure in range(shares.shape[1] if looked_up <= n else 0):
        of_structure = _offsets_in_ranges(models, structure, first, n, scratch)
        for row in range(looked_up, n + 1):
            _add_covariances(table, of_structure, structure == 0, row, matrix, scratch)


@helper
def _look_up_rows(
    table: np.ndarray, model: np.ndarray, first: int, rows: int, matrix: np.ndarray, scratch: tuple
) -> None:
    """C[i, j] = table[model, middle + code(j) − code(i)], for j < i in the first `rows` rows.

    The middle of the table is the offset zero, and a neighbour's code is its offset from the target
    as a step in the flat table.
    """
    _, codes, pieces, _, _ = scratch
    step = matrix.shape[2]
    size = table.shape[1] * table.shape[2]
    for lane in range(WIDE):
        pieces[0, lane] = model[min(first + lane, len(model) - 1)] * size + size // 2
    middle = load(pieces, 0)
    for row in range(rows):
        origin = middle - load(codes, row * WIDE)
        row_start = row * matrix.shape[1] * WIDE
        j = 0
        while j < row * WIDE:
            copy_picked(table, origin, codes, j, matrix, row_start + j)
            j += step


@helper
def _offsets_in_ranges(models: tuple, structure: int, first: int, n: int, scratch: tuple) -> tuple:
    """(along, across) = metric · (dx, dy) for each of n neighbours, under one structure.

    Returns three vectors: where the structure's correlation starts in the table of cubics, its
    share of the sill, and the nugget's share.
    """
    _, starts, shares, nuggets, _, model, metrics = models
    _, _, pieces, columns, lanes = scratch
    for lane in range(WIDE):
        target = min(first + lane, len(model) - 1)
        for k in range(4):
            lanes[k, lane] = metrics[target, structure, k >> 1, k & 1]
        lanes[_SHARE, lane] = shares[model[target], structure]
        lanes[_NUGGET, lane] = nuggets[model[target]]
        pieces[0, lane] = starts[model[target], structure]
    a, b, c, d = load(lanes, 0), load(lanes, WIDE), load(lanes, 2 * WIDE), load(lanes, 3 * WIDE)
    for k in range(n):
        dx, dy = load(columns[_DX], k * WIDE), load(columns[_DY], k * WIDE)
        present = load(columns[_PRESENT], k * WIDE)
        nowhere = splat((k + 1) * _NOWHERE)
        store(columns[_ALONG], k * WIDE, where_less(splat(0.0), present, a * dx + b * dy, nowhere))
        store(columns[_ACROSS], k * WIDE, c * dx + d * dy)
    return load(pieces, 0), load(lanes, _SHARE * WIDE), load(lanes, _NUGGET * WIDE)


@helper
def _fetch(geometry: tuple, models: tuple, first: int, scratch: tuple) -> None:
    """Note each neighbour's offset from its target, whether it exists, and its diagonal entry.

    The entry is 1 + jitter + error variance / sill. `points` has x, y and the error variance.
    """
    points, x, y, neighbours, jitter = geometry
    _, _, _, _, sills, model, _ = models
    places, _, _, columns, _ = scratch
    count, n = neighbours.shape
    for lane in range(WIDE):
        target = min(first + lane, count - 1)
        x0 = x[target]
        y0 = y[target]
        diagonal = 1 + jitter[target]
        per_sill = 1 / sills[model[target]]
        for k in range(n):
            point = np.uint64(max(neighbours[target, k], 0))
            columns[_DX, k, lane] = points[point, 0] - x0
            columns[_DY, k, lane] = points[point, 1] - y0
            columns[_DIAGONAL, k, lane] = diagonal + points[point, 2] * per_sill
            columns[_PRESENT, k, lane] = neighbours[target, k] >= 0
    for k in range(n):
        store(places, k * WIDE, splat(k))


@helper
def _put_lattice_first(by_offset: tuple, n: int, scratch: tuple) -> int:
    """Reorder each system so that its neighbours on the lattice come first.

    Returns how many rows all lanes can look up. Row n, that of the target, is among them only if
    all n neighbours are on the lattice.
    """
    places, codes, on_lattice, columns, _ = scratch
    if _code_offsets(by_offset, n, scratch):
        return n + 1
    fewest = n
    for lane in range(WIDE):
        front = 0
        back = n - 1
        while front <= back:
            if on_lattice[front, 0] >> lane & 1:
                front += 1
                continue
            if on_lattice[back, 0] >> lane & 1:
                for plane in range(_PRESENT + 1):
                    of_front = columns[plane, front, lane]
                    columns[plane, front, lane] = columns[plane, back, lane]
                    columns[plane, back, lane] = of_front
                codes[front, lane] = codes[back, lane]
                places[front, lane] = back
                places[back, lane] = front
                front += 1
            back -= 1
        fewest = min(fewest, front)
    return fewest


@helper
def _code_offsets(by_offset: tuple, n: int, scratch: tuple) -> bool:
    """Give each neighbour the code i · columns + j, for its offset of i rows and j columns.

    A neighbour is on the lattice if it exists, and if i and j are whole and within the table.
    `on_lattice` gets a bit for each lane in which that holds. Returns whether it holds for all.
    """
    table, per_width, per_height = by_offset
    _, codes, on_lattice, columns, _ = scratch
    whole = splat(_WHOLE)
    squared_radius = splat((table.shape[2] // 4 + 0.5) ** 2)
    all_lanes = 2**WIDE - 1
    lanes_so_far = all_lanes
    for k in range(n):
        u = load(columns[_DX], k * WIDE) * splat(per_width)
        v = load(columns[_DY], k * WIDE) * splat(per_height)
        i, j = (v + whole) - whole, (u + whole) - whole
        is_missing = splat(1.0) - load(columns[_PRESENT], k * WIDE)
        mismatch = (u - j) * (u - j) + (v - i) * (v - i) + is_missing
        is_whole = less_bits(mismatch, splat(ON_THE_LATTICE**2))
        on_lattice[k, 0] = is_whole & less_bits(greater(i * i, j * j), squared_radius)
        lanes_so_far &= on_lattice[k, 0]
        code = as_integers(i * splat(float(table.shape[2])) + j + whole) - as_integers(whole)
        store(codes, k * WIDE, code)
    return lanes_so_far == all_lanes


@helper
def _add_covariances(
    table: np.ndarray, model: tuple, afresh: bool, row: int, matrix: np.ndarray, scratch: tuple
) -> None:
    """C[row, j] += share · ρ(h) for j < row, where h is the lag in ranges under one structure.

    ρ is a cubic in t = h², c₀ + c₁t + c₂t² + c₃t³. The exponent and the leading bits of t number
    its piece of the `table`. With `afresh`, the row first gets the nugget at a lag of zero, and 0
    elsewhere.
    """
    _, _, pieces, columns, _ = scratch
    start, share, nugget = model
    nearest = splat(NEAREST)
    along = columns[_ALONG]
    across = columns[_ACROSS]
    lags = columns[_LAGS]
    end = row * WIDE
    step = matrix.shape[2]
    row_start = row * matrix.shape[1] * WIDE
    u = load(along, end)
    v = load(across, end)
    j = 0
    while j < end:
        du, dv = u - load(along, j), v - load(across, j)
        lag = du * du + dv * dv
        if afresh:
            store(matrix, row_start + j, where_less(lag, nearest, nugget, splat(0.0)))
        lag = lesser(greater(lag, nearest), splat(FARTHEST))
        store(lags, j, lag)
        store(pieces, j, ((as_integers(lag) >> splat(PIECE_SHIFT)) + start) << splat(2))
        j += step
    j = 0
    while j < end:
        c0, c1, c2, c3 = gather_fours(table, pieces, j)
        t = load(lags, j)
        store(
            matrix,
            row_start + j,
            load(matrix, row_start + j) + share * (c0 + t * (c1 + t * (c2 + t * c3))),
        )
        j += step
