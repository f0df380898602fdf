"""Chooses a transform, and calibrates the sill, by block cross-validation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...common.threads import in_threads
from ...records.samples import Samples
from ...records.trend import Trend
from ...records.variogram import Variogram
from ...transform.chain import transform_about
from .design import Design
from .scoring import surprise

# Judgement: the degrees of freedom of Student's distribution of errors, which blunts blunders.
TAILS = 12.0
# Judgement, in log density: what a further choice must gain in each prediction, times its cost.
GAIN = 0.01
_WARP_COSTS = {None: 0, "plain": 0, "log": 1, "half": 2, "ranks": 4}
_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25)
# In scores: half the span over which a transform's slope is taken. And the minimum slope, as a
# share of the slope in the middle, so that tied values win no transform the choice.
_HALF_SPAN = 0.05
_MIN_SLOPE = 1e-3


@dataclass(frozen=True)
class SillCalibration:
    """All but the coverage are judgement."""

    coverage: float = 0.9
    # The blocks served the fit too, and neighbouring ones are alike, so they tell less than it
    # seems: the standard deviation is widened, and the variance of its estimate multiplied.
    widening: float = 1.04
    optimism: float = 3.0
    # In standard deviations: a blunder counts as no more.
    largest_error: float = 4.0
    min_relative_variance: float = 1e-3
    min_freedom: float = 8.0


_SILL = SillCalibration()
# With more samples than this, transforms are tried in turn, to spare memory.
_MAX_SIDE_BY_SIDE = 1_000_000
# The rounds that find a common factor on the variances, and the most that one round shrinks it to.
_SCALE_ROUNDS = 8
_MIN_SCALE_RATIO = 1e-12


def best_warp(
    design: Design,
    variogram: Variogram,
    samples: Samples,
    trend: Trend,
    warps: list[str | None],
    gain: float,
) -> tuple[float, str | None]:
    """The lowest cost among the transforms named in `warps`, and the name of that transform.

    The cost is the mean negative log density of the predictions in the data's units. That is the
    same mean for the scores z, plus the mean of ln(d value / dz). A more flexible transform has
    `gain` times its entry in `_WARP_COSTS` added.
    """
    weights, variance = design.solve(variogram, design.points(samples.error))

    def scored(warp: str | None) -> tuple[float, str | None]:
        """The mean negative log likelihood of the scores z, plus the mean of ln(d value / dz)."""
        transform = transform_about(samples, trend, warp)
        values = transform.forward(samples).values
        z = values[design.target]
        slope = (transform.back(z + _HALF_SPAN) - transform.back(z - _HALF_SPAN)) / (2 * _HALF_SPAN)
        jacobian = float(np.log(np.maximum(slope, _MIN_SLOPE * transform.slope)).mean())
        cost = _mean_surprise(design.errors(weights, values), variance) + jacobian
        return cost + gain * _WARP_COSTS[warp], warp

    return min(
        in_threads(scored, warps, int(len(samples) > _MAX_SIDE_BY_SIDE)),
        key=lambda entry: entry[0],
    )


def best_power(errors: np.ndarray, local: np.ndarray) -> float:
    """The p for which a standard deviation of `local` to the p best explains scaled errors."""
    costs = [_mean_surprise(errors, local ** (2 * p)) + GAIN * (p > 0) for p in _POWERS]
    return _POWERS[int(np.argmin(costs))]


def calibration(errors: np.ndarray, block: np.ndarray) -> tuple[float, float]:
    """A factor on the standard deviation with which 90% intervals cover 90%, and its freedom ν.

    For standardised errors e, the factor is the 90th percentile of |e| over that of a normal
    distribution. A variance with ν degrees of freedom has the relative variance 2 / ν. That is
    estimated from how much the blocks differ, as

        Σ over blocks (Σ in the block (e² / mean e² − 1) / n)².

    `_SILL` widens both results, because the blocks also served the fit.
    """
    expected = ndtri((1 + _SILL.coverage) / 2)
    factor = float(np.quantile(np.abs(errors), _SILL.coverage) / expected) or 1.0
    squares = np.minimum((errors / factor) ** 2, _SILL.largest_error**2)
    excess = np.bincount(block, squares / (squares.mean() or 1.0) - 1) / len(errors)
    relative_variance = _SILL.optimism * float(np.sum(excess**2)) + _SILL.min_relative_variance
    return _SILL.widening * factor, max(2 / relative_variance, _SILL.min_freedom)


def _mean_surprise(errors: np.ndarray, variance: np.ndarray) -> float:
    """The mean negative log density of errors e, under the best factor s on their variances v.

    The errors follow Student's distribution with ν = TAILS. With q = e² / v, expectation-
    maximisation finds the factor as s ← mean(q·(ν + 1) / (ν + q / s)).
    """
    squares = errors**2 / variance
    factor = float(squares.mean()) or 1.0
    for _ in range(_SCALE_ROUNDS):
        updated = float(np.mean(squares * (TAILS + 1) / (TAILS + squares / factor)))
        factor = max(updated, _MIN_SCALE_RATIO * factor)
    return float(surprise(errors, factor * variance, TAILS).mean())
