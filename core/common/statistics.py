"""Cell-by-cell statistics and scores of an ensemble, given as (realizations, ...)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

# With fewer members, even the minimum and the maximum do not bound a 90% interval.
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
    """(2, ...) the lower and upper ends of the members' central 90% interval.

    The k-th smallest of n members is the quantile k / (n + 1), as in `rank_share`.
    """
    count = len(members)
    # Weibull's quantiles. Some builds of QGIS have a numpy that does not know them.
    ranks = (np.array([0.05, 0.95]) * (count + 1) - 1).clip(0, count - 1)
    return np.asarray(np.quantile(members, ranks / max(count - 1, 1), axis=0))


def crps(members: np.ndarray, truth: np.ndarray | float, fair: bool = False) -> np.ndarray:
    """The continuous ranked probability score of the members (Gneiting et al. 2007).

    For n members x and the truth y, it is mean |xᵢ − y| − Σᵢⱼ |xᵢ − xⱼ| / 2n². That is too high for
    a small ensemble. With `fair`, n² becomes n·(n − 1), which gives the score of an infinite one
    (Ferro 2014). For sorted members, counted from 0, the double sum equals 2·Σᵢ (2i + 1 − n)·xᵢ.

    >>> float(crps(np.array([0.0, 2.0]), 1.0))
    0.5
    """
    errors = np.sort(members - np.asarray(truth, np.float64), axis=0)
    count = len(members)
    weights = (2 * np.arange(count) + 1 - count) / (count * max(count - fair, 1))
    return np.asarray(np.abs(errors).mean(axis=0) - np.tensordot(weights, errors, 1))


def rank_share(members: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(cells,) the level of the quantile of (members, cells) that equals the truth.

    The k-th smallest of n members is the quantile k / (n + 1), and levels between two members are
    interpolated linearly. The level is 0 below all members, and 1 above all. If several members
    equal the truth, the rank nearest to the middle counts.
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
    """Whether the central interval contains the truth: |share − ½| ≤ level / 2.

    The `shares` are those of `rank_share`. A truth beyond all members is never covered.
    """
    return np.asarray((np.abs(shares - 0.5) <= level / 2 + 1e-12) & (shares > 0) & (shares < 1))


def coverage(shares: np.ndarray, level: float = 0.9) -> float:
    return float(covers(shares, level).mean())
