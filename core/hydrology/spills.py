"""Fills depressions in tiles, which a graph of their rims joins exactly (Barnes 2016).

Tiles share their outermost cells. Each of those is a node, numbered by its place in the grid, and
node 0 is wherever water leaves the grid. An edge is the level at which two nodes' basins meet.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from ..compute.jit import helper, kernel
from ..records.grid import Window
from .flood import AROUND, flood, offsets_in


@dataclass(frozen=True)
class Tile:
    """`head` is that of the window and one cell around it. `columns` is the grid's."""

    window: Window
    columns: int
    head: np.ndarray

    def nodes(self) -> np.ndarray:
        """Those of the outermost cells, row by row."""
        row, column = np.nonzero(self._outermost())
        return (row + self.window[0].start) * self.columns + column + self.window[1].start + 1

    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """(edges, 2) nodes, and their levels: the fewest that join all nodes."""
        _, _, ends, levels = self._basins()
        return np.append(0, self.nodes())[ends], levels

    def filled(self, spills: np.ndarray) -> np.ndarray:
        """The window's level, given that at which each of `nodes` spills."""
        level, label, _, _ = self._basins()
        return np.asarray(np.maximum(level, np.append(-np.inf, spills)[label]))

    def _outermost(self) -> np.ndarray:
        outermost = np.ones(np.subtract(self.head.shape, 2), bool)
        outermost[1:-1, 1:-1] = False
        return outermost

    def _basins(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Flood the tile as if water left at all its outermost cells.

        Returns the flooded level, each cell's basin, and the graph's edges: pairs of basins, and
        the levels at which they meet.
        """
        inner = np.s_[1:-1, 1:-1]
        gap = np.isnan(self.head)
        outermost = self._outermost()
        head = np.pad(self.head[inner], 1, constant_values=np.nan)
        level, _, order = flood(head)
        count = np.count_nonzero(outermost) + 1
        label = np.full(head.shape, -1, np.int32)
        label[inner][outermost] = np.arange(1, count)
        if gap.any():
            label[binary_dilation(gap, np.ones((3, 3), bool))] = 0
        ends = np.empty((count, 2), np.int32)
        levels = np.empty(count)
        state = label.ravel(), np.zeros(head.size, np.int8), np.arange(count)
        edges = _join(level, order, offsets_in(head.shape), state, ends, levels)
        return level.reshape(head.shape)[inner], label[inner], ends[:edges], levels[:edges]


@dataclass(frozen=True)
class Spills:
    """The level at which each node's water leaves the grid."""

    nodes: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, edges: list[tuple[np.ndarray, np.ndarray]]) -> Spills:
        """From the edges of all tiles.

        A node spills at the highest edge on its lowest way to node 0.
        """
        ends, edge_levels = map(np.concatenate, zip(*edges))
        nodes, numbers = np.unique(np.append(ends, 0), return_inverse=True)
        order = np.argsort(edge_levels)
        levels = np.full(len(nodes), np.inf)
        levels[0] = -np.inf
        _spill(
            numbers[:-1].reshape(-1, 2)[order], edge_levels[order], np.arange(len(nodes)), levels
        )
        return cls(nodes=nodes, levels=levels)

    def at(self, nodes: np.ndarray) -> np.ndarray:
        """A node that no edge meets lies in or beside a gap, and its level is not used."""
        return self.levels.take(np.searchsorted(self.nodes, nodes), mode="clip")


@helper
def _root(leader: np.ndarray, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@kernel
def _join(
    level: np.ndarray,
    order: np.ndarray,
    offsets: np.ndarray,
    state: tuple,
    ends: np.ndarray,
    levels: np.ndarray,
) -> int:
    """From the lowest cell up, hand on the basins' labels, and note where two basins first meet.

    `ends` gets the two basins, and `levels` the level of that pass. Returns their number.
    """
    label, seen, leader = state
    count = 0
    for cell in order:
        seen[cell] = 1
        for k in range(len(AROUND)):
            other = np.uint64(cell + offsets[k])
            if not seen[other] or label[other] == label[cell]:
                continue
            if label[cell] < 0:
                label[cell] = label[other]
                continue
            first = _root(leader, np.int64(label[cell]))
            second = _root(leader, np.int64(label[other]))
            if first != second:
                leader[first] = second
                ends[count, 0] = first
                ends[count, 1] = second
                levels[count] = level[cell]
                count += 1
    return count


@kernel
def _spill(ends: np.ndarray, levels: np.ndarray, leader: np.ndarray, spills: np.ndarray) -> None:
    """Fill in each node's spill level, from edges that are sorted from the lowest up.

    Two basins that do not spill yet merge, by union-find on `leader`. A basin that meets one that
    spills does so too, at the level of that edge.
    """
    for edge in range(len(ends)):
        first, second = _root(leader, ends[edge, 0]), _root(leader, ends[edge, 1])
        if spills[first] == spills[second] == np.inf:
            leader[first] = second
        elif spills[first] == np.inf:
            spills[first] = levels[edge]
        elif spills[second] == np.inf:
            spills[second] = levels[edge]
    for node in range(len(leader)):
        spills[node] = spills[_root(leader, node)]
