"""The way from measurements to a Gaussian variable, and back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..common import deferred
from ..common.feedback import require
from ..common.storage import ADDED
from ..common.threads import slices
from .samples import Samples
from .trend import Trend
from .variogram import Variogram

# The table runs over scores within ±GREATEST_SCORE in steps of STEP, so the back-transform,
# which every simulated cell goes through, needs no search.
GREATEST_SCORE = 8.0
STEP = 1 / 32
SCORES = np.linspace(-GREATEST_SCORE, GREATEST_SCORE, round(2 * GREATEST_SCORE / STEP) + 1)
_POINTS_AT_ONCE = 65_536
# Steps of a table that differ by no more than this share are alike.
_ROUNDING = 1e-9
# Integrals over a standard normal variable run to this many standard deviations.
_QUADRATURE_LIMIT = 5
_NODES = 81
_NODES_BELOW_BOUND = 41
# These keep a standard deviation and a probability above zero.
_TINY_STD = 1e-100
_TINY_PROBABILITY = 1e-290


def _normal_quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Equally spaced nodes ξ and weights w ∝ exp(−ξ² / 2), so that E[g(ξ)] ≈ Σ w·g(ξ)."""
    nodes = np.linspace(-_QUADRATURE_LIMIT, _QUADRATURE_LIMIT, count)
    density = np.exp(-0.5 * nodes**2)
    return nodes, density / density.sum()


