"""The one neighbour search: the nearest points in each sector of an ellipse.

Sector borders lie 22.5° off the axes and diagonals, so that no row, column or diagonal of a
grid falls on one, and all directions are treated alike.
"""

from __future__ import annotations

import math

import numpy as np

from ..compute.jit import helper, kernel
from ..compute.simd import less_bits, load, splat
from .search import Search
from .tree import MOST_DEPTH, Tree

_TAN = math.tan(math.pi / 8)
# Unsigned indices spare numba its check for negative ones.
_ONE = np.uint64(1)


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
    reach = math.inf if search.radius is None else search.radius**2 * (1 + 1e-12)
    lists = np.empty((8, search.neighbours)), np.empty((8, search.neighbours), np.int32)
    scratch = (*lists, np.empty(8), np.empty(8, np.int64), np.empty(MOST_DEPTH + 2, np.int64))
    points = tree.boxes, tree.nodes, tree.x, tree.y, tree.index
    targets = x, y, visible.astype(np.int64), np.ascontiguousarray(metric)
    _find(points, targets, reach, search.sectors, _SECTOR_OF, _SECTORS_OF, scratch, found)
    return found


def _sector_tables() -> tuple[np.ndarray, np.ndarray]:
    """Which sector, and which set of sectors, goes with the sides of the four border lines.

    Both are indexed by the number of sectors first. A point's code has a bit for each line that
    it lies above. A box's code has those bits, and four more for lines that it reaches below.
    """
    sector_of, sectors_of = np.zeros((9, 16), np.int64), np.zeros((9, 256), np.int64)
    boxes = np.arange(256)
    for octant in range(8):
        u, v = math.cos(octant * math.pi / 4), math.sin(octant * math.pi / 4)
        sides = (v > _TAN * u, v > -_TAN * u, u > _TAN * v, u > -_TAN * v)
        code = sum(side << bit for bit, side in enumerate(sides))
        needed = code | (15 - code) << 4
        for sectors in (1, 4, 8):
            sector_of[sectors, code] = sector = octant * sectors // 8
            sectors_of[sectors, boxes & needed == needed] |= 1 << sector
    return sector_of, sectors_of


_SECTOR_OF, _SECTORS_OF = _sector_tables()


@kernel
def _find(
    points: tuple,
    targets: tuple,
    reach: float,
    sectors: int,
    sector_of: np.ndarray,
    sectors_of: np.ndarray,
    scratch: tuple,
    found: np.ndarray,
) -> None:
    """Fill each sector's share, then fill the places left with the nearest other points."""
    _, members, _, counts, _ = scratch
    wanted = found.shape[1]
    for target in range(len(found)):
        held, split = 0, sectors if wanted >= sectors else 1
        while True:
            tables = sector_of[split], sectors_of[split]
            _nearest(points, targets, target, reach, wanted // split, tables, scratch)
            earlier = held
            for sector in range(split):
                for place in range(counts[sector]):
                    point = members[sector, place]
                    repeats = 0
                    for other in range(earlier):
                        repeats += found[target, other] == point
                    if repeats == 0 and held < wanted:
                        found[target, held] = point
                        held += 1
            if held == wanted or split == 1:
                break
            split = 1


@helper
def _nearest(
    points: tuple,
    targets: tuple,
    target: int,
    reach: float,
    quota: int,
    tables: tuple,
    scratch: tuple,
) -> None:
    """Leave each sector's nearest `quota` points in the scratch lists, nearest first."""
    boxes, nodes, px, py, index = points
    distances, members, bounds, counts, stack = scratch
    sector_of, sectors_of = tables
    x, y, visible, metric = targets[0][target], targets[1][target], targets[2][target], targets[3]
    a, b = metric[target, 0, 0], metric[target, 0, 1]
    c, d = metric[target, 1, 0], metric[target, 1, 1]
    for sector in range(8):
        bounds[sector], counts[sector] = reach, 0
    stack[0], top = 0, 1
    while top:
        top -= 1
        node = np.uint64(stack[top])
        if nodes[node, 3] >= visible:
            continue
        dx, dy = boxes[node, 0] - x, boxes[node, 1] - y
        u, v = a * dx + b * dy, c * dx + d * dy
        half_u = abs(a) * boxes[node, 2] + abs(b) * boxes[node, 3]
        half_v = abs(c) * boxes[node, 2] + abs(d) * boxes[node, 3]
        gap = splat(max(abs(u) - half_u, 0.0) ** 2 + max(abs(v) - half_v, 0.0) ** 2)
        wanting = less_bits(gap, load(bounds, 0)) | less_bits(gap, load(bounds, 4)) << 4
        slack_u, slack_v = half_u + _TAN * half_v, half_v + _TAN * half_u
        code = _sides(u, v, slack_u, slack_v) | _sides(-u, -v, slack_u, slack_v) << 4
        if not wanting & sectors_of[np.uint64(code)]:
            continue
        child = nodes[node, 2]
        if child >= 0:
            first, second = boxes[np.uint64(child)], boxes[np.uint64(child + 1)]
            # The nearer child goes on top, since it tightens the bounds sooner.
            swap = dx * (second[0] - first[0]) + dy * (second[1] - first[1]) < 0
            stack[top], stack[top + 1] = child + 1 - swap, child + swap
            top += 2
            continue
        for slot in range(np.uint64(nodes[node, 0]), np.uint64(nodes[node, 1])):
            if index[slot] >= visible:
                break
            dx, dy = px[slot] - x, py[slot] - y
            u, v = a * dx + b * dy, c * dx + d * dy
            distance = u * u + v * v
            own = np.uint64(sector_of[np.uint64(_sides(u, v, 0.0, 0.0))])
            if distance < bounds[own]:
                near, who = distances[own], members[own]
                place = np.uint64(min(counts[own], quota - 1))
                counts[own] = np.int64(place) + 1
                while place and near[place - _ONE] > distance:
                    near[place], who[place] = near[place - _ONE], who[place - _ONE]
                    place -= _ONE
                near[place], who[place] = distance, index[slot]
                if counts[own] == quota:
                    bounds[own] = near[np.uint64(quota - 1)]


@helper
def _sides(u: float, v: float, slack_u: float, slack_v: float) -> np.int64:
    """A bit for each border line that a box around (u, v) reaches above."""
    return (
        np.int64(v + slack_v >= _TAN * u)
        | np.int64(v + slack_v >= -_TAN * u) << 1
        | np.int64(u + slack_u >= _TAN * v) << 2
        | np.int64(u + slack_u >= -_TAN * v) << 3
    )
