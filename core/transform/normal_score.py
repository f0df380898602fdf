"""The normal score transform, and its inverse for values and for whole distributions."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..common.feedback import require
from ..records.transform import SCORES, STEP, NormalScore

_SMOOTHING = 0.3


def fit_normal_score(values: np.ndarray, positive: bool = False) -> NormalScore:
    """The transform that makes the values standard normal, with tails that reach beyond them.

    With `positive`, the lower tail flattens out so that it never falls below zero.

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

    "plain" only divides by the `std`, and "log" takes logarithms. "ranks" is the smoothed table,
    and "half" lies midway between that and a straight line.
    """
    if warp == "log":
        require(
            positive and values.min() > 0,
            "The variogram was fitted to logarithms, which need values above zero and no trend. "
            "Fit it again.",
        )
        logs = np.log(values)
        # Beyond the data, growth that went on multiplying would run away.
        top = (logs.max() - logs.mean()) / logs.std() + 0.5
        table = np.exp(logs.mean() + logs.std() * np.minimum(SCORES, top))
        return NormalScore(table * (1 + logs.std() * (SCORES - top).clip(0)))
    table = values.mean() + (std if warp == "plain" else values.std()) * SCORES
    if warp != "plain":
        empirical = fit_normal_score(values, positive).table
        bell = np.exp(-0.5 * (np.arange(-32, 33) * STEP / _SMOOTHING) ** 2)
        empirical = np.convolve(
            np.pad(empirical, 32, "reflect", reflect_type="odd"), bell / bell.sum(), "valid"
        )
        table = 0.98 * empirical + 0.02 * table if warp == "ranks" else (empirical + table) / 2
    if positive:
        # Below the least value, the table flattens out towards zero.
        minimum = values.min()
        fading = (
            minimum * np.exp(np.clip(table - minimum, -50 * minimum, 0) / minimum)
            if minimum
            else 0.0
        )
        table = np.where(table < minimum, fading, table)
    return NormalScore(table)


def _with_upper_tail(scores: np.ndarray, ordered: np.ndarray, ceiling: float) -> np.ndarray:
    """The table, continued beyond the data with the mean slope of their last unit of score.

    The most extreme samples tend to lie side by side and be nearly equal, which would flatten
    every simulated summit into a plateau. So from a score of 2 on, the table rises at least a
    third as fast as in the middle. That is skipped where many samples sit at the extreme itself.
    """

    def value(score: float) -> float:
        return float(np.interp(score, scores, ordered))

    def ray(start: float, slope: float) -> np.ndarray:
        rise = slope * (SCORES - start).clip(0)
        room = ceiling - value(start)
        if room < np.inf:
            rise = room * -np.expm1(-rise / room) if room > 0 else 0 * rise
        return np.where(start < SCORES, value(start) + rise, -np.inf)

    end = scores[-1]
    span = min(1.0, 2 * end)
    table = np.maximum(
        np.interp(SCORES, scores, ordered), ray(end, (value(end) - value(end - span)) / span)
    )
    if np.count_nonzero(ordered == ordered[-1]) > max(1, len(ordered) / 100):
        return table
    return np.maximum(table, ray(min(2.0, end), (value(1) - value(-1)) / 6))
