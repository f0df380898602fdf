"""Fits the joint model of measurements and a secondary raster."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.feedback import log, quiet, require
from ..fitting.least_squares import (
    LEAST_SAMPLES_TO_FIT,
    quick_variogram,
    require_fittable,
    transform_for,
)
from ..fitting.model import fit_model
from ..likelihood.model import field_model, roughness_under
from ..records.comodel import LEAST_UNEXPLAINED, MARKOV_MODELS, CoModel, Standardised
from ..records.disk import AnyRaster
from ..records.grid import Grid
from ..records.model import FITS, Model
from ..records.roughness import Roughness
from ..records.samples import Samples
from ..records.variogram import Variogram
from .leak import made_from
from .standard import PAIRS_TO_SCALE_BY, cells_of, standardise

_CELLS_TO_FIT = 10_000


def fit_comodel(
    samples: Samples,
    grid: Grid,
    secondary: AnyRaster,
    variogram: Variogram | None = None,
    *,
    markov: str = "MM2",
    correlation: float | None = None,
    secondary_variogram: Variogram | None = None,
    residual_variogram: Variogram | None = None,
    trend: str | None = None,
    normal_score: bool | None = None,
    trend_scale: float | None = None,
    from_data: bool | None = None,
    fit: str = "least squares",
    local_roughness: bool = True,
) -> CoModel:
    """Estimate whatever is not given. The settings of transform and fit are those of `fit_model`.

    Since the secondary carries the broad shape, no trend is chosen automatically, and least
    squares predict as well as likelihood. The
    correlation is that between the transformed variables. Of the secondary and the residual
    variogram, which only MM2 uses, the shape counts and the sill does not.

    `from_data` says that the secondary was made from these measurements, and None finds that out.
    Its agreement with them then proves nothing, so the residual gets their own variogram.
    """
    require(markov in MARKOV_MODELS, f"The Markov model is {markov!r}. Use one of {MARKOV_MODELS}.")
    require(
        correlation is None or -1 <= correlation <= 1,
        f"The correlation is {correlation}. Give a number from -1 to 1, or none to estimate it.",
    )
    trend = trend or (None if variogram else "none")
    require(fit in FITS, f"The fit is {fit!r}. Use one of {FITS}.")
    # A variogram from a fit by least squares gives what it always gave.
    by_likelihood = fit == FITS[0] if variogram is None else variogram.fit is not None
    given = None
    if variogram is not None and (by_likelihood or variogram.covariates):
        given = fit_model(
            samples,
            variogram,
            trend=trend,
            normal_score=normal_score,
            trend_scale=trend_scale,
            local_roughness=local_roughness,
        )
        transform = replace(given.transform, trend=replace(given.transform.trend, doubt=None))
    else:
        transform = transform_for(samples, [variogram], trend, normal_score, trend_scale)
        transform = replace(transform, where_measured=by_likelihood and residual_variogram is None)
    data = transform.forward(samples)
    warp = "table" if given is None or given.variogram.fit is None else given.variogram.fit.warp
    standard = standardise(secondary, grid, samples, transform, warp)

    def of_the_data() -> tuple[Variogram, Roughness | None]:
        if variogram is not None:
            return variogram, given.roughness if given else None
        if by_likelihood:
            return _by_likelihood(data, local_roughness)
        own = quick_variogram(data)
        return own, _roughness(data, own) if local_roughness else None

    beside = grid.sample(standard, data.x, data.y)
    pairs, beside = data[np.isfinite(beside)], beside[np.isfinite(beside)]
    origin = "given" if correlation is not None else f"from {len(pairs):,} pairs"
    if correlation is None:
        correlation = _estimate_correlation(pairs, beside)
    log.info(f"Correlation: {correlation:.3f}, {origin}.")
    # A typed sill is the variance that the user means. A fitted one may lie far beyond the data.
    if variogram is not None and (
        variogram.normal_score is None or len(pairs) < LEAST_SAMPLES_TO_FIT
    ):
        spread = variogram.sill**0.5
    else:
        require_fittable(samples)
        spread = _true_variance(pairs if len(pairs) >= PAIRS_TO_SCALE_BY else data) ** 0.5
    leaks = _leaks(secondary, grid, samples, from_data, residual_variogram is not None)
    if leaks and markov == "MM1":
        log.info("MM1 cannot allow for that, so MM2 is used.")
        markov = "MM2"
    if markov == "MM1":
        if secondary_variogram or residual_variogram:
            log.info("MM1 has no use for the secondary and residual variograms.")
        own, roughness = of_the_data()
        own = variogram or transform.stamp(own)
        log.info(f"MM1 with the variogram {own}.")
        return CoModel(
            Model(transform, own, roughness=roughness), grid, standard, correlation, spread, markov
        )
    slope, rest = correlation * spread, max(1 - correlation**2, LEAST_UNEXPLAINED) * spread**2
    of_secondary = _unit(secondary_variogram) or _fit_secondary(standard, grid)
    residuals = replace(pairs, values=pairs.values - slope * beside)
    roughness = None
    if leaks:
        of_residual, roughness = of_the_data()
    elif by_likelihood and residual_variogram is None and _can_be_fitted(residuals, spread):
        of_residual, roughness = _by_likelihood(residuals, local_roughness)
    else:
        of_residual = _unit(residual_variogram) or _fit_residual(residuals, spread, variogram)
        of_residual = of_residual.scaled(rest)
        if local_roughness and variogram is None and residual_variogram is None:
            roughness = _roughness(residuals, of_residual)
    log.info(f"MM2 with the secondary's variogram {of_secondary}.")
    log.info(f"The residual's variogram is {of_residual}.")
    whole = Variogram(
        (
            *(replace(s, sill=s.sill * slope**2) for s in of_secondary.structures),
            *of_residual.structures,
        ),
        of_secondary.nugget * slope**2 + of_residual.nugget,
    )
    primary = Model(transform, transform.stamp(whole), roughness=roughness)
    return CoModel(primary, grid, standard, correlation, spread, markov, of_secondary, of_residual)


def _leaks(
    secondary: AnyRaster, grid: Grid, samples: Samples, said: bool | None, settled: bool
) -> bool:
    """Whether to widen the spread. A given residual variogram has `settled` it, unless told."""
    if not (made_from(secondary, grid, samples) if said is None else said):
        return False
    origin = "was" if said else "bends along the survey's lines, so it seems to have been"
    widened = bool(said or not settled)
    log.warning(
        f"The secondary raster {origin} made from these measurements. Its agreement with them says "
        "nothing of its errors between them, and cross-validation flatters it. "
        + (
            "So the spread grows away from the measurements as it would without the raster."
            if widened
            else "With the given residual variogram, the spread may be too small."
        )
    )
    return widened


def _true_variance(samples: Samples) -> float:
    """The variance without that of measurement, which is not allowed to take over half of it."""
    whole = float(samples.values.var())
    return max(whole - float(np.mean(samples.error**2)), whole / 2)


def _estimate_correlation(pairs: Samples, beside: np.ndarray) -> float:
    require(
        len(pairs) >= LEAST_SAMPLES_TO_FIT and np.ptp(beside) > 0 and np.ptp(pairs.values) > 0,
        f"The secondary raster has values at {len(pairs)} measurements, too few or too alike to "
        "estimate the correlation. Check that it covers them, or give the correlation.",
    )
    covariance = np.mean((pairs.values - pairs.values.mean()) * (beside - beside.mean()))
    return float(
        np.clip(covariance / np.sqrt(_true_variance(pairs) * beside.var()), -0.9999, 0.9999)
    )


def _unit(variogram: Variogram | None) -> Variogram | None:
    return variogram and variogram.scaled(1 / variogram.sill)


def _fit_secondary(standard: np.ndarray | Standardised, grid: Grid) -> Variogram:
    """One structure, from a share of the cells that is ample for it."""
    cells = cells_of(standard, grid)
    chosen = np.random.default_rng(0).random(len(cells)) < _CELLS_TO_FIT / len(cells)
    with quiet():
        return quick_variogram(cells[chosen], nested=False)


def _can_be_fitted(residuals: Samples, spread: float) -> bool:
    return len(residuals) >= LEAST_SAMPLES_TO_FIT and bool(residuals.values.std() > 2e-4 * spread)


def _by_likelihood(data: Samples, local_roughness: bool) -> tuple[Variogram, Roughness | None]:
    return field_model(data, local_roughness)


def _roughness(data: Samples, variogram: Variogram) -> Roughness | None:
    return roughness_under(data, variogram)


def _fit_residual(residuals: Samples, spread: float, primary: Variogram | None) -> Variogram:
    """The variogram of the residuals once they have variance 1."""
    if primary is not None and len(residuals) < LEAST_SAMPLES_TO_FIT:
        log.info("There are too few pairs to fit the residual, so it takes the variogram's shape.")
        return primary.scaled(1 / primary.sill)
    require(
        _can_be_fitted(residuals, spread),
        "The measurements are too few, or agree too exactly with the secondary raster, to fit "
        "the residual's variogram. Give that variogram and the correlation.",
    )
    if primary is not None:
        log.info(
            "Under MM2 the shape of the variogram follows from the secondary and the residual."
        )
    return quick_variogram(residuals).scaled(1 / _true_variance(residuals))
