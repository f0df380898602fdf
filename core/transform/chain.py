"""The whole way from measurements to a Gaussian variable: trend, normal scores and mean."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..feedback import require
from ..samples import Samples
from ..storage import ADDED
from ..variogram.model import Variogram
from .normal_score import NormalScore, fit_normal_score, smooth_scores
from .trend import Trend, fit_trend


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
        samples = samples.where_measured() if self.where_measured else samples
        residuals = self.trend.remove(samples)
        values, error = residuals.values, residuals.error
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
        """`moments` of the distributions cut off at upper bounds on the residuals."""
        from scipy.special import ndtr, ndtri  # here, since QGIS imports this module

        top = self.limits(np.full(len(upper), -np.inf), upper)[1]
        kept = np.maximum(ndtr((top - mean) / np.maximum(std, 1e-100)), 1e-290)
        nodes = np.linspace(-5, 5, 41)[:, None]
        weights = np.exp(-0.5 * nodes**2) / np.exp(-0.5 * nodes**2).sum()
        values = np.minimum(self.back(mean + std * ndtri(ndtr(nodes) * kept)), upper)
        first = np.minimum((weights * values).sum(axis=0), upper)
        return first, np.sqrt((weights * (values - first) ** 2).sum(axis=0))

    def limits(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the variable from bounds on the residuals."""
        if self.normal_score is not None:
            lower, upper = (
                self.normal_score.lowest_score(lower),
                self.normal_score.highest_score(upper),
            )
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
        """(points, k) what each of the trend's k independent errors adds to the variable."""
        doubt = self.trend.doubt
        if doubt is None:
            return np.zeros((len(x), 0))
        return (self.trend.combined(x, y, doubt[:-1]) + doubt[-1]) / self.slope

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


def fit_transform(
    samples: Samples,
    *,
    trend: str | None = None,
    normal_score: bool = True,
    trend_scale: float | None = None,
) -> Transform:
    """Fit the trend and normal scores. A `trend` of None is chosen from the data."""
    require(len(samples), "There are no measurements. Check the layer, its field and its filter.")
    fitted = fit_trend(samples, trend or _choose_trend(samples), trend_scale)
    return transform_about(samples, fitted, "table" if normal_score else None)


def transform_about(samples: Samples, trend: Trend, warp: str | None) -> Transform:
    """`warp` is None for no normal scores, "table" for the residuals' own, or one of `WARPS`."""
    residuals, is_level = trend.remove(samples).values, trend.kind == "none" and trend.drift is None
    if warp or not is_level:
        require_variation(samples, residuals)
    if warp is None:
        return Transform(trend, None, float(residuals.mean()))
    positive = is_level and residuals.min() >= 0
    if warp == "table":
        table = fit_normal_score(residuals, positive)
    else:
        table = smooth_scores(residuals, warp, float(samples.values.std()), positive)
    return Transform(trend, table, float(table.forward(residuals).mean()))


def require_variation(samples: Samples, residuals: np.ndarray) -> None:
    noise = 1e-12 * np.abs(samples.values).max()
    require(
        np.ptp(samples.values) > noise,
        f"The values are constant: all are {samples.values[0]:g}. There is no variation to "
        "model, so check that the right field is chosen.",
    )
    require(
        np.ptp(residuals) > noise,
        "The trend passes through every measurement and leaves nothing to model. Choose no trend.",
    )


def _choose_trend(samples: Samples) -> str:
    """The most flexible trend that the data can carry and that explains much of their variance.

    A valley or a mountainside that is left in the data dominates the variogram. It hides the
    hills upon it, and the ensemble comes out too sure of itself.
    """
    whole = samples.values.var()
    for kind, least_samples, most_left in (("smooth", 500, 0.2), ("linear", 30, 2 / 3)):
        if len(samples) >= least_samples:
            trend = fit_trend(samples, kind)
            left = trend.remove(samples).values.var()
            if 1e-12 * whole < left < most_left * whole and _bridges_gaps(trend, samples):
                return kind
    return "none"


def _bridges_gaps(trend: Trend, samples: Samples) -> bool:
    """A trend finer than the gaps would take up, along the lines, what is unknown between them."""
    return trend.scale is None or samples.gap_distance() < 0.4 * trend.scale
