"""Fits a Gaussian model to measurements."""

from __future__ import annotations

from dataclasses import replace

from ..common.feedback import log, require, stage
from ..records.covariates import Covariates
from ..records.directions import Directions
from ..records.model import FITS, Model
from ..records.samples import Samples
from ..records.variogram import Variogram
from ..records.zones import Zones
from .least_squares import (
    model_under,
    require_fittable,
    settings_for,
    transform_for,
)
from .likelihood.model import likelihood_model
from .likelihood.options import Options


def fit_model(
    samples: Samples,
    variogram: Variogram | None = None,
    *,
    trend: str | None = None,
    normal_score: bool | None = None,
    trend_scale: float | None = None,
    zones: Zones | None = None,
    directions: Directions | None = None,
    nested: bool = True,
    covariates: Covariates | None = None,
    fit: str = "likelihood",
    shrink: bool = True,
    local_roughness: bool = True,
    model: str = "matern",
    anisotropy: bool = True,
) -> Model:
    """Fit whatever is not given. `nested` allows a fitted global variogram two structures.

    A setting left at None follows the variograms' record. Variograms without a record are taken
    to describe the measurements as they are. With no variogram, the trend is chosen from the
    data and normal scores are used. A setting that contradicts a record is an error.

    `fit` is one of `FITS`. Zones are fitted like their given variograms, if any. The mean follows
    any `covariates`, whose coefficients `shrink` towards zero as far as the data allow. `model` and
    `anisotropy` say what a fit by likelihood may use.
    """
    require(fit in FITS, f"The fit is {fit!r}. Use one of {FITS}.")
    count = 0 if covariates is None else len(covariates.names)
    require(
        variogram is None or count >= len(variogram.covariates),
        "The variogram was fitted with the covariates "
        f"{', '.join(variogram.covariates if variogram else ())}, and describes only the "
        f"residuals from them. Here there are {count}. Give the same ones, or fit it again.",
    )
    of_zones = [
        supplied for supplied in (zones.variograms if zones else ()) if supplied is not None
    ]
    by_likelihood = variogram.fit is not None if variogram else fit == FITS[0]
    if of_zones:
        by_likelihood = all(supplied.fit is not None for supplied in of_zones)
    if variogram is not None and by_likelihood != (variogram.fit is not None):
        log.warning(
            "The global variogram and those of the zones come from different kinds of fit, so the "
            "global variogram is fitted again."
        )
        trend = trend or variogram.trend
        trend_scale = trend_scale or variogram.trend_scale
        variogram = None
    if by_likelihood or covariates is not None:
        trend, normal_score, trend_scale = settings_for(
            [variogram, *of_zones], trend, normal_score, trend_scale
        )
        options = Options(
            trend=trend,
            normal_score=normal_score,
            trend_scale=trend_scale,
            shrink=shrink,
            local_roughness=local_roughness,
            model=model,
            nested=nested,
            anisotropy=anisotropy,
            by_likelihood=by_likelihood,
        )
        if by_likelihood and of_zones and of_zones[0].fit is not None:
            options = replace(options, warp=of_zones[0].fit.warp)
        return likelihood_model(samples, variogram, zones, directions, covariates, options)
    supplied = [variogram, *(() if zones is None else zones.variograms)]
    fits_none = variogram or (zones is not None and all(supplied[1:]) and zones.labels.min() >= 0)
    if not fits_none:
        require_fittable(samples)
    transform = transform_for(samples, supplied, trend, normal_score, trend_scale)
    return model_under(transform, samples, variogram, zones, directions, nested)


def as_model(samples: Samples, model: Model | Variogram | None) -> Model:
    """The model itself, or one fitted around the variogram. The fit counts as no progress."""
    with stage(0, 0):
        return model if isinstance(model, Model) else fit_model(samples, model)
