"""Fills depressions by flooding inwards from the rim (Barnes et al. 2014), and crosses flats.

Kernels take flat rasters that have a border of cells which are never visited. A cell's `route`
is 0 if it has a lower neighbour or lies on the rim. In a flat, it is the length of the shortest way
out, with the first step of that way in its last three bits. It depends on the levels alone, so
tiles find the same one.
"""

from __future__ import annotations

import numpy as np

from ..compute.jit import helper, kernel

# Those that share a side come first, and the last is the one furthest ahead.
AROUND = ((-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1))
NO_ROUTE = 2**52
# Of two ways with as many steps, that with fewer diagonal ones is the shorter.
_STEP = 2**23
_DIAGONAL = 8
# The last three bits of a route. They hold 7 − the place in `AROUND`, so that sides win ties.
_DIRECTION = 7


def offsets_in(shape: tuple[int, ...]) -> np.ndarray:
    return np.array([i * shape[1] + j for i, j in AROUND])


def flood(head: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a raster with a border of NaN: the flat filled level, routes, and cells from low up."""
    level = head.flatten()
    route = np.full(head.size, NO_ROUTE)
    order, heap = np.empty((2, head.size), np.int32)
    scratch = np.isnan(level).view(np.int8), heap, np.empty(head.size)
    return level, route, order[: _flood(level, offsets_in(head.shape), route, order, *scratch)]


def routes_within(level: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The routes of a filled window, given those `known` in its outermost cells."""
    route = known.copy()
    inner = np.pad(np.ones(np.subtract(level.shape, 2), np.int8), 1)
    route[1:-1, 1:-1] = NO_ROUTE
    scratch = np.empty(2 * level.size, np.int32), np.empty(2 * level.size), inner.ravel()
    _cross_flats(level.ravel(), offsets_in(level.shape), route.ravel(), *scratch)
    return route


@helper
def step_of(route: int) -> int:
    """The place in `AROUND` of a route's first step."""
    return _DIRECTION - (route & _DIRECTION)


@helper
def _way_out(level: np.ndarray, offsets: np.ndarray, route: np.ndarray, cell: int) -> int:
    """The shortest route across a flat by way of a neighbour at the same level.

    A route is one number. Its high bits count the steps, and its last three give the direction.
    """
    best = NO_ROUTE
    here = level[np.uint64(cell)]
    for k in range(len(AROUND)):
        other = np.uint64(cell + offsets[k])
        if level[other] == here:
            length = (route[other] & ~_DIRECTION) + _STEP + _DIAGONAL * (k > 3)
            best = min(best, length + _DIRECTION - k)
    return best


@kernel
def _flood(
    level: np.ndarray,
    offsets: np.ndarray,
    route: np.ndarray,
    order: np.ndarray,
    seen: np.ndarray,
    heap: np.ndarray,
    keys: np.ndarray,
) -> int:
    """Priority-Flood: raise `level` to the spill level, and fill `order` and `route`.

    The flood starts at the cells beside NaN, and always goes on from the lowest cell that it has
    reached. A neighbour at or below that level is raised to it and joins `order` at once. Higher
    ones wait in the heap. Returns the number of cells.
    """
    waiting = 0
    for cell in range(offsets[-1], len(level) - offsets[-1]):
        rim = False
        for k in range(len(AROUND)):
            rim |= level[cell + offsets[k]] != level[cell + offsets[k]]
        if rim and not seen[cell]:
            seen[cell] = 1
            waiting = _push(heap, keys, waiting, cell, level[cell])
    done = count = outlets = 0
    while waiting or done < count:
        if done == count:
            height = keys[0]
            # All of one height go together, so that a flat drains to the nearest of its outlets.
            while waiting and keys[0] == height:
                order[count] = heap[0]
                route[np.uint64(heap[0])] = 0
                count = count + 1
                waiting = _pop(heap, keys, waiting)
            outlets = count
        cell = order[done]
        done = done + 1
        here = level[np.uint64(cell)]
        if done > outlets:
            route[np.uint64(cell)] = _way_out(level, offsets, route, cell)
        for k in range(len(AROUND)):
            other = np.uint64(cell + offsets[k])
            if not seen[other]:
                seen[other] = 1
                if level[other] <= here:
                    level[other] = here
                    order[count] = other
                    count = count + 1
                else:
                    waiting = _push(heap, keys, waiting, np.int64(other), level[other])
    return count


@kernel
def _cross_flats(
    level: np.ndarray,
    offsets: np.ndarray,
    route: np.ndarray,
    heap: np.ndarray,
    keys: np.ndarray,
    open_: np.ndarray,
) -> None:
    """Find the `route` of each cell where `open_` is 1, breadth first from its flat's outlets.

    A cell with a lower neighbour gets the route 0. A cell enters the heap when its first neighbour
    leaves it. One beside an outlet is in the heap from the start, since that outlet's own route may
    be long.
    """
    for cell in range(len(level)):
        if open_[cell]:
            flat = level[cell] == level[cell]
            for k in range(len(AROUND)):
                flat &= level[cell + offsets[k]] >= level[cell]
            if not flat:
                route[cell] = 0
                open_[cell] = 0
    waiting = 0
    for cell in range(len(level)):
        if open_[cell]:
            best = _way_out(level, offsets, route, cell)
            if best < NO_ROUTE:
                waiting = _push(heap, keys, waiting, cell, float(best // _STEP))
    while waiting:
        cell = int(heap[0])
        steps = keys[0]
        waiting = _pop(heap, keys, waiting)
        if route[cell] < NO_ROUTE:
            continue
        route[cell] = _way_out(level, offsets, route, cell)
        for k in range(len(AROUND)):
            other = cell + offsets[k]
            if open_[other] and route[other] == NO_ROUTE and level[other] == level[cell]:
                open_[other] = 0
                waiting = _push(heap, keys, waiting, other, steps + 1)


@helper
def _push(heap: np.ndarray, keys: np.ndarray, size: int, cell: int, key: float) -> int:
    """Add a cell to a binary heap with the lowest key on top. Returns the new size."""
    at = np.uint64(size)
    while at:
        above = (at - np.uint64(1)) >> np.uint64(1)
        if keys[above] <= key:
            break
        heap[at] = heap[above]
        keys[at] = keys[above]
        at = above
    heap[at] = cell
    keys[at] = key
    return size + 1


@helper
def _pop(heap: np.ndarray, keys: np.ndarray, size: int) -> int:
    """Remove the top entry of a binary heap. Returns the new size.

    The hole sinks to a leaf along the smaller children, and the last entry rises from there.
    """
    last = np.uint64(size - 1)
    at = np.uint64(0)
    one = np.uint64(1)
    while at + at + one < last:
        child = at + at + one
        child += np.uint64(keys[child + one] < keys[child])
        heap[at] = heap[child]
        keys[at] = keys[child]
        at = child
    if at < last:
        _push(heap, keys, np.int64(at), heap[last], keys[last])
    return size - 1
