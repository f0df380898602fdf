"""Where survey lines cross, and by how much they disagree there."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import cKDTree

from ..common.feedback import require
from ..records.experimental import Crossovers
from ..records.samples import Samples

# All are judgement. Tracks that meet at a smaller angle run along each other and do not cross.
_MIN_SINE = math.sin(math.radians(15))
_MAX_IN_A_SQUARE = 1000
# A square's number is its column times this, plus its row.
_MAX_ROWS = 2**26
# Fewer positions than this show no tracks.
_MIN_POSITIONS = 30
# The spacing of the points is measured at about so many of them.
_MAX_QUERIES = 2000
# A step is long if it is this many times the running median of so many steps, or this many times
# a high quantile of all steps.
_LONG_STEP = 3
_RUNNING_STEPS = 9
_HIGH_QUANTILE = 0.95


def find_crossovers(samples: Samples) -> Crossovers:
    """Intersect the tracks that the samples trace in their order, and interpolate on both.

    If the samples are in no order along tracks, repeated positions count as the crossovers.
    """
    place = samples.x + 1j * samples.y
    _, first, which = np.unique(place, return_index=True, return_inverse=True)
    starts = _track_segments(place, place[first])
    if len(starts):
        return _intersections(place, samples.values, starts)
    repeats = np.flatnonzero(first[which] != np.arange(len(place)))
    difference = samples.values[repeats] - samples.values[first[which[repeats]]]
    return Crossovers(samples.x[repeats], samples.y[repeats], difference)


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
    """The indices of the points that are joined to the next point by a track.

    `place` is x + i·y, and `distinct` has each position once. A track breaks at a long step. There
    are no tracks if the median step is long compared with the distance to the nearest point.
    """
    step = np.abs(np.diff(place))
    starts = np.flatnonzero(step)
    if len(distinct) < _MIN_POSITIONS:
        return starts[:0]
    step = step[starts]
    points = np.column_stack([distinct.real, distinct.imag])
    queries = points[:: 1 + len(points) // _MAX_QUERIES]
    distances, _ = cKDTree(points, balanced_tree=False).query(queries, 2)
    if np.median(step) > _LONG_STEP * np.median(distances[:, 1]):
        return starts[:0]
    typical = np.minimum(median_filter(step, _RUNNING_STEPS), np.quantile(step, _HIGH_QUANTILE))
    return starts[step <= _LONG_STEP * typical]


def _intersections(place: np.ndarray, values: np.ndarray, starts: np.ndarray) -> Crossovers:
    """The crossings of the segments from each of `starts` to the next point.

    `place` is x + i·y. Only segments that share a square are tried, and the squares are as wide as
    the longest segment. A crossing counts in the square that holds it, and so only once.
    """
    side = np.abs(place[starts + 1] - place[starts]).max()
    corner = place.real.min() + 1j * place.imag.min()

    def square(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (x - corner.real) // side * _MAX_ROWS + (y - corner.imag) // side

    ends = place[starts], place[starts + 1]
    squares = np.sort([square(p.real, q.imag) for p in ends for q in ends], axis=0)
    is_distinct = np.diff(squares, axis=0, prepend=-1) > 0
    key = squares[is_distinct]
    segment = np.broadcast_to(starts, is_distinct.shape)[is_distinct]
    order = np.lexsort((segment, key))
    key = key[order]
    segment = segment[order]
    crossings = [np.empty((3, 0))]
    entries = np.arange(len(key))
    for apart in range(1, _MAX_IN_A_SQUARE):
        entries = entries[entries + apart < len(key)]
        entries = entries[key[entries] == key[entries + apart]]
        # Segments of one pass through the square follow each other in the table.
        tried = entries[segment[entries + apart] > segment[entries] + apart + 2]
        hit, at, difference = _cross(place, values, segment[tried], segment[tried + apart])
        hit &= square(at.real, at.imag) == key[tried]
        crossings.append(np.array([at.real, at.imag, difference])[:, hit])
        if not len(entries):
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
    u = place[a + 1] - place[a]
    v = place[b + 1] - place[b]
    b_minus_a = place[b] - place[a]
    # The imaginary part of conj(p) · q is the cross product of p and q.
    cross = (u.conj() * v).imag
    is_steep = np.abs(cross) > _MIN_SINE * np.abs(u * v)
    cross = np.where(is_steep, cross, 1.0)
    s = (b_minus_a.conj() * v).imag / cross
    t = (b_minus_a.conj() * u).imag / cross
    earlier = values[a] + s * (values[a + 1] - values[a])
    later = values[b] + t * (values[b + 1] - values[b])
    return is_steep & (s >= 0) & (s < 1) & (t >= 0) & (t < 1), place[a] + s * u, later - earlier
