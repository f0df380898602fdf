"""Fits a variogram model, and chooses the simplest one that the data support.

The misfit is taken between logarithms, so that the short lags, which decide roughness and
kriging weights, count as much as the long ones. docs/methods.md gives the weights.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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
# Anisotropy starts from nearly none, or from just inside what a trial found.
_SLIGHT_STRETCH = 0.01
_JUST_INSIDE = 0.99
# Judgement: the relative error of a class's semivariance that no number of pairs removes.
_MIN_RELATIVE_ERROR = 0.04


class _SearchSettings(NamedTuple):
    """Where the least-squares search starts and ends. All are judgement.

    Sills and ranges are logarithms, of shares of the largest semivariance and the largest lag.
    """

    # As a share of the smallest semivariance, above its minimum: the start, and what counts as 0.
    nugget: float = 0.1
    negligible_nugget: float = 1e-3
    # The start of the longest structure. Each shorter one starts lower by `step`.
    sill: float = -0.3
    range: float = -0.5
    step: float = 2.0
    sill_limits: tuple[float, float] = -14.0, 3.0
    # In diagonals of the survey.
    max_range: float = 4
    smoothness: float = 0.7
    # As a share of the smallest semivariance: what keeps the model's logarithm finite.
    min_semivariance: float = 1e-9
    # The soft loss keeps a stray class, such as one along a single line, from steering the fit.
    soft_loss_scale: float = 2
    tolerance: float = 1e-4
    max_evaluations: int = 60


_SEARCH = _SearchSettings()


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

    Each candidate is fitted by weighted least squares. The best has the lowest misfit plus a cost
    for each parameter, so a second structure and anisotropy are kept only if they fit clearly
    better. With `aligned`, the range is along azimuth 0, and may be the shorter one.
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
    fit = _fit(classes, tuple(models), np.full(2, _SLIGHT_STRETCH) if anisotropy else None)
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

        relative error² = 3 / pairs + (minimum² + (distance / span)²) · n / k

    The second term does not shrink with more pairs. Neighbouring classes share their points, so the
    n classes within an octave count as k = 2 independent ones, or as 4 if they are `directional`.
    """
    curve = experimental.map() if directional else experimental.curve()
    azimuth = np.broadcast_to(AZIMUTHS[:, None] if directional else 0.0, curve.pairs.shape)
    used = curve.semivariance > 0
    distance = curve.distance[used]
    independent = 4 if directional else 2
    of_one_class = _MIN_RELATIVE_ERROR**2 + (distance / experimental.span) ** 2
    shared = of_one_class * _crowding(distance) / independent
    return _Classes(
        distance=distance,
        azimuth=azimuth[used],
        semivariance=curve.semivariance[used],
        weight=(3 / curve.pairs[used] + shared) ** -0.5,
        span=experimental.span,
    )


def _crowding(distance: np.ndarray) -> np.ndarray:
    """How many classes lie within half an octave of each."""
    ordered = np.sort(distance)
    return np.searchsorted(ordered, distance * 2**0.5) - np.searchsorted(ordered, distance / 2**0.5)


def _supported_stretch(classes: _Classes, model: str, aligned: bool) -> np.ndarray | None:
    """A start for the anisotropy's parameters, or None if the data show no anisotropy.

    The parameters are ln(range / minor range)·(cos, sin)(2·azimuth). One `model` is fitted with and
    without them. They are kept if the ratio of the ranges and the gain in misfit are large enough.
    """
    if len(np.unique(classes.azimuth)) < 4 or len(classes.distance) < 2 * _CLASSES_TO_NEST:
        return None
    if aligned:
        return np.full(1, _SLIGHT_STRETCH)
    plain = _fit(classes, (model,), None)
    turned = _fit(classes, (model,), np.full(2, _SLIGHT_STRETCH))
    structure = turned.variogram.structures[0]
    ratio = structure.range / structure.minor
    gain = plain.misfit - turned.misfit
    if ratio < _MIN_RATIO or gain < max(_MIN_GAIN, _MIN_SHARE_GAINED * plain.misfit):
        return None
    angle = math.radians(2 * structure.azimuth)
    return _JUST_INSIDE * math.log(ratio) * np.array([math.cos(angle), math.sin(angle)])


