"""Sums over pairs of samples by direction and lag, in memory that does not grow with them."""

from __future__ import annotations

import math

import numpy as np

from ..compute.jit import kernel
from ..compute.simd import aligned_zeros, load, store
from ..compute.threads import for_each
from ..samples import Samples
from .experimental import DIRECTIONS

_PIECES = 64
_BATCH = 256
# The cosines of the borders between directions, from north round to east.
_BORDERS = tuple(math.cos(math.pi * (k + 0.5) / DIRECTIONS) for k in range(DIRECTIONS // 2))


def pair_sums(
    samples: Samples, azimuth: np.ndarray, max_lag: float, lags: int, budget: float
) -> tuple[np.ndarray, float]:
    """(DIRECTIONS, lags, 4) sums of 1, distance, difference² and √|difference|.

    Directions count from the `azimuth` at a pair's first point.
    A lag class holds distances above its lower edge, up to and with its upper one. If more
    than `budget` pairs would have to be looked at, a fixed random part of the samples is used.
    The share of the pairs that this keeps is returned too.
    """
    order = np.argsort(samples.x, kind="stable")
    reach = max_lag * (1 + 1e-12)
    ahead = np.searchsorted(samples.x[order], samples.x[order] + reach, "right") - np.arange(
        len(order)
    )
    share = min(1.0, budget / max(1, int((ahead - 1).sum())))
    if share < 1:
        order = order[np.random.default_rng(0).random(len(order)) < share**0.5]
    x, y, values = samples.x[order], samples.y[order], samples.values[order]
    frames = np.column_stack(
        [np.sin(np.radians(azimuth[order])), np.cos(np.radians(azimuth[order]))]
    )
    ends = np.searchsorted(x, x + reach, "right")

    def work(piece: np.ndarray) -> np.ndarray:
        sums = aligned_zeros((DIRECTIONS * lags + 1, 4))
        scratch = np.empty(_BATCH, np.int64), aligned_zeros((_BATCH, 4))
        _accumulate(x, y, values, frames, piece, ends, lags / max_lag, lags, *scratch, sums)
        return sums[:-1].reshape(DIRECTIONS, lags, 4)

    pieces = np.array_split(np.arange(len(x)), min(_PIECES, 1 + len(x) // 500))
    return np.sum(for_each(work, pieces), axis=0), share


@kernel
def _accumulate(
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    frames: np.ndarray,
    firsts: np.ndarray,
    ends: np.ndarray,
    per_length: float,
    lags: int,
    slots: np.ndarray,
    terms: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Pick, classify and add pairs in batches. The last row of `sums` takes coinciding ones."""
    for first in firsts:
        x0, y0, value = x[first], y[first], values[first]
        sin, cos = frames[first, 0], frames[first, 1]
        for start in range(first + 1, ends[first], _BATCH):
            end = min(start + _BATCH, ends[first])
            xs, ys, others = x[start:end], y[start:end], values[start:end]
            kept = 0
            for j in range(end - start):
                dx, dy = xs[j] - x0, ys[j] - y0
                slots[np.uint64(kept)] = j
                kept += (dx * dx + dy * dy) * per_length**2 <= lags * lags * (1 + 1e-12)
            for k in range(kept):
                pick = np.uint64(slots[k])
                dx, dy, difference = xs[pick] - x0, ys[pick] - y0, others[pick] - value
                distance = math.sqrt(dx * dx + dy * dy)
                lag = min(int(distance * per_length * (1 - 1e-12)), lags - 1)
                along, across = dx * sin + dy * cos, dx * cos - dy * sin
                turn = 0
                for border in range(len(_BORDERS)):
                    turn += abs(along) < _BORDERS[border] * distance
                direction = turn if (along * across >= 0) | (turn == 0) else DIRECTIONS - turn
                slots[k] = direction * lags + lag if distance > 0 else DIRECTIONS * lags
                terms[k, 0], terms[k, 1] = 1.0, distance
                terms[k, 2], terms[k, 3] = difference * difference, math.sqrt(abs(difference))
            for k in range(kept):
                store(sums, 4 * slots[k], load(sums, 4 * slots[k]) + load(terms, 4 * k))
