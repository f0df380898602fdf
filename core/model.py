"""A Gaussian model of measurements, and how it is fitted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from .feedback import InputError, log, quiet, require, stage
from .grid import Extent
from .nonstationary.directions import Directions
from .nonstationary.roughness import Roughness
from .nonstationary.zones import Zones
from .samples import Samples
from .storage import ADDED, NOT_IN_DIGEST
from .transform.chain import Transform, fit_transform, require_variation
from .transform.covariates import Covariates, Drift
from .variogram.experimental import experimental_variogram
from .variogram.model import MODELS, Variogram

FITS = ("likelihood", "least squares")
LEAST_SAMPLES_TO_FIT = 8
LEAST_SAMPLES_IN_A_ZONE = 50
# What an unattended fit looks at per ring of lags: ample for a model, and a fraction of a second.
_QUICK_PAIRS = 3e7


@dataclass(frozen=True)
class Model:
    """A transform and the variogram of its variable, which the other fields may vary.

    `explained` says for each covariate by what share the error across gaps would grow without it.
    """

    transform: Transform
    variogram: Variogram
    zones: Zones | None = None
    directions: Directions | None = None
    roughness: Roughness | None = field(default=None, metadata=ADDED)
    explained: dict[str, float] | None = field(default=None, metadata=NOT_IN_DIGEST)

    @property
    def alternatives(self) -> tuple[Variogram, ...]:
        """Variograms that realizations take turns among, where data are few."""
        return self.variogram.alternatives if self.zones is None else ()

    @property
    def freedom(self) -> float:
        """The sill's degrees of freedom."""
        return np.inf if self.variogram.fit is None else self.variogram.fit.freedom

    def without_alternatives(self) -> Model:
        fit = self.variogram.fit and replace(self.variogram.fit, alternatives=())
        return replace(self, variogram=replace(self.variogram, fit=fit))

    def with_drift(self, change: Callable[[Drift], Drift]) -> Model:
        trend = self.transform.trend
        if trend.drift is None:
            return self
        return replace(
            self, transform=replace(self.transform, trend=replace(trend, drift=change(trend.drift)))
        )

    def local_factor(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """What the local roughness multiplies a standard deviation by."""
        return np.ones(len(x)) if self.roughness is None else self.roughness.at(x, y)

    @property
    def variograms(self) -> tuple[Variogram, ...]:
        """The alternatives, or else those of the zones, and last the global one."""
        if self.alternatives:
            return self.alternatives
        own = () if self.zones is None else self.zones.variograms
        return (*(variogram or self.variogram for variogram in own), self.variogram)

    def azimuth(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The local direction at points, or NaN where the variogram keeps its own."""
        return np.full(len(x), np.nan) if self.directions is None else self.directions.at(x, y)

    def around(self, extent: Extent) -> Model:
        """The same model within an extent, with its rasters cut down to that."""
        directions = self.directions
        if directions is not None:
            window = directions.grid.window(extent)
            part = directions.grid.part(*window)
            directions = replace(directions, grid=part, azimuth=directions.azimuth[window])
        model = self.with_drift(lambda drift: drift.around(extent))
        return replace(model, zones=self.zones and self.zones.around(extent), directions=directions)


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

    `fit` is one of `FITS`. Zones are always fitted by least squares. The mean follows any
    `covariates`, whose coefficients `shrink` towards zero as far as the data allow. `model` and
    `anisotropy` say what a fit by likelihood may use.
    """
    require(fit in FITS, f"The fit is {fit!r}. Use one of {FITS}.")
    count = 0 if covariates is None else len(covariates.names)
    require(
        variogram is None or count >= len(variogram.covariates),
        "The variogram was fitted with the covariates "
        f"{', '.join(variogram.covariates if variogram else ())}, and "
        f"describes only what they leave. Here there are {count}. Give the same ones, or fit it "
        "again.",
    )
    if variogram is not None and variogram.fit is not None and zones is not None:
        log.warning(
            "Zones are fitted by least squares, so the global variogram is fitted anew too."
        )
        trend, trend_scale = trend or variogram.trend, trend_scale or variogram.trend_scale
        variogram = None
    by_likelihood = variogram.fit is not None if variogram else fit == FITS[0] and zones is None
    if by_likelihood or covariates is not None:
        from .likelihood.fit import Options  # here, since QGIS imports this module
        from .likelihood.model import likelihood_model

        settings = settings_for(
            [variogram, *(zones.variograms if zones else ())], trend, normal_score, trend_scale
        )
        options = Options(
            *settings, shrink, local_roughness, model, nested, anisotropy, by_likelihood
        )
        return likelihood_model(samples, variogram, zones, directions, covariates, options)
    given = [variogram, *(() if zones is None else zones.variograms)]
    fits_none = variogram or (zones is not None and all(given[1:]) and zones.labels.min() >= 0)
    if not fits_none:
        require_fittable(samples)
    transform = transform_for(samples, given, trend, normal_score, trend_scale)
    return model_under(transform, samples, variogram, zones, directions, nested)


def model_under(
    transform: Transform,
    samples: Samples,
    variogram: Variogram | None,
    zones: Zones | None,
    directions: Directions | None,
    nested: bool,
) -> Model:
    """With the variograms that are not given fitted by least squares."""
    data, given = transform.forward(samples), variogram
    directions = directions and directions.filled()
    if zones is not None:
        zones = _fit_zones(zones, data, transform, directions)
    if (
        variogram is None
        and zones is not None
        and all(zones.variograms)
        and zones.labels.min() >= 0
    ):
        # No cell needs a global variogram, so the first zone's stands in.
        variogram = zones.variograms[0]
    if variogram is None or variogram is given:
        origin = "Given" if variogram else "Fitted"
        variogram = variogram or transform.stamp(quick_variogram(data, directions, nested))
        variogram = variogram if directions is None else directions.stretch(variogram)
        log.info(f"{origin} variogram: {variogram}.")
    model = Model(transform, variogram, zones, directions)
    if directions is not None:
        describe_directions(model)
    return model


def as_model(samples: Samples, model: Model | Variogram | None) -> Model:
    """The model itself, or one fitted around the variogram. The fit counts as no progress."""
    with stage(0, 0):
        return model if isinstance(model, Model) else fit_model(samples, model)


def transform_for(
    samples: Samples,
    variograms: Sequence[Variogram | None],
    trend: str | None,
    normal_score: bool | None,
    trend_scale: float | None,
) -> Transform:
    """The transform that the settings and the given variograms call for, as in `fit_model`."""
    trend, normal_score, trend_scale = settings_for(variograms, trend, normal_score, trend_scale)
    transform = fit_transform(
        samples, trend=trend, normal_score=normal_score, trend_scale=trend_scale
    )
    log.info(str(transform))
    return transform


def settings_for(
    variograms: Sequence[Variogram | None],
    trend: str | None,
    normal_score: bool | None,
    trend_scale: float | None,
) -> tuple[str | None, bool, float | None]:
    """The settings, with those left at None taken from the variograms' records."""
    given = [variogram for variogram in variograms if variogram is not None]
    if given:
        record = next((v for v in given if v.normal_score is not None or v.trend), given[0])
        trend = trend or record.trend or "none"
        normal_score = bool(record.normal_score) if normal_score is None else normal_score
        trend_scale = trend_scale or record.trend_scale
        for variogram in given:
            _require_agreement(variogram, trend, normal_score, trend_scale)
    return trend, normal_score is not False, trend_scale


def quick_variogram(
    samples: Samples,
    directions: Directions | None = None,
    nested: bool = True,
    models: Sequence[str] = MODELS,
) -> Variogram:
    """The automatic fit to samples that are already transformed."""
    from .variogram.fit import fit_variogram  # here, since QGIS imports this module

    azimuth = None if directions is None else directions.at(samples.x, samples.y)
    experimental = experimental_variogram(samples, most_pairs=_QUICK_PAIRS, azimuth=azimuth)
    return fit_variogram(experimental, models, nested=nested, aligned=directions is not None)


def require_fittable(samples: Samples) -> None:
    require(
        len(samples) >= LEAST_SAMPLES_TO_FIT,
        f"{len(samples)} measurements are too few to fit a variogram, which takes "
        f"{LEAST_SAMPLES_TO_FIT}. Add points, use smaller cells, or give a variogram from "
        "'Define variogram'.",
    )
    require_variation(samples, samples.values)


def _fit_zones(
    zones: Zones, data: Samples, transform: Transform, directions: Directions | None
) -> Zones:
    """Fit one structure to each zone that has no variogram. Those that borrow keep None."""
    label = zones.grid.sample(zones.labels, data.x, data.y)
    variograms = []
    for number, (name, variogram) in enumerate(zip(zones.names, zones.variograms)):
        own, origin = data[label == number], "given" if variogram else "fitted"
        if variogram is None and len(own) >= LEAST_SAMPLES_IN_A_ZONE:
            with suppress(InputError), quiet():
                variogram = transform.stamp(quick_variogram(own, directions, nested=False))
        if variogram is not None:
            variogram = variogram if directions is None else directions.stretch(variogram)
            log.info(f"Zone {name}, {len(own):,} measurements, {origin}: {variogram}.")
        elif (zones.labels == number).any():
            log.warning(
                f"Zone {name} has too few differing measurements ({len(own)}) for a variogram of "
                "its own, and borrows the global one."
            )
        variograms.append(variogram)
    outside = np.count_nonzero(zones.labels < 0)
    if outside:
        log.info(f"{outside:,} cells lie in no zone and use the global variogram.")
    return replace(zones, variograms=tuple(variograms))


def describe_directions(model: Model) -> None:
    ratio = max((s.range / s.minor for v in model.variograms for s in v.structures), default=1.0)
    log.info("The variogram is turned, cell by cell, to have its range along the local direction.")
    if ratio < 1.1:
        log.warning(
            "The variogram's range is no longer along the directions than across them, so forms "
            "will not follow them. Set the anisotropy's ratio to make them."
        )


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
