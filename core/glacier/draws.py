"""Draws of one body's thickness, as the model has it or conserving mass."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.spatial import cKDTree

from ..common.threads import in_threads
from ..compute.streams import stream
from ..conservation.conditions import Conditions, LinearPrior
from ..records.directions import Directions
from ..records.glacier import MARGIN
from ..records.kriging import Search
from ..records.model import Model
from ..records.problem import BedProblem, FlowErrors
from ..records.samples import Samples
from ..records.variogram import Variogram
from ..simulation.canvas import Drawer, runs
from ..simulation.engine import LANES, follow, gather
from ..simulation.walk import Field, Walk, combine_modes
from ..transform.chain import fit_transform
from .field import Fitted
from .prior import Coefficients
from .shape import Shape

_SEARCH = Search(32)
# How fast the ice may thicken from a margin, unless radar says otherwise, and its log's spread.
_STEEPEST, _STEEPEST_STD = 1.6, 0.5
# Thickness is not linear in the variable, so the solution is refined in damped steps.
_ROUNDS, _DAMPING = 3, 0.7


def field_model(variogram: Variogram, shape: Shape | None) -> Model:
    """Of a field with mean zero, whose range lies along any shape's flow."""
    plain = fit_transform(Samples(*np.zeros((3, 1))), trend="none", normal_score=False)
    along = (
        None
        if shape is None
        else Directions(shape.grid, shape.grid.scatter(shape.cells, shape.azimuth))
    )
    return Model(replace(plain, mean=0.0), variogram, None, along).without_alternatives()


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
        shape, fitted, coefficients, number = (
            body.shape,
            body.fitted,
            body.coefficients,
            body.number,
        )
        grid, self.shape, self.fitted, self.coefficients = shape.grid, shape, fitted, coefficients
        model = field_model(fitted.variogram, shape)
        field = Field(grid, shape.cells[wanted], fitted.data, model, _SEARCH, "simple", number)
        self.walk, self.seed, self.number = Walk(field, seed, range(count)), seed, number
        self.at_radar, self.features = shape.features[fitted.at], shape.features[wanted]
        self.scale, self.margin, self.near_radar = (
            a[wanted].astype(np.float32)
            for a in (shape.scale, shape.margin, _steepness(shape, fitted))
        )

    def all_of(self, draw: Drawer) -> np.ndarray:
        """(count, wanted) metres."""
        return np.concatenate(list(in_threads(draw, runs(self.walk.group, LANES))))

    def unconserved(self, numbers: range) -> np.ndarray:
        return self._thickness(self._variable(numbers), numbers)

    def conserving(
        self, problem: BedProblem, sigma: np.ndarray | float, errors: FlowErrors | None
    ) -> Drawer:
        """For a problem on the site's grid. All the body's cells must be wanted."""
        shape, walk = self.shape, self.walk
        own = shape.grid.mask_of(shape.cells)
        # Beyond a divide or a calving front the ice goes on, by how much is not known.
        region = problem.region[shape.window] & own & ~binary_dilation(shape.edges > MARGIN)
        if np.ndim(sigma):
            sigma = np.asarray(sigma)[shape.window]
        problem = replace(problem.on(shape.window), region=region)
        if not problem.has_residuals:
            return self.unconserved
        some = range(LANES)
        variable = self._variable(some)
        width = variable.std(axis=0).clip(0.01)
        high, low = (self._thickness(variable + s * width, some).mean(axis=0) for s in (1, -1))
        thickness = shape.grid.scatter(shape.cells, self._thickness(variable, some).mean(axis=0))
        spread = np.hstack([self.coefficients.own, self.coefficients.shared])
        broad = (self.features @ spread).T - walk.expected((self.at_radar @ spread).T)
        prior = LinearPrior(
            walk, ((low - high) / (2 * width))[walk.order], broad[:, walk.order], thickness
        )
        conditions = Conditions(problem, prior, sigma, errors and errors.on(shape.window))
        beta = self.coefficients.mean
        rest = self.fitted.data.values - self.at_radar @ beta
        mean = (self.features @ beta + walk.expected(rest[None])).astype(np.float32)
        return partial(
            self._conserve, conditions, mean, broad, thickness.take(shape.cells).astype(np.float32)
        )

    def _conserve(
        self,
        conditions: Conditions,
        mean: np.ndarray,
        broad: np.ndarray,
        expected: np.ndarray,
        numbers: range,
    ) -> np.ndarray:
        """Gauss-Newton steps, all with the derivative that the prior has on average."""
        walk, nothing = self.walk, np.zeros(conditions.known)

        slope = conditions.prior.sensitivity[walk.points - conditions.known]

        def residuals(thickness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return conditions.residuals((expected - thickness).T[walk.order])

        variable = mean + np.float32(conditions.inflation) * (self._variable(numbers) - mean)
        thickness = self._thickness(variable, numbers)
        counted = residuals(thickness)[0]
        misfit, before = conditions.targets(numbers) - counted, counted
        for round_ in range(_ROUNDS):
            change, tilt = conditions.correction(misfit)
            field = follow(walk.plan, nothing, np.ascontiguousarray(change))
            move = gather(field, walk.points, len(numbers)) + combine_modes(tilt, broad)
            counted = counted + residuals(thickness - slope * move)[0] - before
            variable += move
            thickness = self._thickness(variable, numbers)
            if round_ < _ROUNDS - 1:
                before, exact = residuals(thickness)
                misfit = _DAMPING * (exact - counted)
                counted, misfit = counted + misfit, -misfit
        return thickness

    def _variable(self, numbers: range) -> np.ndarray:
        betas = [_draw(self.coefficients, self.seed, self.number, each) for each in numbers]
        values = self.fitted.data.values
        known = np.array([values - np.einsum("nk,k->n", self.at_radar, beta) for beta in betas])
        variable = self.walk.draw(numbers, known=known)
        variable += np.array([np.einsum("nk,k->n", self.features, beta) for beta in betas])
        return variable

    def _thickness(self, variable: np.ndarray, numbers: range) -> np.ndarray:
        """It levels off towards a margin, so that the bed meets the rock without a cliff."""
        thickness = (self.scale * variable.clip(0)) ** 2
        streams = (stream(self.seed, "glacier", 3, self.number, k) for k in numbers)
        walls = np.array([rng.lognormal(0, _STEEPEST_STD) for rng in streams], np.float32)
        most = np.maximum(_STEEPEST * walls[:, None], self.near_radar) * self.margin
        return np.asarray(thickness / np.sqrt(np.sqrt(1 + np.square(np.square(thickness / most)))))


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
