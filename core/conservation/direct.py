"""Independent mass-conserving beds, drawn from the Gaussian posterior with no chain."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion

from ..common.feedback import quiet, require, stage
from ..compute.streams import stream
from ..fitting.model import fit_model
from ..glacier.posed import glacier_beds
from ..records.kriging import Search
from ..records.model import Model
from ..records.problem import PRIOR_SEARCH, BedProblem, FlowErrors, Tolerance
from ..simulation.bounds import Bounds
from ..simulation.canvas import Canvas, Drawer
from ..simulation.engine import follow
from ..simulation.sgs import sgs
from ..simulation.surroundings import Surroundings
from ..simulation.walk import Field, Walk, mixed
from .conditions import Conditions

# Each round's share of the progress.
_ROUNDS = (0, 0.6), (0.6, 0.8), (0.8, 1)
_HELD = 0.002


def mass_conserving_beds(
    problem: BedProblem,
    model: Model | None,
    sigma: np.ndarray | float,
    *,
    realizations: int = 1,
    seed: int = 0,
    search: Search = PRIOR_SEARCH,
    errors: FlowErrors | None = None,
) -> np.ndarray:
    """All of `iter_mass_conserving_beds`'s realizations, as (realizations, rows, columns)."""
    beds = iter_mass_conserving_beds(
        problem,
        model,
        sigma,
        realizations=realizations,
        seed=seed,
        search=search,
        errors=errors,
    )
    return np.stack(list(beds))


def iter_mass_conserving_beds(
    problem: BedProblem,
    model: Model | None,
    sigma: np.ndarray | float,
    *,
    realizations: int = 1,
    seed: int = 0,
    search: Search = PRIOR_SEARCH,
    errors: FlowErrors | None = None,
) -> Iterator[np.ndarray]:
    """Yield beds whose residuals have the standard deviation `sigma`, a number or a raster.

    The prior is the model's simulation through the radar. It may not have normal scores, under
    which the residual would not be linear. A `model` of None is the glacier model, for a problem
    with `ice`. `errors` adds those of the flow to the residuals.
    """
    require(realizations >= 1, f"{realizations} realizations were asked for. Give one or more.")
    if model is None:
        return glacier_beds(problem, (sigma, errors), realizations, seed)
    canvas = canvas_of(problem, model)

    def walk(group: range) -> Any:
        return Sampler(problem, canvas, model, search, seed, group).under(sigma, errors)

    return canvas.realizations(realizations, 0, walk, draws_per_plan=2, slow=True)


def conserved_within(
    problem: BedProblem,
    model: Model,
    tolerance: Tolerance,
    beds: np.ndarray,
    inside: np.ndarray,
    seed: int,
) -> Iterator[np.ndarray]:
    """Existing beds, drawn anew `inside` an area so as to conserve mass up to its very border.

    For that, two rows of the cells beyond are drawn too, held to their values by a tiny error.
    """
    around = Surroundings(problem.grid, beds, inside, _HELD * model.variogram.sill**0.5)
    mask = inside | (binary_dilation(inside, iterations=2) & around.kept)
    problem = replace(problem, region=problem.region & binary_erosion(mask, border_value=1))
    if not (problem.region & np.isfinite(problem.flow.residual(0.0 * mask))).any():
        return iter(beds)
    canvas = Canvas(
        problem.known, problem.grid, model.transform, mask, None, problem.ceiling, around
    )

    def walk(group: range) -> Drawer:
        return Sampler(problem, canvas, model, PRIOR_SEARCH, seed, group).under(*tolerance)

    return around.patched(canvas.realizations(len(beds), 0, walk, draws_per_plan=2, slow=True))


def gaussian_prior(problem: BedProblem) -> Model:
    with quiet():
        return fit_model(problem.known, normal_score=False, covariates=problem.covariates)


def plain_bed(problem: BedProblem, model: Model | None) -> np.ndarray:
    """A draw of the prior alone."""
    with quiet():
        if model is None:
            return next(glacier_beds(problem, None, 1, 0))
        return sgs(problem.known, problem.grid, model, search=PRIOR_SEARCH, upper=problem.ceiling)[
            0
        ]


