"""The normal score transform, and its inverse for values and for whole distributions."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..common.feedback import require
from ..records.transform import SCORES, STEP, NormalScore

# All are judgement. In scores: the standard deviation of the Gaussian filter that smooths a table.
_SMOOTHING = 0.3
# In steps of the table: where that filter is cut off.
_FILTER_RADIUS = 32
# The weight of the smoothed table, against a straight line, in each form of the scores.
_WEIGHT_OF_RANKS = {"ranks": 0.98, "half": 0.5}
# In scores beyond the largest datum: where a logarithmic table turns into a straight line.
_LOG_MARGIN = 0.5
# The lowest exponent in the approach to zero, which prevents underflow.
_MIN_EXPONENT = -50
# From this score on, a table rises by at least this share of its slope in the middle.
_TAIL_START = 2.0
_MIN_TAIL_SLOPE = 1 / 3
# If a larger share of the values equals the extreme, that value is a true limit.
_MAX_TIED_SHARE = 0.01


def fit_normal_score(values: np.ndarray, positive: bool = False) -> NormalScore:
    """The transform that makes the values standard normal, with tails that reach beyond them.

    The k-th smallest of n values gets the score Φ⁻¹((k − ½) / n). With `positive`, the lower tail
    flattens out so that it never falls below zero.

    >>> transform = fit_normal_score(np.array([1.0, 2.0, 10.0]))
    >>> transform.back(np.array([0.0])).tolist()
    [2.0]
    """
    ordered = np.sort(values)
    require(
        len(ordered) > 1 and ordered[0] < ordered[-1],
        "Normal scores need values that differ. Check the field, or turn normal scores off.",
    )
    scores = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    lower = -_with_upper_tail(scores, -ordered[::-1], 0.0 if positive else np.inf)[::-1]
    return NormalScore(np.where(SCORES < 0, lower, _with_upper_tail(scores, ordered, np.inf)))


def smooth_scores(values: np.ndarray, warp: str, std: float, positive: bool) -> NormalScore:
    """A transform without the kinks of the values' own table, which would roughen smooth terrain.

    For a score z, "plain" gives mean + `std`·z, and "log" a lognormal value. "ranks" and "half" are
    weighted means of the smoothed table of ranks and a straight line. With `positive`, no value is
    negative.
    """
    if warp == "log":
        require(
            positive and values.min() > 0,
            "The variogram was fitted to logarithms, which need values above zero and no trend. "
            "Fit it again.",
        )
        return NormalScore(_lognormal_table(values))
    table = values.mean() + (std if warp == "plain" else values.std()) * SCORES
    if warp != "plain":
        weight = _WEIGHT_OF_RANKS[warp]
        table = weight * _smoothed(fit_normal_score(values, positive).table) + (1 - weight) * table
    return NormalScore(_above_zero(table, values.min()) if positive else table)


def _lognormal_table(values: np.ndarray) -> np.ndarray:
    """exp(μ + σ·z), for the mean μ and the standard deviation σ of the values' logarithms.

    Beyond the data the table follows its tangent, since exponential growth would run away.
    """
    logs = np.log(values)
    last_score = (logs.max() - logs.mean()) / logs.std() + _LOG_MARGIN
    table = np.exp(logs.mean() + logs.std() * np.minimum(SCORES, last_score))
    return np.asarray(table * (1 + logs.std() * (SCORES - last_score).clip(0)))


def _smoothed(table: np.ndarray) -> np.ndarray:
    """The table after a Gaussian filter. Its ends are continued by point reflection."""
    offsets = np.arange(-_FILTER_RADIUS, _FILTER_RADIUS + 1) * STEP
    weights = np.exp(-0.5 * (offsets / _SMOOTHING) ** 2)
    padded = np.pad(table, _FILTER_RADIUS, "reflect", reflect_type="odd")
    return np.convolve(padded, weights / weights.sum(), "valid")


def _above_zero(table: np.ndarray, minimum: float) -> np.ndarray:
    """A value t below the data's `minimum` m becomes m·exp((t − m) / m), which tends to zero."""
    if not minimum:
        return np.maximum(table, 0.0)
    exponent = np.clip(table - minimum, _MIN_EXPONENT * minimum, 0) / minimum
    return np.where(table < minimum, minimum * np.exp(exponent), table)


def _with_upper_tail(scores: np.ndarray, ordered: np.ndarray, ceiling: float) -> np.ndarray:
    """The table of `ordered` values, continued with the mean slope of their last unit of score.

    The most extreme samples tend to lie side by side and be nearly equal, which would flatten
    every simulated summit into a plateau. So from `_TAIL_START` on, the table has a minimum slope.
    That is skipped where many samples equal the extreme.
    """

    def value(score: float) -> float:
        return float(np.interp(score, scores, ordered))

    def tail(start: float, slope: float) -> np.ndarray:
        """A straight rise r from `start`. With room R to the ceiling, it is R·(1 − exp(−r / R))."""
        rise = slope * (SCORES - start).clip(0)
        room = ceiling - value(start)
        if room < np.inf:
            rise = room * -np.expm1(-rise / room) if room > 0 else 0 * rise
        return np.where(start < SCORES, value(start) + rise, -np.inf)

    end = scores[-1]
    span = min(1.0, 2 * end)
    end_slope = (value(end) - value(end - span)) / span
    table = np.maximum(np.interp(SCORES, scores, ordered), tail(end, end_slope))
    if np.count_nonzero(ordered == ordered[-1]) > max(1, _MAX_TIED_SHARE * len(ordered)):
        return table
    middle_slope = (value(1) - value(-1)) / 2
    return np.maximum(table, tail(min(_TAIL_START, end), _MIN_TAIL_SLOPE * middle_slope))
