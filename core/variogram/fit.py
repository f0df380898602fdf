"""Fits a variogram model, and chooses the simplest one that the data support.

The misfit is taken between logarithms, so that the short lags, which decide roughness and
kriging weights, count as much as the long ones. docs/methods.md gives the weights.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..common.feedback import require
from ..records.experimental import AZIMUTHS, ExperimentalVariogram
from ..records.variogram import MODELS, Structure, Variogram

# Pairs of a short and a long structure. The last is rough hills on a broad, smooth valley.
_NESTED = (
    ("spherical", "spherical"),
    ("exponential", "spherical"),
    ("gaussian", "exponential"),
    ("matern", "gaussian"),
)
_SMOOTHNESS = (0.2, 3.0)
# Without a little nugget, a lone Gaussian structure makes kriging overshoot.
_GAUSSIAN_NUGGET = 1e-4
_MIN_CLASSES = 3
_CLASSES_TO_NEST = 10
# A further parameter must lower the misfit by this much plus this share of what is left.
_COST = 1.0
_RELATIVE_COST = 0.15
_MIN_RATIO = 1.3
_MAX_RATIO = 10.0
# Judgement: anisotropy must lower the misfit by this much, and by this share.
_MIN_GAIN = 12
_MIN_SHARE_GAINED = 0.25


@dataclass(frozen=True)
class _Classes:
    """The classes that hold pairs, with the weight of each one's log misfit."""

    distance: np.ndarray
    azimuth: np.ndarray
    semivariance: np.ndarray
    weight: np.ndarray
    span: float


@dataclass(frozen=True)
class _Fit:
    variogram: Variogram
    misfit: float
    parameters: int


def fit_variogram(
    experimental: ExperimentalVariogram,
    models: Sequence[str] = MODELS,
    *,
    nested: bool = True,
    anisotropy: bool = True,
    aligned: bool = False,
) -> Variogram:
    """The best of the given models with a nugget, from which the measurement error is taken out.

    A second structure and anisotropy, where allowed, are kept only if they earn their place.
    With `aligned`, the range is along azimuth 0, and may be the shorter one.
    """
    classes = _enough_classes(experimental)
    stretch = None
    if anisotropy:
        directional = _classes(experimental, directional=True)
        stretch = _supported_stretch(
            directional, "matern" if "matern" in models else models[0], aligned
        )
        classes = classes if stretch is None else directional
    candidates: list[tuple[str, ...]] = [(model,) for model in models]
    if nested and len(classes.distance) >= _CLASSES_TO_NEST:
        pairs = [pair for pair in _NESTED if set(pair) <= set(models)]
        candidates += pairs or [(models[0], models[0])]
    fits = [_fit(classes, candidate, stretch) for candidate in candidates]
    cost = _COST + _RELATIVE_COST * min(fit.misfit for fit in fits)
    best = min(fits, key=lambda fit: fit.misfit + cost * fit.parameters).variogram
    return _without_error(best, experimental)


def fit_structures(
    experimental: ExperimentalVariogram, models: Sequence[str], *, anisotropy: bool = False
) -> Variogram:
    """A nugget and exactly these structures, from the shortest to the longest."""
    classes = _enough_classes(experimental)
    if anisotropy:
        classes = _classes(experimental, directional=True)
    fit = _fit(classes, tuple(models), np.full(2, 0.01) if anisotropy else None)
    return _without_error(fit.variogram, experimental)


def _enough_classes(experimental: ExperimentalVariogram) -> _Classes:
    classes = _classes(experimental, directional=False)
    require(
        len(classes.distance) >= _MIN_CLASSES,
        "There are too few differing pairs of points to fit a variogram. Add points, raise the "
        "maximum lag, or give a variogram from 'Define variogram'.",
    )
    return classes


def _without_error(best: Variogram, experimental: ExperimentalVariogram) -> Variogram:
    # Errors that a whole line shares are not in its short lags, so no more than the nugget goes.
    kept = max(best.nugget - experimental.error_variance, min(best.nugget, _min_nugget(best)))
    return replace(best, nugget=kept)


def _min_nugget(variogram: Variogram) -> float:
    smooth = all(structure.model == "gaussian" for structure in variogram.structures)
    return _GAUSSIAN_NUGGET * variogram.sill * smooth


def _classes(experimental: ExperimentalVariogram, directional: bool) -> _Classes:
    """The lag classes with a positive semivariance, each weighted by 1 / its relative error.

    The squared relative error is 3 / pairs, plus a part that more pairs do not reduce and that
    grows with the distance.
    """
    curve = experimental.map() if directional else experimental.curve()
    azimuth = np.broadcast_to(AZIMUTHS[:, None] if directional else 0.0, curve.pairs.shape)
    used = curve.semivariance > 0
    distance = curve.distance[used]
    # Neighbouring classes share their pairs' points, so an octave counts as about two classes.
    per_octave = _crowding(distance)
    shared = (
        (0.04**2 + (distance / experimental.span) ** 2) * per_octave / (4 if directional else 2)
    )
    weight = (3 / curve.pairs[used] + shared) ** -0.5
    return _Classes(distance, azimuth[used], curve.semivariance[used], weight, experimental.span)


