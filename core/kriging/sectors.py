"""Which sector an offset or a box lies in.

Borders lie 22.5° off the axes and diagonals, so that no row, column or diagonal of a grid falls on
one, and all directions are treated alike. Octants count from east.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from ..compute.jit import helper
from ..compute.simd import absolute, less_bits, load, splat, where_less
from .tree import CENTRE_X, CENTRE_Y, CHILD, HALF_HEIGHT, HALF_WIDTH

TAN = math.tan(math.pi / 8)
# Added to a squared distance, so that it is never subnormal, which some processes treat as zero.
TINY = 1e-300
# The last three bits of a bound, which hold its sector's number.
SECTOR_BITS = 7
# Twice the relative size of a float64's last bit.
TWO_LAST_BITS = 2.0**-51
# An offset (u, v) lies above border line k where BORDERS[0, k] * u + BORDERS[1, k] * v > 0.
BORDERS = np.array([[-TAN, TAN, 1.0, 1.0], [1.0, 1.0, -TAN, TAN]])


def sector_of(u: np.ndarray, v: np.ndarray, sectors: int) -> np.ndarray:
    """The sector of each offset (u, v), as `by_octant` chooses it.

    Octants count anticlockwise, and the first is centred on the u axis. TAN is tan 22.5°.
    """
    p = TAN * u
    q = -TAN * u
    r = TAN * v
    s = -TAN * v
    north = np.where(u < s, np.where(v < q, 4, 3), np.where(u < r, 2, 1))
    south = np.where(u < s, np.where(u < r, 5, 6), np.where(v < q, 7, 0))
    return np.asarray(np.where(v < p, south, north) * sectors >> 3)


@cache
def sectors_of_boxes(sectors: int) -> np.ndarray:
    """For each code of a box, a bit for each sector that the box may reach into.

    The code has a bit for each border line that the box lies wholly below, and four more for
    those that it lies wholly above.
    """
    table = np.zeros(256, np.int64)
    codes = np.arange(256)
    for octant in range(8):
        above = np.array([math.cos(octant * math.pi / 4), math.sin(octant * math.pi / 4)]) @ BORDERS
        excluding = sum(1 << (line if side > 0 else line + 4) for line, side in enumerate(above))
        table[codes & excluding == 0] |= 1 << octant * sectors // 8
    return table


@helper
def by_octant(u: Any, v: Any, tan: Any, minus_tan: Any, of: tuple) -> Any:
    """In each lane, the value of `of[k]`, where k is the octant of that lane's offset (u, v).

    Octants count anticlockwise, and the first is centred on the u axis. `tan` is tan 22.5°.
    """
    p = tan * u
    q = minus_tan * u
    r = tan * v
    s = minus_tan * v
    north = where_less(u, s, where_less(v, q, of[4], of[3]), where_less(u, r, of[2], of[1]))
    south = where_less(u, s, where_less(u, r, of[5], of[6]), where_less(v, q, of[7], of[0]))
    return where_less(v, p, south, north)


@helper
def numbered(bound: float, sector: int) -> np.float64:
    """A bound carries its sector's number in its last bits, so that one choice gives both."""
    return np.int64(np.float64(bound).view(np.int64) & ~SECTOR_BITS | sector).view(np.float64)


@helper
def view_from(box: tuple, metric: tuple, borders: np.ndarray) -> tuple:
    """What `is_wanted` needs to know of the targets in a box.

    That is the `box`, as centre, half width and half height; the `metric`; and the normals of the
    sectors' border lines in map coordinates, with their absolute values.
    """
    a, b, c, d = metric
    by_u = load(borders, 0)
    by_v = load(borders, 4)
    by_x = splat(a) * by_u + splat(c) * by_v
    by_y = splat(b) * by_u + splat(d) * by_v
    return box, metric, (by_x, by_y, absolute(by_x), absolute(by_y))


@helper
def is_wanted(
    boxes: np.ndarray, node: int, view: tuple, bounds: np.ndarray, sectors_of: np.ndarray
) -> bool:
    """Whether a box of the tree may hold a neighbour of the targets in the `view`.

    It may if it reaches into a sector whose bound exceeds the box's smallest squared distance.
    `along` and `across` are the components of that distance in the search ellipse. The sectors
    follow from the side of each border line on which the box lies.
    """
    (x, y, half_width, half_height), (a, b, c, d), (by_x, by_y, by_width, by_height) = view
    dx = boxes[node, CENTRE_X] - x
    dy = boxes[node, CENTRE_Y] - y
    half_width = boxes[node, HALF_WIDTH] + half_width
    half_height = boxes[node, HALF_HEIGHT] + half_height
    along = max(abs(a * dx + b * dy) - (abs(a) * half_width + abs(b) * half_height), 0.0)
    across = max(abs(c * dx + d * dy) - (abs(c) * half_width + abs(d) * half_height), 0.0)
    gap = splat(along * along + across * across)
    sectors_in_range = less_bits(gap, load(bounds, 0)) | less_bits(gap, load(bounds, 4)) << 4
    above_border = splat(dx) * by_x + splat(dy) * by_y
    half_extent = splat(half_width) * by_width + splat(half_height) * by_height
    code = (
        less_bits(above_border + half_extent, splat(0.0))
        | less_bits(half_extent, above_border) << 4
    )
    return sectors_in_range & sectors_of[np.uint64(code)] != 0


@helper
def push_children(
    boxes: np.ndarray, nodes: np.ndarray, node: int, view: tuple, stack: np.ndarray, top: int
) -> int:
    """Put a node's two children on the stack, and return its new height.

    The nearer child goes on top, since it tightens the bounds sooner.
    """
    (x, y, _, _), _, _ = view
    child = nodes[node, CHILD]
    dx = boxes[node, CENTRE_X] - x
    dy = boxes[node, CENTRE_Y] - y
    first, second = boxes[np.uint64(child)], boxes[np.uint64(child + 1)]
    east, north = second[CENTRE_X] - first[CENTRE_X], second[CENTRE_Y] - first[CENTRE_Y]
    swap = dx * east + dy * north < 0
    stack[np.uint64(top)] = child + 1 - swap
    stack[np.uint64(top + 1)] = child + swap
    return top + 2
