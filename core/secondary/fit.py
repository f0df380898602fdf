"""Fits the linear model of coregionalisation of measurements Z1 and a secondary raster Z2."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..common.feedback import log, quiet, record_method, require
from ..fitting.description import describe_transform
from ..fitting.least_squares import (
    MIN_SAMPLES_TO_FIT,
    quick_variogram,
    require_fittable,
    transform_for,
)
from ..fitting.likelihood.model import field_model, roughness_under
from ..fitting.model import fit_model
from ..records.comodel import (
    MARKOV_MODELS,
    MIN_UNEXPLAINED,
    CoModel,
    Scatter,
    Standardised,
    steepness,
)
from ..records.disk import AnyRaster
from ..records.grid import Grid
from ..records.model import FITS, Model
from ..records.roughness import Roughness
from ..records.samples import Samples
from ..records.transform import Transform
from ..records.variogram import Variogram
from ..transform.chain import transform_about
from ..transform.trend import fit_trend
from .leak import made_from
from .scatter import estimate_scatter
from .standard import PAIRS_TO_SCALE_BY, cells_of, standardise

# Judgement: ample for one structure.
_CELLS_TO_FIT = 10_000
# A correlation of 1 would leave no residual, nor would residuals below this share of Z1's
# standard deviation.
_MAX_CORRELATION = 0.9999
_MIN_RESIDUAL = 2e-4
# Judgement: normal scores turn small residuals into pits and pinnacles wherever the histogram has a
# long tail, so they are used only beyond this skewness.
_GREATEST_SKEWNESS = 1.5
# Judgement: the Matérn order of the secondary's errors between the lines.
_SMOOTH_ORDER = 2.5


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
    fit: str | None = None,
    local_roughness: bool = True,
) -> CoModel:
    """Fit the joint model of the measurements Z1 and a secondary raster Z2, or what is not given.

    Both are transformed, and Z2 is scaled to variance 1. Z1 has the standard deviation σ, and ρ is
    the correlation of the two. MM1 needs only the variogram of Z1. MM2 has Z1 = ρσ·Z2 + R, and
    needs the variograms of Z2 and of the residual R. If those two are given, their shape counts and
    their sill does not.

    The settings of transform and fit are those of `fit_model`. Since the secondary carries the
    broad shape, no trend is chosen automatically. The `fit` "least squares" uses normal scores, as
    the paper does. Otherwise the values are only rescaled, unless they are very skewed. None fits
    by likelihood only if the secondary was made from the measurements.

    `from_data` says that the secondary was made from these measurements, and None finds that out.
    Its agreement with them then proves nothing, so the residual is widened by their own variogram.
    """
    require(markov in MARKOV_MODELS, f"The Markov model is {markov!r}. Use one of {MARKOV_MODELS}.")
    require(
        correlation is None or -1 <= correlation <= 1,
        f"The correlation is {correlation}. Give a number from -1 to 1, or none to estimate it.",
    )
    trend = trend or (None if variogram else "none")
    require(fit in (None, *FITS), f"The fit is {fit!r}. Use one of {FITS}.")
    grid.checked(secondary, "secondary raster")
    leaks = _leaks(secondary, grid, samples, from_data, settled=residual_variogram is not None)
    by_likelihood = fit == FITS[0] or (fit is None and leaks)
    by_likelihood = by_likelihood if variogram is None else variogram.fit is not None
    stored = None
    if variogram is not None and (by_likelihood or variogram.covariates):
        stored = fit_model(
            samples,
            variogram,
            trend=trend,
            normal_score=normal_score,
            trend_scale=trend_scale,
            local_roughness=local_roughness,
        )
        transform = replace(stored.transform, trend=replace(stored.transform.trend, doubt=None))
        warp = "table" if stored.variogram.fit is None else stored.variogram.fit.warp
    else:
        transform, warp = _new_transform(samples, variogram, fit, trend, normal_score, trend_scale)
        transform = replace(transform, where_measured=by_likelihood and residual_variogram is None)
    primary = _Primary(
        data=transform.forward(samples),
        variogram=variogram,
        roughness=stored.roughness if stored else None,
        by_likelihood=by_likelihood,
        local_roughness=local_roughness,
    )
    standard = standardise(secondary, grid, samples, transform, warp)
    collocated = grid.sample(standard, primary.data.x, primary.data.y)
    pairs = primary.data[np.isfinite(collocated)]
    collocated = collocated[np.isfinite(collocated)]
    correlation = _correlation(correlation, pairs, collocated)
    std = primary.standard_deviation(samples, pairs)
    if leaks and markov == "MM1":
        log.info("MM1 cannot allow for that, so MM2 is used.")
        markov = "MM2"
    joint = partial(
        CoModel, grid=grid, secondary=standard, correlation=correlation, spread=std, markov=markov
    )
    if markov == "MM1":
        if secondary_variogram or residual_variogram:
            log.info("MM1 has no use for the secondary and residual variograms.")
        return joint(_markov_model_1(primary, transform))
    of_secondary = _unit(secondary_variogram) or _fit_secondary(standard, grid)
    residuals = replace(pairs, values=pairs.values - correlation * std * collocated)
    scatter = None
    # Errors that are given with the measurements take the place of the scatter.
    if leaks and primary.fits_residual(residuals, std) and not samples.error.any():
        residuals, scatter = _with_scatter(residuals, standard, grid, abs(correlation) * std)
    if leaks:
        of_residual, roughness = primary.of_widened_residual(residuals, std)
    else:
        of_residual, roughness = primary.of_residual(
            residuals, correlation, std, residual_variogram
        )
    _describe_markov_model_2(of_secondary, of_residual)
    of_primary = _sum_of(of_secondary, correlation * std, of_residual)
    return joint(
        Model(transform, transform.stamp(of_primary), roughness=roughness),
        secondary_variogram=of_secondary,
        residual_variogram=of_residual,
        scatter=scatter,
    )


def _correlation(given: float | None, pairs: Samples, collocated: np.ndarray) -> float:
    """The `given` correlation, or else that of the `pairs` with the `collocated` secondary."""
    correlation = _estimate_correlation(pairs, collocated) if given is None else given
    origin = f"from {len(pairs):,} pairs" if given is None else "given"
    log.info(f"Correlation: {correlation:.3f}, {origin}.")
    record_method(f"The correlation with the secondary variable was {correlation:.3f}.")
    return correlation


def _with_scatter(
    residuals: Samples, secondary: np.ndarray | Standardised, grid: Grid, factor: float
) -> tuple[Samples, Scatter | None]:
    """The residuals with an error that grows with the slope `factor`·|∇Z2|, and that error's model.

    If the residuals do not scatter more on slopes, they stay as they are, and the model is None.
    """
    slope = factor * steepness(secondary, grid, grid.cell_of(residuals.x, residuals.y))
    scatter = estimate_scatter(residuals, slope, grid.cell_size)
    if scatter is None:
        return residuals, None
    return replace(residuals, error=scatter.std(slope)), scatter


def _new_transform(
    samples: Samples,
    variogram: Variogram | None,
    fit: str | None,
    trend: str | None,
    normal_score: bool | None,
    trend_scale: float | None,
) -> tuple[Transform, str]:
    """The transform of Z1, and the form of its normal scores.

    An automatic fit only rescales the values, unless they are very skewed.
    """
    if variogram is not None or fit == FITS[1] or normal_score is False or not len(samples):
        return transform_for(samples, [variogram], trend, normal_score, trend_scale), "table"
    warp = "ranks" if _is_skewed(samples.values) else "plain"
    transform = transform_about(samples, fit_trend(samples, trend or "none", trend_scale), warp)
    describe_transform(transform, warp)
    return transform, warp


def _markov_model_1(primary: _Primary, transform: Transform) -> Model:
    """MM1 needs only Z1's own variogram, since the cross-covariance is ρ times its covariance."""
    fitted, roughness = primary.fitted()
    variogram = primary.variogram or transform.stamp(fitted)
    log.info(f"MM1 with the variogram {variogram}.")
    record_method(f"Markov model 1 was used, with the variogram model: {variogram}.")
    return Model(transform, variogram, roughness=roughness)


