"""A long and a cross profile through the largest glacier."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, label
from scipy.sparse.csgraph import dijkstra

from ..records.grid import Grid

_POINTS = 250


def sections(grid: Grid, surface: np.ndarray, thickness: np.ndarray) -> list[np.ndarray]:
    """Two lines as (2, points) x and y: down the thickest ice, and across it at its deepest."""
    step = 1 + int(np.sqrt(np.count_nonzero(thickness > 0) / 40_000))
    grid, surface, thickness = (
        grid.part(*np.s_[::step, ::step]),
        surface[::step, ::step],
        thickness[::step, ::step],
    )
    parts = label(thickness > 0)[0]
    ice = parts == 1 + np.bincount(parts.ravel(), np.nan_to_num(thickness).ravel())[1:].argmax()
    cells, depth, height = np.flatnonzero(ice), thickness[ice], surface[ice]
    number = np.full((grid.rows + 2, grid.columns + 2), -1)
    number[1:-1, 1:-1][ice] = np.arange(len(cells))
    row, column = np.nonzero(number >= 0)
    graph = sparse.csr_matrix((len(cells), len(cells)))
    for i, j in ((0, 1), (1, 0), (1, 1), (1, -1)):
        other = number[row + i, column + j]
        own = np.flatnonzero(other >= 0)
        cost = np.hypot(i, j) / (depth[own] + depth[other[own]]) ** 2
        graph += sparse.csr_matrix((cost, (own, other[own])), graph.shape)
    deepest = int(depth.argmax())
    before = dijkstra(graph, False, deepest, return_predecessors=True)[1]
    halves = [
        [int(np.where(depth > 0.3 * depth.mean(), sign * height, -np.inf).argmax())]
        for sign in (1, -1)
    ]
    for half in halves:
        while half[-1] != deepest:
            half.append(before[half[-1]])
    path = np.array(grid.centres(cells[halves[0] + halves[1][-2::-1]]))
    path = gaussian_filter1d(path, 2, axis=1, mode="nearest")
    at = len(halves[0]) - 1
    ahead = complex(*(path[:, min(at + 5, path.shape[1] - 1)] - path[:, max(at - 5, 0)])) or 1
    reach = np.arange(-max(grid.shape), max(grid.shape) + 1) * grid.cell_size
    across = complex(*grid.centres(cells[deepest])) + 1j * ahead / abs(ahead) * reach
    off = np.flatnonzero(grid.sample(ice, across.real, across.imag) != 1)
    middle = len(reach) // 2
    first, last = off[off < middle].max(initial=0), off[off > middle].min(initial=len(reach) - 1)
    more = 2 + (last - first) // 10
    across = across[max(first - more, 0) : last + more + 1]
    across = across[grid.cell_of(across.real, across.imag) >= 0]
    return [_evenly(path), _evenly(np.array([across.real, across.imag]))]


def _evenly(line: np.ndarray) -> np.ndarray:
    reached = np.append(0, np.hypot(*np.diff(line)).cumsum())
    return np.array(
        [np.interp(np.linspace(0, reached[-1], _POINTS), reached, axis) for axis in line]
    )
