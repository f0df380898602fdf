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
    SECTOR_BITS,
    TAN,
    TINY,
    TWO_LAST_BITS,
    by_octant,
    is_wanted,
    numbered,
    push_children,
    sectors_of_boxes,
    view_from,
)
from .tree import CHILD, END, LEAF_SIZE, LOWEST_INDEX, MAX_DEPTH, START, Tree

# Enough for rounding errors not to tell equal distances apart.
_MIN_INDEX_BITS = 20
# The list of keys that comes after the eight sectors' own.
_OTHERS = 8
# A bound is widened by this share, for the rounding of coordinates.
_BOUND_MARGIN = 1e-5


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
    index_mask = 2 ** max(len(tree.index).bit_length(), _MIN_INDEX_BITS) - 1
    all_points = _tree_arrays(tree, index_mask)
    off_lattice = _tree_arrays(lattice.others if lattice else tree, index_mask)
    cells = lattice.cells_of(x, y, visible) if lattice else np.full(len(x), -1)
    metric = np.ascontiguousarray(metric)
    packet_keys = np.zeros((0, 0, 0))
    if visible.min(initial=len(tree)) >= len(tree) and are_side_by_side(x, y, metric, tree):
        packet_keys = search_in_packets(all_points, x, y, metric[0], search)
    targets = x, y, visible.astype(np.int64), metric, cells, packet_keys
    fan = search.usable_sectors, BORDERS, sectors_of_boxes(search.usable_sectors)
    nearest = np.full((len(x), search.neighbours), -1, np.int32)
    trees = all_points, off_lattice
    scan = _lattice_arrays(lattice)
    _find(trees, scan, targets, search.squared_reach, fan, _scratch(search), nearest)
    return nearest


def _tree_arrays(tree: Tree, index_mask: int) -> tuple:
    return tree.boxes, tree.nodes, tree.x, tree.y, tree.index, index_mask


def _lattice_arrays(lattice: Lattice | None) -> tuple:
    """The raster, offsets, distances and points of a lattice, and room to note hits."""
    if lattice is None:
        no_table = np.zeros((0, 0))
        no_offsets = np.zeros((0, 0), np.int32)
        return np.zeros(0, np.int32), no_offsets, no_table, no_table, np.empty(1, np.int64)
    hits = np.empty(lattice.offsets.shape[1] + 1, np.int64)
    return lattice.raster, lattice.offsets, lattice.distances, lattice.points, hits


