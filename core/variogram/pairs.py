"""Sums over pairs of samples by direction and lag, in memory that does not grow with them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..common.threads import for_each
from ..compute.jit import helper, kernel
from ..compute.simd import (
    absolute,
    aligned_zeros,
    as_integers,
    load,
    splat,
    sqrt,
    store,
    where_less,
)
from ..records.experimental import DIRECTIONS
from ..records.samples import Samples

_PIECES = 64
_MIN_POINTS_PER_PIECE = 500
# A pair that is beyond a class's upper edge by less than this share lies on that edge.
_ROUNDING = 1e-12
# Strips are higher by this share, for rounding, and at most so many, so that keys do not overflow.
_STRIP_MARGIN = 1e-6
_MAX_STRIPS = 2**24
_BATCH = 256
# Strips to the longest lag. Among evenly spread points, seven in eight pairs are then in reach.
_STRIPS = 8
# With fewer pairs to a point than this, so few strips take less time to look through.
_FEW_PAIRS = 500
_FEW_STRIPS = 2
# Adding this rounds a float to a whole number, which then stands in its last bits.
_WHOLE = 1.5 * 2.0**52
# The cosines of the borders between directions, from north round to east.
_BORDERS = tuple(math.cos(math.pi * (k + 0.5) / DIRECTIONS) for k in range(DIRECTIONS // 2))


def pair_sums(
    samples: Samples, azimuth: np.ndarray, max_lag: float, lags: int, budget: float
) -> tuple[np.ndarray, float]:
    """(DIRECTIONS, lags, 4) sums of 1, distance, difference² and √|difference|.

    Directions count from the `azimuth` at a pair's first point.
    A lag class holds distances above its lower edge, up to and with its upper one. If more
    than `budget` pairs lie within `max_lag` in x, a fixed random part of the samples is used.
    The share of the pairs that this keeps is returned too.
    """
    order = np.argsort(samples.x, kind="stable")
    radius = max_lag * (1 + _ROUNDING)
    ahead = np.searchsorted(samples.x[order], samples.x[order] + radius, "right") - np.arange(
        len(order)
    )
    pairs = max(1, int((ahead - 1).sum()))
    share = min(1.0, budget / pairs)
    if share < 1:
        order = order[np.random.default_rng(0).random(len(order)) < share**0.5]
    x = samples.x[order]
    y = samples.y[order]
    values = samples.values[order]
    frames = np.column_stack(
        [np.sin(np.radians(azimuth[order])), np.cos(np.radians(azimuth[order]))]
    )
    strip_count = _FEW_STRIPS if share * pairs < _FEW_PAIRS * len(x) else _STRIPS
    strips = _Strips.of(x, y, radius, strip_count)
    points = (x, y, values, frames)
    classes = (lags / max_lag, lags)
    # The last vector may read three places past the end.
    partners = tuple(np.pad(column[strips.order], (0, 3)) for column in (x, y, values))

    def work(piece: np.ndarray) -> np.ndarray:
        sums = aligned_zeros((DIRECTIONS * lags + 1, 4))
        scratch = np.empty(_BATCH, np.int64), aligned_zeros((3, _BATCH)), np.eye(4)
        _accumulate(points, piece, partners, strips.spans(piece), classes, scratch, sums)
        return sums[:-1].reshape(DIRECTIONS, lags, 4)

    pieces = np.array_split(np.arange(len(x)), min(_PIECES, 1 + len(x) // _MIN_POINTS_PER_PIECE))
    return np.sum(for_each(work, pieces), axis=0), share


@dataclass(frozen=True)
class _Strips:
    """Points that come sorted by x, put in the `order` of narrow west-east strips.

    Within a strip, the later points in reach of any one point lie side by side.
    """

    x: np.ndarray
    strip: np.ndarray
    order: np.ndarray
    keys: np.ndarray
    steps: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, radius: float, count: int) -> _Strips:
        """Strips of which `count` span the `radius`.

        A partner k strips away lies within radius · √(1 − ((|k| − 1) / count)²) along x.
        """
        south, north = (y.min(), y.max()) if len(y) else (0.0, 0.0)
        height = max(radius * (1 + _STRIP_MARGIN) / count, (north - south) / _MAX_STRIPS)
        strip = ((y - south) / height).astype(np.int64)
        order = np.argsort(strip, kind="stable")
        steps = np.arange(-count, count + 1)[:, None]
        widths = radius * np.sqrt(1 - (np.maximum(abs(steps) - 1, 0) / count) ** 2)
        keys = strip[order] * len(x) + order
        return cls(x=x, strip=strip, order=order, keys=keys, steps=steps, widths=widths)

    def spans(self, firsts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where in `order` the partners of points start and end, as (strips, points)."""
        strip_key = (self.strip[firsts] + self.steps) * len(self.x)
        ends = np.searchsorted(self.x, self.x[firsts] + self.widths, "right")
        return np.searchsorted(self.keys, strip_key + firsts + 1), np.searchsorted(
            self.keys, strip_key + ends
        )


