"""Divides ice into bodies by a morphological opening. Outlines play no part in it.

A body is ice that hangs together by more than a neck of one or two cells.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ...records.grid import Window
from .groups import touching_pairs, with_room

_ALL_AROUND = np.ones((3, 3), bool)
# Judgement: beyond a neck, ice with under this share of its neighbour's area is a limb of that.
_LIMB_SHARE = 0.2


def bodies_of(ice: np.ndarray) -> list[tuple[Window, np.ndarray]]:
    """From the largest down: each body's window, with room around it, and its mask in that."""
    bodies = []
    for top, left, mask in _parts(ice):
        box = np.s_[top : top + mask.shape[0], left : left + mask.shape[1]]
        window = with_room(box, ice.shape)
        padding = [
            (inner.start - outer.start, outer.stop - inner.stop)
            for inner, outer in zip(box, window)
        ]
        bodies.append((window, np.pad(mask, padding)))
    return sorted(bodies, key=lambda body: -np.count_nonzero(body[1]))


def _parts(ice: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """The top row, the left column and the mask of each body's bounding box."""
    connected = ndimage.label(ice, _ALL_AROUND)[0]
    for number, outer in enumerate(ndimage.find_objects(connected), 1):
        parts = _cut_at_necks(connected[outer] == number) + 1
        for part, box in enumerate(ndimage.find_objects(parts), 1):
            if box is not None:
                yield (
                    outer[0].start + box[0].start,
                    outer[1].start + box[1].start,
                    parts[box] == part,
                )


def _cut_at_necks(ice: np.ndarray) -> np.ndarray:
    """Numbers the cells of connected ice by the nearest core that erosion leaves, and rock -1."""
    cores, count = ndimage.label(ndimage.binary_erosion(ice, _ALL_AROUND), _ALL_AROUND)
    if count < 2:
        return ice.astype(int) - 1
    nearest = ndimage.distance_transform_edt(
        cores == 0, return_distances=False, return_indices=True
    )
    parts = np.where(ice, cores[tuple(nearest)] - 1, -1)
    return np.where(ice, _owners(parts, count)[parts], -1)


def _owners(parts: np.ndarray, count: int) -> np.ndarray:
    """The part that each part belongs to, once limbs have joined their largest neighbour.

    A limb is a part with under a fixed share of that neighbour's cells. The smallest go first.
    """
    size = np.bincount(parts[parts >= 0], minlength=count)
    owner = np.arange(count)
    pairs = np.unique(touching_pairs(parts), axis=1)
    pairs = np.hstack([pairs, pairs[::-1]])
    for part in np.argsort(size, kind="stable"):
        neighbours = owner[pairs[1, owner[pairs[0]] == part]]
        neighbours = neighbours[neighbours != part]
        if len(neighbours):
            largest = neighbours[size[neighbours].argmax()]
            if size[part] < _LIMB_SHARE * size[largest]:
                size[largest] += size[part]
                owner[owner == part] = largest
    return owner
