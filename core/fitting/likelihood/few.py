"""The fit to few samples: a test of anisotropy, and Laplace's approximation of the posterior."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...records.variogram import Factors, FitRecord, Variogram
from .family import Family
from .mean import Errors
from .scoring import Optimum, maximise

# Judgement: with fewer degrees of freedom, single realizations get absurd variances.
MIN_FREEDOM = 5.0
# The 95th percentile of χ² with two degrees of freedom.
_WALD_LIMIT = 6.0
# Four corners of a cube, which have mean zero and the identity for their covariance.
_TETRAHEDRON = ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1))
# The smallest factor on an alternative's sill in one round.
_MIN_FACTOR = 1e-3
# Judgement: the rounds of scoring, and the gain in log likelihood below which they stop.
_ROUNDS = 12
_ROUNDS_WITHOUT_ANISOTROPY = 6
_MIN_GAIN = 0.05


def fit_to_few(problem: Errors, family: Family, start: np.ndarray) -> tuple[Variogram, FitRecord]:
    """For few samples: the most probable variogram, and a record of its uncertainty.

    Anisotropy is dropped unless the data clearly show it. The sill has as many degrees of freedom
    as there are samples, less the parameters.
    """
    best = maximise(problem, family.prior(), start, _ROUNDS, _MIN_GAIN)
    if family.stretches == 2 and not _is_anisotropic(best):
        family = replace(family, stretches=0)
        problem = replace(problem, variogram=family.variogram)
        start = best.parameters[:-2]
        best = maximise(problem, family.prior(), start, _ROUNDS_WITHOUT_ANISOTROPY, _MIN_GAIN)
    freedom = float(max(len(problem.data) - len(best.parameters), MIN_FREEDOM))
    record = FitRecord("plain", freedom, alternatives=_alternatives(problem, family, best))
    return family.variogram(best.parameters), record


def _is_anisotropic(best: Optimum) -> bool:
    """Wald's test at 5% of the last two parameters s, with covariance C: is sᵀC⁻¹s too large?"""
    stretch = best.parameters[-2:]
    covariance = np.linalg.inv(best.information)[-2:, -2:]
    return bool(stretch @ np.linalg.solve(covariance, stretch) > _WALD_LIMIT)


def _alternatives(problem: Errors, family: Family, best: Optimum) -> tuple[Factors, ...]:
    """Four variograms with the posterior's mean and covariance in nugget, order and range.

    They are θ + L·corner, where LLᵀ is that covariance, each with its variances then scaled to
    mean(e² / v) = 1. They are returned as factors on nugget, sill, range and order.
    """
    sill = np.flatnonzero(family.variances)[-1]
    varied = [*range(sill), sill + 1]
    root = np.linalg.cholesky(np.linalg.inv(best.information)[np.ix_(varied, varied)])
    alternatives = []
    for corner in _TETRAHEDRON:
        parameters = best.parameters.copy()
        parameters[varied] += root @ corner[-len(varied) :]
        for _ in range(2):
            parameters = family.prior().allowed(parameters)
            errors, variance, _ = problem.profiled(parameters)
            parameters[family.variances] += math.log(
                max(np.mean(errors**2 / variance), _MIN_FACTOR)
            )
        factors = np.exp(parameters - best.parameters).round(6).tolist()
        of_order = factors[1] if sill > 1 else 1.0
        alternatives.append((factors[0], factors[sill], factors[sill + 1], of_order))
    return tuple(alternatives)
