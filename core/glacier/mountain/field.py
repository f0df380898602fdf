"""One body's Gaussian field, fitted to its radar by Vecchia's likelihood.

    z = features·β + smooth field + rough field + noise

The smooth field is Matérn 1.5, the rough one exponential, and both are longer along the flow.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...fitting.likelihood.design import Design, Planner
from ...fitting.likelihood.regression import Regression, regress
from ...fitting.likelihood.scoring import Parameter, Prior, discount, maximise
from ...records.samples import Samples
from ...records.variogram import FitRecord, Structure, Variogram
from ...variogram.fit import stretched
from .link import Link, link_of
from .population import Population
from .prior import Evidence
from .shape import Shape


class FieldParameters(NamedTuple):
    """Standard deviations are shares of the body's level, and ranges of its length."""

    noise: float
    smooth_std: float
    smooth_range: float
    rough_std: float
    rough_range: float
    # The range along the flow over that across it.
    anisotropy: float


@dataclass(frozen=True)
class FieldConstants:
    """All are judgement, chosen by withheld radar on twenty glaciers."""

    # The log-normal prior: medians, standard deviations of the logarithms, and limits on those.
    median: FieldParameters
    log_std: FieldParameters
    log_limits: tuple[float, float] = -5.0, 3.0
    # Steps of Vecchia's sequence, rounds of scoring, and rounds of reweighting.
    steps: int = 600
    rounds: int = 6
    reweightings: int = 3
    # Degrees of freedom: of the radar's errors, and of the sill. Radar lies where the ice is easy
    # to reach, so it knows the sill elsewhere only roughly.
    tails: float = 20.0
    sill_freedom: float = 6.0
    # In lengths: radar cells that are closer say little more of β, and depend on the cell size.
    close: float = 0.06
    # Of two cells whose radar lies within so many cell sides, one has this error, in levels.
    crowded: float = 0.8
    fringe_error: float = 0.1


FIELD = FieldConstants(
    median=FieldParameters(
        noise=0.012,
        smooth_std=0.13,
        smooth_range=0.14,
        rough_std=0.17,
        rough_range=1.2,
        anisotropy=1.6,
    ),
    log_std=FieldParameters(
        noise=0.8,
        smooth_std=0.4,
        smooth_range=0.4,
        rough_std=0.15,
        rough_range=0.4,
        anisotropy=0.25,
    ),
)


@dataclass(frozen=True)
class Fitted:
    """`data` is the radar as z, in the places `at` among the body's cells."""

    link: Link
    level: float
    variogram: Variogram
    data: Samples
    at: np.ndarray
    evidence: Evidence


def fit_body(shape: Shape, radar: Samples, population: Population) -> Fitted:
    """Fit the random field of one body to its radar, by Vecchia's likelihood.

    `radar` is thickness on the shape's grid, one value to a cell. It is turned into the Gaussian
    variable z = features·β + field. The coefficients β are integrated out under their prior, and
    the result holds what the radar says about them. Without radar, the field has its prior's
    parameters.
    """
    at = np.searchsorted(shape.cells, shape.grid.cell_of(radar.x, radar.y))
    scale = shape.scale(population.exponents)
    features = shape.features[at].astype(float)
    mean = np.array(population.mean)
    variability = shape.variability(population.exponents)
    covariance = variability**2 * population.covariance
    prior = _prior()
    level = float(mean[0])
    link = link_of(shape, scale, level, radar, at)
    data = link[at].forward(radar)
    if not len(at):
        unfitted = _variogram(prior.mean, level, shape.length)
        evidence = Evidence.none(variability)
        return Fitted(
            link=link, level=level, variogram=unfitted, data=data, at=at, evidence=evidence
        )
    of_fringe = FIELD.fringe_error * level * _is_fringe(data, radar, shape.grid.cell_size)
    data = replace(data, error=np.hypot(data.error, of_fringe))
    problem = _Problem(
        design=Planner(data, shape.azimuth[at]).sequence(FIELD.steps, ordinary=False),
        data=replace(data, values=data.values - features @ mean),
        noise=level * link.scale.mean() / link.scale[at],
        columns=features @ np.linalg.cholesky(covariance),
        level=level,
        length=shape.length,
    )
    best = maximise(problem, prior, prior.mean, FIELD.rounds)
    variogram = _variogram(best.parameters, level, shape.length)
    evidence = _evidence(problem, best.parameters, best.errors, features, data.values)
    return Fitted(
        link=link,
        level=level,
        variogram=variogram,
        data=replace(data, error=problem.error(best.parameters)),
        at=at,
        evidence=replace(evidence, variability=variability),
    )


