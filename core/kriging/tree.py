"""A k-d tree whose nodes know their lowest point index, so that a search can skip later points."""

from __future__ import annotations

import numpy as np

from ..compute.jit import helper, kernel

LEAF_SIZE = 32
MAX_DEPTH = 120
# The columns of `Tree.nodes`.
START = 0
END = 1
CHILD = 2
LOWEST_INDEX = 3
# The columns of `Tree.boxes`.
CENTRE_X = 0
CENTRE_Y = 1
HALF_WIDTH = 2
HALF_HEIGHT = 3


class Tree:
    """Points sorted into nested boxes. Within a leaf they stay in the order given.

    Attributes
    ----------
    boxes : (nodes, 4) centre x and y, half width and half height
    nodes : (nodes, 4) first slot, end slot, first child (-1 in a leaf), lowest point index
    x, y, index : by slot. Three more follow, so that four can be read from any slot
    """

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        capacity = len(x) // 4 + 1
        while not self._built(x, y, capacity):
            capacity *= 4

    def _built(self, x: np.ndarray, y: np.ndarray, capacity: int) -> bool:
        """Sort the points into at most `capacity` nodes. Returns False if those are too few."""
        self.x, self.y = (np.append(np.asarray(c, np.float64), np.zeros(3)) for c in (x, y))
        self.index = np.arange(len(x) + 3)
        self.boxes = np.empty((capacity, 4))
        self.nodes = np.empty((capacity, 4), np.int32)
        depth = np.empty(capacity, np.int32)
        spare = np.empty((len(x), 3))
        return _build(self.x, self.y, self.index, self.boxes, self.nodes, depth, spare)

    def __len__(self) -> int:
        return len(self.index) - 3

    def renumbered(self, indices: np.ndarray) -> Tree:
        """The tree of a subset of points, with their rising `indices` in the whole set."""
        indices = np.append(indices, [np.iinfo(np.int32).max] * 3)
        self.index = indices[self.index]
        # Places that hold no node hold anything.
        self.nodes[:, LOWEST_INDEX] = indices.take(self.nodes[:, LOWEST_INDEX], mode="clip")
        return self

    def by_place(self, points: np.ndarray) -> np.ndarray:
        """An order for the given point indices that keeps nearby ones together."""
        slot = np.empty_like(self.index)
        slot[self.index] = np.arange(len(slot))
        # Sorting on 16 bits is a radix sort, and fine enough for the cache.
        coarse = slot[points] >> max(0, len(slot).bit_length() - 16)
        return np.argsort(coarse.astype(np.uint16), kind="stable")


@kernel
def _build(
    x: np.ndarray,
    y: np.ndarray,
    index: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    depth: np.ndarray,
    spare: np.ndarray,
) -> bool:
    """Build the tree breadth first, by halving each box along its longer side.

    x, y and `index` are reordered in place. Returns False if `nodes` is too short.
    """
    nodes[0, START] = 0
    nodes[0, END] = len(spare)
    depth[0] = 0
    node = 0
    count = 1
    while node < count:
        start, end = nodes[node, START], nodes[node, END]
        west, east, south, north = np.inf, -np.inf, np.inf, -np.inf
        for i in range(start, end):
            west, east = min(west, x[i]), max(east, x[i])
            south, north = min(south, y[i]), max(north, y[i])
        boxes[node, CENTRE_X] = (west + east) / 2
        boxes[node, CENTRE_Y] = (south + north) / 2
        boxes[node, HALF_WIDTH] = (east - west) / 2
        boxes[node, HALF_HEIGHT] = (north - south) / 2
        nodes[node, CHILD] = -1
        nodes[node, LOWEST_INDEX] = index[start] if end > start else 0
        if end - start > LEAF_SIZE and depth[node] < MAX_DEPTH:
            by_x = east - west >= north - south
            middle = boxes[node, CENTRE_X] if by_x else boxes[node, CENTRE_Y]
            split = _partition(x, y, index, (start, end), by_x, middle, spare)
            if start < split < end:
                if count + 2 > len(nodes):
                    return False
                nodes[node, CHILD] = count
                nodes[count, START] = start
                nodes[count, END] = split
                nodes[count + 1, START] = split
                nodes[count + 1, END] = end
                depth[count] = depth[count + 1] = depth[node] + 1
                count += 2
        node += 1
    return True


@helper
def _partition(
    x: np.ndarray,
    y: np.ndarray,
    index: np.ndarray,
    slots: tuple,
    by_x: bool,
    middle: float,
    spare: np.ndarray,
) -> int:
    """Move the points whose x, or else y, is below `middle` to the front of their `slots`.

    Both parts keep their order. Returns the slot at which the second part starts.
    """
    start, end = slots
    split = np.int64(start)
    moved = 0
    for i in range(start, end):
        # Writing to both sides spares a branch that could not be predicted.
        px = x[i]
        py = y[i]
        point = index[i]
        x[split] = px
        y[split] = py
        index[split] = point
        spare[moved, 0] = px
        spare[moved, 1] = py
        spare[moved, 2] = point
        is_below = (px if by_x else py) < middle
        split += is_below
        moved += not is_below
    for i in range(moved):
        x[split + i] = spare[i, 0]
        y[split + i] = spare[i, 1]
        index[split + i] = spare[i, 2]
    return int(split)