def canvas_of(problem: BedProblem, model: Model) -> Canvas:
    return Canvas(problem.known, problem.grid, model.transform, None, upper=problem.ceiling)


class Sampler:
    """A planned prior, in which the bed is linear in standard normal numbers."""

    def __init__(
        self,
        problem: BedProblem,
        canvas: Canvas,
        model: Model,
        search: Search,
        seed: int,
        group: range,
    ) -> None:
        require(
            model.transform.normal_score is None and model.zones is None,
            "The direct sampler needs a variogram in metres, without normal scores or zones. Fit "
            "it again without them, or leave it empty.",
        )
        grid, data = problem.grid, canvas.data
        field = Field(grid, canvas.free, data, model.without_alternatives(), search, "simple")
        self.problem, self.canvas = problem, canvas
        self.walk = walk = Walk(field, seed, group, in_rows=True)
        doubts = model.transform.doubts(data.x, data.y).T
        mean, *followed = walk.expected(np.vstack([data.values, doubts]))
        # What each error of the trend adds, beyond what the radar takes back.
        broad = model.transform.doubts(*grid.centres(canvas.free)).T
        self.broad = (broad - np.reshape(followed, broad.shape)).astype(np.float32)[:, walk.order]
        self.in_region = problem.region.take(canvas.free[walk.order])
        self.thickness = problem.flow.surface - canvas.paint(mean[None])[0]
        # What the variable lacks of the expected bed, which the surface may have held down.
        held = problem.flow.surface - self.thickness - canvas.level().reshape(grid.shape)
        self.offset = np.nan_to_num(held).take(canvas.free[walk.order]).astype(np.float32)
        bounds = walk.along_path(canvas.bounds)
        self.upper = (
            np.full((1, 1), np.inf, np.float32) if bounds is None else bounds[1].astype("f4")
        )

    def plain(self, numbers: range) -> np.ndarray:
        """Without conservation."""
        return self.walk.draw(numbers, self.canvas.bounds)

    def under(self, sigma: np.ndarray | float, errors: FlowErrors | None) -> Drawer:
        """What draws (realizations, free) values."""
        walk = self.walk
        if not len(walk.order):
            return walk.draw
        given = np.ones(len(walk.order), np.float32), self.broad, self.thickness, sigma, errors
        return partial(self._draw, Conditions(self.problem, walk, *given))

    def _draw(self, conditions: Conditions, numbers: range) -> np.ndarray:
        """By perturbing the prior and the residuals, and solving.

        The last pass redraws whatever rose above the surface from its truncated distribution. As
        that upsets the residuals nearby, they are solved for again, twice.
        """
        walk, noise, count = self.walk, self.walk.noise(numbers), len(numbers)
        streams = (stream(walk.seed, "fit", 0, number) for number in numbers)
        trend = np.array([rng.standard_normal(len(self.broad), np.float32) for rng in streams])
        known, lower = self.canvas.known(numbers), np.full(noise.shape, -np.inf, np.float32)

        def field(bounds: Bounds | None) -> np.ndarray:
            return follow(walk.plan, known, noise, bounds)[conditions.known :, :count]

        def bounded() -> tuple[np.ndarray, np.ndarray]:
            """(nodes, realizations): the walk's field, and the bed above the expected one."""
            shift = mixed(trend, self.broad)
            own = field((lower, self.upper - shift))
            shift -= self.offset
            return own, own + shift.T

        noise *= np.where(self.in_region, conditions.spread, 1).astype(np.float32)
        misfit = conditions.targets(numbers) - conditions.residuals(bounded()[1])[0]
        excess = np.zeros(1, np.float32)
        for span in _ROUNDS:
            with stage(*span):
                change, tilt = conditions.change(misfit)
            noise += change
            trend += tilt
            if span is not _ROUNDS[-1]:
                free = field(None)
                own, rise = bounded()
                linear, exact = conditions.residuals(rise)
                upset = conditions.residuals(rise + (free - own))[0]
                misfit, excess = upset - exact + excess, exact - linear
        return np.ascontiguousarray(
            (bounded()[1] + self.offset[:, None])[walk.points - conditions.known].T
        )
