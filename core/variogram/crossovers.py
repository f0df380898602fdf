"""Where survey lines cross, and by how much they disagree there."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import cKDTree

from ..common.feedback import require
from ..records.experimental import Crossovers
from ..records.samples import Samples

_MIN_SINE = math.sin(math.radians(15))
_MAX_IN_A_SQUARE = 1000


def find_crossovers(samples: Samples) -> Crossovers:
    """Intersect the tracks that the samples trace in their order, and interpolate on both.

    If the samples are in no order along tracks, repeated positions count as the crossovers.
    """
    place = samples.x + 1j * samples.y
    _, first, which = np.unique(place, return_index=True, return_inverse=True)
    starts = _track_segments(place, place[first])
    if len(starts):
        return _intersections(place, samples.values, starts)
    again = np.flatnonzero(first[which] != np.arange(len(place)))
    difference = samples.values[again] - samples.values[first[which[again]]]
    return Crossovers(samples.x[again], samples.y[again], difference)


def track_numbers(samples: Samples) -> np.ndarray:
    """For each sample, the number of the unbroken track that it lies on."""
    place = samples.x + 1j * samples.y
    starts = _track_segments(place, np.unique(place))
    require(
        len(starts),
        "The points are not in order along lines. Name the lines' field, or withhold blocks.",
    )
    breaks = np.diff(place) != 0
    breaks[starts] = False
    return np.concatenate([[0], np.cumsum(breaks)])


def _track_segments(place: np.ndarray, distinct: np.ndarray) -> np.ndarray:
    """The points joined to the next one. A track breaks at a step thrice those around it."""
    step = np.abs(np.diff(place))
    starts = np.flatnonzero(step)
    if len(distinct) < 30:
        return starts[:0]
    points = np.column_stack([distinct.real, distinct.imag])
    step = step[starts]
    nearest = cKDTree(points, balanced_tree=False).query(points[:: 1 + len(points) // 2000], 2)[0]
    if np.median(step) > 3 * np.median(nearest[:, 1]):
        return starts[:0]
    return starts[(step <= 3 * median_filter(step, 9)) & (step <= 3 * np.quantile(step, 0.95))]


def _intersections(place: np.ndarray, values: np.ndarray, starts: np.ndarray) -> Crossovers:
    """The crossings of the segments from each of `starts` to the next point.

    `place` is x + i·y. Only segments that share a square are tried, and the squares are as wide as
    the longest segment. A crossing counts in the square that holds it, and so only once.
    """
    side = np.abs(place[starts + 1] - place[starts]).max()
    corner = place.real.min() + 1j * place.imag.min()

    def square(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (x - corner.real) // side * 2**26 + (y - corner.imag) // side

    ends = place[starts], place[starts + 1]
    squares = np.sort([square(p.real, q.imag) for p in ends for q in ends], axis=0)
    new = np.diff(squares, axis=0, prepend=-1) > 0
    key = squares[new]
    segment = np.broadcast_to(starts, new.shape)[new]
    order = np.lexsort((segment, key))
    key = key[order]
    segment = segment[order]
    crossings = [np.empty((3, 0))]
    left = np.arange(len(key))
    for apart in range(1, _MAX_IN_A_SQUARE):
        left = left[left + apart < len(key)]
        left = left[key[left] == key[left + apart]]
        # Segments of one pass through the square follow each other in the table.
        tried = left[segment[left + apart] > segment[left] + apart + 2]
        hit, at, difference = _cross(place, values, segment[tried], segment[tried + apart])
        hit &= square(at.real, at.imag) == key[tried]
        crossings.append(np.array([at.real, at.imag, difference])[:, hit])
        if not len(left):
            break
    table = np.concatenate(crossings, axis=1)
    return Crossovers(*table[:, np.lexsort(table[1::-1])])


def _cross(
    place: np.ndarray, values: np.ndarray, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether the segments from a and from b cross, where, and with what difference.

    `place` is x + i·y. The segments A + s·u and B + t·v meet at s = (B − A) × v / (u × v) and
    t = (B − A) × u / (u × v), and cross if both lie from 0 to 1. Values are interpolated linearly.
    """
    one = place[a + 1] - place[a]
    other = place[b + 1] - place[b]
    apart = place[b] - place[a]
    # The imaginary part of conj(p) · q is the cross product of p and q.
    cross = (one.conj() * other).imag
    steep = np.abs(cross) > _MIN_SINE * np.abs(one * other)
    cross = np.where(steep, cross, 1.0)
    s = (apart.conj() * other).imag / cross
    t = (apart.conj() * one).imag / cross
    earlier = values[a] + s * (values[a + 1] - values[a])
    later = values[b] + t * (values[b + 1] - values[b])
    return steep & (s >= 0) & (s < 1) & (t >= 0) & (t < 1), place[a] + s * one, later - earlier
