"""Fits the glacier model's prior, whose constants stand in core/glacier/mountain/population.py."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
from bedsim.core.glacier.mountain.expected import THICKNESS_OFFSET, expected_thickness
from bedsim.core.glacier.mountain.features import FEATURES
from bedsim.core.glacier.mountain.population import POPULATION, Population
from bedsim.core.glacier.mountain.prior import Evidence, Gaussian, posterior
from surveys import (
    Glacier,
    Soundings,
    as_soundings,
    large_glaciers,
    table_of_soundings,
    twenty_glaciers,
)

# A glacier with so many cells of radar weighs half as much as one with very many.
_HALF_WEIGHT_CELLS = 10
# The start, which knows no glacier: standard deviations of the level and the other coefficients.
_VAGUE_STD = 0.3, 0.2
# The inverse-Wishart prior that regularises the covariance: the standard deviations that it
# expects, and how many glaciers it counts as.
_EXPECTED_STD = (0.22, 0.08)
_KNOWN_GLACIERS = 10
# None of the twenty has a velocity. Thickness grows as the fourth root of speed, so √thickness as
# the eighth. How far that holds is left to the radar.
_SPEED_MEAN = 0.125
_SPEED_STD = 0.25
_FITTED = len(FEATURES) - 1
_ROUNDS = 40
_DIGITS = 3
# For `by_size`: the cells of radar that give a glacier's mean, and the expected metres at the radar
# of a thick glacier. Radar mostly lies where the ice is thicker than on average.
_MIN_CELLS = 15
_THICK_AT_THE_RADAR = 130.0


def population() -> None:
    fitted = fit_population()
    print(f"POPULATION = {fitted}")
    apart = np.abs(_flat(fitted) - _flat(POPULATION)).max()
    print(f"The constants in the code differ from these by up to {apart:.3f}.")


def by_size() -> None:
    """The mean and standard deviation of ln(measured / expected thickness), between glaciers."""
    surveys = [survey for survey in all_soundings() if len(survey.thickness) >= _MIN_CELLS]
    expected = np.array(
        [expected_thickness(survey.predictors, POPULATION.exponents).mean() for survey in surveys]
    )
    residual = np.log([survey.thickness.mean() for survey in surveys] / expected)
    is_thick = expected > _THICK_AT_THE_RADAR
    for name, part in ("thin", residual[~is_thick]), ("thick", residual[is_thick]):
        print(f"| {len(part)} {name} glaciers | {part.mean():+.2f} | {part.std():.2f} |")


def _flat(constants: Population) -> np.ndarray:
    *leading, correlation = vars(constants).values()
    return np.hstack([*leading, *correlation])


def fit_population(without: str = "") -> Population:
    """From all glaciers but the one that is named, which neither of the two fits then sees."""
    surveys = [survey for survey in all_soundings() if survey.name != without]
    exponents = regression(surveys, slice(None))
    # The slope alone cannot tell that a glacier is large, so this fit leaves the large ones out.
    surveys = [s for s in surveys if not any(s is large for large in large_glaciers())]
    by_slope = regression(surveys, slice(2))
    misses = [np.mean(_logarithm(s) - s.predictors[:, :2] @ by_slope) for s in surveys]
    std = (_VAGUE_STD[0], *[_VAGUE_STD[1]] * (len(FEATURES) - 1))
    vague = Population(
        exponents=_rounded(exponents),
        by_slope=_rounded(by_slope),
        by_slope_std=round(float(np.std(misses)), _DIGITS),
        mean=(1.0, *[0.0] * (len(FEATURES) - 1)),
        std=std,
        correlation=(),
    )
    evidence = [
        _evidence(glacier, vague) for glacier in twenty_glaciers() if glacier.name != without
    ]
    mean, covariance = _coefficients(evidence)
    fitted_std = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(fitted_std, fitted_std)
    return replace(
        vague,
        mean=(*_rounded(mean), _SPEED_MEAN),
        std=(*_rounded(fitted_std), _SPEED_STD),
        correlation=tuple(_rounded(correlation[row, :row]) for row in range(1, _FITTED)),
    )


def regression(surveys: list[Soundings], columns: slice) -> np.ndarray:
    """Least squares for ln(H + 10 m), in which each glacier weighs about the same."""
    counts = [len(survey.thickness) for survey in surveys]
    root_weight = np.repeat((np.array(counts) + _HALF_WEIGHT_CELLS) ** -0.5, counts)
    predictors = np.vstack([survey.predictors[:, columns] for survey in surveys])
    logarithms = np.concatenate([_logarithm(survey) for survey in surveys])
    return np.linalg.lstsq(predictors * root_weight[:, None], logarithms * root_weight, rcond=None)[
        0
    ]


def _coefficients(evidence: list[Evidence]) -> Gaussian:
    """The mean μ and covariance Σ between glaciers, by expectation-maximisation.

    With each glacier's posterior N(m, C), and the prior's Σ₀ that counts as ν glaciers,
    μ = Σm / n and Σ = (Σ((m − μ)(m − μ)ᵀ + C) + ν·Σ₀) / (n − 1 + ν).
    """
    level_alone = np.eye(_FITTED)[0]
    expected = np.diag(np.square([_EXPECTED_STD[0], *[_EXPECTED_STD[1]] * (_FITTED - 1)]))
    prior = Gaussian(level_alone, expected)
    count = len(evidence)
    for _ in range(_ROUNDS):
        means, covariances = map(np.array, zip(*(posterior(prior, body) for body in evidence)))
        mean = means.mean(axis=0)
        scatter = (means - mean).T @ (means - mean) + covariances.sum(axis=0)
        prior = Gaussian(
            mean, (scatter + _KNOWN_GLACIERS * expected) / (count - 1 + _KNOWN_GLACIERS)
        )
    return prior


def _evidence(glacier: Glacier, vague: Population) -> Evidence:
    """That of the body with the most radar, for the coefficients that are fitted."""
    fits = replace(glacier.model, population=vague).fits(glacier.radar)
    evidence = max(fits, key=lambda fit: len(fit.at)).evidence
    return Evidence(evidence.precision[:_FITTED, :_FITTED], evidence.information[:_FITTED])


@cache
def all_soundings() -> list[Soundings]:
    """A glacier that has rasters counts once, by those."""
    gridded = {glacier.name: as_soundings(glacier) for glacier in twenty_glaciers()}
    in_tables = {survey.name: survey for survey in (*large_glaciers(), *table_of_soundings())}
    return list({**in_tables, **gridded}.values())


def _logarithm(survey: Soundings) -> np.ndarray:
    return np.log(survey.thickness + THICKNESS_OFFSET)


def _rounded(values: np.ndarray) -> tuple[float, ...]:
    return tuple(np.round(values, _DIGITS).tolist())