def _describe_markov_model_2(of_secondary: Variogram, of_residual: Variogram) -> None:
    log.info(f"MM2 with the secondary's variogram {of_secondary}.")
    log.info(f"The residual's variogram is {of_residual}.")
    record_method(
        "Markov model 2 was used. The variogram model of the secondary variable was: "
        f"{of_secondary}. That of the residual was: {of_residual}."
    )


@dataclass(frozen=True)
class _Primary:
    """The transformed measurements, any variogram and roughness given for them, and how to fit."""

    data: Samples
    variogram: Variogram | None
    roughness: Roughness | None
    by_likelihood: bool
    local_roughness: bool

    def fitted(self) -> tuple[Variogram, Roughness | None]:
        if self.variogram is not None:
            return self.variogram, self.roughness
        if self.by_likelihood:
            return field_model(self.data, self.local_roughness)
        variogram = quick_variogram(self.data)
        return variogram, roughness_under(self.data, variogram) if self.local_roughness else None

    def standard_deviation(self, samples: Samples, pairs: Samples) -> float:
        """σ of Z1: the root of a sill that the user typed, or else that of the data's variance.

        A fitted sill is not used, since it may lie far from the variance. The variance is that of
        the `pairs` with a secondary value if they are many, and it excludes the measurement error.
        """
        if self.variogram is not None and (
            self.variogram.normal_score is None or len(pairs) < MIN_SAMPLES_TO_FIT
        ):
            return float(self.variogram.sill**0.5)
        require_fittable(samples)
        return float(_true_variance(pairs if len(pairs) >= PAIRS_TO_SCALE_BY else self.data) ** 0.5)

    def of_residual(
        self, residuals: Samples, correlation: float, std: float, shape: Variogram | None
    ) -> tuple[Variogram, Roughness | None]:
        """The model of R = Z1 − ρσ·Z2. Unless fitted by likelihood, its sill is (1 − ρ²)·σ²."""
        if self.by_likelihood and shape is None and _can_be_fitted(residuals, std):
            return field_model(residuals, self.local_roughness)
        sill = max(1 - correlation**2, MIN_UNEXPLAINED) * std**2
        variogram = (_unit(shape) or _fit_residual(residuals, std, self.variogram)).scaled(sill)
        is_local = self.local_roughness and self.variogram is None and shape is None
        return variogram, roughness_under(residuals, variogram) if is_local else None

    def fits_residual(self, residuals: Samples, std: float) -> bool:
        """Whether a widened residual is fitted by likelihood."""
        return not self.variogram and self.by_likelihood and _can_be_fitted(residuals, std)

    def of_widened_residual(
        self, residuals: Samples, std: float
    ) -> tuple[Variogram, Roughness | None]:
        """The model of R where the secondary was made from the measurements.

        Along the lines, R shows the small forms that the secondary lacks, but not its errors
        between the lines. For those, the measurements' own structures are added in a smooth form.
        Without a fit by likelihood, R simply gets the measurements' variogram.
        """
        if not self.fits_residual(residuals, std):
            return self.fitted()
        along_lines, roughness = field_model(residuals, self.local_roughness)
        of_primary, _ = field_model(self.data, local_roughness=False)
        smooth = tuple(replace(s, smoothness=_SMOOTH_ORDER) for s in of_primary.structures)
        return replace(along_lines, structures=along_lines.structures + smooth), roughness


