"""Finds groups of outlines that touch, by connected components, on a grid that may be on disk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ...records.grid import Grid, Window, widened

_BLOCK_SIDE = 2048
# Room around ice to look for divides and fronts in: so many cells, and this share of its extent.
_ROOM_CELLS = 6
_ROOM_SHARE = 1 / 8


class Group(NamedTuple):
    """A window with room around the ice, the numbers of its outlines, and its count of cells."""

    window: Window
    outlines: np.ndarray
    cells: int


def touching_outlines(grid: Grid, outlines: Any) -> list[Group]:
    """The groups of outlines that touch by a side or a corner, as connected components.

    `outlines` is a raster of each cell's outline, and is read block by block.
    """
    pairs = [np.zeros((2, 0), int)]
    boxes = []
    for rows, columns in grid.blocks(_BLOCK_SIDE):
        labels = outlines[rows.start : rows.stop + 1, columns.start : columns.stop + 1]
        pairs.append(touching_pairs(labels))
        boxes += _boxes(labels[:_BLOCK_SIDE, :_BLOCK_SIDE], rows.start, columns.start)
    outline, cells, top, left, bottom, right = np.array(boxes).T
    first, second = np.hstack(pairs)
    graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), (outline.max() + 1,) * 2)
    component = connected_components(graph, directed=False)[1][outline]
    groups = []
    order = np.argsort(component, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(component[order])) + 1):
        rows = slice(int(top[members].min()), int(bottom[members].max()))
        columns = slice(int(left[members].min()), int(right[members].max()))
        window = with_room((rows, columns), grid.shape)
        groups.append(Group(window, np.unique(outline[members]), int(cells[members].sum())))
    return groups


def merged(groups: list[Group], side: int, fits: Callable[[Group], bool]) -> list[Group]:
    """Joins the groups whose windows start in one square of this side, where the result `fits`."""
    by_square: dict[tuple[int, ...], list[Group]] = {}
    for group in groups:
        by_square.setdefault(tuple(part.start // side for part in group.window), []).append(group)
    joined = []
    for first, *others in by_square.values():
        joined.append(first)
        for group in others:
            union = _union(joined[-1], group)
            joined[-1:] = [union] if fits(union) else [joined[-1], group]
    return joined


def _union(first: Group, second: Group) -> Group:
    rows, columns = (
        slice(min(a.start, b.start), max(a.stop, b.stop))
        for a, b in zip(first.window, second.window)
    )
    outlines = np.union1d(first.outlines, second.outlines)
    return Group((rows, columns), outlines, first.cells + second.cells)


def with_room(box: Window, shape: tuple[int, ...]) -> Window:
    extent = max(part.stop - part.start for part in box)
    return widened(box, _ROOM_CELLS + int(extent * _ROOM_SHARE), shape)


def touching_pairs(labels: np.ndarray) -> np.ndarray:
    """(2, n) labels of neighbouring cells that differ, where neither is -1."""
    pairs = []
    for a, b in (
        (labels[:, :-1], labels[:, 1:]),
        (labels[:-1], labels[1:]),
        (labels[:-1, :-1], labels[1:, 1:]),
        (labels[:-1, 1:], labels[1:, :-1]),
    ):
        touching = (a != b) & (a >= 0) & (b >= 0)
        pairs.append(np.array([a[touching], b[touching]]))
    return np.hstack(pairs)


def _boxes(labels: np.ndarray, top: int, left: int) -> list[list[int]]:
    """For each outline in a block: its number, its cells, and its top, left, bottom and right."""
    sizes = np.bincount(labels.ravel() + 1)[1:]
    return [
        [
            number,
            sizes[number],
            top + box[0].start,
            left + box[1].start,
            top + box[0].stop,
            left + box[1].stop,
        ]
        for number, box in enumerate(ndimage.find_objects(labels + 1))
        if box is not None
    ]
