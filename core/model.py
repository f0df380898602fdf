"""A Gaussian model of measurements: trend, normal scores, mean and variogram."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .feedback import log, require, stage
from .samples import Samples
from .transform.normal_score import NormalScore, fit_normal_score
from .transform.trend import Trend, fit_trend
from .variogram.experimental import experimental_variogram
from .variogram.model import Variogram

LEAST_SAMPLES_TO_FIT = 8
# What an unattended fit looks at per ring of lags: ample for a model, and a fraction of a second.
QUICK_PAIRS = 3e7


@dataclass(frozen=True)
class Transform:
    """Takes measurements to a variable with mean zero, and back.

    The steps are: less the trend, to normal scores if there is a table, less the `mean`.
    """

    trend: Trend
    normal_score: NormalScore | None
    mean: float

    def forward(self, samples: Samples) -> Samples:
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

    def stamp(self, variogram: Variogram) -> Variogram:
        """The variogram with a record that it describes this transform's variable."""
        return replace(
            variogram,
            trend=self.trend.kind,
            trend_scale=self.trend.scale,
            normal_score=self.normal_score is not None,
        )


@dataclass(frozen=True)
class Model:
    """A transform, and the variogram of its variable."""

    transform: Transform
    variogram: Variogram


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
    log.info(f"{fitted} Normal scores: {'yes' if normal_score else 'no'}.")
    residuals = fitted.remove(samples).values
    if normal_score or fitted.kind != "none":
        _require_variation(samples, residuals)
    if not normal_score:
        return Transform(fitted, None, float(residuals.mean()))
    table = fit_normal_score(residuals, positive=fitted.kind == "none" and residuals.min() >= 0)
    return Transform(fitted, table, float(table.forward(residuals).mean()))


def fit_model(
    samples: Samples,
    variogram: Variogram | None = None,
    *,
    trend: str | None = None,
    normal_score: bool | None = None,
    trend_scale: float | None = None,
) -> Model:
    """Fit whatever is not given.

    A setting left at None follows the variogram's record. A variogram without a record is taken
    to describe the measurements as they are. With no variogram, the trend is chosen from the
    data and normal scores are used. A setting that contradicts the record is an error.
    """
    if variogram is not None:
        trend = trend or variogram.trend or "none"
        normal_score = bool(variogram.normal_score) if normal_score is None else normal_score
        trend_scale = variogram.trend_scale if trend_scale is None else trend_scale
        _require_agreement(variogram, trend, normal_score, trend_scale)
    else:
        require_fittable(samples)
    transform = fit_transform(
        samples, trend=trend, normal_score=normal_score is not False, trend_scale=trend_scale
    )
    if variogram is None:
        variogram = transform.stamp(quick_variogram(transform.forward(samples)))
        log.info(f"Fitted variogram: {variogram}.")
    else:
        log.info(f"Given variogram: {variogram}.")
    return Model(transform, variogram)


def as_model(samples: Samples, model: Model | Variogram | None) -> Model:
    """The model itself, or one fitted around the variogram. The fit counts as no progress."""
    with stage(0, 0):
        return model if isinstance(model, Model) else fit_model(samples, model)


def quick_variogram(samples: Samples) -> Variogram:
    """The automatic fit to samples that are already transformed."""
    from .variogram.fit import fit_variogram  # here, since QGIS imports this module

    return fit_variogram(experimental_variogram(samples, most_pairs=QUICK_PAIRS))


def require_fittable(samples: Samples) -> None:
    require(
        len(samples) >= LEAST_SAMPLES_TO_FIT,
        f"{len(samples)} measurements are too few to fit a variogram, which takes "
        f"{LEAST_SAMPLES_TO_FIT}. Add points, use smaller cells, or give a variogram from "
        "'Define variogram'.",
    )
    _require_variation(samples, samples.values)


def _require_variation(samples: Samples, residuals: np.ndarray) -> None:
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
    """The most flexible trend that the data can carry and that explains most of their variance.

    A valley or a mountainside that is left in the data dominates the variogram. It hides the
    hills upon it, and the ensemble comes out too sure of itself.
    """
    whole = samples.values.var()
    for kind, least_samples, most_left in (("smooth", 500, 0.2), ("linear", 30, 0.5)):
        if len(samples) >= least_samples:
            left = fit_trend(samples, kind).remove(samples).values.var()
            if 1e-12 * whole < left < most_left * whole:
                return kind
    return "none"


def _require_agreement(
    variogram: Variogram, trend: str, normal_score: bool, trend_scale: float | None
) -> None:
    cure = "Use the same setting here, or fit the variogram again."
    require(
        variogram.trend in (None, trend),
        f"The variogram was fitted with the trend '{variogram.trend}', not '{trend}'. {cure}",
    )
    require(
        variogram.trend_scale is None or np.isclose(variogram.trend_scale, trend_scale or 0),
        f"The variogram was fitted with a trend scale of {variogram.trend_scale}. {cure}",
    )
    require(
        variogram.normal_score in (None, normal_score),
        f"The variogram was fitted {'without' if normal_score else 'with'} normal scores. {cure}",
    )
    require(
        not normal_score or variogram.normal_score or variogram.sill < 10,
        f"The variogram's sill is {variogram.sill:g}, but that of normal scores is near 1. "
        "Turn normal scores off if the sill is in the data's units.",
    )
