"""The one neighbour search: the nearest points in each sector of an ellipse.

Sector borders lie 22.5° off the axes and diagonals, so that no row, column or diagonal of a
grid falls on one, and all directions are treated alike.

A candidate's key is its squared distance, with the point's index in place of the last bits. Keys
sort without branches, and of equally near points the earlier one wins.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ..compute.jit import helper, kernel
from ..compute.simd import (
    absolute,
    aligned_zeros,
    as_floats,
    as_integers,
    greater,
    less_bits,
    lesser,
    load,
    shift_in,
    splat,
    store,
    where_less,
)
from .search import Search
from .tree import LEAF_SIZE, MOST_DEPTH, Tree

_TAN = math.tan(math.pi / 8)
# An offset (u, v) lies above border line k where _BORDERS[0, k] * u + _BORDERS[1, k] * v > 0.
_BORDERS = np.array([[-_TAN, _TAN, 1.0, 1.0], [1.0, 1.0, -_TAN, _TAN]])
# Enough for rounding errors not to tell equal distances apart.
_LEAST_INDEX_BITS = 20
# The list of keys that comes after the eight sectors' own.
_OTHERS = 8
_NO_LIMIT = 1e300


def find_neighbours(
    tree: Tree,
    x: np.ndarray,
    y: np.ndarray,
    visible: np.ndarray,
    metric: np.ndarray,
    search: Search,
) -> np.ndarray:
    """The neighbours of n targets, as (n, search.neighbours) point indices padded with -1.

    Target i sees only points with an index below `visible[i]`, and measures the distance of
    an offset d as the length of `metric[i] @ d`, where `metric` is (n, 2, 2).
    """
    found = np.full((len(x), search.neighbours), -1, np.int32)
    reach = _NO_LIMIT if search.radius is None else min(search.radius, 1e150) ** 2 * (1 + 1e-12)
    keys = aligned_zeros((_OTHERS + 1, -(-search.neighbours // 4) * 4))
    leaf = np.empty(LEAF_SIZE), np.empty(LEAF_SIZE, np.int64)
    scratch = keys, np.zeros(8), np.zeros(8), np.empty(MOST_DEPTH + 2, np.int64), *leaf
    index_mask = 2 ** max(len(tree.index).bit_length(), _LEAST_INDEX_BITS) - 1
    points = tree.boxes, tree.nodes, tree.x, tree.y, tree.index, index_mask
    targets = x, y, visible.astype(np.int64), np.ascontiguousarray(metric)
    sectors = search.sectors if search.neighbours >= search.sectors else 1
    _find(points, targets, reach, (sectors, _BORDERS, _sectors_of(sectors)), scratch, found)
    return found


@cache
def _sectors_of(sectors: int) -> np.ndarray:
    """For each code of a box, a bit for each sector that the box may reach into.

    The code has a bit for each border line that the box lies wholly below, and four more for
    those that it lies wholly above.
    """
    table, codes = np.zeros(256, np.int64), np.arange(256)
    for octant in range(8):
        above = (
            np.array([math.cos(octant * math.pi / 4), math.sin(octant * math.pi / 4)]) @ _BORDERS
        )
        excluding = sum(1 << (line if side > 0 else line + 4) for line, side in enumerate(above))
        table[codes & excluding == 0] |= 1 << octant * sectors // 8
    return table


@kernel
def _find(
    points: tuple, targets: tuple, reach: float, fan: tuple, scratch: tuple, found: np.ndarray
) -> None:
    """Fill each sector's share, then fill the places left with the nearest other points.

    A sector takes keys above its floor and distances below its bound.
    """
    keys, floors, bounds = scratch[0], scratch[1], scratch[2]
    wanted, sectors, index_mask = found.shape[1], fan[0], points[5]
    share = wanted // sectors
    for target in range(len(found)):
        for sector in range(sectors):
            floors[sector], bounds[sector] = 0.0, _numbered(reach, sector)
        held, quota, first, end = 0, share, 0, sectors
        while quota and first < end:
            for own in range(first, end):
                for place in range(0, quota, 4):
                    store(keys, own * keys.shape[1] + place, splat(np.inf))
            _nearest(points, targets, target, fan, (first, quota), scratch)
            for own in range(first, end):
                for place in range(quota):
                    if keys[own, place] < np.inf:
                        found[target, held] = (
                            np.float64(keys[own, place]).view(np.int64) & index_mask
                        )
                        held += 1
            if first == _OTHERS or sectors == 1:
                break
            for sector in range(sectors):
                floors[sector] = keys[sector, share - 1]
                bounds[sector] = _numbered(reach if floors[sector] < np.inf else 0.0, sector)
            quota, first, end = wanted - held, _OTHERS, _OTHERS + 1


@helper
def _nearest(
    points: tuple, targets: tuple, target: int, fan: tuple, lists: tuple, scratch: tuple
) -> None:
    """Walk the tree, past every box that lies beyond the bounds of all sectors that it is in."""
    (boxes, nodes), (sectors, borders, sectors_of) = points[:2], fan
    bounds, stack = scratch[2], scratch[3]
    x, y, visible, metric = targets[0][target], targets[1][target], targets[2][target], targets[3]
    a, b = metric[target, 0, 0], metric[target, 0, 1]
    c, d = metric[target, 1, 0], metric[target, 1, 1]
    zero, by_u, by_v = splat(0.0), load(borders, 0), load(borders, 4)
    by_x, by_y = splat(a) * by_u + splat(c) * by_v, splat(b) * by_u + splat(d) * by_v
    by_width, by_height = absolute(by_x), absolute(by_y)
    stack[0], top = 0, 1
    while top:
        top -= 1
        node = np.uint64(stack[np.uint64(top)])
        if nodes[node, 3] >= visible:
            continue
        dx, dy, wide, high = boxes[node, 0] - x, boxes[node, 1] - y, boxes[node, 2], boxes[node, 3]
        along = max(abs(a * dx + b * dy) - (abs(a) * wide + abs(b) * high), 0.0)
        across = max(abs(c * dx + d * dy) - (abs(c) * wide + abs(d) * high), 0.0)
        gap = splat(along * along + across * across)
        wanting = less_bits(gap, load(bounds, 0)) | less_bits(gap, load(bounds, 4)) << 4
        height = splat(dx) * by_x + splat(dy) * by_y
        slack = splat(wide) * by_width + splat(high) * by_height
        code = less_bits(height + slack, zero) | less_bits(slack, height) << 4
        if not wanting & sectors_of[np.uint64(code)]:
            continue
        child = nodes[node, 2]
        if child >= 0:
            first, second = boxes[np.uint64(child)], boxes[np.uint64(child + 1)]
            # The nearer child goes on top, since it tightens the bounds sooner.
            swap = dx * (second[0] - first[0]) + dy * (second[1] - first[1]) < 0
            stack[np.uint64(top)], stack[np.uint64(top + 1)] = child + 1 - swap, child + swap
            top += 2
            continue
        start, end = np.int64(nodes[node, 0]), np.int64(nodes[node, 1])
        while start < end:
            slots = start, min(start + LEAF_SIZE, end)
            hits = _sift(points, slots, (x, y, a, b, c, d), visible, sectors, scratch)
            if hits:
                _sort_in(hits, sectors, lists, points[5], scratch)
            start += LEAF_SIZE


@helper
def _sift(
    points: tuple, slots: tuple, target: tuple, visible: int, sectors: int, scratch: tuple
) -> int:
    """Note the keys and sectors of a leaf's points. Returns a bit for each one within its bound."""
    _, _, px, py, index, index_mask = points
    _, _, bounds, _, leaf_keys, leaf_sectors = scratch
    (start, end), (x, y, a, b, c, d) = slots, target
    hits = place = 0
    while start + place < end and index[np.uint64(start + place)] < visible:
        dx, dy = load(px, start + place) - splat(x), load(py, start + place) - splat(y)
        u, v = splat(a) * dx + splat(b) * dy, splat(c) * dx + splat(d) * dy
        # Without the 1e-300, a key could be subnormal, which some processes treat as zero.
        distance, point = u * u + (v * v + splat(1e-300)), load(index, start + place)
        bound = _sector_bound(u, v, bounds, sectors) if sectors > 1 else splat(bounds[0])
        hits |= (less_bits(distance, bound) & less_bits(point, splat(visible))) << place
        rounded = (as_integers(distance) + splat(index_mask >> 1)) & splat(~index_mask)
        store(leaf_keys, place, as_floats(rounded | point))
        store(leaf_sectors, place, as_integers(bound) & splat(7))
        place += 4
    return hits & ((1 << end - start) - 1)


