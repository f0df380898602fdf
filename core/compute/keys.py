"""Cheap random numbers inside kernels, from a key that a proper stream has drawn."""

from __future__ import annotations

import numpy as np

from .jit import helper


def draw_keys(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(2**64, size=count, dtype=np.uint64)


@helper
def pick(key: np.uint64, count: int) -> tuple[np.uint64, np.int64]:
    """The next key, by Knuth's congruential step, and from its high bits a number below count."""
    key = key * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return key, np.int64((key >> np.uint64(32)) * np.uint64(count) >> np.uint64(32))
