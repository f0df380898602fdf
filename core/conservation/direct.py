"""Independent mass-conserving beds under a Gaussian prior, by randomise-then-optimise.

Each is a draw of the prior, plus the least-squares correction that takes its residuals towards a
draw of those that the true bed may have. For a linear model that is an exact draw of the posterior
(Oliver et al. 1996; Bardsley et al. 2014), so no chain is needed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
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


def prior_walk(
    canvas: Canvas, model: Model, search: Search, seed: int, group: range, first: np.ndarray | None
) -> Walk:
    """The path and the kriging weights of the prior.

    A path that visits a region `first`, a raster, leaves the solver nothing to do beyond it.
    """
    require(
        model.transform.normal_score is None and model.zones is None,
        "The direct sampler needs a variogram in metres, without normal scores or zones. Fit "
        "it again without them, or leave it empty.",
    )
    # As in the chains. The radar's error, and not the prior, describes the shortest range.
    model = model.without_alternatives().without_short_range()
    field = Field(canvas.grid, canvas.free, canvas.data, model, search, "simple")
    if first is not None:
        field = replace(field, first=binary_dilation(first).take(canvas.free))
    return plan_walk(field, seed, group, in_rows=True)


def drawer_under(
    tolerance: Tolerance | None, problem: BedProblem, canvas: Canvas, walk: Walk
) -> Drawer:
    """What draws (realizations, free) values, which conserve mass to any `tolerance`."""
    if tolerance is None or not len(walk.order):
        return canvas.along(walk)
    sampler = _Sampler.of(problem.flow.surface, canvas, walk)
    return partial(sampler.draw, Conditions.of(problem, sampler.linear_prior, *tolerance))


@dataclass(frozen=True)
class _Sampler:
    """A planned prior, in which the bed is linear in standard normal numbers ξ and γ:

    bed = level + kriged radar + L·ξ + Mᵀ·γ, in metres.

    L is the sequential simulation. Arrays of nodes are in the order of the path.

    Attributes
    ----------
    modes : (k, nodes) M, what each error of the trend adds, less what kriging the radar takes back
    thickness : a raster of the expected thickness
    expected : (nodes,) the kriged radar, but below the surface, as the field's variable
    upper : (nodes,) the surface as the field's variable
    """

    canvas: Canvas
    walk: Walk
    modes: np.ndarray
    thickness: np.ndarray
    expected: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, surface: np.ndarray, canvas: Canvas, walk: Walk) -> _Sampler:
        """Krige the radar along the walk's path, and put the result and the bound in path order."""
        path = canvas.free[walk.order]
        kriged_radar, modes = _kriged_radar_and_modes(walk)
        (kriged_bed,) = canvas.paint(kriged_radar[None])
        thickness = surface - kriged_bed
        expected = surface - thickness - canvas.level().reshape(surface.shape)
        _, upper = walk.along_path(canvas.bounds) or (-np.inf, np.inf)
        return cls(
            canvas=canvas,
            walk=walk,
            modes=modes,
            thickness=thickness,
            expected=np.nan_to_num(expected).take(path).astype(np.float32),
            upper=np.full(len(path), np.ravel(upper), np.float32),
        )

    @property
    def linear_prior(self) -> LinearPrior:
        sensitivity = np.ones(len(self.walk.order), np.float32)
        return LinearPrior(
            walk=self.walk, sensitivity=sensitivity, modes=self.modes, thickness=self.thickness
        )

    def draw(self, conditions: Conditions, numbers: range) -> np.ndarray:
        """(realizations, free) draws of the prior, corrected so that they conserve mass.

        The random numbers ξ and γ are changed by the least-squares solution for the misfit between
        the target residuals and those of the draw. Whatever then lies above the surface is drawn
        again from its truncated distribution. That leaves a new misfit, which the next round
        corrects.
        """
        draw = _Draw.of(self, conditions, numbers)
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


@dataclass
class _Draw:
    """The random numbers of up to 16 beds: ξ as `noise`, and γ as `trend_errors`, a lane each.

    `known` is (points, 1 or `lanes`): the values of the radar and of any surroundings.
    """

    sampler: _Sampler
    conditions: Conditions
    noise: np.ndarray
    trend_errors: np.ndarray
    known: np.ndarray
    lanes: int

    @classmethod
    def of(cls, sampler: _Sampler, conditions: Conditions, numbers: range) -> _Draw:
        """Standard normal ξ and γ for the realizations with these `numbers`."""
        walk = sampler.walk
        noise = aligned_zeros((len(walk.order), LANES), np.float32)
        sweeps.add_transposed(walk.noise(numbers), noise)
        trend_errors = aligned_zeros((len(sampler.modes), LANES), np.float32)
        for lane, number in enumerate(numbers):
            rng = stream(walk.seed, "fit", 0, number)
            trend_errors[:, lane] = rng.standard_normal(len(sampler.modes), np.float32)
        return cls(
            sampler=sampler,
            conditions=conditions,
            noise=noise,
            trend_errors=trend_errors,
            known=np.atleast_2d(sampler.canvas.known(numbers)).T,
            lanes=len(numbers),
        )

    def truncated_residuals(self) -> np.ndarray:
        """The weighted residuals of beds that are truncated at the surface."""
        return self.conditions.residuals(
            self.rise(self.sampler.upper[: self.conditions.nodes_used])
        )

    def untruncated_residuals(self) -> np.ndarray:
        """The weighted residuals of beds that may lie above the surface."""
        no_bound = np.full(self.conditions.nodes_used, np.inf, np.float32)
        return self.conditions.residuals(self.rise(no_bound))

    def rise(self, upper: np.ndarray) -> np.ndarray:
        """(nodes, LANES) bed − expected bed, for as many nodes as have an `upper` bound.

        The bed is kriged radar + L·ξ + Mᵀ·γ, for the sequential simulation L and the trend's modes
        M. Where it would break its bound, ξ is drawn again, which changes `noise` in place.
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
    at_radar = np.vstack([walk.field.data.values, walk.trend_modes_at_known])
    kriged_radar, *kriged_modes = walk.expected(at_radar)
    modes = walk.trend_modes_at_free - np.reshape(kriged_modes, walk.trend_modes_at_free.shape)
    return kriged_radar, np.ascontiguousarray(modes[:, walk.order], np.float32)