@helper
def _sort_in(hits: int, sectors: int, lists: tuple, index_mask: int, scratch: tuple) -> None:
    """Put the leaf's keys in their sectors' lists, or all in the last one, and tighten bounds."""
    keys, floors, bounds, _, leaf_keys, leaf_sectors = scratch
    first, quota = lists
    while hits:
        at = np.uint64(trailing_zeros(hits))
        hits &= hits - 1
        sector, key = leaf_sectors[at], leaf_keys[at]
        if key <= floors[np.uint64(sector)]:
            continue
        before, place = splat(0.0), max(sector, first) * keys.shape[1]
        last = place + quota
        while place < last:
            old = load(keys, place)
            store(keys, place, lesser(old, greater(shift_in(before, old), splat(key))))
            before, place = old, place + 4
    for sector in range(sectors):
        # The margin lets in a point that is as far as the last, and may win by its index.
        farthest = keys[np.uint64(max(sector, first)), np.uint64(quota - 1)]
        bounds[sector] = _numbered(
            min(bounds[sector], farthest * (1 + index_mask * 2.0**-51)), sector
        )


@helper
def _numbered(bound: float, sector: int) -> np.float64:
    """A bound carries its sector's number in its last bits, so that one choice gives both."""
    return np.int64(np.float64(bound).view(np.int64) & ~7 | sector).view(np.float64)


@helper
def _sector_bound(u: object, v: object, bounds: np.ndarray, sectors: int) -> object:
    """The bound of the sector that each of four offsets lies in. Octants count from east."""

    def of(octant: int) -> object:
        return splat(bounds[np.uint64(octant * sectors >> 3)])

    p, q, r, s = splat(_TAN) * u, splat(-_TAN) * u, splat(_TAN) * v, splat(-_TAN) * v
    north = where_less(u, s, where_less(v, q, of(4), of(3)), where_less(u, r, of(2), of(1)))
    south = where_less(u, s, where_less(u, r, of(5), of(6)), where_less(v, q, of(7), of(0)))
    return where_less(v, p, south, north)
