"""What glaciers have in common, and how much they differ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .shape import FEATURES

# The share of the variance between glaciers that those of one region have in common.
_REGIONAL = 0.35
# What is known of the uncertainty between glaciers counts as this many of a region's own.
_KNOWN = 5


@dataclass(frozen=True)
class Population:
    """The mean and standard deviation over glaciers of the coefficients of `FEATURES`."""

    mean: tuple[float, ...]
    std: tuple[float, ...]

    @property
    def covariance(self) -> np.ndarray:
        """A glacier that is thicker throughout has all its coefficients larger in proportion."""
        growth = np.array(self.mean) * self.std[0] / self.mean[0]
        return np.diag([0, *np.square(self.std[1:])]) + np.outer(growth, growth)


# `make accuracy BENCH=population` fits these to twenty glaciers of GlaThiDa. Those have no
# velocity, so the last two follow from thickness growing as the fourth root of speed.
POPULATION = Population(
    (0.839, -0.04, -0.182, -0.208, 0.027, 0.416, -0.223, 0.101, 0.023, -0.035, -0.021, 0.05, 0.05),
    (0.178, 0.039, 0.137, 0.203, 0.237, 0.282, 0.206, 0.158, 0.069, 0.031, 0.056, 0.08, 0.08),
)


@dataclass(frozen=True)
class Evidence:
    """A body's radar as a log likelihood of its coefficients β: −½ βᵀ·gram·β + βᵀ·along."""

    gram: np.ndarray
    along: np.ndarray


@dataclass(frozen=True)
class Coefficients:
    """A draw is mean + own · ξ + shared · η, for standard normal ξ, and η common to all bodies."""

    mean: np.ndarray
    own: np.ndarray
    shared: np.ndarray


def prior_of(population: Population, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of a lone body's `count` coefficients."""
    known, mean = len(FEATURES), np.zeros(count)
    covariance = np.eye(count) * (1 - _REGIONAL) * population.std[0] ** 2
    mean[:known], covariance[:known, :known] = population.mean, population.covariance
    return mean, covariance


def pooled(evidence: Sequence[Evidence], population: Population) -> list[Coefficients]:
    """Each body's coefficients, where all differ from the population by one regional part too."""
    known, regional = len(FEATURES), _REGIONAL * population.covariance
    scatter = _scatter(evidence, population)
    precision, pull, parts = np.linalg.inv(regional), np.zeros(known), []
    for each in evidence:
        mean, covariance = prior_of(population, len(each.along))
        covariance[:known, :known] -= regional
        covariance[0, 0] += scatter
        firm = np.linalg.inv(covariance)
        own = np.linalg.inv(firm + each.gram)
        follows = (own @ firm)[:, :known]
        precision = precision + (each.gram @ follows)[:known]
        pull += follows.T @ (each.along - each.gram @ mean)
        parts.append((mean + own @ (each.along - each.gram @ mean), own, follows))
    doubt = np.linalg.inv((precision + precision.T) / 2)
    return [
        Coefficients(mean + follows @ doubt @ pull, _root(own), follows @ _root(doubt))
        for mean, own, follows in parts
    ]


def _scatter(evidence: Sequence[Evidence], population: Population) -> float:
    """The variance by which the surveyed bodies' levels differ more than is usual."""
    levels = []
    for each in (each for each in evidence if each.gram.any()):
        mean, covariance = prior_of(population, len(each.along))
        levels.append(
            (
                mean
                + np.linalg.solve(
                    np.linalg.inv(covariance) + each.gram, each.along - each.gram @ mean
                )
            )[0]
        )
    if len(levels) < 2:
        return 0.0
    excess = float(np.var(levels, ddof=1)) - (1 - _REGIONAL) * population.std[0] ** 2
    return max(excess, 0.0) * (len(levels) - 1) / (len(levels) - 1 + _KNOWN)


def _root(covariance: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky((covariance + covariance.T) / 2)
