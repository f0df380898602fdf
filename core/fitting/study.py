"""The whole variogram analysis of a set of measurements, as the variogram tool reports it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.feedback import stage
from ..records.covariates import Covariates
from ..records.experimental import VariogramStudy
from ..records.model import FITS, Model
from ..records.samples import Samples
from ..records.variogram import MODELS, Variogram
from ..variogram.experimental import experimental_variogram
from ..variogram.fit import fit_variogram
from .description import describe_variogram
from .least_squares import QUICK_PAIRS, require_fittable, transform_for
from .model import fit_model


def study_variogram(
    samples: Samples,
    *,
    trend: str | None = None,
    normal_score: bool = True,
    trend_scale: float | None = None,
    max_lag: float | None = None,
    lags: int | None = None,
    estimator: str = "matheron",
    models: Sequence[str] = MODELS,
    nested: bool = True,
    anisotropy: bool = True,
    covariates: Covariates | None = None,
    fit: str = "likelihood",
    shrink: bool = True,
    local_roughness: bool = True,
) -> VariogramStudy:
    """Transform the samples, estimate their variogram and fit a model.

    The last four options are those of `fit_model`. A fit by likelihood does not use the estimate,
    and takes Matérn's model if that is among the `models`, or else the first.
    """
    require_fittable(samples)
    model = None
    if fit != FITS[1] or covariates is not None:
        with stage(0, 0.4):
            model = fit_model(
                samples,
                trend=trend,
                normal_score=normal_score,
                trend_scale=trend_scale,
                nested=nested,
                covariates=covariates,
                fit=fit,
                shrink=shrink,
                local_roughness=local_roughness,
                model="matern" if "matern" in models else models[0],
                anisotropy=anisotropy,
            )
    transform = (
        model.transform if model else transform_for(samples, [], trend, normal_score, trend_scale)
    )
    with stage(0.4, 0.9):
        experimental = experimental_variogram(
            transform.forward(samples), max_lag=max_lag, lags=lags, estimator=estimator
        )
    if model is not None and model.variogram.fit is not None:
        return VariogramStudy(experimental, model.variogram, model.explained)
    variogram = fit_variogram(experimental, models, nested=nested, anisotropy=anisotropy)
    describe_variogram(variogram, is_fitted=True)
    return VariogramStudy(
        experimental, transform.stamp(variogram), model.explained if model else None
    )


def study_of(samples: Samples, model: Model) -> VariogramStudy:
    """A model that is fitted already, beside the estimate for its own variable."""
    experimental = experimental_variogram(model.transform.forward(samples), most_pairs=QUICK_PAIRS)
    return VariogramStudy(experimental, model.transform.stamp(model.variogram), model.explained)


def model_curves(
    variogram: Variogram, distance: np.ndarray, azimuths: Sequence[float]
) -> np.ndarray:
    """(azimuths, distances) semivariances. The editor asks the worker, as Matérn needs scipy."""
    return variogram.along(distance, np.array(azimuths)[:, None])
