"""Independent mass-conserving beds under a Gaussian prior, by randomise-then-optimise.

Each is a draw of the prior, plus the least-squares correction that takes its residuals towards a
draw of those that the true bed may have. For a linear model that is an exact draw of the posterior
(Oliver et al. 1996; Bardsley et al. 2014), so no chain is needed.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import binary_dilation

from ..common.feedback import require, stage
from ..compute.simd import aligned_zeros
from ..compute.streams import stream
from ..records.kriging import Search
from ..records.model import Model
from ..records.problem import BedProblem, Tolerance
from ..simulation.canvas import Canvas, Drawer
from ..simulation.engine import LANES, gather
from ..simulation.walk import Field, Walk, plan_walk
from . import sweeps
from .conditions import Conditions, LinearPrior
from .solve import steps_of

# The correction is found once and refined twice. Each round's share of the progress:
_ROUNDS = (0, 0.6), (0.6, 0.8), (0.8, 1)


class Sampler:
    """A planned prior, in which the bed is linear in standard normal numbers ξ and γ:

    bed = level + kriged radar + L·ξ + Mᵀ·γ, in metres.

    L is the sequential simulation. M is `modes`, (k, nodes): what each error of the trend adds,
    less what kriging the radar takes back. Arrays of nodes are in the order of the path.

    A path that visits the `region_first` leaves the solver nothing to do beyond it.
    """

    def __init__(
        self,
        problem: BedProblem,
        canvas: Canvas,
        model: Model,
        search: Search,
        seed: int,
        group: range,
        region_first: bool = False,
    ) -> None:
        require(
            model.transform.normal_score is None and model.zones is None,
            "The direct sampler needs a variogram in metres, without normal scores or zones. Fit "
            "it again without them, or leave it empty.",
        )
        grid = problem.grid
        data = canvas.data
        # As in the chains. The radar's error, and not the prior, describes the shortest range.
        model = model.without_alternatives().without_short_range()
        field = Field(grid, canvas.free, data, model, search, "simple")
        if region_first:
            field = replace(field, first=binary_dilation(problem.region).take(canvas.free))
        self.problem = problem
        self.canvas = canvas
        self.walk = walk = plan_walk(field, seed, group, in_rows=True)
        path = canvas.free[walk.order]

        kriged_radar, self.modes = _kriged_radar_and_modes(walk)
        self.thickness = problem.flow.surface - canvas.paint(kriged_radar[None])[0]
        # The expected bed as the field's variable. It is the kriged radar, but below the surface.
        expected = problem.flow.surface - self.thickness - canvas.level().reshape(grid.shape)
        self.expected = np.nan_to_num(expected).take(path).astype(np.float32)
        bounds = walk.along_path(canvas.bounds)
        self.upper = np.full(len(path), np.inf if bounds is None else bounds[1][0], np.float32)

    @property
    def linear_prior(self) -> LinearPrior:
        sensitivity = np.ones(len(self.walk.order), np.float32)
        return LinearPrior(
            walk=self.walk, sensitivity=sensitivity, modes=self.modes, thickness=self.thickness
        )

    def under(self, tolerance: Tolerance | None) -> Drawer:
        """What draws (realizations, free) values, which conserve mass to any `tolerance`."""
        if tolerance is None or not len(self.walk.order):
            return self.canvas.along(self.walk)
        return partial(self._draw, Conditions(self.problem, self.linear_prior, *tolerance))

    def _draw(self, conditions: Conditions, numbers: range) -> np.ndarray:
        """Correct ξ and γ by the misfit between the target residuals and those of the draw.

        Whatever then lies above the surface is redrawn from its truncated distribution. That leaves
        a new misfit, which the next round corrects. Where a round has nothing to correct, the
        rounds end.
        """
        draw = _Draw(self, conditions, numbers)
        lanes = np.s_[:, : len(numbers)]
        misfit = conditions.targets(numbers) - draw.truncated_residuals()[lanes]
        for progress in _ROUNDS:
            with stage(*progress):
                trend_change = conditions.correct(misfit, draw.noise)
            if trend_change is None:
                break
            draw.trend_errors += trend_change
            if progress is not _ROUNDS[-1]:
                aimed_at = draw.untruncated_residuals()
                misfit = (aimed_at - draw.truncated_residuals())[lanes]
        in_cell_order = self.walk.points - conditions.known
        values = gather(draw.rise(self.upper), in_cell_order, len(numbers))
        values += self.expected[in_cell_order]
        return values


class _Draw:
    """The random numbers of up to 16 beds: ξ as `noise`, and γ as `trend_errors`, a lane each."""

    def __init__(self, sampler: Sampler, conditions: Conditions, numbers: range) -> None:
        self.sampler = sampler
        self.conditions = conditions
        walk = sampler.walk
        self.noise = aligned_zeros((len(walk.order), LANES), np.float32)
        self.trend_errors = aligned_zeros((len(sampler.modes), LANES), np.float32)
        self.known = np.atleast_2d(sampler.canvas.known(numbers)).T
        self.lanes = len(numbers)
        streams = (stream(walk.seed, "fit", 0, number) for number in numbers)
        trend_errors = np.array([rng.standard_normal(len(sampler.modes), "f4") for rng in streams])
        sweeps.add_transposed(walk.noise(numbers), self.noise)
        self.trend_errors[:, : self.lanes] = trend_errors.T

    def truncated_residuals(self) -> np.ndarray:
        """The weighted residuals of beds that are truncated at the surface."""
        return self.conditions.residuals(self.rise(self.sampler.upper[: self.conditions.reach]))

    def untruncated_residuals(self) -> np.ndarray:
        """The weighted residuals of beds that may lie above the surface."""
        no_bound = np.full(self.conditions.reach, np.inf, np.float32)
        return self.conditions.residuals(self.rise(no_bound))

    def rise(self, upper: np.ndarray) -> np.ndarray:
        """kriged radar + L·ξ + Mᵀ·γ − expected bed, for as many nodes as have an `upper` bound.

        The result is (nodes, LANES). Truncation changes the `noise` in place.
        """
        sampler = self.sampler
        known = len(self.known)
        nodes = len(upper)
        field = aligned_zeros((known + nodes, LANES), np.float32)
        field[:known, : self.lanes] = self.known
        steps = steps_of(sampler.walk.plan)
        trend = (sampler.modes, self.trend_errors)
        scratch = np.zeros((2, LANES), np.float32)
        sweeps.forward_below(steps, self.noise[:nodes], *trend, upper, field, scratch)
        sweeps.add_trend(*trend, sampler.expected, field[known:])
        return field[known:]


def _kriged_radar_and_modes(walk: Walk) -> tuple[np.ndarray, np.ndarray]:
    """K·radar in the free cells, and M = F − K·F(radar) as (k, nodes) along the path.

    K is kriging along the path, and F are the modes of the trend's uncertainty.
    """
    field = walk.field
    at_radar = field.model.transform.trend_modes(field.data.x, field.data.y).T
    kriged_radar, *kriged_modes = walk.expected(np.vstack([field.data.values, at_radar]))
    modes = field.model.transform.trend_modes(*field.grid.centres(field.free)).T
    modes = modes - np.reshape(kriged_modes, modes.shape)
    return kriged_radar, np.ascontiguousarray(modes[:, walk.order], np.float32)
