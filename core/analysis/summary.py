"""An ensemble's statistics in each cell, a window at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from ..compute.distribute import WINDOWS_AT_ONCE, within_memory
from ..compute.jit import helper, kernel

# Cells that are sorted side by side.
_CELLS = 128
# Cells whose sums stay in the cache together.
_SUMMED_CELLS = 1024


def summarise_each(
    windows: Iterable[tuple[np.ndarray, np.ndarray | float]], count: int, levels: Sequence[float]
) -> Iterator[np.ndarray]:
    """`summarise` for the members and limit of `count` windows."""
    return within_memory(partial(_summarise_one, levels), windows, count, WINDOWS_AT_ONCE)


def summarise(
    members: np.ndarray, limit: np.ndarray | float, levels: Sequence[float]
) -> np.ndarray:
    """Rasters of the mean, the standard deviation, the share below the limit, and each quantile.

    >>> layers = summarise(np.array([3.0, 1.0, 2.0]).reshape(3, 1, 1), 1.5, [0.25])
    >>> layers.ravel().astype(float).round(2).tolist()
    [2.0, 1.0, 0.33, 1.5]
    """
    count = len(members)
    shape = members.shape[1:]
    flat = np.ascontiguousarray(members).reshape(count, -1)
    limits = np.array(np.broadcast_to(limit, shape), float).ravel()
    layers = np.empty((3 + len(levels), len(limits)))
    ranks = np.array(levels, float) * (count - 1)
    _moments(flat, limits, layers)
    if len(levels):
        _quantiles(flat, _network(count), ranks, np.empty((count, _CELLS), flat.dtype), layers[3:])
    layers[2, np.isnan(limits)] = np.nan
    layers[:, np.isnan(layers[0])] = np.nan
    return layers.astype(np.float32).reshape(-1, *shape)


def _summarise_one(
    levels: Sequence[float], piece: tuple[np.ndarray, np.ndarray | float]
) -> np.ndarray:
    return summarise(*piece, levels)


@lru_cache(maxsize=1)
def _network(count: int) -> np.ndarray:
    """(pairs, 2) a sorting network for `count` values: Batcher's (1968) merge exchange.

    Putting each pair of places in order, one pair after the other, sorts any list. In Knuth's
    (1998) Algorithm 5.2.2M, `bit`, `span`, `wanted` and `distance` are p, q, r and d.
    """
    places = np.arange(count)
    pairs = [np.zeros((0, 2), int)]
    top = bit = 1 << (count - 1).bit_length() >> 1
    while bit:
        span = top
        wanted = 0
        distance = bit
        while distance:
            low = places[(places & bit == wanted) & (places + distance < count)]
            pairs.append(np.column_stack([low, low + distance]))
            distance = span - bit
            span = span // 2
            wanted = bit
        bit //= 2
    return np.concatenate(pairs)


@kernel
def _moments(members: np.ndarray, limits: np.ndarray, layers: np.ndarray) -> None:
    """Fill `layers` with each cell's mean, standard deviation and share of members below its limit.

    `members` is (n, cells). The standard deviation is √(Σ(z − mean)² / (n − 1)).
    """
    count = len(members)
    for start in range(0, len(limits), _SUMMED_CELLS):
        end = start + _SUMMED_CELLS
        mean = layers[0, start:end]
        std = layers[1, start:end]
        below = layers[2, start:end]
        limit = limits[start:end]
        for i in range(len(limit)):
            mean[i] = std[i] = below[i] = 0.0
        for member in range(count):
            values = members[member, start:end]
            for i in range(len(limit)):
                mean[i] += values[i]
                below[i] += values[i] < limit[i]
        for i in range(len(limit)):
            mean[i] = mean[i] / count
            below[i] = below[i] / count
        for member in range(count):
            values = members[member, start:end]
            for i in range(len(limit)):
                std[i] += (values[i] - mean[i]) ** 2
        for i in range(len(limit)):
            std[i] = np.sqrt(std[i] / max(count - 1, 1))


@kernel
def _quantiles(
    members: np.ndarray, pairs: np.ndarray, ranks: np.ndarray, rows: np.ndarray, layers: np.ndarray
) -> None:
    """Fill `layers` with each cell's quantiles, interpolated linearly at fractional `ranks`.

    The members are sorted by the network of `pairs`. It has no branches, so it sorts many cells
    with each instruction.
    """
    for start in range(0, members.shape[1], _CELLS):
        width = min(_CELLS, members.shape[1] - start)
        for member in range(len(members)):
            row = rows[member]
            values = members[member, start:]
            for i in range(width):
                row[i] = values[i]
        for pair in range(len(pairs)):
            _exchange(rows[pairs[pair, 0]], rows[pairs[pair, 1]], width)
        for level in range(len(ranks)):
            rank = int(ranks[level])
            low, high = rows[rank], rows[min(rank + 1, len(rows) - 1)]
            for i in range(width):
                layers[level, start + i] = low[i] + (np.float64(high[i]) - low[i]) * (
                    ranks[level] - rank
                )


@helper
def _exchange(low: np.ndarray, high: np.ndarray, width: int) -> None:
    for i in range(width):
        a, b = low[i], high[i]
        low[i] = a if a < b else b
        high[i] = b if a < b else a
