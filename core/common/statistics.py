"""Cell-by-cell statistics and scores of an ensemble, given as (realizations, ...)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

# With fewer members, even the least and the greatest do not bound a 90% interval.
MIN_FOR_AN_INTERVAL = 19


def standard_deviation(members: np.ndarray) -> np.ndarray:
    """The sample standard deviation, or zero for a single realization."""
    return np.asarray(members.std(axis=0, ddof=min(1, len(members) - 1), dtype=np.float64))


def quantiles(ordered: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """(levels, ...) by linear interpolation, for members sorted along the first axis."""
    below, share = np.divmod(np.asarray(levels) * (len(ordered) - 1), 1)
    low = ordered[below.astype(int)]
    high = ordered[np.minimum(below + 1, len(ordered) - 1).astype(int)]
    values = low + (high - low) * share.reshape(-1, *[1] * (ordered.ndim - 1))
    return np.where(np.isnan(ordered[-1]), np.nan, values)


def interval(members: np.ndarray) -> np.ndarray:
    """(2, ...) the ends of the 90% interval whose coverage `covers` counts."""
    count = len(members)
    # Weibull's quantiles. Some builds of QGIS have a numpy that does not know them.
    ranks = (np.array([0.05, 0.95]) * (count + 1) - 1).clip(0, count - 1)
    return np.asarray(np.quantile(members, ranks / max(count - 1, 1), axis=0))


def crps(members: np.ndarray, truth: np.ndarray | float, fair: bool = False) -> np.ndarray:
    """The continuous ranked probability score of the members (Gneiting et al. 2007).

    For n members x and the truth y, it is mean |xᵢ − y| − Σᵢⱼ |xᵢ − xⱼ| / 2n². That is too high for
    a small ensemble. With `fair`, n² becomes n·(n − 1), which gives the score of an infinite one
    (Ferro 2014).

    >>> float(crps(np.array([0.0, 2.0]), 1.0))
    0.5
    """
    errors = np.sort(members - np.asarray(truth, np.float64), axis=0)
    count = len(members)
    ranks = (2 * np.arange(count) + 1 - count) / (count * max(count - fair, 1))
    return np.asarray(np.abs(errors).mean(axis=0) - np.tensordot(ranks, errors, 1))


def rank_share(members: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The level of the (members, cells) quantile that equals the truth, and 0 or 1 beyond them all.

    The k-th of n members is the quantile k / (n + 1), so that a fair ensemble's intervals cover
    what they say. Of equal members, the one nearest the middle counts.
    """
    ordered = np.sort(members, axis=0)
    count = len(members)
    below = (ordered < truth).sum(axis=0)
    up_to = (ordered <= truth).sum(axis=0)
    low, high = (
        np.take_along_axis(ordered, k.clip(0, count - 1)[None], 0)[0] for k in (below - 1, below)
    )
    between = below + (truth - low) / np.where(high > low, high - low, 1)
    rank = np.where(up_to > below, np.clip((count + 1) / 2, below + 1, up_to), between)
    return np.select([up_to == 0, below == count], [0.0, 1.0], rank / (count + 1))


def covers(shares: np.ndarray, level: float = 0.9) -> np.ndarray:
    """Where the central interval of that level holds the truth, from `rank_share`."""
    return np.asarray((np.abs(shares - 0.5) <= level / 2 + 1e-12) & (shares > 0) & (shares < 1))


def coverage(shares: np.ndarray, level: float = 0.9) -> float:
    return float(covers(shares, level).mean())