def _scratch(search: Search) -> tuple:
    """The working arrays of a search. The sorted lists of keys are padded to whole vectors."""
    keys = aligned_zeros((_OTHERS + 1, -(-search.neighbours // 4) * 4))
    floors = np.zeros(_OTHERS)
    bounds = np.zeros(_OTHERS)
    stack = np.empty(MAX_DEPTH + 2, np.int64)
    leaf_keys = np.empty(LEAF_SIZE)
    leaf_sectors = np.empty(LEAF_SIZE, np.int64)
    return keys, floors, bounds, stack, leaf_keys, leaf_sectors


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
    """Fill each target's row of `nearest` with point indices, in two passes.

    The first pass gives each sector an equal share of the neighbours. Its keys come from the search
    in packets, from the lattice, or from the tree. The second pass fills the places that are left
    with the nearest other points. A pass fills the sorted lists of keys from `first` to `end`, and
    a sector accepts keys above its floor and distances below its bound.
    """
    all_points, off_lattice = trees
    _, _, _, _, _, index_mask = all_points
    _, _, _, _, cells, packet_keys = targets
    sectors, _, _ = fan
    keys, floors, bounds, _, _, _ = scratch
    wanted = nearest.shape[1]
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
            if first == 0 and len(packet_keys):
                for key_list in range(end):
                    for place in range(quota):
                        keys[key_list, place] = packet_keys[target, key_list, place]
            else:
                points = all_points
                can_scan = first == 0 and cells[target] >= 0
                if can_scan and _scan(scan, targets, target, share, index_mask, scratch):
                    points = off_lattice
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
    """Find a target's neighbours on the lattice, by trying each sector's offsets, nearest first.

    Returns whether every sector got its `share`. If not, the keys are discarded and only the bounds
    stay, and the tree of all points finds the neighbours within them. Keys come from the points'
    own coordinates, so that their rounding settles ties as it does in a tree.
    """
    raster, offsets, distances, places, hits = scan
    keys, _, bounds, _, _, _ = scratch
    x, y, visible, cell, (a, b, c, d) = _target(targets, target)
    last = offsets.shape[1] - 1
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
                bound = distances[sector, np.uint64(hits[share - 1])] * (1 + _BOUND_MARGIN)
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
                np.float64(u * u + (v * v + TINY)).view(np.int64) + (index_mask >> 1)
            ) & ~index_mask
            _insert(keys, sector, share, np.int64(rounded | point).view(np.float64))
        bounds[sector] = numbered(bound, sector)
    return True


@helper
def _target(targets: tuple, number: int) -> tuple:
    """One target's x, y, count of visible points, place in the lattice, and metric by rows."""
    x, y, visible, metrics, cells, _ = targets
    first_row = metrics[number, 0, 0], metrics[number, 0, 1]
    second_row = metrics[number, 1, 0], metrics[number, 1, 1]
    return x[number], y[number], visible[number], cells[number], first_row + second_row


@helper
def _insert(keys: np.ndarray, key_list: int, quota: int, key: float) -> None:
    """Insert a key into one of the sorted lists, whose last key drops out.

    The new list is new[i] = min(old[i], max(old[i − 1], key)), computed four keys at a time.
    """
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
    """Search the k-d tree depth first, and insert the target's nearest points into the lists.

    A box is skipped if all its points come later on the path than the target, or if it lies beyond
    the bounds of all sectors that it reaches into.
    """
    boxes, nodes, _, _, _, index_mask = points
    sectors, borders, sectors_of_box = fan
    _, _, bounds, stack, _, _ = scratch
    x, y, visible, _, (a, b, c, d) = _target(targets, target)
    view = view_from((x, y, 0.0, 0.0), (a, b, c, d), borders)
    stack[0] = 0
    top = 1
    while top:
        top -= 1
        node = np.uint64(stack[np.uint64(top)])
        if nodes[node, LOWEST_INDEX] >= visible:
            continue
        if not is_wanted(boxes, node, view, bounds, sectors_of_box):
            continue
        if nodes[node, CHILD] >= 0:
            top = push_children(boxes, nodes, node, view, stack, top)
            continue
        start, end = np.int64(nodes[node, START]), np.int64(nodes[node, END])
        while start < end:
            slots = start, min(start + LEAF_SIZE, end)
            hits = _sift(points, slots, (x, y, a, b, c, d), visible, sectors, scratch)
            if hits:
                _sort_in(hits, sectors, lists, index_mask, scratch)
            start += LEAF_SIZE


@helper
def _sift(
    points: tuple, slots: tuple, target: tuple, visible: int, sectors: int, scratch: tuple
) -> int:
    """Compute the keys and sectors of the points in a leaf's `slots`, four at a time.

    The squared distance is u² + v², with (u, v) = metric · offset. Returns an integer with a bit
    set for each visible point that is nearer than its sector's bound.
    """
    _, _, px, py, index, index_mask = points
    _, _, bounds, _, leaf_keys, leaf_sectors = scratch
    start, end = slots
    x, y, a, b, c, d = target
    hits = place = 0
    while start + place < end and index[np.uint64(start + place)] < visible:
        dx, dy = load(px, start + place) - splat(x), load(py, start + place) - splat(y)
        u, v = splat(a) * dx + splat(b) * dy, splat(c) * dx + splat(d) * dy
        distance = u * u + (v * v + splat(TINY))
        point = load(index, start + place)
        bound = _bound_of(u, v, bounds, sectors) if sectors > 1 else splat(bounds[0])
        hits |= (less_bits(distance, bound) & less_bits(point, splat(visible))) << place
        rounded = (as_integers(distance) + splat(index_mask >> 1)) & splat(~index_mask)
        store(leaf_keys, place, as_floats(rounded | point))
        store(leaf_sectors, place, as_integers(bound) & splat(SECTOR_BITS))
        place += 4
    return hits & ((1 << end - start) - 1)


@helper
def _sort_in(hits: int, sectors: int, lists: tuple, index_mask: int, scratch: tuple) -> None:
    """Insert a leaf's `hits` into the sorted lists, and shrink each bound to its list's last key.

    In the first pass, a key goes into its sector's list. In the second, all go into `_OTHERS`.
    """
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
            min(bounds[sector], farthest * (1 + index_mask * TWO_LAST_BITS)), sector
        )


@helper
def _bound_of(u: object, v: object, bounds: np.ndarray, sectors: int) -> object:
    """In each lane, the bound of the sector in which the offset (u, v) lies."""

    def of(octant: int) -> object:
        return splat(bounds[np.uint64(octant * sectors >> 3)])

    return by_octant(
        u, v, splat(TAN), splat(-TAN), (of(0), of(1), of(2), of(3), of(4), of(5), of(6), of(7))
    )
