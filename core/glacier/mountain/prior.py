"""The hierarchical normal prior of the regression's coefficients, and its conjugate update.

    β(body) = μ + k·(regional + individual),   regional ~ N(0, r·Σ),   individual ~ N(0, (1 − r)·Σ)

μ and Σ are the population's, and all bodies of a site have the same regional part. The variability
k is 1 for thin glaciers, and less for thick ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .features import FEATURES
from .population import Population

# Judgement, since the surveyed glaciers lie far apart: r, the share that a region has in common.
REGIONAL_SHARE = 0.35
# Judgement: what is known of how levels differ counts as this many of a region's own glaciers.
_KNOWN_GLACIERS = 5


class Gaussian(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """Radar as a log likelihood of coefficients β: −½ βᵀ·precision·β + βᵀ·information.

    `variability` is k of the body that it was measured on.
    """

    precision: np.ndarray
    information: np.ndarray
    variability: float = 1.0

    @classmethod
    def none(cls, variability: float = 1.0) -> Evidence:
        return cls(np.zeros((len(FEATURES), len(FEATURES))), np.zeros(len(FEATURES)), variability)


@dataclass(frozen=True)
class Coefficients:
    """A draw is mean + individual·ξ + regional·η, for standard normal ξ and η. Bodies share η."""

    mean: np.ndarray
    individual: np.ndarray
    regional: np.ndarray


@dataclass(frozen=True)
class Regional:
    """What some bodies know of the others: the evidence of `neighbours` beyond the outlines.

    As a piece of a larger site, they instead have the `coefficients` that all its radar gives, and
    their `numbers` among all its bodies.
    """

    neighbours: tuple[Evidence, ...] = ()
    coefficients: list[Coefficients] | None = None
    numbers: list[int] | None = None


def posterior(prior: Gaussian, evidence: Evidence) -> Gaussian:
    """For the prior N(μ, Σ), and evidence with precision G and information a: N(μ + C(a − Gμ), C).

    There C = (Σ⁻¹ + G)⁻¹.
    """
    covariance = np.linalg.inv(np.linalg.inv(prior.covariance) + evidence.precision)
    innovation = evidence.information - evidence.precision @ prior.mean
    return Gaussian(prior.mean + covariance @ innovation, covariance)


def pooled(
    evidence: Sequence[Evidence], population: Population, neighbours: Sequence[Evidence] = ()
) -> list[Coefficients]:
    """Each body's posterior, given the radar of all, and that of `neighbours` which are not drawn.

    Given the regional part ρ, a body's β is N(m + K·ρ, C). There N(m, C) is its posterior under the
    individual covariance k²·S alone, and the gain is K = C·S⁻¹ / k.
    """
    covariance = (1 - REGIONAL_SHARE) * population.covariance
    covariance[0, 0] += _excess_variance(evidence, population)
    mean = np.array(population.mean)
    everyone = [*evidence, *neighbours]
    alone = [posterior(Gaussian(mean, body.variability**2 * covariance), body) for body in everyone]
    precision = np.linalg.inv(covariance)
    gains = [
        of_body.covariance @ precision / body.variability for body, of_body in zip(everyone, alone)
    ]
    region = _regional_part(everyone, gains, population)
    return [
        Coefficients(
            mean=body.mean + gain @ region.mean,
            individual=_root(body.covariance),
            regional=gain @ _root(region.covariance),
        )
        for body, gain in zip(alone[: len(evidence)], gains)
    ]


def _regional_part(
    evidence: Sequence[Evidence], gains: Sequence[np.ndarray], population: Population
) -> Gaussian:
    """The posterior of the part of the coefficients that all bodies share.

    Its prior is N(0, r·Σ), for the regional share r. A body with the precision G, the information
    a, the variability k and the gain K adds k·G·K to the precision, and Kᵀ(a − Gμ) to the
    information. μ and Σ are the population's mean and covariance.
    """
    mean = np.array(population.mean)
    precision = np.zeros((len(mean), len(mean)))
    information = np.zeros(len(mean))
    for body, gain in zip(evidence, gains):
        precision += body.variability * body.precision @ gain
        information += gain.T @ (body.information - body.precision @ mean)
    prior = Gaussian(np.zeros(len(mean)), REGIONAL_SHARE * population.covariance)
    return posterior(prior, Evidence((precision + precision.T) / 2, information))


def _excess_variance(evidence: Sequence[Evidence], population: Population) -> float:
    """The variance of n surveyed bodies' levels beyond the prior's, times (n − 1) / (n + 4)."""
    prior = Gaussian(np.array(population.mean), population.covariance)
    levels = [posterior(prior, body).mean[0] for body in evidence if body.precision.any()]
    if len(levels) < 2:
        return 0.0
    excess = float(np.var(levels, ddof=1)) - (1 - REGIONAL_SHARE) * prior.covariance[0, 0]
    return float(max(excess, 0.0) * (len(levels) - 1) / (len(levels) - 1 + _KNOWN_GLACIERS))


def _root(covariance: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky((covariance + covariance.T) / 2)
