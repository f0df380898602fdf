"""Draws of one body's thickness: β from its posterior, and the field by sequential simulation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...common.threads import in_threads
from ...compute.streams import STRATA, stratified_normals, stream
from ...records.directions import Directions
from ...records.kriging import Search
from ...records.model import Model
from ...records.roughness import Roughness
from ...records.samples import Samples
from ...records.transform import Transform
from ...records.variogram import Variogram
from ...simulation.canvas import runs
from ...simulation.engine import LANES
from ...simulation.walk import Field, Walk, combine_modes, plan_walk
from ...transform.chain import fit_transform
from .field import Fitted
from .link import Link
from .prior import Coefficients
from .shape import Shape

# Judgement: more neighbours do not change the scores on withheld radar.
_SEARCH = Search(32)
# Measured: arrays of up to so many values take less time than the calls that work on them.
_VALUES_AT_ONCE = 100_000
# Judgement: keeps the level's factor moderate where radar has found almost no ice.
_MIN_LEVEL = 0.4
# Judgement: c, which keeps the level within a factor of 5 in thickness.
_LEVEL_LIMIT = 0.8


@dataclass(frozen=True)
class MarginZone:
    """Judgement. Outlines and radar disagree near a margin, so the field varies more there."""

    # At the margin, the standard deviation is greater by this multiple of that in the interior.
    excess: float = 2.0
    # That fades over this share of the mean distance from the margin, or at most so many metres.
    fading: float = 0.5
    widest: float = 200.0


MARGIN_ZONE = MarginZone()


@dataclass(frozen=True)
class UntestedWalls:
    """Judgement. Surveys reach a wall where the ice is thick and easy to travel, so those of the
    population show walls that are steeper, and more alike, than the ones that nobody has measured.
    """

    quantile: float = 0.05
    mean: float = -0.55
    std: float = 0.65


WALLS = UntestedWalls()


def field_model(variogram: Variogram, shape: Shape | None) -> Model:
    """Of a field with mean zero, whose range lies along any shape's flow."""
    along = (
        None
        if shape is None
        else Directions(shape.grid, shape.grid.scatter(shape.cells, shape.azimuth))
    )
    return Model(_no_transform(), variogram, None, along).without_alternatives()


@cache
def _no_transform() -> Transform:
    plain = fit_transform(Samples(*np.zeros((3, 1))), trend="none", normal_score=False)
    return replace(plain, mean=0.0)


@dataclass(frozen=True)
class Body:
    """A body of ice with all that is known of it. Its `number` picks its random streams."""

    shape: Shape
    fitted: Fitted
    coefficients: Coefficients
    number: int


class _RandomNumbers(NamedTuple):
    """With a row for each realization. All but the factor on the field are standard normal."""

    individual: np.ndarray
    regional: np.ndarray
    sill_factor: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True)
