"""Cell-by-cell statistics and scores of an ensemble, given as (realizations, ...)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def spread(members: np.ndarray) -> np.ndarray:
    """The sample standard deviation, or zero for a single realization."""
    return np.asarray(members.std(axis=0, ddof=min(1, len(members) - 1), dtype=np.float64))


def quantiles(ordered: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """(levels, ...) by linear interpolation, for members sorted along the first axis."""
    below, share = np.divmod(np.asarray(levels) * (len(ordered) - 1), 1)
    low, high = (
        ordered[below.astype(int)],
        ordered[np.minimum(below + 1, len(ordered) - 1).astype(int)],
    )
    values = low + (high - low) * share.reshape(-1, *[1] * (ordered.ndim - 1))
    return np.where(np.isnan(ordered[-1]), np.nan, values)


def crps(members: np.ndarray, truth: np.ndarray | float) -> np.ndarray:
    """The continuous ranked probability score of the members (Gneiting et al. 2007).

    >>> float(crps(np.array([0.0, 2.0]), 1.0))
    0.5
    """
    errors, count = np.sort(members - np.asarray(truth, np.float64), axis=0), len(members)
    ranks = (2 * np.arange(count) + 1 - count) / count**2
    return np.asarray(np.abs(errors).mean(axis=0) - np.tensordot(ranks, errors, 1))


def rank_share(members: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Where the truth falls among the members, from 0 to 1.

    It is uniform for a fair ensemble of any size, since ties and the space within a rank are
    shared out at random.
    """
    below, equal = (members < truth).sum(axis=0), (members == truth).sum(axis=0)
    return np.asarray((below + rng.random(np.shape(truth)) * (equal + 1)) / (len(members) + 1))


def coverage(shares: np.ndarray, level: float = 0.9) -> float:
    """How often the central interval of that level holds the truth, from `rank_share`."""
    return float(np.mean(np.abs(shares - 0.5) <= level / 2))