def _is_skewed(values: np.ndarray) -> bool:
    """Whether the values are positive and have a long upper tail, as concentrations do."""
    third_moment = np.mean((values - values.mean()) ** 3)
    return bool(values.min() >= 0 and third_moment > _GREATEST_SKEWNESS * values.std() ** 3)


def _sum_of(of_secondary: Variogram, slope: float, of_residual: Variogram) -> Variogram:
    """The variogram of Z1 = b·Z2 + R, which is b²·γ2 + γR (MacKie et al. 2021, Eqs. 5 and 6)."""
    explained = (replace(s, sill=s.sill * slope**2) for s in of_secondary.structures)
    nugget = of_secondary.nugget * slope**2 + of_residual.nugget
    return Variogram((*explained, *of_residual.structures), nugget)


def _leaks(
    secondary: AnyRaster, grid: Grid, samples: Samples, from_data: bool | None, settled: bool
) -> bool:
    """Whether the secondary was made from the samples, so that the uncertainty must be widened.

    `from_data` is the user's answer, and None asks for a test. A test's finding only gives a
    warning if a given residual variogram has `settled` the uncertainty.
    """
    if not (made_from(secondary, grid, samples) if from_data is None else from_data):
        return False
    origin = "was" if from_data else "bends along the survey's lines, so it seems to have been"
    widened = bool(from_data or not settled)
    log.warning(
        f"The secondary raster {origin} made from these measurements. Its agreement with them says "
        "nothing of its errors between them, and cross-validation rates it too well. "
        + (
            "So the uncertainty grows away from the measurements as it would without the raster."
            if widened
            else "With the given residual variogram, the uncertainty may be too small."
        )
    )
    return widened


