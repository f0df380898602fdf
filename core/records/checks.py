"""Finds measurements that would spoil a fit. It takes numpy alone, and a few passes over them."""

from __future__ import annotations

import math

import numpy as np

from ..common.threads import slices
from .samples import Samples, morton_keys

# Far points are at most this share, and this many times as far out as the last of the others.
_FAR_SHARE = 0.05
_FAR = 10.0
_CANDIDATES = 10
_NEIGHBOURS = 8
# Samples whose intermediate results are in memory together.
_AT_ONCE = 262_144


def far_points(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The indices of the few points that lie far from all the others, the farthest first.

    The outermost points are ranked by their distance from the median position. They are far up to
    the last jump, where one is many times farther out than the next.

    >>> far_points(np.array([500, 501, 0, 503, 502.0]), np.array([70, 71, 0, 73, 72.0])).tolist()
    [2]
    """
    few = max(1, int(_FAR_SHARE * len(x)), 3 * (len(x) >= 15))
    if len(x) < 5:
        return np.zeros(0, int)
    distance = np.hypot(x - np.median(x), y - np.median(y))
    outer = np.argpartition(-distance, few)[: few + 1]
    outer = outer[np.argsort(-distance[outer], kind="stable")]
    inner = distance[outer[1:]]
    jumps = np.flatnonzero((distance[outer[:-1]] > _FAR * inner) & (inner > 0))
    return outer[: jumps[-1] + 1] if len(jumps) else outer[:0]


def unplaced(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Points at 0, 0 while the survey lies elsewhere: what a logger writes when it has no fix."""
    at_origin = (x == 0) & (y == 0)
    if not at_origin.any() or np.count_nonzero(~at_origin) < 3:
        return np.zeros(len(x), bool)
    away = np.hypot(x[~at_origin], y[~at_origin])
    return np.asarray(at_origin & (away.min() > 3 * np.ptp(away)) & (np.ptp(away) > 0))


def look_like_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Within the range of longitude and latitude, and not counted from a corner of the site."""
    if np.abs(x).max() > 360 or np.abs(y).max() > 90 or not (np.ptp(x) or np.ptp(y)):
        return False
    gap = math.hypot(*(max(axis.min(), -axis.max(), 0) for axis in (x, y)))
    polar = np.ptp(x) > 180 and np.abs(y).min() > 55
    return bool((polar or gap > 0.7 * math.hypot(np.ptp(x), np.ptp(y))) and (x % 0.5).any())


def gross_outliers(samples: Samples) -> list[tuple[int, float]]:
    """The worst few samples that are unlike all around them, each with its neighbours' median.

    One is gross if it stands out by more than the values' interquartile range, by far more than
    samples usually do, and by far more than its neighbours differ among themselves.
    """
    if len(samples) <= _NEIGHBOURS:
        return []
    order = np.argsort(morton_keys(samples))
    values = samples.values[order]
    step = 1 + len(order) // 20_000
    padded = np.pad(values, 2, "reflect")
    values = padded[2:-2]
    spike = np.empty(len(values), np.float32)
    for part in slices(len(values), _AT_ONCE):
        window = padded[part.start : part.stop + 4]
        spike[part] = np.abs(values[part] - np.clip(values[part], *_middle_pair(window, 1)))
    typical_step = np.quantile(
        np.abs(values[::step] - np.mean(_middle_pair(padded, step), axis=0)), 0.8
    )
    low, high = np.quantile(values[::step], [0.25, 0.75])
    threshold = max(8 * typical_step, high - low)
    outliers = []
    suspects = np.flatnonzero(spike > threshold) if threshold else order[:0]
    for suspect in suspects[np.argsort(-spike[suspects])[:_CANDIDATES]]:
        near = np.sort(samples.values[_nearest(samples, order[suspect])])
        level = float(np.median(near))
        if abs(values[suspect] - level) > max(threshold, 5 * (near[-2] - near[1])):
            outliers.append((int(order[suspect]), level))
    return outliers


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