def _prior() -> Prior:
    low, high = FIELD.log_limits
    return Prior.of(
        [
            Parameter(mean, std, mean + low, mean + high)
            for mean, std in zip(np.log(FIELD.median), FIELD.log_std)
        ]
    )


def _is_fringe(data: Samples, radar: Samples, cell_size: float) -> np.ndarray:
    """Of two cells whose radar lies close together, the one measured farther from its centre.

    It repeats its neighbour's thickness where another is expected, which would pass for a gradient.
    """
    off_centre = np.hypot(data.x - radar.x, data.y - radar.y)
    tree = cKDTree(np.column_stack([data.x, data.y]))
    first, second = tree.query_pairs(FIELD.crowded * cell_size, output_type="ndarray").T
    fringe = np.where(off_centre[first] > off_centre[second], first, second)
    return np.isin(np.arange(len(data)), fringe)


def _variogram(logarithms: np.ndarray, level: float, length: float) -> Variogram:
    """The sum of a smooth Matérn (ν = 1.5) and a rough exponential structure, both anisotropic.

    `logarithms` are those of the `FieldParameters`. Standard deviations are multiplied by `level`,
    and ranges by `length`.
    """
    field = FieldParameters(*np.exp(logarithms).tolist())
    structures = (
        Structure(
            "matern", (level * field.smooth_std) ** 2, field.smooth_range * length, smoothness=1.5
        ),
        Structure("exponential", (level * field.rough_std) ** 2, field.rough_range * length),
    )
    along_the_flow = tuple(stretched(s, math.log(field.anisotropy)) for s in structures)
    return Variogram(along_the_flow, fit=FitRecord("plain", FIELD.sill_freedom))


def _evidence(
    problem: _Problem,
    parameters: np.ndarray,
    residuals: np.ndarray,
    features: np.ndarray,
    variable: np.ndarray,
) -> Evidence:
    """What the radar says about the coefficients β: the precision XᵀWX, and the information XᵀWe.

    X and e are the kriging errors of the `features` and of the `variable` z. A cell's weight W is

        discount of an outlying residual · min(gap / (`close` · length), 1)² / kriging variance,

    where the gap is the distance to the nearest of the cells that predict it.
    """
    design = problem.design
    weights, variance = problem.solved(parameters)
    near = design.neighbours
    target = design.target[:, None]
    distance = np.hypot(design.x[near] - design.x[target], design.y[near] - design.y[target])
    gap = np.where(near < 0, np.inf, distance).min(axis=1)
    independence = np.minimum(gap / (FIELD.close * problem.length), 1) ** 2
    columns = design.errors(weights, features)
    weighted = columns.T * (independence * discount(residuals, variance, FIELD.tails) / variance)
    return Evidence(
        precision=weighted @ columns, information=weighted @ design.errors(weights, variable)
    )


@dataclass(frozen=True)
class _Problem:
    """A `scoring.Problem`. The coefficients of the `columns` are standard normal."""

    design: Design
    data: Samples
    noise: np.ndarray
    columns: np.ndarray
    level: float
    length: float
    tails: float = FIELD.tails

    @property
    def weight(self) -> np.ndarray:
        return np.ones(len(self.design))

    def error(self, parameters: np.ndarray) -> np.ndarray:
        """The radar's own error, and in quadrature the noise, which is the same in all √H."""
        return np.hypot(self.data.error, math.exp(parameters[0]) * self.noise)

    def solved(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variogram = _variogram(parameters, self.level, self.length)
        return self.design.solve(variogram, self.design.points(self.error(parameters)))

    def profiled(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, Regression]:
        """The prediction errors that the best coefficients leave, their variances, and that fit.

        The fit is by iteratively reweighted least squares, with a weight of discount / variance.
        """
        weights, variance = self.solved(parameters)
        columns, errors = (self.design.errors(weights, v) for v in (self.columns, self.data.values))
        weight = 1 / variance
        for _ in range(FIELD.reweightings):
            regression = regress(columns, errors, np.ones(columns.shape[1]), weight)
            residuals = errors - columns @ regression.coefficients
            weight = discount(residuals, variance, self.tails) / variance
        return residuals, variance, regression

    def under(self, mean: Regression) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        values = self.data.values - self.columns @ mean.coefficients

        def errors(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weights, variance = self.solved(parameters)
            return self.design.errors(weights, values), variance

        return errors