def _true_variance(samples: Samples) -> float:
    """The variance without that of measurement, which is not allowed to take over half of it."""
    whole = float(samples.values.var())
    return max(whole - float(np.mean(samples.error**2)), whole / 2)


def _estimate_correlation(pairs: Samples, collocated: np.ndarray) -> float:
    """ρ = cov(Z1, Z2) / √(var Z1 · var Z2), where var Z1 is without the measurements' errors."""
    require(
        len(pairs) >= MIN_SAMPLES_TO_FIT and np.ptp(collocated) > 0 and np.ptp(pairs.values) > 0,
        f"The secondary raster has values at {len(pairs)} measurements, too few or too alike to "
        "estimate the correlation. Check that it covers them, or give the correlation.",
    )
    covariance = np.mean((pairs.values - pairs.values.mean()) * (collocated - collocated.mean()))
    return float(
        np.clip(
            covariance / np.sqrt(_true_variance(pairs) * collocated.var()),
            -_MAX_CORRELATION,
            _MAX_CORRELATION,
        )
    )


def _unit(variogram: Variogram | None) -> Variogram | None:
    return variogram and variogram.scaled(1 / variogram.sill)


def _fit_secondary(standard: np.ndarray | Standardised, grid: Grid) -> Variogram:
    """One structure, from a share of the cells that is ample for it."""
    cells = cells_of(standard, grid)
    chosen = np.random.default_rng(0).random(len(cells)) < _CELLS_TO_FIT / len(cells)
    with quiet():
        return quick_variogram(cells[chosen], nested=False)


def _can_be_fitted(residuals: Samples, std: float) -> bool:
    return len(residuals) >= MIN_SAMPLES_TO_FIT and bool(
        residuals.values.std() > _MIN_RESIDUAL * std
    )


def _fit_residual(residuals: Samples, std: float, primary: Variogram | None) -> Variogram:
    """The variogram of the residuals, scaled so that they have variance 1.

    With too few residuals, it has the shape of the `primary` variogram.
    """
    if primary is not None and len(residuals) < MIN_SAMPLES_TO_FIT:
        log.info("There are too few pairs to fit the residual, so it takes the variogram's shape.")
        return primary.scaled(1 / primary.sill)
    require(
        _can_be_fitted(residuals, std),
        "The measurements are too few, or agree too exactly with the secondary raster, to fit "
        "the residual's variogram. Give that variogram and the correlation.",
    )
    if primary is not None:
        log.info(
            "Under MM2 the shape of the variogram follows from the secondary and the residual."
        )
    return quick_variogram(residuals).scaled(1 / _true_variance(residuals))
