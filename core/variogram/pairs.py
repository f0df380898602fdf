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
    samples: Samples, max_lag: float, lags: int, budget: float
) -> tuple[np.ndarray, float]:
    """(DIRECTIONS, lags, 4) sums of 1, distance, difference² and √|difference|.

    A lag class holds distances above its lower edge, up to and with its upper one. If more
    than `budget` pairs would have to be looked at, a fixed random share of the samples serves
    as first points. That share is returned too.
    """
    order = np.argsort(samples.x, kind="stable")
    x, y, values = samples.x[order], samples.y[order], samples.values[order]
    ends = np.searchsorted(x, x + max_lag * (1 + 1e-12), side="right")
    firsts = np.arange(len(x))
    share = min(1.0, budget / max(1, int((ends - firsts - 1).sum())))
    if share < 1:
        firsts = firsts[np.random.default_rng(0).random(len(x)) < share]

    def work(piece: np.ndarray) -> np.ndarray:
        sums = aligned_zeros((DIRECTIONS * lags + 1, 4))
        scratch = np.empty(_BATCH, np.int64), aligned_zeros((_BATCH, 4))
        _accumulate(x, y, values, piece, ends, lags / max_lag, lags, *scratch, sums)
        return sums[:-1].reshape(DIRECTIONS, lags, 4)

    pieces = np.array_split(firsts, min(_PIECES, 1 + len(firsts) // 500))
    return np.sum(for_each(work, pieces), axis=0), share


@kernel
def _accumulate(
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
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
                turn = 0
                for border in range(len(_BORDERS)):
                    turn += abs(dy) < _BORDERS[border] * distance
                direction = turn if dy >= 0 or turn == 0 else DIRECTIONS - turn
                slots[k] = direction * lags + lag if distance > 0 else DIRECTIONS * lags
                terms[k, 0], terms[k, 1] = 1.0, distance
                terms[k, 2], terms[k, 3] = difference * difference, math.sqrt(abs(difference))
            for k in range(kept):
                store(sums, 4 * slots[k], load(sums, 4 * slots[k]) + load(terms, 4 * k))
