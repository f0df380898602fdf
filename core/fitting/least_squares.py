"""Puts a model together from given variograms, and from those fitted by least squares."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..common.feedback import InputError, log, quiet, require
from ..records.directions import Directions
from ..records.model import Model
from ..records.samples import Samples
from ..records.transform import Transform
from ..records.variogram import MODELS, Variogram
from ..records.zones import Zones
from ..transform.chain import fit_transform, require_variation
from ..variogram.experimental import experimental_variogram
from ..variogram.fit import fit_variogram
from .description import describe_transform, describe_variogram

MIN_SAMPLES_TO_FIT = 8
MIN_SAMPLES_IN_A_ZONE = 50
# What an unattended fit looks at per ring of lags: ample for a model, and a fraction of a second.
QUICK_PAIRS = 3e7
# Judgement: a smaller ratio of the ranges gives forms no visible direction.
_MIN_VISIBLE_RATIO = 1.1
# Judgement: a larger sill cannot be that of normal scores.
_MAX_SILL_OF_SCORES = 10


def model_under(
    transform: Transform,
    samples: Samples,
    variogram: Variogram | None,
    zones: Zones | None,
    directions: Directions | None,
    nested: bool,
) -> Model:
    """The model under a `transform`. Variograms that are not given are fitted by least squares."""
    data = transform.forward(samples)
    supplied = variogram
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
    if variogram is None or variogram is supplied:
        is_fitted = variogram is None
        variogram = variogram or transform.stamp(quick_variogram(data, directions, nested))
        variogram = variogram if directions is None else directions.stretch(variogram)
        describe_variogram(variogram, is_fitted)
    model = Model(transform, variogram, zones, directions)
    if directions is not None:
        describe_directions(model)
    return model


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
    describe_transform(transform)
    return transform


def settings_for(
    variograms: Sequence[Variogram | None],
    trend: str | None,
    normal_score: bool | None,
    trend_scale: float | None,
) -> tuple[str | None, bool, float | None]:
    """The trend, the use of normal scores and the trend's scale, in that order.

    A setting that is None comes from what the given variograms were fitted under. A setting that
    contradicts them is an error.
    """
    supplied = [variogram for variogram in variograms if variogram is not None]
    if supplied:
        record = next((v for v in supplied if v.normal_score is not None or v.trend), supplied[0])
        trend = trend or record.trend or "none"
        normal_score = bool(record.normal_score) if normal_score is None else normal_score
        trend_scale = trend_scale or record.trend_scale
        for variogram in supplied:
            _require_agreement(variogram, trend, normal_score, trend_scale)
    return trend, normal_score is not False, trend_scale


def quick_variogram(
    samples: Samples,
    directions: Directions | None = None,
    nested: bool = True,
    models: Sequence[str] = MODELS,
) -> Variogram:
    """The automatic fit to samples that are already transformed."""
    azimuth = None if directions is None else directions.at(samples.x, samples.y)
    experimental = experimental_variogram(samples, most_pairs=QUICK_PAIRS, azimuth=azimuth)
    return fit_variogram(experimental, models, nested=nested, aligned=directions is not None)


def require_fittable(samples: Samples) -> None:
    require(
        len(samples) >= MIN_SAMPLES_TO_FIT,
        f"{len(samples)} measurements are too few to fit a variogram. At least "
        f"{MIN_SAMPLES_TO_FIT} are needed. Add points, use smaller cells, or give a variogram "
        "from 'Define variogram'.",
    )
    require_variation(samples, samples.values)


def _fit_zones(
    zones: Zones, data: Samples, transform: Transform, directions: Directions | None
) -> Zones:
    """The zones, with one structure fitted to each zone that has no variogram.

    A zone with too few samples keeps None, and so uses the global variogram.
    """
    label = zones.grid.sample(zones.labels, data.x, data.y)
    variograms = []
    for number, variogram in enumerate(zones.variograms):
        in_zone = data[label == number]
        if variogram is None and len(in_zone) >= MIN_SAMPLES_IN_A_ZONE:
            with suppress(InputError), quiet():
                variogram = transform.stamp(quick_variogram(in_zone, directions, nested=False))
        if variogram is not None and directions is not None:
            variogram = directions.stretch(variogram)
        variograms.append(variogram)
    describe_zones(zones, variograms, label)
    return replace(zones, variograms=tuple(variograms))


def describe_zones(zones: Zones, variograms: Sequence[Variogram | None], label: np.ndarray) -> None:
    """Log the `variograms` that the zones will use. `label` is the zone of each measurement."""
    for number, (name, variogram) in enumerate(zip(zones.names, variograms)):
        count = np.count_nonzero(label == number)
        if variogram is not None:
            origin = "given" if zones.variograms[number] else "fitted"
            log.info(f"Zone {name}, {count:,} measurements, {origin}: {variogram}.")
        elif (zones.labels == number).any():
            log.warning(
                f"Zone {name} has too few differing measurements ({count}) for a variogram of "
                "its own, and uses the global one."
            )
    outside = np.count_nonzero(zones.labels < 0)
    if outside:
        log.info(f"{outside:,} cells lie in no zone and use the global variogram.")


def describe_directions(model: Model) -> None:
    """Log that the variogram follows local directions, and warn if it is nearly isotropic."""
    ratio = max((s.range / s.minor for v in model.variograms for s in v.structures), default=1.0)
    log.info("The variogram is turned, cell by cell, to have its range along the local direction.")
    if ratio < _MIN_VISIBLE_RATIO:
        log.warning(
            "The variogram's range is no longer along the directions than across them, so forms "
            "will not follow them. Set the anisotropy's ratio to make them."
        )


def _require_agreement(
    variogram: Variogram, trend: str, normal_score: bool, trend_scale: float | None
) -> None:
    """Refuse a variogram that was fitted under another trend or transform than it is used with."""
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
        not normal_score or variogram.normal_score or variogram.sill < _MAX_SILL_OF_SCORES,
        f"The variogram's sill is {variogram.sill:g}, but that of normal scores is near 1. "
        "Turn normal scores off if the sill is in the data's units.",
    )