@kernel
def _accumulate(
    points: tuple,
    firsts: np.ndarray,
    partners: tuple,
    spans: tuple,
    classes: tuple,
    scratch: tuple,
    sums: np.ndarray,
) -> None:
    """For each pair, add (1, distance, difference², √|difference|) to the sums of its class.

    A pair is one of the points `firsts` and one of its `partners`, which lie in the `spans`.
    `units` are the four unit vectors, with which the terms are put into one vector.
    """
    x, y, values, frames = points
    starts, ends = spans
    slots, terms, units = scratch
    one = load(units, 0)
    second = load(units, 4)
    third = load(units, 8)
    fourth = load(units, 12)
    for at in range(len(firsts)):
        first = firsts[at]
        point = x[first], y[first], values[first], frames[first, 0], frames[first, 1]
        for strip in range(len(starts)):
            for start in range(starts[strip, at], ends[strip, at], _BATCH):
                count = min(_BATCH, ends[strip, at] - start)
                _classify(point, partners, start, count, classes, scratch)
                for k in range(np.uint64(count)):
                    total = load(sums, slots[k]) + (one + splat(terms[0, k]) * second)
                    total = total + (splat(terms[1, k]) * third + splat(terms[2, k]) * fourth)
                    store(sums, slots[k], total)


@helper
def _classify(
    point: tuple, partners: tuple, start: int, count: int, classes: tuple, scratch: tuple
) -> None:
    """Compute the terms and the class of the pairs of a `point` with `count` partners.

    The class is direction · lags + ⌊distance / class width⌋. The direction is the number of borders
    between the pair and the point's azimuth, counted clockwise. The last row of the sums takes
    pairs that coincide or lie too far apart.
    """
    x, y, value, sin, cos = point
    per_length, lags = classes
    partner_x, partner_y, partner_values = partners
    slots, terms, _ = scratch
    zero = splat(0.0)
    one = splat(1.0)
    whole = splat(_WHOLE)
    width = splat(float(lags))
    last = splat(float(DIRECTIONS * lags))
    for k in range(0, count, 4):
        dx, dy = load(partner_x, start + k) - splat(x), load(partner_y, start + k) - splat(y)
        difference = load(partner_values, start + k) - splat(value)
        distance = sqrt(dx * dx + dy * dy)
        along = dx * splat(sin) + dy * splat(cos)
        across = dx * splat(cos) - dy * splat(sin)
        turn = zero
        ahead = absolute(along)
        for border in _BORDERS:
            turn = turn + where_less(ahead, splat(border) * distance, one, zero)
        mirrored = where_less(zero, turn, splat(float(DIRECTIONS)) - turn, zero)
        direction = where_less(along * across, zero, mirrored, turn)
        lag = distance * splat(per_length * (1 - _ROUNDING))
        slot = (lag - splat(0.5) + whole) + direction * width
        slot = where_less(zero, distance, where_less(lag, width, slot, whole + last), whole + last)
        store(slots, k, (as_integers(slot) - as_integers(whole)) << splat(2))
        store(terms, k, distance)
        store(terms, _BATCH + k, difference * difference)
        store(terms, 2 * _BATCH + k, sqrt(absolute(difference)))
