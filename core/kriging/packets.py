"""The search for targets side by side, which share most of their neighbours and so one walk.

Each target of a packet has a lane. The keys are those of `neighbours.py`.
"""

from __future__ import annotations

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ..compute.jit import helper, kernel
from ..compute.simd import (
    WIDE,
    aligned_zeros,
    as_floats,
    as_integers,
    greater,
    less_bits,
    lesser,
    load_wide as load,
    splat_wide as splat,
    store,
    where_less,
)
from ..records.kriging import Search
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
from .tree import CHILD, END, HALF_HEIGHT, HALF_WIDTH, MAX_DEPTH, START, Tree

# Judgement: packets pay if this share of the targets follow the previous one closely.
_MIN_SHARE_CLOSE = 0.8
# Judgement: a packet ends at a step of this many times the median step between targets.
_JUMP_FACTOR = 3
# Half of a packet's extent, with a margin for rounding.
_HALF = 0.501
# The last bits of this float64 count whole numbers.
_WHOLE = 2.0**52


def are_side_by_side(x: np.ndarray, y: np.ndarray, metric: np.ndarray, tree: Tree) -> bool:
    """Whether the targets can be searched in packets.

    They must share one metric, and most must follow the previous target within twice the points'
    mean spacing, √(area / points).
    """
    steps = np.abs(np.diff(x)) + np.abs(np.diff(y))
    area = 4 * tree.boxes[0, HALF_WIDTH] * tree.boxes[0, HALF_HEIGHT]
    return bool(
        len(x) >= WIDE
        and np.mean(steps**2 * len(tree) < 4 * area) > _MIN_SHARE_CLOSE
        and (metric == metric[0]).all()
    )


def search_in_packets(
    points: tuple, x: np.ndarray, y: np.ndarray, metric: np.ndarray, search: Search
) -> np.ndarray:
    """(targets, sectors, share) the sorted keys of each sector's nearest points.

    All targets must see all points, and share the (2, 2) `metric`.
    """
    sectors = search.usable_sectors
    nearest = np.empty((len(x), sectors, search.neighbours // sectors))
    keys = aligned_zeros((*nearest.shape[1:], WIDE))
    lanes = aligned_zeros((3, WIDE))
    scratch = keys, aligned_zeros((8, WIDE)), np.zeros(8), lanes, np.empty(MAX_DEPTH + 2, np.int64)
    jump = _JUMP_FACTOR * np.median(np.abs(np.diff(x)) + np.abs(np.diff(y)))
    targets = x, y, tuple(metric.ravel().tolist()), float(jump), float(search.squared_reach)
    _search(points, targets, (BORDERS, sectors_of_boxes(sectors)), scratch, nearest)
    return nearest


@kernel
def _search(points: tuple, targets: tuple, fan: tuple, scratch: tuple, nearest: np.ndarray) -> None:
    """Fill `nearest` with each sector's nearest points, for up to WIDE adjacent targets at a time.

    Such a packet walks the tree once. Each target has its own `bounds`, and the walk skips a box
    only if it lies beyond the `widest` of them.
    """
    x, y, metric, jump, squared_radius = targets
    keys, bounds, widest, lanes, stack = scratch
    boxes, nodes, _, _, _, _ = points
    borders, sectors_of_box = fan
    first = 0
    while first < len(x):
        end = first + 1
        while (
            end < min(first + WIDE, len(x))
            and abs(x[end] - x[end - 1]) + abs(y[end] - y[end - 1]) <= jump
        ):
            end += 1
        west, east, south, north = np.inf, -np.inf, np.inf, -np.inf
        for lane in range(WIDE):
            at = min(first + lane, end - 1)
            lanes[0, lane] = x[at]
            lanes[1, lane] = y[at]
            west = min(west, x[at])
            east = max(east, x[at])
            south = min(south, y[at])
            north = max(north, y[at])
        box = (west + east) / 2, (south + north) / 2, (east - west) * _HALF, (north - south) * _HALF
        for place in range(0, keys.size, WIDE):
            store(keys, place, splat(np.inf))
        for sector in range(len(keys)):
            widest[sector] = numbered(squared_radius, sector)
            store(bounds, sector * WIDE, splat(widest[sector]))
        view = view_from(box, metric, borders)
        stack[0] = 0
        top = 1
        while top:
            top -= 1
            node = np.uint64(stack[np.uint64(top)])
            if not is_wanted(boxes, node, view, widest, sectors_of_box):
                continue
            if nodes[node, CHILD] >= 0:
                top = push_children(boxes, nodes, node, view, stack, top)
            else:
                _take_leaf(points, nodes[node, START], nodes[node, END], metric, scratch)
        for target in range(first, end):
            for sector in range(len(keys)):
                for k in range(keys.shape[1]):
                    nearest[target, sector, k] = keys[sector, k, target - first]
        first = end


@helper
def _take_leaf(points: tuple, start: int, end: int, metric: tuple, scratch: tuple) -> None:
    """Offer the points `start` to `end` of a tree's leaf to all targets of a packet.

    A point that is nearer than its sector's bound is inserted into that sector's sorted keys. The
    bound then shrinks to the last key. The last three bits of a bound hold its sector's number.
    """
    _, _, px, py, index, index_mask = points
    keys, bounds, widest, lanes, _ = scratch
    a, b, c, d = metric
    x = load(lanes, 0)
    y = load(lanes, WIDE)
    sectors = len(keys)
    size = keys[0].size
    touched = 0

    def of(octant: int) -> object:
        return load(bounds, (octant * sectors >> 3) * WIDE)

    octant_bounds = of(0), of(1), of(2), of(3), of(4), of(5), of(6), of(7)
    for slot in range(np.uint64(start), np.uint64(end)):
        dx, dy = splat(px[slot]) - x, splat(py[slot]) - y
        u, v = splat(a) * dx + splat(b) * dy, splat(c) * dx + splat(d) * dy
        distance = u * u + (v * v + splat(TINY))
        bound = by_octant(u, v, splat(TAN), splat(-TAN), octant_bounds)
        hits = less_bits(distance, bound)
        if not hits:
            continue
        rounded = (as_integers(distance) + splat(index_mask >> 1)) & splat(~index_mask)
        point_key = where_less(
            distance, bound, as_floats(rounded | splat(index[slot])), splat(np.inf)
        )
        # As a float, the sector's number can choose lanes.
        sector_bits = as_integers(bound) & splat(SECTOR_BITS)
        number = as_floats(sector_bits | as_integers(splat(_WHOLE))) - splat(_WHOLE)
        store(lanes, 2 * WIDE, number)
        while hits:
            which = lanes[2, np.uint64(trailing_zeros(hits))]
            apart = (number - splat(which)) * (number - splat(which))
            hits = hits & ~less_bits(apart, splat(0.5))
            touched = touched | 1 << int(which)
            key = where_less(apart, splat(0.5), point_key, splat(np.inf))
            place = int(which) * size
            last = place + size
            while place < last:
                old = load(keys, place)
                store(keys, place, lesser(key, old))
                key = greater(old, key)
                place = place + keys.shape[2]
    while touched:
        sector = trailing_zeros(touched)
        farthest = load(keys, (sector + 1) * size - WIDE) * splat(1 + index_mask * TWO_LAST_BITS)
        smaller = as_integers(lesser(farthest, load(bounds, sector * WIDE)))
        bound = smaller & splat(~SECTOR_BITS) | splat(sector)
        store(bounds, sector * WIDE, as_floats(bound))
        touched = touched & touched - 1
        widest[sector] = 0.0
        for lane in range(WIDE):
            widest[sector] = max(widest[sector], bounds[sector, lane])
