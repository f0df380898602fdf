"""Draws of one body's thickness: β from its posterior, and the field by sequential simulation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import binary_dilation

from ...common.threads import in_threads
from ...compute.simd import aligned_zeros
from ...compute.streams import stratified_normals
from ...conservation.conditions import Conditions, LinearPrior
from ...records.directions import Directions
from ...records.glacier import MARGIN
from ...records.kriging import Search
from ...records.model import Model
from ...records.problem import BedProblem, FlowErrors
from ...records.roughness import Roughness
from ...records.samples import Samples
from ...records.variogram import Variogram
from ...simulation.canvas import Drawer, runs
from ...simulation.engine import LANES, follow, gather
from ...simulation.walk import Field, combine_modes, plan_walk
from ...transform.chain import fit_transform
from .field import Fitted
from .prior import Coefficients
from .shape import Shape

# Judgement: more neighbours do not change the scores on withheld radar.
_SEARCH = Search(32)
# Judgement: thickness is not linear in z, so mass is conserved in so many steps, damped so much.
_ROUNDS, _DAMPING = 3, 0.7
# Judgement: the least step in z over which the thickness's derivative is taken.
_LEAST_STEP = 0.01
# Judgement: keeps the level's factor moderate where radar has found almost no ice.
_LEAST_LEVEL = 0.4
# Judgement: c, which keeps the level within a factor of 2.5 in thickness.
_LEVEL_LIMIT = 0.45
# Judgement: the field's standard deviation is twice as large at a margin, since outlines and radar
# disagree there. That fades over this share of the mean distance from the margin.
_MARGIN_FADING = 0.6


@dataclass(frozen=True)
class UntestedWalls:
    """Judgement. Surveys reach a wall where the ice is thick and easy to travel, so those of the
    population show walls that are steeper, and more alike, than the ones that nobody has measured.
    """

    quantile: float = 0.05
    mean: float = -0.57
    std: float = 0.52


WALLS = UntestedWalls()


def field_model(variogram: Variogram, shape: Shape | None) -> Model:
    """Of a field with mean zero, whose range lies along any shape's flow."""
    plain = fit_transform(Samples(*np.zeros((3, 1))), trend="none", normal_score=False)
    along = (
        None
        if shape is None
        else Directions(shape.grid, shape.grid.scatter(shape.cells, shape.azimuth))
    )
    return Model(replace(plain, mean=0.0), variogram, None, along).without_alternatives()


def problem_on(shape: Shape, problem: BedProblem) -> BedProblem:
    """On a body's window. Beyond a divide or a front the ice goes on, by how much is not known."""
    region = problem.region[shape.window] & shape.grid.mask_of(shape.cells)
    return replace(problem.on(shape.window), region=region & ~binary_dilation(shape.edges > MARGIN))


@dataclass(frozen=True)
class Body:
    """A body of ice with all that is known of it. Its `number` picks its random streams."""

    shape: Shape
    fitted: Fitted
    coefficients: Coefficients
    number: int


