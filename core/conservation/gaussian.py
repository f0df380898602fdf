"""Sequential Gaussian simulation through the radar, as the prior of mass conservation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion

from ..records.kriging import Search
from ..records.model import Model
from ..records.problem import PRIOR_SEARCH, BedProblem, FlowErrors, Tolerance, errors_of
from ..records.roughness import Roughness
from ..simulation.canvas import Canvas, Drawer
from ..simulation.engine import LANES
from ..simulation.sgs import iter_sgs
from ..simulation.surroundings import Surroundings
from .direct import drawer_under, prior_walk
from .errors import ERRORS
from .prior import TrialSampler

# Judgement, as a share of the prior's standard deviation: an error that is as good as none.
_NEGLIGIBLE_ERROR = 0.002
# Central differences reach one cell, so residuals at an area's border involve two beyond it.
_STENCIL_CELLS = 2
# Judgement: limits on H* / H₀. Thin ice must not make the bed more certain. And where the prior
# expects almost no ice, a greater ratio digs pits.
_PROPORTION_LIMITS = 1.0, 1.7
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
        """Beds that conserve mass within the tolerance, or those of plain SGS without one."""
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
        problem, prior = self._under(problem, tolerance)
        return prior._conserving(problem, prior._canvas(problem), tolerance, count, seed)

    def sampler(self, problem: BedProblem) -> TrialSampler:
        """A function that draws (LANES, cells) thicknesses in metres under a trial tolerance."""

        def thickness(cells: np.ndarray, tolerance: Tolerance | None) -> np.ndarray:
            """(LANES, cells) surface − bed, for beds that are drawn in these cells alone."""
            uncertain, prior = self._under(problem, tolerance)
            canvas = prior._canvas(uncertain, problem.grid.mask_of(cells))
            walk = prior_walk(canvas, prior.model, self.search, 0, range(LANES), problem.region)
            draw = drawer_under(tolerance, uncertain, canvas, walk)
            beds = canvas.paint(draw(range(LANES))).reshape(LANES, -1)
            return np.asarray(problem.flow.surface.take(cells) - beds[:, cells])

        return thickness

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
        problem, prior = self._under(problem, tolerance)
        canvas = prior._canvas(problem, mask, around)
        return around.patched(prior._conserving(problem, canvas, tolerance, len(beds), seed))

    def _under(
        self, problem: BedProblem, tolerance: Tolerance | None
    ) -> tuple[BedProblem, GaussianPrior]:
        """The problem and the prior as the simulation takes them, under any estimated radar error.

        The simulation multiplies all standard deviations by the local roughness, the radar's too,
        so the radar's is divided by it first.
        """
        errors = errors_of(tolerance)
        model = model_of_the_bed(self.model, problem, errors)
        radar = problem.with_radar_error(errors).radar
        radar = replace(radar, error=radar.error / model.local_factor(radar.x, radar.y))
        return replace(problem, radar=radar), replace(self, model=model)

    def _canvas(
        self,
        problem: BedProblem,
        mask: np.ndarray | None = None,
        around: Surroundings | None = None,
    ) -> Canvas:
        """The cells to simulate, with the radar and the rock as data, and the ceiling as bound."""
        transform = self.model.transform
        return Canvas.of(
            problem.known, problem.grid, transform, mask, None, problem.ceiling, around
        )

    def _conserving(
        self, problem: BedProblem, canvas: Canvas, tolerance: Tolerance, count: int, seed: int
    ) -> Iterator[np.ndarray]:
        """Rasters of `count` beds from the direct sampler, within the `tolerance`."""
        # Without errors of the flow, a stored seed gives the beds that it has always given.
        first = None if errors_of(tolerance) is None else problem.region

        def plan(group: range) -> Drawer:
            walk = prior_walk(canvas, self.model, self.search, seed, group, first)
            return drawer_under(tolerance, problem, canvas, walk)

        return canvas.realizations(count, 0, plan, draws_per_plan=_DRAWS_PER_PLAN, slow=True)


def model_of_the_bed(model: Model, problem: BedProblem, errors: FlowErrors | None) -> Model:
    """The model that was fitted to the radar, as the prior of a bed under the `errors`."""
    if errors is None:
        return model
    if errors.radar is not None:
        model = _without_nugget(model)
    if errors.thickness is not None and errors.prior_thickness is not None:
        model = _in_proportion(model, problem, errors.thickness, errors.prior_thickness)
    return model


def _without_nugget(model: Model) -> Model:
    """The nugget describes the same scatter as the radar's estimated error."""
    if not model.variogram.structures:
        return model
    nugget = min(model.variogram.nugget, _NEGLIGIBLE_ERROR**2 * model.variogram.sill)
    return replace(model, variogram=replace(model.variogram, nugget=nugget))


def _in_proportion(
    model: Model, problem: BedProblem, thickness: np.ndarray, prior_thickness: np.ndarray
) -> Model:
    """With the standard deviation times H* / H₀, as in a model of the logarithm of thickness.

    H* is the reference thickness and H₀ the prior mean. Both have a floor, added in quadrature.
    """
    grid = problem.grid
    floor = ERRORS.thin_share * np.nanmean(prior_thickness) + ERRORS.thin_metres
    ratio = np.nan_to_num(np.hypot(thickness, floor) / np.hypot(prior_thickness, floor), nan=1)
    roughness = model.local_factor(*grid.centres(grid.cells())).reshape(grid.shape)
    return replace(model, roughness=Roughness(grid, ratio.clip(*_PROPORTION_LIMITS) * roughness))
