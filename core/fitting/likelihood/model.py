"""Puts a model together from a fit by likelihood, or from a given variogram and covariates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...common.feedback import log, quiet, require, stage
from ...records.covariates import Covariates
from ...records.directions import Directions
from ...records.model import Model
from ...records.roughness import Roughness
from ...records.samples import Samples
from ...records.variogram import Variogram
from ...records.zones import Zones
from ...transform.covariates import drift_of
from ..description import describe_transform, describe_variogram
from ..least_squares import (
    describe_directions,
    model_under,
    quick_variogram,
    require_fittable,
)
from .choice import best_power
from .fit import Fit
from .options import MANY, Options
from .zones import fit_zones

# Judgement: a covariate's nearest value is of no use so many of its coarse cells into a gap.
_CELLS_INTO_A_GAP = 3


def likelihood_model(
    samples: Samples,
    variogram: Variogram | None,
    zones: Zones | None,
    directions: Directions | None,
    covariates: Covariates | None,
    options: Options,
) -> Model:
    """A model whose mean is fitted by generalised least squares, under any `covariates`.

    Variograms that are not given are fitted by likelihood or by least squares, as the `options`
    say. With many samples, each covariate also enters at two smoothed scales.
    """
    if variogram is None:
        require_fittable(samples)
    require(len(samples) > 1, "A fitted variogram needs two measurements or more. Add points.")
    smoothed = options.by_likelihood and options.shrink and len(samples) >= MANY
    drift = None if covariates is None else drift_of(covariates, samples, smoothed)
    fit = Fit(samples, replace(options, drift=drift), directions and directions.filled())
    if not options.by_likelihood:
        return _with_covariates(fit, _by_least_squares(fit, samples, variogram, zones))
    model = _with_roughness(fit, _stationary_model(fit, variogram), samples)
    if zones is not None:
        model = replace(model, zones=fit_zones(fit, model.without_alternatives(), zones))
    return _with_covariates(fit, model)


def _by_least_squares(
    fit: Fit, samples: Samples, variogram: Variogram | None, zones: Zones | None
) -> Model:
    """The mean under the given or a provisional variogram, and then least-squares variograms."""
    trend = fit.options.trend or "none"
    scores = fit.options.normal_score
    with quiet():
        provisional = variogram or _first_guess(fit, trend, scores)
    transform = fit.transform(provisional, trend, "table" if scores else None)
    describe_transform(transform)
    return model_under(transform, samples, variogram, zones, fit.directions, fit.options.nested)


def _stationary_model(fit: Fit, variogram: Variogram | None) -> Model:
    """The given variogram or one fitted by likelihood, with the mean and transform under it."""
    is_fitted = variogram is None
    if variogram is None:
        with stage(0, 0.9):
            variogram = fit.variogram()
    elif fit.options.drift is not None and not variogram.covariates:
        log.info(
            "The variogram was fitted without covariates, so the uncertainty may be too large."
        )
    if variogram.fit is None:
        raise ValueError("A fit by likelihood has a record.")
    warp = variogram.fit.warp if fit.options.normal_score else None
    with quiet():
        transform = fit.transform(variogram, variogram.trend or "none", warp)
    transform = replace(transform, where_measured=True)
    describe_transform(transform, warp)
    variogram = variogram if fit.directions is None else fit.directions.stretch(variogram)
    describe_variogram(variogram, is_fitted)
    model = Model(transform, variogram, directions=fit.directions)
    if fit.directions is not None:
        describe_directions(model)
    return model


def _with_roughness(fit: Fit, model: Model, samples: Samples) -> Model:
    """The model with a map of local roughness, if the fit found that one helps across gaps."""
    power = model.variogram.fit.roughness if model.variogram.fit else 0
    if not (fit.options.local_roughness and power and fit.many):
        return model
    roughness = fit.roughness(model.variogram, model.transform.forward(fit.samples), power)
    low, high = np.quantile(roughness.at(samples.x, samples.y), [0.05, 0.95])
    log.info(
        f"The standard deviation follows the local roughness, mostly by factors of {low:.2g} "
        f"to {high:.2g}."
    )
    return replace(model, roughness=roughness)


def _first_guess(fit: Fit, trend: str, scores: bool) -> Variogram:
    """The least-squares variogram of what the covariates leave under independent errors."""
    transform = fit.transform(
        Variogram((), 1.0 if scores else float(fit.samples.values.var())),
        trend,
        "table" if scores else None,
    )
    return quick_variogram(transform.forward(fit.samples), nested=False)


def _with_covariates(fit: Fit, model: Model) -> Model:
    """The model with a record of what each covariate explains, and more uncertainty in its gaps.

    Let s be the share by which errors would grow without a covariate. In its gaps, the factor on
    the standard deviation rises linearly from the local roughness to 1 + s, over
    `_CELLS_INTO_A_GAP` cells.
    """
    drift = model.transform.trend.drift
    if drift is None:
        return model
    with quiet():
        explained = fit.explained(model.variogram, model.transform)
    grid = drift.coarse
    local = factor = model.local_factor(*grid.centres(grid.cells())).reshape(grid.shape)
    for (name, share), gaps in zip(explained.items(), drift.gaps):
        if round(100 * share) > 0:
            log.info(
                f"Without the covariate '{name}', the cross-validation error would be {share:.0%} "
                "larger."
            )
        else:
            log.info(f"The covariate '{name}' does not reduce the cross-validation error.")
        if gaps.any():
            log.warning(
                f"'{name}' has no value in {np.mean(gaps > 0):.1%} of the grid. Its nearest value "
                "is used there, and the uncertainty is as large as without this covariate."
            )
            # Measurements in the gap may have widened the standard deviation already.
            inside = np.minimum(gaps / grid.cell_size / _CELLS_INTO_A_GAP, 1)
            factor = np.maximum(factor, local + inside * (1 + share - local))
    roughness = model.roughness if factor is local else Roughness(grid, factor)
    return replace(model, roughness=roughness, explained=explained)


def field_model(data: Samples, local_roughness: bool) -> tuple[Variogram, Roughness | None]:
    """The variogram and local roughness of a variable that is Gaussian and level as it is."""
    fit = Fit(data, Options("none", False, local_roughness=local_roughness))
    variogram = replace(fit.variogram(), trend=None, normal_score=None)
    power = variogram.fit.roughness if variogram.fit else 0
    return variogram, fit.roughness(variogram, fit.samples, power) if power else None


def roughness_under(data: Samples, variogram: Variogram) -> Roughness | None:
    """The local roughness f of a variogram from elsewhere, scaled to mean(f²) = 1 at the data."""
    fit = Fit(data, Options("none", False))
    if not fit.many:
        return None
    gaps = fit.gaps
    weights, variance = gaps.solve(variogram, gaps.points(fit.samples.error))
    errors = gaps.errors(weights, fit.samples.values) / np.sqrt(variance)
    power = best_power(errors, fit.roughness_in_gaps(variogram, fit.samples))
    if not power:
        return None
    roughness = fit.roughness(variogram, fit.samples, power)
    log.info("The standard deviation follows the local roughness.")
    level = np.mean(roughness.at(data.x, data.y) ** 2) ** 0.5
    return replace(roughness, factor=roughness.factor / level)