@dataclass(frozen=True)
class NormalScore:
    """A rising, piecewise linear map from standard normal scores to values."""

    table: np.ndarray

    @property
    def is_linear(self) -> bool:
        steps = np.diff(self.table)
        return bool(np.ptp(steps) <= _ROUNDING * steps.max())

    def back(self, scores: np.ndarray) -> np.ndarray:
        """Values for scores, in the scores' precision.

        They are interpolated linearly in the table, and extrapolated beyond its ends.
        """
        position = scores * (1 / STEP) + GREATEST_SCORE / STEP
        piece = np.clip(np.floor(position), 0, len(self.table) - 2)
        position -= piece
        index = piece.astype(np.intp)
        position *= np.diff(self.table).astype(scores.dtype).take(index, mode="clip")
        return position + self.table.astype(scores.dtype).take(index, mode="clip")

    def forward(self, values: np.ndarray) -> np.ndarray:
        """The normal scores of values.

        A value that many samples share covers the scores from a to b. It gets their median,
        Φ⁻¹((Φ(a) + Φ(b)) / 2).
        """
        lowest = self.lowest_score(values)
        if (np.diff(self.table) > 0).all():
            return lowest
        highest = self.highest_score(values)
        median = deferred.ndtri((deferred.ndtr(lowest) + deferred.ndtr(highest)) / 2)
        is_unique = np.isfinite(lowest) & (highest <= lowest + _ROUNDING)
        return np.where(is_unique, lowest, np.clip(median, -GREATEST_SCORE, GREATEST_SCORE))

    def lowest_score(self, values: np.ndarray) -> np.ndarray:
        """The score from which on the back-transform is at least the value."""
        return self._invert(values, np.searchsorted(self.table, values, "left"), -np.inf)

    def highest_score(self, values: np.ndarray) -> np.ndarray:
        """The score up to which the back-transform is at most the value."""
        return self._invert(values, np.searchsorted(self.table, values, "right"), np.inf)

    def moments(self, mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation, as values, of normally distributed scores.

        E[g] and √(E[g²] − E[g]²) for g = back(mean + std·ξ), by a sum over standard normal ξ. The
        median is subtracted first, to keep the precision.
        """
        if self.is_linear:
            return self.back(mean), std * (self.table[-1] - self.table[0]) / (2 * GREATEST_SCORE)
        median = self.back(mean)
        first_moment = np.zeros_like(median)
        second_moment = np.zeros_like(median)
        for node, weight in zip(*_normal_quadrature(_NODES)):
            deviation = self.back(mean + node * std) - median
            first_moment += weight * deviation
            second_moment += weight * deviation**2
        return median + first_moment, np.sqrt(np.maximum(second_moment - first_moment**2, 0))

    def _invert(self, values: np.ndarray, above: np.ndarray, where_level: float) -> np.ndarray:
        piece = np.clip(above - 1, 0, len(self.table) - 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (values - self.table[piece]) / np.diff(self.table)[piece]
        return SCORES[piece] + STEP * np.where(np.isnan(share), where_level, share)


IDENTITY = NormalScore(SCORES)


@dataclass(frozen=True)
class Transform:
    """Takes measurements to a variable with mean zero, and back.

    The steps are: less the trend, to normal scores if there is a table, less the `mean`. With
    `where_measured`, cell means move to the middle of their points.
    """

    trend: Trend
    normal_score: NormalScore | None
    mean: float
    where_measured: bool = field(default=False, metadata=ADDED)

    def forward(self, samples: Samples) -> Samples:
        """The samples as the Gaussian variable: score(value − trend) − mean.

        An error e of the residual r becomes (score(r + e) − score(r − e)) / 2.
        """
        samples = samples.where_measured() if self.where_measured else samples
        residuals = self.trend.remove(samples)
        values = residuals.values
        error = residuals.error
        if self.normal_score is not None:
            score = self.normal_score.forward
            error = (score(values + error) - score(values - error)) / 2 if error.any() else error
            values = score(values)
        return Samples(samples.x, samples.y, values - self.mean, np.abs(error))

    def back(self, values: np.ndarray) -> np.ndarray:
        """Residuals from the trend, in the data's units."""
        values = values + values.dtype.type(self.mean)
        return values if self.normal_score is None else self.normal_score.back(values)

    def moments(self, mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of the residuals, from those of the variable."""
        if self.normal_score is None:
            return mean + self.mean, std
        return self.normal_score.moments(mean + self.mean, std)

    def moments_below(
        self, mean: np.ndarray, std: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of the residuals, given that they lie below `upper`.

        With p the probability below the bound, the truncated Gaussian is mean + std · Φ⁻¹(p · Φ(ξ))
        for a standard normal ξ. Its back-transform is integrated over ξ.
        """
        bound = self.limits(np.full(len(upper), -np.inf), upper)[1]
        probability = deferred.ndtr((bound - mean) / np.maximum(std, _TINY_STD))
        probability = np.maximum(probability, _TINY_PROBABILITY)
        nodes, weights = (column[:, None] for column in _normal_quadrature(_NODES_BELOW_BOUND))
        truncated = mean + std * deferred.ndtri(deferred.ndtr(nodes) * probability)
        values = np.minimum(self.back(truncated), upper)
        expected = np.minimum((weights * values).sum(axis=0), upper)
        return expected, np.sqrt((weights * (values - expected) ** 2).sum(axis=0))

    def limits(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the Gaussian variable, score(bound) − mean, from bounds on the residuals."""
        if self.normal_score is not None:
            lower = self.normal_score.lowest_score(lower)
            upper = self.normal_score.highest_score(upper)
            require(
                not np.isposinf(lower).any() and not np.isneginf(upper).any(),
                "A bound lies beyond the most extreme measurement, which many measurements "
                "share, so normal scores cannot reach it. Turn normal scores off.",
            )
        return lower - self.mean, upper - self.mean

    @property
    def slope(self) -> float:
        """About how many of the data's units make one of the variable."""
        return float(np.diff(self.back(np.array([-1.0, 1.0])))[0] / 2) or 1.0

    def doubts(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The earlier name of `trend_modes`."""
        return self.trend_modes(x, y)

    def trend_modes(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(points, modes) the error of the trend, in units of the Gaussian variable.

        Each mode has an independent standard normal amplitude. The first modes are the errors of
        the fitted coefficients. The last is for covariates that level off beyond the data, where
        the truth may lie anywhere up to their full effect. It is half of the effect that levelling
        removes, limited to ±√(Σ effect²).
        """
        trend = self.trend
        if trend.doubt is None:
            return np.zeros((len(x), 0))
        modes = (trend.combined(x, y, trend.doubt[:-1]) + trend.doubt[-1]) / self.slope
        if trend.drift is None or trend.drift.span is None or trend.effects is None:
            return np.asarray(modes)
        limit = np.sqrt(np.sum(trend.effects**2))
        taken_off = np.zeros(len(x))
        for part in slices(len(x), _POINTS_AT_ONCE):
            taken_off[part] = (trend.drift.taken_off(x[part], y[part]) @ trend.effects / 2).clip(
                -limit, limit
            )
        return np.column_stack([modes, taken_off / self.slope])

    def __str__(self) -> str:
        return f"{self.trend} Normal scores: {'no' if self.normal_score is None else 'yes'}."

    def stamp(self, variogram: Variogram) -> Variogram:
        """The variogram with a record that it describes this transform's variable."""
        drift = self.trend.drift
        return replace(
            variogram,
            covariates=() if drift is None else drift.names,
            trend=self.trend.kind,
            trend_scale=self.trend.scale,
            normal_score=self.normal_score is not None,
        )
