"""Finds measurements that would spoil a fit. It takes numpy alone, and a few passes over them."""

from __future__ import annotations

import math

import numpy as np

from ..common.threads import slices
from .samples import Samples, morton_keys

# All thresholds in this file are judgement.
# Far points make up at most this share of the points. In a small survey, there may be three.
_MAX_FAR_SHARE = 0.05
_MIN_POINTS = 5
_MIN_POINTS_FOR_THREE = 15
# A far point is this many times as far from the middle as the next point inwards.
_FAR_RATIO = 10.0
# A survey lies elsewhere than 0, 0 if it is this many times its own depth away.
_ORIGIN_RATIO = 3
# In degrees: the latitude beyond which a survey may span all longitudes.
_POLAR_LATITUDE = 55
# Local coordinates start within this share of the survey's diagonal from 0, 0.
_LOCAL_ORIGIN_SHARE = 0.7
# A spike is this many times the typical deviation, which is a quantile over a subsample.
_SPIKE_FACTOR = 8
_TYPICAL_QUANTILE = 0.8
_SUBSAMPLE = 20_000
# The largest spikes are compared with their nearest neighbours. An outlier differs from those by
# this many times their own range.
_CANDIDATES = 10
_NEIGHBOURS = 8
_OUTLIER_FACTOR = 5
# Samples whose intermediate results are in memory together.
_AT_ONCE = 262_144


def far_points(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The indices of the few points that lie far from all the others, the farthest first.

    The outermost points are ranked by their distance d from the median position. They are far up
    to the last k for which d(k) > `_FAR_RATIO` · d(k + 1).

    >>> far_points(np.array([500, 501, 0, 503, 502.0]), np.array([70, 71, 0, 73, 72.0])).tolist()
    [2]
    """
    if len(x) < _MIN_POINTS:
        return np.zeros(0, int)
    max_count = max(int(_MAX_FAR_SHARE * len(x)), 3 if len(x) >= _MIN_POINTS_FOR_THREE else 1)
    distance = np.hypot(x - np.median(x), y - np.median(y))
    outer = np.argpartition(-distance, max_count)[: max_count + 1]
    outer = outer[np.argsort(-distance[outer], kind="stable")]
    next_distance = distance[outer[1:]]
    is_jump = (distance[outer[:-1]] > _FAR_RATIO * next_distance) & (next_distance > 0)
    jumps = np.flatnonzero(is_jump)
    return outer[: jumps[-1] + 1] if len(jumps) else outer[:0]


def unplaced(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Points at 0, 0 while the survey lies elsewhere: what a logger writes when it has no fix."""
    at_origin = (x == 0) & (y == 0)
    if not at_origin.any() or np.count_nonzero(~at_origin) < 3:
        return np.zeros(len(x), bool)
    distance = np.hypot(x[~at_origin], y[~at_origin])
    return np.asarray(
        at_origin & (distance.min() > _ORIGIN_RATIO * np.ptp(distance)) & (np.ptp(distance) > 0)
    )


def look_like_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether coordinates seem to be longitude and latitude, and not a small local system.

    They must be within the range of degrees and have fractions. They must also surround a pole,
    or lie far from 0, 0 for their extent.
    """
    if np.abs(x).max() > 360 or np.abs(y).max() > 90 or not (np.ptp(x) or np.ptp(y)):
        return False
    from_origin = math.hypot(*(max(axis.min(), -axis.max(), 0) for axis in (x, y)))
    is_far_from_origin = from_origin > _LOCAL_ORIGIN_SHARE * math.hypot(np.ptp(x), np.ptp(y))
    surrounds_pole = np.ptp(x) > 180 and np.abs(y).min() > _POLAR_LATITUDE
    has_fractions = (x % 0.5).any()
    return bool((surrounds_pole or is_far_from_origin) and has_fractions)


def gross_outliers(samples: Samples) -> list[tuple[int, float]]:
    """The indices of the worst few outliers, each with the median of its nearest neighbours.

    Samples are put in an order in which most follow a near one, and the largest spikes of that
    series are candidates. A candidate is an outlier if |value − median| exceeds both the threshold
    for spikes and `_OUTLIER_FACTOR` times the range of its neighbours without their two extremes.
    """
    if len(samples) <= _NEIGHBOURS:
        return []
    order = np.argsort(morton_keys(samples))
    padded = np.pad(samples.values[order], 2, "reflect")
    threshold = _spike_threshold(padded)
    if not threshold:
        return []
    height = _spike_heights(padded)
    spikes = np.flatnonzero(height > threshold)
    outliers = []
    for candidate in order[spikes[np.argsort(-height[spikes])[:_CANDIDATES]]]:
        neighbours = np.sort(samples.values[_nearest(samples, candidate)])
        median = float(np.median(neighbours))
        trimmed_range = neighbours[-2] - neighbours[1]
        deviation = abs(samples.values[candidate] - median)
        if deviation > max(threshold, _OUTLIER_FACTOR * trimmed_range):
            outliers.append((int(candidate), median))
    return outliers


def _spike_heights(padded: np.ndarray) -> np.ndarray:
    """How far each value of a series lies outside the middle two of its four neighbours.

    The series is padded with two values at each end, which get no result.
    """
    values = padded[2:-2]
    height = np.empty(len(values), np.float32)
    for part in slices(len(values), _AT_ONCE):
        low, high = _middle_pair(padded[part.start : part.stop + 4], 1)
        height[part] = np.abs(values[part] - np.clip(values[part], low, high))
    return height


def _spike_threshold(padded: np.ndarray) -> float:
    """max(`_SPIKE_FACTOR` · typical deviation, interquartile range) of a padded series.

    A deviation is the distance of a value from the median of its four neighbours in the series.
    """
    values = padded[2:-2]
    step = 1 + len(values) // _SUBSAMPLE
    deviation = np.abs(values[::step] - np.mean(_middle_pair(padded, step), axis=0))
    lower_quartile, upper_quartile = np.quantile(values[::step], [0.25, 0.75])
    typical = np.quantile(deviation, _TYPICAL_QUANTILE)
    return float(max(_SPIKE_FACTOR * typical, upper_quartile - lower_quartile))


def _middle_pair(padded: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """For every `step`-th value, the middle two of the two values before it and the two after."""
    a, b, c, d = padded[:-4:step], padded[1:-3:step], padded[3:-1:step], padded[4::step]
    one = np.maximum(np.minimum(a, b), np.minimum(c, d))
    other = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.minimum(one, other), np.maximum(one, other)


def _nearest(samples: Samples, index: int) -> np.ndarray:
    """The indices of one sample's neighbours."""
    distance = np.empty(len(samples), np.float32)
    for part in slices(len(samples), _AT_ONCE):
        east, north = samples.x[part] - samples.x[index], samples.y[part] - samples.y[index]
        distance[part] = east**2 + north**2
    distance[index] = np.inf
    return np.argpartition(distance, _NEIGHBOURS - 1)[:_NEIGHBOURS]
