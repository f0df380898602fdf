"""The Gaussian model of one body's thickness, and its fit to the radar."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..fitting.likelihood.design import Design, Planner
from ..fitting.likelihood.regression import Regression, regress
from ..fitting.likelihood.scoring import Parameter, Prior, discount, maximise
from ..records.samples import Samples
from ..records.variogram import FitRecord, Structure, Variogram
from ..variogram.fit import stretched
from .prior import Evidence, Population, prior_of
from .shape import Shape

_STEPS, _TAILS = 600, 8.0
# Radar lies where the ice is easy to reach, so it knows the sill elsewhere only roughly.
_FREEDOM = 6.0
# In glacier lengths: closer radar cells say little more of the mean, and depend on the cell size.
_CLOSE = 0.02
# Logarithms, with their means and standard deviations: noise; the standard deviation and range of
# the smooth structure and of the rough one, with ranges in glacier lengths; and the anisotropy.
_PRIOR = ((0.012, 0.8), (0.13, 0.4), (0.14, 0.4), (0.17, 0.15), (1.2, 0.4), (1.4, 0.25))


@dataclass(frozen=True)
class Fitted:
    """`data` is the radar as the Gaussian variable, in the places `at` among the body's cells."""

    variogram: Variogram
    data: Samples
    at: np.ndarray
    evidence: Evidence


def fit_body(shape: Shape, radar: Samples, population: Population) -> Fitted:
    """`radar` is thickness on the shape's grid, one value to a cell."""
    at = np.searchsorted(shape.cells, shape.grid.cell_of(radar.x, radar.y))
    root, scale = np.sqrt(radar.values), shape.scale[at]
    error = (np.sqrt(radar.values + radar.error) - root) / scale
    data = replace(radar.where_measured(), values=root / scale, error=error)
    prior = Prior.of(
        [Parameter(math.log(m), s, math.log(m) - 5, math.log(m) + 3) for m, s in _PRIOR]
    )
    features = shape.features[at].astype(float)
    mean, covariance = prior_of(population, features.shape[1])
    # The uncertainty of a glacier that is thicker than its area suggests is larger too.
    expected = (scale * (features @ mean).clip(0.1)).sum()
    ratio = root.sum() / expected if len(at) else 1.0
    level = mean[0] * float(np.clip(ratio, 0.2, 3)) ** (len(at) / (len(at) + 3))
    if not len(at):
        nothing = Evidence(0 * covariance, 0 * mean)
        return Fitted(_variogram(prior.mean, level, shape.length), data, at, nothing)
    design = Planner(data, shape.azimuth[at]).sequence(_STEPS, ordinary=False)
    noise = level * shape.scale.mean() / scale
    rest = replace(data, values=data.values - features @ mean)
    problem = _Problem(
        design, rest, noise, features @ np.linalg.cholesky(covariance), level, shape.length
    )
    best = maximise(problem, prior, prior.mean, 6)
    weights, variance = problem.solved(best.parameters)
    columns, errors = (design.errors(weights, each) for each in (features, data.values))
    near, own = design.neighbours, design.target[:, None]
    apart = np.where(
        near < 0, np.inf, np.hypot(data.x[near] - data.x[own], data.y[near] - data.y[own])
    ).min(axis=1)
    counts = (
        discount(best.errors, variance, _TAILS)
        * np.minimum(apart / (_CLOSE * shape.length), 1) ** 2
    )
    weighted = columns.T * (counts / variance)
    return Fitted(
        _variogram(best.parameters, level, shape.length),
        replace(data, error=problem.error(best.parameters)),
        at,
        Evidence(weighted @ columns, weighted @ errors),
    )


def _variogram(parameters: np.ndarray, level: float, length: float) -> Variogram:
    _, smooth, near, rough, far, _ = np.exp(parameters).tolist()
    structures = (
        Structure("matern", (level * smooth) ** 2, near * length, smoothness=1.5),
        Structure("exponential", (level * rough) ** 2, far * length),
    )
    turned = tuple(stretched(structure, parameters[-1]) for structure in structures)
    return Variogram(turned, fit=FitRecord("plain", _FREEDOM))


@dataclass(frozen=True)
class _Problem:
    """A `scoring.Problem`. The coefficients of the `columns` are standard normal."""

    design: Design
    data: Samples
    noise: np.ndarray
    columns: np.ndarray
    level: float
    length: float
    tails: float = _TAILS

    @property
    def weight(self) -> np.ndarray:
        return np.ones(len(self.design))

    def error(self, parameters: np.ndarray) -> np.ndarray:
        return np.hypot(self.data.error, math.exp(parameters[0]) * self.noise)

    def solved(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variogram = _variogram(parameters, self.level, self.length)
        return self.design.solve(variogram, self.design.points(self.error(parameters)))

    def profiled(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, Regression]:
        weights, variance = self.solved(parameters)
        columns, errors = (self.design.errors(weights, v) for v in (self.columns, self.data.values))
        weight = 1 / variance
        for _ in range(3):
            found = regress(columns, errors, np.ones(columns.shape[1]), weight)
            left = errors - columns @ found.coefficients
            weight = discount(left, variance, self.tails) / variance
        return left, variance, found

    def under(self, mean: Regression) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        values = self.data.values - self.columns @ mean.coefficients

        def errors(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weights, variance = self.solved(parameters)
            return self.design.errors(weights, values), variance

        return errors