class BodyDraws:
    """Planned draws in the `wanted` places among a body's cells."""

    def __init__(self, body: Body, wanted: np.ndarray, count: int, seed: int) -> None:
        self.body, self.seed = body, seed
        shape, fitted = body.shape, body.fitted
        model = replace(field_model(fitted.variogram, shape), roughness=_near_margins(shape))
        field = Field(
            shape.grid, shape.cells[wanted], fitted.data, model, _SEARCH, "simple", body.number
        )
        self.walk, self.link = plan_walk(field, seed, range(count)), fitted.link[wanted]
        features, self.coefficients = _with_untested_walls(body)
        self.at_radar, self.features = features[fitted.at], features[wanted]

    def all_of(self, draw: Drawer) -> np.ndarray:
        """(count, wanted) metres."""
        return np.concatenate(list(in_threads(draw, runs(self.walk.group, LANES))))

    def unconserved(self, numbers: range) -> np.ndarray:
        return self.link.thickness(self._variable(numbers))

    def conserving(
        self, problem: BedProblem, sigma: np.ndarray | float, errors: FlowErrors | None
    ) -> Drawer:
        """For a problem on the site's grid. All the body's cells must be wanted."""
        shape = self.body.shape
        if np.ndim(sigma):
            sigma = np.asarray(sigma)[shape.window]
        problem = problem_on(shape, problem)
        if not problem.has_residuals:
            return self.unconserved
        conditions = Conditions(
            problem, self.linearised(), sigma, errors and errors.on(shape.window)
        )
        return partial(self._conserve, conditions)

    def linearised(self) -> LinearPrior:
        """The bed's derivative by z is the mean of −(H(z + σ) − H(z − σ)) / 2σ over some draws.

        The modes are what each component of β adds to z, less what kriging the radar takes back.
        """
        shape, coefficients, order = self.body.shape, self.coefficients, self.walk.order
        variable = self._variable(range(LANES))
        std = variable.std(axis=0).clip(_LEAST_STEP)
        thinner, expected, thicker = (
            self.link.thickness(variable + k * std).mean(axis=0) for k in (-1, 0, 1)
        )
        root = np.hstack([coefficients.individual, coefficients.regional])
        modes = (self.features @ root).T - self.walk.expected((self.at_radar @ root).T)
        return LinearPrior(
            walk=self.walk,
            sensitivity=((thinner - thicker) / (2 * std))[order],
            modes=modes[:, order],
            thickness=shape.grid.scatter(shape.cells, expected),
        )

    def _conserve(self, conditions: Conditions, numbers: range) -> np.ndarray:
        """Gauss-Newton steps in z, all with the derivative that the prior has on average.

        `allowed_for` is the residual as the linear model has it so far. Each further step corrects
        a share of what the true residual differs from that by.
        """
        walk, prior = self.walk, conditions.prior
        in_cell_order = walk.points - conditions.known
        sensitivity, modes = prior.sensitivity[in_cell_order], prior.modes[:, in_cell_order]
        expected = prior.thickness.take(self.body.shape.cells).astype(np.float32)

        def residuals(thickness: np.ndarray) -> np.ndarray:
            return conditions.residuals((expected - thickness).T[walk.order])

        def moved_by(noise_change: np.ndarray, mode_change: np.ndarray) -> np.ndarray:
            """(realizations, cells) L·Δξ + Mᵀ·Δγ, in z."""
            field = follow(
                walk.plan, np.zeros(conditions.known), np.ascontiguousarray(noise_change)
            )
            return np.asarray(
                gather(field, walk.points, len(numbers)) + combine_modes(mode_change, modes)
            )

        variable = self._variable(numbers)
        thickness = self.link.thickness(variable)
        allowed_for = actual = residuals(thickness)
        misfit = conditions.targets(numbers) - actual
        for _ in range(_ROUNDS):
            noise_change = aligned_zeros((len(walk.order), LANES), np.float32)
            mode_change = conditions.correct(misfit, noise_change)
            if mode_change is None:
                break
            move = moved_by(noise_change.T[: len(numbers)], mode_change.T[: len(numbers)])
            allowed_for = allowed_for + residuals(thickness - sensitivity * move) - actual
            variable += move
            thickness = self.link.thickness(variable)
            actual = residuals(thickness)
            misfit = _DAMPING * (allowed_for - actual)
            allowed_for = allowed_for - misfit
        return thickness

    def _variable(self, numbers: range) -> np.ndarray:
        """(realizations, wanted) z = features·β + the field, given what β leaves of the radar.

        The level's departure from its mean acts as a factor ρ on all of β and on the field.
        """
        betas = np.array([self._coefficients(number) for number in numbers], np.float32)
        factor = self._level_factor(betas[:, :1])
        betas[:, 0] = self.coefficients.mean[0]
        residuals = self.body.fitted.data.values / factor - combine_modes(betas, self.at_radar.T)
        variable = self.walk.draw(numbers, known=residuals)
        variable += combine_modes(betas, self.features.T)
        variable *= factor
        return variable

    def _level_factor(self, level: np.ndarray) -> np.ndarray:
        """ρ = exp(c · tanh(δ / c) − σ² / 2), for the `level`'s relative departure δ from its mean.

        σ² is the variance of δ. Glaciers differ by factors, and by limited ones. So a thin bed
        keeps its shape, and never vanishes.
        """
        beta = self.coefficients
        mean = max(beta.mean[0], _LEAST_LEVEL)
        variance = (np.sum(beta.individual[0] ** 2) + np.sum(beta.regional[0] ** 2)) / mean**2
        departure = _LEVEL_LIMIT * np.tanh((level - beta.mean[0]) / mean / _LEVEL_LIMIT)
        return np.asarray(np.exp(departure - variance / 2), np.float32)

    def _coefficients(self, realization: int) -> np.ndarray:
        beta = self.coefficients
        individual = stratified_normals(
            self.seed, "glacier", (1, self.body.number), realization, len(beta.individual.T)
        )
        regional = stratified_normals(self.seed, "glacier", (0,), realization, len(beta.regional.T))
        return np.asarray(beta.mean + beta.individual @ individual + beta.regional @ regional)


def _with_untested_walls(body: Body) -> tuple[np.ndarray, Coefficients]:
    """The features and coefficients, with one more for walls that the radar does not come near.

    Its feature is level · max(1 − d / d₀, 0), where d is the distance from the margin, and d₀ that
    which the radar seldom comes within. With no radar, d₀ is the mean distance.
    """
    shape, fitted, beta = body.shape, body.fitted, body.coefficients
    nearest = float(shape.margin.mean())
    if len(fitted.at):
        nearest = min(nearest, float(np.quantile(shape.margin[fitted.at], WALLS.quantile)))
    walls = fitted.level * (1 - shape.margin / nearest).clip(0)
    coefficients = Coefficients(
        mean=np.append(beta.mean, WALLS.mean),
        individual=block_diag(beta.individual, WALLS.std),
        regional=np.vstack([beta.regional, np.zeros(len(beta.mean))]),
    )
    return np.column_stack([shape.features, walls.astype(np.float32)]), coefficients


def _near_margins(shape: Shape) -> Roughness:
    """The factor 1 + exp(−d / (0.6 · mean d)) on the field, at a distance d from the margin."""
    length = _MARGIN_FADING * np.minimum(shape.margin, shape.length).mean()
    factor = np.ones(shape.grid.shape)
    factor.flat[shape.cells] += np.exp(-shape.margin / length)
    return Roughness(shape.grid, factor)
