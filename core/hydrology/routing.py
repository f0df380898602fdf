"""Flow accumulation, by flooding inwards from the rim (Barnes et al. 2014).

Flooding visits the cells from the lowest filled level up. That fills the depressions, gives each
cell of a flat its way out, and sorts the cells for passing the water down, all in one go.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..compute.jit import helper, kernel
from ..compute.threads import in_threads
from ..grid import Grid
from .settings import DEFAULT_ROUTING, Flow, Routing


def route_water(
    bed: np.ndarray,
    grid: Grid,
    routing: Routing = DEFAULT_ROUTING,
    *,
    surface: np.ndarray | None = None,
    melt: np.ndarray | None = None,
    outlet: np.ndarray | None = None,
) -> Flow:
    """Route one unit of water from every cell, or its `melt`. Water leaves at the rim and at gaps.

    >>> slope = np.array([[3.0, 2.0, 1.0]])
    >>> route_water(slope, Grid.covering((0, 0, 3, 1), 1)).accumulation.tolist()
    [[1.0, 2.0, 3.0]]
    """
    head = np.pad(routing.head(grid.checked(bed, "bed"), surface), 1, constant_values=np.nan)
    shape, head = head.shape, head.ravel()
    around = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
    # The cells that share a side come first, so that ways across flats run straight.
    # The last is the one furthest ahead.
    around.sort(key=lambda offset: abs(offset[0] * offset[1]))
    offsets = np.array([i * shape[1] + j for i, j in around])
    steepness = np.array(
        [1 / math.hypot(i * grid.cell_height, j * grid.cell_width) for i, j in around]
    )
    filled, state = head.copy(), np.isnan(head).astype(np.int8)
    order, parent, heap = (np.empty(len(head), np.int32) for _ in range(3))
    order = order[: _flood(filled, offsets, state, order, parent, heap, np.empty(len(head)))]
    level = filled
    if not routing.fill:
        level, order = head, order[np.argsort(head[order], kind="stable")]
    water = np.pad(
        np.ones(grid.shape) if melt is None else np.nan_to_num(melt).astype(float), 1
    ).ravel()
    drained = np.zeros(0) if outlet is None else np.pad(outlet.astype(float), 1).ravel()
    outflow = _pass_down(
        level, order, parent, offsets, steepness, routing.multiple, water, drained, np.empty(8)
    )

    def raster(flat: np.ndarray) -> np.ndarray:
        return (flat + 0 * head).reshape(shape)[1:-1, 1:-1]

    return Flow(
        raster(water), raster(filled - head), None if outlet is None else raster(drained), outflow
    )


def route_each(
    beds: Sequence[np.ndarray], grid: Grid, routing: Routing, **options: np.ndarray | None
) -> list[Flow]:
    return list(in_threads(lambda bed: route_water(bed, grid, routing, **options), beds))


@kernel
def _flood(
    level: np.ndarray,
    offsets: np.ndarray,
    seen: np.ndarray,
    order: np.ndarray,
    parent: np.ndarray,
    heap: np.ndarray,
    keys: np.ndarray,
) -> int:
    """Raise `level` to the spill level, fill `order` and `parent`, and count the cells.

    Cells at or below the water join `order` at once, and higher ones wait in the heap.
    """
    waiting = 0
    for cell in range(offsets[7], len(level) - offsets[7]):
        rim = False
        for k in range(8):
            rim |= level[cell + offsets[k]] != level[cell + offsets[k]]
        if rim and not seen[cell]:
            seen[cell], parent[cell] = 1, -1
            waiting = _push(heap, keys, waiting, cell, level[cell])
    done = count = 0
    while waiting or done < count:
        if done == count:
            height = keys[0]
            # All of one height go together, so that a flat drains to the nearest of its outlets.
            while waiting and keys[0] == height:
                order[count], count = heap[0], count + 1
                waiting = _pop(heap, keys, waiting)
        cell, done = order[done], done + 1
        here = level[np.uint64(cell)]
        for k in range(8):
            other = np.uint64(cell + offsets[k])
            if not seen[other]:
                seen[other], parent[other] = 1, cell
                if level[other] <= here:
                    level[other], order[count], count = here, other, count + 1
                else:
                    waiting = _push(heap, keys, waiting, np.int64(other), level[other])
    return count


@helper
def _push(heap: np.ndarray, keys: np.ndarray, size: int, cell: int, key: float) -> int:
    at = np.uint64(size)
    while at:
        above = (at - np.uint64(1)) >> np.uint64(1)
        if keys[above] <= key:
            break
        heap[at], keys[at], at = heap[above], keys[above], above
    heap[at], keys[at] = cell, key
    return size + 1


@helper
def _pop(heap: np.ndarray, keys: np.ndarray, size: int) -> int:
    """The hole sinks to a leaf with no branch to mispredict. The last entry rises from there."""
    last, at, one = np.uint64(size - 1), np.uint64(0), np.uint64(1)
    while at + at + one < last:
        child = at + at + one
        child += np.uint64(keys[child + one] < keys[child])
        heap[at], keys[at], at = heap[child], keys[child], child
    if at < last:
        _push(heap, keys, np.int64(at), heap[last], keys[last])
    return size - 1


@kernel
def _pass_down(
    level: np.ndarray,
    order: np.ndarray,
    parent: np.ndarray,
    offsets: np.ndarray,
    steepness: np.ndarray,
    multiple: bool,
    water: np.ndarray,
    drained: np.ndarray,
    shares: np.ndarray,
) -> float:
    """Accumulate `water` downwards, and then `drained` upwards. Returns the water that ends."""
    outflow = 0.0
    for n in range(len(order) - 1, -1, -1):
        cell = order[n]
        own = water[np.uint64(cell)]
        if _shares(level, cell, parent, offsets, steepness, multiple, shares):
            for k in range(8):
                water[np.uint64(cell + offsets[k])] += shares[k] * own
        else:
            outflow += own
    for cell in order[: len(drained)]:
        if drained[cell] == 0 and _shares(
            level, cell, parent, offsets, steepness, multiple, shares
        ):
            for k in range(8):
                drained[cell] += shares[k] * drained[cell + offsets[k]]
    return outflow


@helper
def _shares(
    level: np.ndarray,
    cell: int,
    parent: np.ndarray,
    offsets: np.ndarray,
    steepness: np.ndarray,
    multiple: bool,
    shares: np.ndarray,
) -> bool:
    """How a cell's water is shared among its neighbours. Returns False where it ends."""
    here, total, steepest, way = level[np.uint64(cell)], 0.0, 0.0, 0
    for k in range(8):
        fall = (here - level[np.uint64(cell + offsets[k])]) * steepness[k]
        shares[k] = fall = fall if fall > 0 else 0.0
        total, way, steepest = total + fall, k if fall > steepest else way, max(steepest, fall)
    if total > 0:
        for k in range(8):
            shares[k] = shares[k] * (1 / total) if multiple else 1.0 * (k == way)
        return True
    for k in range(8):
        shares[k] = cell + offsets[k] == parent[cell]
    return parent[cell] >= 0 and level[parent[cell]] == here
