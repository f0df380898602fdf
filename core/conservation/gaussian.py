"""Sequential Gaussian simulation through the radar, as the prior of mass conservation."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion

from ..common.feedback import quiet
from ..common.threads import in_threads
from ..fitting.model import fit_model
from ..records.grid import Window, widened
from ..records.kriging import Search
from ..records.model import Model
from ..records.problem import PRIOR_SEARCH, BedProblem, Tolerance
from ..simulation.canvas import Canvas, Drawer
from ..simulation.engine import LANES
from ..simulation.sgs import iter_sgs
from ..simulation.surroundings import Surroundings
from .conditions import LinearPrior
from .direct import Sampler

# From tolerances to (tolerances, members, cells) beds in metres.
Predictor = Callable[[Sequence[Tolerance]], np.ndarray]
# Judgement, in cells: what is simulated around a window's region.
_AROUND = 4
# Judgement, as a share of the prior's standard deviation: an error that is as good as none.
_NEGLIGIBLE_ERROR = 0.002
# Central differences reach one cell, so residuals at an area's border involve two beyond it.
_STENCIL_CELLS = 2
# For the progress bar: planning a path takes as long as so many conserving draws.
_DRAWS_PER_PLAN = 2


@dataclass(frozen=True)
class GaussianPrior:
    """A `BedPrior`. The `model` is of bed elevation in metres, without normal scores."""

    model: Model
    search: Search = PRIOR_SEARCH

    def beds(
        self, problem: BedProblem, tolerance: Tolerance | None, count: int, seed: int
    ) -> Iterator[np.ndarray]:
        if tolerance is None:
            return iter_sgs(
                problem.known,
                problem.grid,
                self.model,
                realizations=count,
                seed=seed,
                search=self.search,
                upper=problem.ceiling,
            )
        return self._conserving(problem, self._canvas(problem), tolerance, count, seed)

    def linearised(
        self, problem: BedProblem, window: Window
    ) -> list[tuple[Window, BedProblem, LinearPrior]]:
        window = widened(window, _AROUND, problem.grid.shape)
        problem = problem.on(window)
        if not problem.has_residuals:
            return []
        canvas = self._canvas(problem, binary_dilation(problem.region, iterations=_AROUND))
        return [
            (
                window,
                problem,
                Sampler(problem, canvas, self.model, self.search, 0, range(LANES)).linear_prior,
            )
        ]

    def predictor(self, problem: BedProblem, cells: np.ndarray, members: int = LANES) -> Predictor:
        """All tolerances share one plan and one set of random numbers, so they compare fairly."""
        canvas, numbers = self._canvas(problem), range(members)
        sampler = Sampler(problem, canvas, self.model, self.search, 0, numbers)

        def beds(tolerance: Tolerance) -> np.ndarray:
            draw = sampler.under(*tolerance)
            return canvas.paint(draw(numbers)).reshape(members, -1)[:, cells]

        return lambda tolerances: np.array(list(in_threads(beds, tolerances)))

    def redrawn_within(
        self,
        problem: BedProblem,
        tolerance: Tolerance,
        beds: np.ndarray,
        inside: np.ndarray,
        seed: int,
    ) -> Iterator[np.ndarray]:
        """Existing `beds`, drawn anew `inside` an area so as to conserve mass up to its border.

        For that, the nearest cells beyond are drawn too, tied to their values by a tiny error.
        """
        error = _NEGLIGIBLE_ERROR * self.model.variogram.sill**0.5
        around = Surroundings(problem.grid, beds, inside, error)
        mask = inside | (binary_dilation(inside, iterations=_STENCIL_CELLS) & around.kept)
        problem = replace(problem, region=problem.region & binary_erosion(mask, border_value=1))
        if not problem.has_residuals:
            return iter(beds)
        canvas = self._canvas(problem, mask, around)
        return around.patched(self._conserving(problem, canvas, tolerance, len(beds), seed))

    def _canvas(
        self,
        problem: BedProblem,
        mask: np.ndarray | None = None,
        around: Surroundings | None = None,
    ) -> Canvas:
        transform = self.model.transform
        return Canvas(problem.known, problem.grid, transform, mask, None, problem.ceiling, around)

    def _conserving(
        self, problem: BedProblem, canvas: Canvas, tolerance: Tolerance, count: int, seed: int
    ) -> Iterator[np.ndarray]:
        # Other tolerances keep their path, so that a stored seed gives the beds that it gave.
        over_blocks = tolerance[1] is not None and tolerance[1].block > 1

        def plan(group: range) -> Drawer:
            sampler = Sampler(problem, canvas, self.model, self.search, seed, group, over_blocks)
            return sampler.under(*tolerance)

        return canvas.realizations(count, 0, plan, draws_per_plan=_DRAWS_PER_PLAN, slow=True)


def gaussian_model(problem: BedProblem) -> Model:
    """The default fit to the radar and the rock."""
    with quiet():
        return fit_model(problem.known, normal_score=False, covariates=problem.covariates)
