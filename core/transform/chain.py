"""The whole way from measurements to a Gaussian variable: trend, normal scores and mean."""

from __future__ import annotations

import numpy as np

from ..common.feedback import require
from ..records.samples import Samples
from ..records.transform import Transform
from ..records.trend import Trend
from .normal_score import fit_normal_score, smooth_scores
from .trend import fit_trend

# Differences below this share of the values, or of their variance, are rounding.
_ROUNDING = 1e-12
# Judgement, from the most flexible trend down: the samples that it needs, and the largest share of
# the variance that it may leave.
_AUTOMATIC_TRENDS = (("smooth", 500, 0.2), ("linear", 30, 2 / 3))
# Judgement: the largest gap distance that a smooth trend bridges, as a share of its scale.
_MAX_GAP_SHARE = 0.4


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
    """The transform that removes this `trend`, and centres the residuals or their normal scores.

    `warp` is None for no normal scores, "table" for the residuals' ranks, or the name of a smooth
    form. Data with no trend and no negative value keep a back-transform that is never negative.
    """
    residuals = trend.remove(samples).values
    is_level = trend.kind == "none" and trend.drift is None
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
    """Refuse values that are constant, before or after the trend is removed."""
    noise = _ROUNDING * np.abs(samples.values).max()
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
    """The first of `_AUTOMATIC_TRENDS` that leaves little of the variance and bridges the gaps.

    If there is none, the result is "none". A valley or a mountainside that is left in the data
    dominates the variogram. It hides the hills upon it, and the ensemble comes out too narrow.
    """
    variance = samples.values.var()
    for kind, min_samples, max_share_left in _AUTOMATIC_TRENDS:
        if len(samples) >= min_samples:
            trend = fit_trend(samples, kind)
            residual_variance = trend.remove(samples).values.var()
            explains_much = _ROUNDING * variance < residual_variance < max_share_left * variance
            if explains_much and _bridges_gaps(trend, samples):
                return kind
    return "none"


def _bridges_gaps(trend: Trend, samples: Samples) -> bool:
    """A trend finer than the gaps would take up, along the lines, what is unknown between them."""
    return trend.scale is None or samples.gap_distance() < _MAX_GAP_SHARE * trend.scale
