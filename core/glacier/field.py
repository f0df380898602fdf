"""The Gaussian model of one body's thickness: its fit to the radar, and draws from it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..compute.streams import stream
from ..compute.threads import in_threads
from ..kriging.search import Search
from ..likelihood.design import Design, Planner
from ..likelihood.regression import Regression, regress
from ..likelihood.scoring import Prior, discount, maximise
from ..model import Model
from ..nonstationary.directions import Directions
from ..samples import Samples
from ..simulation.canvas import runs
from ..simulation.engine import LANES
from ..simulation.walk import Field, Walk
from ..transform.chain import fit_transform
from ..variogram.fit import stretched
from ..variogram.model import FitRecord, Structure, Variogram
from .prior import Coefficients, Evidence, Population, prior_of
from .shape import Shape

_STEPS, _TAILS, _SEARCH = 600, 8.0, Search(32)
# Radar lies where the ice is easy to reach, so it knows the sill elsewhere only roughly.
_FREEDOM = 6.0
# How fast the ice may thicken from a margin, unless radar says otherwise, and its log's spread.
_STEEPEST, _STEEPEST_STD = 1.6, 0.5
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
    prior = Prior.of([(math.log(m), s, math.log(m) - 5, math.log(m) + 3, 0) for m, s in _PRIOR])
    features = shape.features[at].astype(float)
    mean, covariance = prior_of(population, features.shape[1])
    # The spread of a glacier that is thicker than its area suggests is larger too.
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


def draw_thickness(
    shape: Shape,
    fitted: Fitted,
    coefficients: Coefficients,
    wanted: np.ndarray,
    count: int,
    seed: int,
    number: int,
) -> np.ndarray:
    """(count, wanted) metres, in those places among the cells. `number` is the body's."""
    grid, data = shape.grid, fitted.data
    plain = replace(
        fit_transform(Samples(*np.zeros((3, 1))), trend="none", normal_score=False), mean=0.0
    )
    directions = Directions(grid, grid.scatter(shape.cells, shape.azimuth))
    model = Model(plain, fitted.variogram, None, directions)
    walk = Walk(
        Field(grid, shape.cells[wanted], data, model, _SEARCH, "simple", number), seed, range(count)
    )
    at_radar, features = shape.features[fitted.at], shape.features[wanted]

    margin, near_radar = (
        a[wanted].astype(np.float32) for a in (shape.margin, _steepness(shape, fitted))
    )

    def drawn(numbers: range) -> np.ndarray:
        betas = [_draw(coefficients, seed, number, each) for each in numbers]
        known = np.array([data.values - np.einsum("nk,k->n", at_radar, beta) for beta in betas])
        variable = walk.draw(numbers, known=known)
        variable += np.array([np.einsum("nk,k->n", features, beta) for beta in betas])
        thickness = (shape.scale[wanted].astype(np.float32) * variable.clip(0)) ** 2
        # It levels off towards a margin, so that the bed meets the rock without a cliff.
        walls = [stream(seed, "glacier", 3, number, k).lognormal(0, _STEEPEST_STD) for k in numbers]
        most = np.maximum(_STEEPEST * np.array(walls, np.float32)[:, None], near_radar) * margin
        return np.asarray(thickness / np.sqrt(np.sqrt(1 + np.square(np.square(thickness / most)))))

    return np.concatenate(list(in_threads(drawn, runs(range(count), LANES))))


def _steepness(shape: Shape, fitted: Fitted) -> np.ndarray:
    """How fast the ice must be free to thicken from a margin, for the radar nearby to be met."""
    if not len(fitted.at):
        return np.zeros(len(shape.cells))
    tree = cKDTree(np.column_stack([fitted.data.x, fitted.data.y]))
    distance, near = tree.query(np.column_stack(shape.grid.centres(shape.cells)), [1, 2, 3, 4])
    thickness = (fitted.data.values * shape.scale[fitted.at]) ** 2
    thickness, margin = np.append(thickness, 0)[near], np.append(shape.margin[fitted.at], 1)[near]
    reach = 2 * np.sqrt(margin * (thickness + 1))
    return np.asarray((3 * thickness / margin * np.exp(-distance / reach)).max(axis=1))


def _draw(coefficients: Coefficients, seed: int, body: int, realization: int) -> np.ndarray:
    own = stream(seed, "glacier", 1, body, realization).standard_normal(len(coefficients.mean))
    shared = stream(seed, "glacier", 0, realization).standard_normal(coefficients.shared.shape[1])
    beta = coefficients.mean + coefficients.own @ own + coefficients.shared @ shared
    return np.asarray(beta, np.float32)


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
