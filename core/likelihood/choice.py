"""Chooses a transform, and the size of the spread, by errors across gaps."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..common.threads import in_threads
from ..records.samples import Samples
from ..records.trend import Trend
from ..records.variogram import Variogram
from ..transform.chain import transform_about
from .design import Design
from .scoring import surprise

TAILS = 12.0
# In log density: what a further choice must gain in each prediction, times its cost.
GAIN = 0.01
_COSTS = {None: 0, "plain": 0, "log": 1, "half": 2, "ranks": 4}
_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25)
# The blocks served the fit too, and neighbouring ones are alike, so they tell less than it seems.
_OPTIMISM, _MARGIN = 3.0, 1.04


def best_warp(
    design: Design, variogram: Variogram, samples: Samples, trend: Trend, scores: bool, gain: float
) -> tuple[float, str | None]:
    """The mean negative log density of the predictions in the data's units, and its transform."""
    weights, variance = design.solve(variogram, design.points(samples.error))
    positive = trend.kind == "none" and trend.drift is None and samples.values.min() > 0
    warps: list[Any] = ["plain", "half", "ranks", *["log"] * bool(positive)] if scores else [None]

    def scored(warp: str | None) -> tuple[float, str | None]:
        transform = transform_about(samples, trend, warp)
        values = transform.forward(samples).values
        own = values[design.target]
        slope = (transform.back(own + 0.05) - transform.back(own - 0.05)) / 0.1
        stretch = float(np.log(np.maximum(slope, 1e-3 * transform.slope)).mean())
        cost = _mean_surprise(design.errors(weights, values), variance) + stretch
        return cost + gain * _COSTS[warp], warp

    return min(in_threads(scored, warps), key=lambda entry: entry[0])


def best_power(errors: np.ndarray, local: np.ndarray) -> float:
    """That of the local roughness which best explains the sizes of scaled errors."""
    costs = [_mean_surprise(errors, local ** (2 * p)) + GAIN * (p > 0) for p in _POWERS]
    return _POWERS[int(np.argmin(costs))]


def calibration(errors: np.ndarray, block: np.ndarray) -> tuple[float, float]:
    """The factor on the standard deviation with which 90% intervals hold 90% of scaled errors, and
    its degrees of freedom, from how much the blocks differ."""
    factor = float(np.quantile(np.abs(errors), 0.9) / ndtri(0.95)) or 1.0
    squares = np.minimum((errors / factor) ** 2, 16)
    excess = np.bincount(block, squares / (squares.mean() or 1.0) - 1) / len(errors)
    return _MARGIN * factor, max(2 / (_OPTIMISM * float(np.sum(excess**2)) + 1e-3), 8.0)


def _mean_surprise(errors: np.ndarray, variance: np.ndarray) -> float:
    """With the best common factor on the variances."""
    squares = errors**2 / variance
    size = float(squares.mean()) or 1.0
    for _ in range(8):
        size = max(float(np.mean(squares * (TAILS + 1) / (TAILS + squares / size))), 1e-12 * size)
    return float(surprise(errors, size * variance, TAILS).mean())
