"""A long profile that follows the flow of the largest glacier, and a profile across it.

The long one is a least-cost path, by Dijkstra's algorithm, that keeps to thick ice and runs
downhill.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter, gaussian_filter1d, label
from scipy.sparse.csgraph import dijkstra

from ..records.grid import Grid


@dataclass(frozen=True)
class _Rules:
    """All are judgement. Lengths are cells."""

    points: int = 250
    max_cells: int = 40_000
    smoothing: float = 2.0
    # An end lies on ice of this share of the mean thickness, and is reached with no more climbing
    # than this share of the range of height.
    min_thickness: float = 0.2
    max_climb: float = 0.01
    # A step that climbs as steeply as the ice usually falls costs this many times more.
    climb_cost: float = 50.0
    thickness_power: float = 0.5
    # The direction of flow is taken over so many cells either way.
    tangent: int = 5
    # The profile across goes on over the rock by one part in so many of the ice's width.
    rock_parts: int = 10


_RULES = _Rules()
# A sparse graph has no edges of zero cost, so a level step climbs this many metres.
_TINY_RISE = 1e-9
# What keeps the cost of the empty path from dividing by zero.
_TINY_COST = 1e-30
_STEPS = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]


def sections(grid: Grid, surface: np.ndarray, thickness: np.ndarray) -> list[np.ndarray]:
    """Two lines as (2, points) x and y: from head to terminus, and across at the deepest ice.

    The first follows the thickest ice of the largest glacier, up and down from its deepest point.
    Horizontal vectors are complex numbers, x + i·y.
    """
    step = 1 + int(np.sqrt(np.count_nonzero(thickness > 0) / _RULES.max_cells))
    thinned = np.s_[::step, ::step]
    grid = grid.part(*thinned)
    surface = surface[thinned]
    thickness = thickness[thinned]
    parts = label(thickness > 0)[0]
    ice = parts == 1 + np.bincount(parts.ravel(), np.nan_to_num(thickness).ravel())[1:].argmax()
    total, weight = (
        gaussian_filter(np.where(ice, v, 0.0), _RULES.smoothing)[ice] for v in (surface, 1)
    )
    upstream, downstream = (
        _from_the_deepest(ice, sign * total / weight, thickness[ice]) for sign in (-1, 1)
    )
    line = np.array(grid.centres(np.flatnonzero(ice)[upstream + downstream[-2::-1]]))
    deepest = complex(*line[:, len(upstream) - 1])
    deepest_at = len(upstream) - 1
    line = gaussian_filter1d(line, _RULES.smoothing, axis=1, mode="nearest")
    before = max(deepest_at - _RULES.tangent, 0)
    after = min(deepest_at + _RULES.tangent, line.shape[1] - 1)
    flow = complex(*(line[:, after] - line[:, before])) or 1
    return [_evenly(line), _evenly(_across(grid, ice, deepest, flow / abs(flow)))]


def _from_the_deepest(ice: np.ndarray, height: np.ndarray, thickness: np.ndarray) -> list[int]:
    """The least-cost path from a low end to the deepest ice, as places among the ice's cells.

    A step costs length / thickness², and more if it climbs. A path's typical thickness is thus
    √(its length / its cost). The end is the cell with the greatest fall · √(typical thickness),
    which keeps the line to the trunk. It must be reached almost without climbing, and not lie on
    very thin ice.
    """
    start, end, length = _steps(ice)
    rise = height[end] - height[start]
    deepest = int(thickness.argmax())

    def cheapest(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        graph = sparse.csr_matrix((costs, (start, end)), (len(height), len(height)))
        total, previous = dijkstra(graph, True, deepest, return_predecessors=True)
        return total, previous

    climbed = cheapest(rise.clip(0) + _TINY_RISE)[0]
    can_end = climbed <= _RULES.max_climb * np.ptp(height)
    can_end &= thickness >= _RULES.min_thickness * thickness.mean()
    climbing = rise.clip(0) / (np.abs(rise).sum() / max(len(rise), 1) or 1.0)
    cost = length * (1 + _RULES.climb_cost * climbing) / (thickness[start] + thickness[end]) ** 2
    total, previous = cheapest(cost)
    distance = cheapest(length)[0]
    path_thickness = np.sqrt(distance / np.maximum(total, _TINY_COST))
    score = (height[deepest] - height) * path_thickness**_RULES.thickness_power
    path = [int(np.where(can_end, score, -np.inf).argmax())]
    while path[-1] != deepest:
        path.append(previous[path[-1]])
    return path


def _steps(ice: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The graph of the ice: an edge from each cell to each of its eight neighbours on the ice.

    Returns each edge's start and end, as places among the ice's cells, and its length in cells.
    """
    place = np.full(ice.shape, -1)
    place[ice] = np.arange(np.count_nonzero(ice))
    place = np.pad(place, 1, constant_values=-1)
    row, column = np.nonzero(place >= 0)
    starts = []
    ends = []
    lengths = []
    for down, across in _STEPS:
        neighbour = place[row + down, column + across]
        start = np.flatnonzero(neighbour >= 0)
        starts.append(start)
        ends.append(neighbour[start])
        lengths.append(np.full(len(start), np.hypot(down, across)))
    return np.concatenate(starts), np.concatenate(ends), np.concatenate(lengths)


def _across(grid: Grid, ice: np.ndarray, centre: complex, flow: complex) -> np.ndarray:
    """(2, points) at right angles to the flow, from rock to rock and a tenth beyond."""
    offsets = np.arange(-max(grid.shape), max(grid.shape) + 1) * grid.cell_size
    line = centre + 1j * flow * offsets
    middle = len(offsets) // 2
    rock = np.flatnonzero(grid.sample(ice, line.real, line.imag) != 1)
    first = rock[rock < middle].max(initial=0)
    last = rock[rock > middle].min(initial=len(offsets) - 1)
    beyond = 2 + (last - first) // _RULES.rock_parts
    line = line[max(first - beyond, 0) : last + beyond + 1]
    line = line[grid.cell_of(line.real, line.imag) >= 0]
    return np.array([line.real, line.imag])


def _evenly(line: np.ndarray) -> np.ndarray:
    reached = np.append(0, np.hypot(*np.diff(line)).cumsum())
    wanted = np.linspace(0, reached[-1], _RULES.points)
    return np.array([np.interp(wanted, reached, axis) for axis in line])
