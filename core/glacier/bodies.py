"""Finds the bodies of ice, which are outlines that touch."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..records.grid import Grid, Window, widened

_SIDE = 2048


class Group(NamedTuple):
    """A body's window, with room around it, the numbers of its outlines, and that of its cells."""

    window: Window
    outlines: np.ndarray
    cells: int
    number: int


def bodies(grid: Grid, outlines: Any) -> list[Group]:
    """`outlines` numbers the cells of each, and may be on disk."""
    pairs, boxes = [np.zeros((2, 0), int)], []
    for rows, columns in grid.blocks(_SIDE):
        labels = outlines[rows.start : rows.stop + 1, columns.start : columns.stop + 1]
        for a, b in ((labels[:, :-1], labels[:, 1:]), (labels[:-1], labels[1:])):
            touching = (a != b) & (a >= 0) & (b >= 0)
            pairs.append(np.array([a[touching], b[touching]]))
        members = labels[:_SIDE, :_SIDE] + 1
        sizes, corner = np.bincount(members.ravel())[1:], np.array([rows.start, columns.start])
        for number, box in enumerate(ndimage.find_objects(members)):
            if box is not None:
                ends = (corner + [getattr(part, end) for part in box] for end in ("start", "stop"))
                boxes.append([number, sizes[number], *np.concatenate(list(ends))])
    table, (first, second) = np.array(boxes), np.hstack(pairs)
    graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), (table[:, 0].max() + 1,) * 2)
    body = connected_components(graph, directed=False)[1][table[:, 0]]
    groups: list[Group] = []
    order = np.argsort(body, kind="stable")
    for members in np.split(table[order], np.flatnonzero(np.diff(body[order])) + 1):
        (top, left), (bottom, right) = (
            members[:, 2:4].min(axis=0).tolist(),
            members[:, 4:].max(axis=0).tolist(),
        )
        room = 6 + max(bottom - top, right - left) // 8
        window = widened(np.s_[top:bottom, left:right], room, grid.shape)
        groups.append(
            Group(window, np.unique(members[:, 0]), int(members[:, 1].sum()), len(groups))
        )
    return groups
