"""Independent mass-conserving beds, drawn from the Gaussian posterior with no chain."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..compute.streams import stream
from ..feedback import log, require
from ..kriging.search import Search
from ..model import Model
from ..simulation.canvas import Canvas
from ..simulation.engine import follow, gather
from ..simulation.walk import Field, Walk
from .problem import PRIOR_SEARCH, BedProblem
from .solve import correction

_MOST_ROUNDS = 3


def mass_conserving_beds(
    problem: BedProblem, model: Model, sigma: np.ndarray | float, **options: Any
) -> np.ndarray:
    """All of `iter_mass_conserving_beds`'s realizations, as (realizations, rows, columns)."""
    return np.stack(list(iter_mass_conserving_beds(problem, model, sigma, **options)))


def iter_mass_conserving_beds(
    problem: BedProblem,
    model: Model,
    sigma: np.ndarray | float,
    *,
    realizations: int = 1,
    seed: int = 0,
    search: Search = PRIOR_SEARCH,
) -> Iterator[np.ndarray]:
    """Yield beds whose residuals have the standard deviation `sigma`, a number or a raster.

    The prior is the model's simulation through the radar. It may not have normal scores, under
    which the residual would not be linear.
    """
    canvas = Canvas(problem.radar, problem.grid, model.transform, None, upper=problem.ceiling)

    def walk(group: range) -> Any:
        sampler = Sampler(problem, canvas, model, search, seed, group)
        return lambda numbers: sampler.draw(numbers, sigma)

    return canvas.realizations(realizations, 0, walk, draws_per_plan=2)


class Sampler:
    """A planned prior, and the residual as a linear function of its points."""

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
        field = Field(
            problem.grid, canvas.free, canvas.data, model.without_alternatives(), search, "simple"
        )
        self.problem, self.walk = problem, Walk(field, seed, group, in_rows=True)
        self.bounds = self.walk.along_path(canvas.bounds)
        self.cells, matrix, constant = problem.flow.linear_form(problem.region)
        self.constant = constant + matrix @ canvas.level().ravel()
        shape = problem.grid.size, len(canvas.data) + len(canvas.free)
        placing = sparse.csr_matrix(
            (np.ones(len(canvas.free)), (canvas.free, self.walk.points)), shape
        )
        self.matrix = matrix @ placing

    def draw(self, numbers: range, sigma: np.ndarray | float) -> np.ndarray:
        """(realizations, free) values, by perturbing the prior and the residuals, and solving.

        The last pass redraws whatever rose above the surface from its truncated distribution. As
        that upsets the residuals nearby, they are solved for again, a few times at most.
        """
        walk, count = self.walk, len(numbers)
        weight = 1 / self.problem.sigma(sigma, self.cells)
        observe = (sparse.diags(weight) @ self.matrix).astype(np.float32).tocsr()
        errors = [stream(walk.seed, "residual", n).standard_normal(len(weight)) for n in numbers]
        wanted = (np.transpose(errors) - (weight * self.constant)[:, None]).astype(np.float32)
        known, noise = walk.field.data.values, walk.noise(numbers)
        values = follow(walk.plan, known, noise, self.bounds)
        change, converged = correction(
            walk.plan, len(known), observe, wanted - observe @ values[:, :count]
        )
        for round_ in range(_MOST_ROUNDS):
            noise += change
            free = follow(walk.plan, known, noise)
            values = follow(walk.plan, known, noise, self.bounds)
            upset = observe @ (free - values)[:, :count]
            if round_ == _MOST_ROUNDS - 1 or not upset.any():
                break
            change, _ = correction(walk.plan, len(known), observe, upset)
        if not converged:
            log.warning(
                "The solver stopped before it had converged, so residuals are larger than asked "
                "for. A larger standard deviation of the residual makes its work easier."
            )
        return gather(values, walk.points, count)