def _fit(classes: _Classes, models: tuple[str, ...], stretch: np.ndarray | None) -> _Fit:
    """The variogram with these structures that minimises Σ loss(weight · ln(model / observed)).

    The loss is quadratic for small residuals and linear for large ones. `stretch` is the start of
    any anisotropy.
    """
    stretches = 0 if stretch is None else len(stretch)
    floor = _SEARCH.min_semivariance * float(classes.semivariance.min())

    def residuals(parameters: np.ndarray) -> np.ndarray:
        variogram = _variogram_of(parameters, classes, models, stretches)
        model = variogram.along(classes.distance, classes.azimuth)
        return classes.weight * np.log(np.maximum(model, floor) / classes.semivariance)

    start, lower, upper = _start_and_limits(classes, models, stretch).T
    best = least_squares(
        residuals,
        start,
        bounds=(lower, upper),
        loss="soft_l1",
        f_scale=_SEARCH.soft_loss_scale,
        ftol=_SEARCH.tolerance,
        max_nfev=_SEARCH.max_evaluations,
    )
    if best.x[0] < lower[0] + _SEARCH.negligible_nugget:
        best.x[0] = lower[0]
    return _Fit(
        variogram=_variogram_of(best.x, classes, models, stretches),
        misfit=2 * best.cost,
        # Few things in nature are as smooth as the Gaussian model, so it has a higher cost.
        parameters=len(start) + 2 * (models == ("gaussian",)),
    )


def _start_and_limits(
    classes: _Classes, models: tuple[str, ...], stretch: np.ndarray | None
) -> np.ndarray:
    """(parameters, 3) the start, minimum and maximum of each parameter of `_variogram_of`."""
    low, high = float(classes.semivariance.min()), float(classes.semivariance.max())
    near, far = float(classes.distance.min()), float(classes.distance.max())
    min_range = math.log(near / far)
    max_range = math.log(_SEARCH.max_range * max(classes.span, far) / far)
    min_nugget = _GAUSSIAN_NUGGET * high / low if models == ("gaussian",) else 0.0
    rows: list[tuple[float, ...]] = [
        (min_nugget + _SEARCH.nugget, min_nugget, min_nugget + high / low)
    ]
    for rank, model in enumerate(reversed(models)):
        rows.append((_SEARCH.sill - _SEARCH.step * rank, *_SEARCH.sill_limits))
        rows.append((max(_SEARCH.range - _SEARCH.step * rank, min_range / 2), min_range, max_range))
        if model == "matern":
            rows.append(tuple(math.log(order) for order in (_SEARCH.smoothness, *_SMOOTHNESS)))
        if stretch is not None:
            rows += [(start, -math.log(_MAX_RATIO), math.log(_MAX_RATIO)) for start in stretch]
    return np.array(rows)


def _variogram_of(
    parameters: np.ndarray, classes: _Classes, models: tuple[str, ...], stretches: int
) -> Variogram:
    """The variogram that a vector of parameters stands for.

    First comes nugget / smallest semivariance. Then each structure, from the longest down, has
    ln(sill / largest semivariance), ln(range / largest lag), for Matérn ln(smoothness), and so many
    `stretches` as arguments of `stretched`.
    """
    unread = iter(parameters.tolist())
    nugget = next(unread) * float(classes.semivariance.min())
    structures = []
    for model in reversed(models):
        sill = float(classes.semivariance.max()) * math.exp(next(unread))
        practical_range = float(classes.distance.max()) * math.exp(next(unread))
        structure = Structure(model, sill, practical_range)
        if model == "matern":
            structure = replace(structure, smoothness=math.exp(next(unread)))
        if stretches:
            structure = stretched(structure, *(next(unread) for _ in range(stretches)))
        structures.append(structure)
    return Variogram(tuple(sorted(structures, key=lambda s: s.range)), nugget)


def stretched(structure: Structure, cos_part: float, sin_part: float | None = None) -> Structure:
    """The structure made anisotropic, with the geometric mean of its two ranges unchanged.

    The arguments are ln(range / minor range) times cos(2·azimuth) and sin(2·azimuth). With
    `cos_part` alone, the azimuth is 0.
    """
    log_ratio = cos_part
    azimuth = 0.0
    if sin_part is not None:
        log_ratio = math.hypot(cos_part, sin_part)
        azimuth = math.degrees(math.atan2(sin_part, cos_part)) / 2 % 180
    half = math.exp(log_ratio / 2)
    return replace(
        structure, range=structure.range * half, minor_range=structure.range / half, azimuth=azimuth
    )