def _crowding(distance: np.ndarray) -> np.ndarray:
    """How many classes lie within half an octave of each."""
    ordered = np.sort(distance)
    return np.searchsorted(ordered, distance * 2**0.5) - np.searchsorted(ordered, distance / 2**0.5)


def _supported_stretch(classes: _Classes, model: str, aligned: bool) -> np.ndarray | None:
    """A start for the anisotropy's parameters, or None if the data do not call for any.

    They are ln(range / minor range)·(cos, sin)(2·azimuth).
    """
    if len(np.unique(classes.azimuth)) < 4 or len(classes.distance) < 2 * _CLASSES_TO_NEST:
        return None
    if aligned:
        return np.full(1, 0.01)
    plain = _fit(classes, (model,), None)
    turned = _fit(classes, (model,), np.full(2, 0.01))
    structure = turned.variogram.structures[0]
    ratio = structure.range / structure.minor
    gain = plain.misfit - turned.misfit
    if ratio < _MIN_RATIO or gain < max(_MIN_GAIN, _MIN_SHARE_GAINED * plain.misfit):
        return None
    angle = math.radians(2 * structure.azimuth)
    return 0.99 * math.log(ratio) * np.array([math.cos(angle), math.sin(angle)])


def _fit(classes: _Classes, models: tuple[str, ...], stretch: np.ndarray | None) -> _Fit:
    """Weighted least squares for one choice of structures.

    The parameters are the nugget, and per structure a log sill, a log range, for Matérn a log
    smoothness, and any anisotropy as log(ratio) · (cos, sin)(2 · azimuth), or the first alone.
    """
    low, high = float(classes.semivariance.min()), float(classes.semivariance.max())
    near = float(classes.distance.min())
    far = float(classes.distance.max())
    min_nugget = _GAUSSIAN_NUGGET * high / low if models == ("gaussian",) else 0.0
    rows = [(min_nugget + 0.1, min_nugget, min_nugget + high / low)]
    for rank, model in enumerate(reversed(models)):
        rows.append((-0.3 - 2.0 * rank, -14.0, 3.0))
        start = max(-0.5 - 2.0 * rank, math.log(near / far) / 2)
        rows.append((start, math.log(near / far), math.log(4 * max(classes.span, far) / far)))
        if model == "matern":
            rows.append((math.log(0.7), math.log(_SMOOTHNESS[0]), math.log(_SMOOTHNESS[1])))
        if stretch is not None:
            rows += [(start, -math.log(_MAX_RATIO), math.log(_MAX_RATIO)) for start in stretch]

    def build(parameters: np.ndarray) -> Variogram:
        """The variogram that the parameters stand for, with its shortest range first."""
        unread = iter(parameters.tolist())
        nugget = next(unread) * low
        structures = []
        for model in reversed(models):
            structure = Structure(
                model, high * math.exp(next(unread)), far * math.exp(next(unread))
            )
            if model == "matern":
                structure = replace(structure, smoothness=math.exp(next(unread)))
            if stretch is not None:
                structure = stretched(structure, *(next(unread) for _ in stretch))
            structures.append(structure)
        return Variogram(tuple(sorted(structures, key=lambda s: s.range)), nugget)

    def residuals(parameters: np.ndarray) -> np.ndarray:
        model = build(parameters).along(classes.distance, classes.azimuth)
        return classes.weight * np.log(np.maximum(model, 1e-9 * low) / classes.semivariance)

    first, lower, upper = np.array(rows).T
    # The soft loss keeps a stray class, such as one along a single line, from steering the fit.
    best = least_squares(
        residuals, first, bounds=(lower, upper), loss="soft_l1", f_scale=2, ftol=1e-4, max_nfev=60
    )
    best.x[0] = lower[0] if best.x[0] < lower[0] + 1e-3 else best.x[0]
    # Few things in nature are as smooth as the Gaussian model, so it has more to prove.
    return _Fit(build(best.x), 2 * best.cost, len(rows) + 2 * (models == ("gaussian",)))


def stretched(structure: Structure, cos_part: float, sin_part: float | None = None) -> Structure:
    """With the anisotropy log(ratio) · (cos, sin)(2 · azimuth), or along north by one number."""
    log_ratio = cos_part
    azimuth = 0.0
    if sin_part is not None:
        log_ratio = math.hypot(cos_part, sin_part)
        azimuth = math.degrees(math.atan2(sin_part, cos_part)) / 2 % 180
    half = math.exp(log_ratio / 2)
    return replace(
        structure, range=structure.range * half, minor_range=structure.range / half, azimuth=azimuth
    )
