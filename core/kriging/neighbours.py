"""The one neighbour search: the nearest points in each sector of an ellipse.

A candidate's key is its squared distance, with the point's index in place of the last bits. Keys
sort without branches, and of equally near points the earlier one wins.
"""

from __future__ import annotations

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ..compute.jit import helper, kernel
from ..compute.simd import (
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
)
from ..records.kriging import Search
from .lattice import AT_A_TIME, Lattice
from .packets import are_side_by_side, search_in_packets
from .sectors import (
    BORDERS,
    TAN,
    by_octant,
    is_wanted,
    numbered,
    push_children,
    sectors_of_boxes,
    view_from,
)
from .tree import LEAF_SIZE, MAX_DEPTH, Tree

# Enough for rounding errors not to tell equal distances apart.
_MIN_INDEX_BITS = 20
# The list of keys that comes after the eight sectors' own.
_OTHERS = 8


def find_neighbours(
    tree: Tree,
    x: np.ndarray,
    y: np.ndarray,
    visible: np.ndarray,
    metric: np.ndarray,
    search: Search,
    lattice: Lattice | None = None,
) -> np.ndarray:
    """The neighbours of n targets, as (n, search.neighbours) point indices padded with -1.

    Target i sees only points with an index below `visible[i]`, and measures the distance of
    an offset d as the length of `metric[i] @ d`, where `metric` is (n, 2, 2). A `lattice` of
    the same points, metric and search finds the same neighbours sooner.
    """
    nearest = np.full((len(x), search.neighbours), -1, np.int32)
    keys = aligned_zeros((_OTHERS + 1, -(-search.neighbours // 4) * 4))
    leaf = np.empty(LEAF_SIZE), np.empty(LEAF_SIZE, np.int64)
    scratch = keys, np.zeros(8), np.zeros(8), np.empty(MAX_DEPTH + 2, np.int64), *leaf
    index_mask = 2 ** max(len(tree.index).bit_length(), _MIN_INDEX_BITS) - 1
    points, others = (
        (source.boxes, source.nodes, source.x, source.y, source.index, index_mask)
        for source in (tree, lattice.others if lattice else tree)
    )
    cells = np.full(len(x), -1)
    scan = (np.zeros(0, np.int32), np.zeros((0, 0), np.int32), np.zeros((0, 0)), np.zeros((0, 0)))
    if lattice is not None:
        cells = lattice.cells_of(x, y, visible)
        scan = (lattice.raster, lattice.offsets, lattice.distances, lattice.points)
    metric = np.ascontiguousarray(metric)
    known = np.zeros((0, 0, 0))
    if visible.min(initial=len(tree)) >= len(tree) and are_side_by_side(x, y, metric, tree):
        known = search_in_packets(points, x, y, metric[0], search)
    targets = x, y, visible.astype(np.int64), metric, cells, known
    fan = search.usable_sectors, BORDERS, sectors_of_boxes(search.usable_sectors)
    hits = np.empty(scan[1].shape[1] + 1, np.int64)
    _find((points, others), (*scan, hits), targets, search.squared_reach, fan, scratch, nearest)
    return nearest


@kernel
def _find(
    trees: tuple,
    scan: tuple,
    targets: tuple,
    squared_radius: float,
    fan: tuple,
    scratch: tuple,
    nearest: np.ndarray,
) -> None:
    """Fill each sector's share, then fill the places left with the nearest other points.

    A sector takes keys above its floor and distances below its bound.
    """
    keys = scratch[0]
    floors = scratch[1]
    bounds = scratch[2]
    wanted = nearest.shape[1]
    sectors = fan[0]
    index_mask = trees[0][5]
    share = wanted // sectors
    for target in range(len(nearest)):
        for sector in range(sectors):
            floors[sector] = 0.0
            bounds[sector] = numbered(squared_radius, sector)
        taken = 0
        quota = share
        first = 0
        end = sectors
        while quota and first < end:
            for key_list in range(first, end):
                for place in range(0, quota, 4):
                    store(keys, key_list * keys.shape[1] + place, splat(np.inf))
            points = trees[0]
            cell = targets[4][target]
            known = targets[5]
            if first == 0 and len(known):
                for key_list in range(end):
                    for place in range(quota):
                        keys[key_list, place] = known[target, key_list, place]
            else:
                scanned = first == 0 and cell >= 0
                if scanned and _scan(scan, targets, target, share, index_mask, scratch):
                    points = trees[1]
                _nearest(points, targets, target, fan, (first, quota), scratch)
            for key_list in range(first, end):
                for place in range(quota):
                    if keys[key_list, place] < np.inf:
                        nearest[target, taken] = (
                            np.float64(keys[key_list, place]).view(np.int64) & index_mask
                        )
                        taken += 1
            if first == _OTHERS or sectors == 1:
                break
            for sector in range(sectors):
                floors[sector] = keys[sector, share - 1]
                bounds[sector] = numbered(
                    squared_radius if floors[sector] < np.inf else 0.0, sector
                )
            quota = wanted - taken
            first = _OTHERS
            end = _OTHERS + 1


@helper
def _scan(
    scan: tuple, targets: tuple, target: int, share: int, index_mask: int, scratch: tuple
) -> bool:
    """Try each sector's offsets from the nearest on. Returns whether they filled all sectors.

    If not, only the bounds stay, and the tree of all points finds the neighbours within them. Keys
    come from the points' own coordinates, so that their rounding settles ties as it does in a tree.
    """
    raster, offsets, distances, places, hits = scan
    keys = scratch[0]
    bounds = scratch[2]
    x = targets[0][target]
    y = targets[1][target]
    visible = targets[2][target]
    cell = targets[4][target]
    metric = targets[3][target]
    last = offsets.shape[1] - 1
    a, b, c, d = metric[0, 0], metric[0, 1], metric[1, 0], metric[1, 1]
    for sector in range(len(offsets)):
        taken = 0
        tried = 0
        bound = np.inf
        of_sector = offsets[sector]
        while tried < last and distances[sector, tried] <= bound:
            for k in range(tried, tried + AT_A_TIME):
                hits[np.uint64(taken)] = k
                taken += raster[np.uint64(cell + of_sector[np.uint64(k)])] < visible
            tried += AT_A_TIME
            if taken >= share:
                bound = distances[sector, np.uint64(hits[share - 1])] * (1 + 1e-5)
        if not bound < distances[sector, last]:
            for done in range(sector):
                for place in range(0, share, 4):
                    store(keys, done * keys.shape[1] + place, splat(np.inf))
            return False
        for k in range(taken):
            at = np.uint64(hits[k])
            if distances[sector, at] > bound:
                break
            point = np.int64(raster[np.uint64(cell + of_sector[at])])
            dx, dy = places[np.uint64(point), 0] - x, places[np.uint64(point), 1] - y
            u, v = a * dx + b * dy, c * dx + d * dy
            rounded = (
                np.float64(u * u + (v * v + 1e-300)).view(np.int64) + (index_mask >> 1)
            ) & ~index_mask
            _insert(keys, sector, share, np.int64(rounded | point).view(np.float64))
        bounds[sector] = numbered(bound, sector)
    return True


@helper
def _insert(keys: np.ndarray, key_list: int, quota: int, key: float) -> None:
    """Put a key in its place in one of the sorted lists."""
    before = splat(0.0)
    place = key_list * keys.shape[1]
    last = place + quota
    while place < last:
        old = load(keys, place)
        store(keys, place, lesser(old, greater(shift_in(before, old), splat(key))))
        before = old
        place = place + 4


@helper
def _nearest(
    points: tuple, targets: tuple, target: int, fan: tuple, lists: tuple, scratch: tuple
) -> None:
    """Walk the tree, past every box that lies beyond the bounds of all sectors that it is in."""
    boxes, nodes = points[:2]
    sectors = fan[0]
    bounds = scratch[2]
    stack = scratch[3]
    x = targets[0][target]
    y = targets[1][target]
    visible = targets[2][target]
    metric = targets[3]
    a, b = metric[target, 0, 0], metric[target, 0, 1]
    c, d = metric[target, 1, 0], metric[target, 1, 1]
    view = view_from((x, y, 0.0, 0.0), (a, b, c, d), fan[1])
    stack[0] = 0
    top = 1
    while top:
        top -= 1
        node = np.uint64(stack[np.uint64(top)])
        if nodes[node, 3] >= visible or not is_wanted(boxes, node, view, bounds, fan[2]):
            continue
        if nodes[node, 2] >= 0:
            top = push_children(boxes, nodes, node, view, stack, top)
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
    start, end = slots
    x, y, a, b, c, d = target
    hits = place = 0
    while start + place < end and index[np.uint64(start + place)] < visible:
        dx, dy = load(px, start + place) - splat(x), load(py, start + place) - splat(y)
        u, v = splat(a) * dx + splat(b) * dy, splat(c) * dx + splat(d) * dy
        # Without the 1e-300, a key could be subnormal, which some processes treat as zero.
        distance = u * u + (v * v + splat(1e-300))
        point = load(index, start + place)
        bound = _bound_of(u, v, bounds, sectors) if sectors > 1 else splat(bounds[0])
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
        sector = leaf_sectors[at]
        key = leaf_keys[at]
        if key <= floors[np.uint64(sector)]:
            continue
        _insert(keys, max(sector, first), quota, key)
    for sector in range(sectors):
        # The margin lets in a point that is as far as the last, and may win by its index.
        farthest = keys[np.uint64(max(sector, first)), np.uint64(quota - 1)]
        bounds[sector] = numbered(
            min(bounds[sector], farthest * (1 + index_mask * 2.0**-51)), sector
        )


@helper
def _bound_of(u: object, v: object, bounds: np.ndarray, sectors: int) -> object:
    def of(octant: int) -> object:
        return splat(bounds[np.uint64(octant * sectors >> 3)])

    return by_octant(
        u, v, splat(TAN), splat(-TAN), (of(0), of(1), of(2), of(3), of(4), of(5), of(6), of(7))
    )