class BodyDraws:
    """Planned draws in some of a body's cells, for which the `link` and the `features` are.

    `at_radar` are the features at the body's radar.
    """

    body: Body
    walk: Walk
    link: Link
    coefficients: Coefficients
    features: np.ndarray
    at_radar: np.ndarray

    @classmethod
    def planned(cls, body: Body, wanted: np.ndarray, count: int, seed: int) -> BodyDraws:
        """Plan `count` realizations, in the `wanted` places among the body's cells.

        The field has the body's variogram, turned along the flow, and varies more near the margins.
        """
        shape = body.shape
        fitted = body.fitted
        model = replace(field_model(fitted.variogram, shape), roughness=_near_margins(shape))
        field = Field(
            shape.grid, shape.cells[wanted], fitted.data, model, _SEARCH, "simple", body.number
        )
        features, coefficients = _with_untested_walls(body)
        return cls(
            body=body,
            walk=plan_walk(field, seed, range(count)),
            link=fitted.link[wanted],
            coefficients=coefficients,
            features=features[wanted],
            at_radar=features[fitted.at],
        )

    def thickness(self) -> np.ndarray:
        """(count, wanted) metres. A small body takes all its realizations in one step."""
        at_once = LANES * max(_VALUES_AT_ONCE // (LANES * len(self.features)), 1)

        def draw(numbers: range) -> np.ndarray:
            return self.link.thickness(self.variable(numbers))

        return np.concatenate(list(in_threads(draw, runs(self.walk.group, at_once))))

    def variable(self, numbers: range) -> np.ndarray:
        """(realizations, wanted) the Gaussian variable z = ρ · (features·β + field).

        The coefficients are β = mean + individual·ξ + regional·η, for standard normal ξ and η. The
        first coefficient is the level. It stays at its mean, and its departure acts as the factor
        ρ. The field is simulated through z / ρ − features·β at the radar.
        """
        beta = self.coefficients
        random = self._random_numbers(numbers)
        betas = beta.mean + combine_modes(random.individual, beta.individual.T)
        betas = (betas + combine_modes(random.regional, beta.regional.T)).astype(np.float32)
        factor = self._level_factor(betas[:, :1])
        betas[:, 0] = beta.mean[0]
        residuals = self.body.fitted.data.values / factor - combine_modes(betas, self.at_radar.T)
        variable = self.walk.along_the_plan(residuals, random.sill_factor * random.noise)
        variable += combine_modes(betas, self.features.T)
        variable *= factor
        return variable

    def _level_factor(self, level: np.ndarray) -> np.ndarray:
        """ρ = exp(c · tanh(δ / c) − σ² / 2), for the `level`'s relative departure δ from its mean.

        σ² is the variance of δ. Glaciers differ by factors, and by limited ones. So a thin bed
        keeps its shape, and never vanishes.
        """
        beta = self.coefficients
        mean = max(beta.mean[0], _MIN_LEVEL)
        variance = (np.sum(beta.individual[0] ** 2) + np.sum(beta.regional[0] ** 2)) / mean**2
        departure = _LEVEL_LIMIT * np.tanh((level - beta.mean[0]) / mean / _LEVEL_LIMIT)
        return np.asarray(np.exp(departure - variance / 2), np.float32)

    def _random_numbers(self, numbers: range) -> _RandomNumbers:
        """Each run of 16 realizations has one stream, so `numbers` must start with such a run."""
        of_runs = [self._of_one_run(run.start // STRATA, len(run)) for run in runs(numbers, STRATA)]
        return _RandomNumbers(*map(np.concatenate, zip(*of_runs)))

    def _of_one_run(self, run: int, count: int) -> _RandomNumbers:
        """The random numbers of the first `count` realizations in a `run` of 16.

        Those of the coefficients are stratified. A sill with ν degrees of freedom gives the factor
        √(ν / χ²_ν) on the field.
        """
        beta = self.coefficients
        freedom = self.walk.field.model.freedom
        rng = stream(self.walk.seed, "glacier", 1, self.body.number, run)
        individual = stratified_normals(rng, beta.individual.shape[1])
        sill_factor = np.sqrt(freedom / rng.chisquare(freedom, (STRATA, 1)), dtype=np.float32)
        return _RandomNumbers(
            individual=individual[:count],
            regional=_regional_normals(self.walk.seed, run, beta.regional.shape[1])[:count],
            sill_factor=sill_factor[:count],
            noise=rng.standard_normal((count, len(self.features)), np.float32),
        )


@lru_cache(maxsize=256)
def _regional_normals(seed: int, run: int, count: int) -> np.ndarray:
    """η, which all bodies share."""
    return stratified_normals(stream(seed, "glacier", 0, run), count)


def _with_untested_walls(body: Body) -> tuple[np.ndarray, Coefficients]:
    """The features and coefficients, with one more for walls that the radar does not come near.

    Its feature is level · max(1 − d / d₀, 0), where d is the distance from the margin, and d₀ that
    which the radar seldom comes within. With no radar, d₀ is the mean distance. Its standard
    deviation is in proportion to the body's own level, so that thin ice gets no thick margins.
    """
    shape = body.shape
    fitted = body.fitted
    beta = body.coefficients
    nearest = float(shape.margin.mean())
    if len(fitted.at):
        nearest = min(nearest, float(np.quantile(shape.margin[fitted.at], WALLS.quantile)))
    walls = fitted.level * (1 - shape.margin / nearest).clip(0)
    std = WALLS.std * max(beta.mean[0], _MIN_LEVEL) / fitted.level
    individual = np.diag(np.full(len(beta.mean) + 1, std))
    individual[:-1, :-1] = beta.individual
    coefficients = Coefficients(
        mean=np.append(beta.mean, WALLS.mean),
        individual=individual,
        regional=np.vstack([beta.regional, np.zeros(len(beta.mean))]),
    )
    return np.column_stack([shape.features, walls.astype(np.float32)]), coefficients


def _near_margins(shape: Shape) -> Roughness:
    """The factor 1 + 2·exp(−d / min(mean d / 2, 200 m)), at a distance d from the margin."""
    mean_distance = np.minimum(shape.margin, shape.length).mean()
    length = min(MARGIN_ZONE.fading * mean_distance, MARGIN_ZONE.widest)
    factor = np.ones(shape.grid.shape)
    factor.flat[shape.cells] += MARGIN_ZONE.excess * np.exp(-shape.margin / length)
    return Roughness(shape.grid, factor)
