"""Independent mass-conserving beds under a Gaussian prior, by randomise-then-optimise.

Each is a draw of the prior, plus the least-squares correction that takes its residuals towards a
draw of those that the true bed may have. For a linear model that is an exact draw of the posterior
(Oliver et al. 1996; Bardsley et al. 2014), so no chain is needed.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..common.feedback import require, stage
from ..compute.streams import stream
from ..kriging.bounds import Bounds
from ..records.kriging import Search
from ..records.model import Model
from ..records.problem import BedProblem, FlowErrors
from ..simulation.canvas import Canvas, Drawer
from ..simulation.engine import follow
from ..simulation.walk import Field, Walk, combine_modes
from .conditions import Conditions, LinearPrior

# The correction is found once and refined twice. Each round's share of the progress:
_ROUNDS = (0, 0.6), (0.6, 0.8), (0.8, 1)


class Sampler:
    """A planned prior, in which the bed is linear in standard normal numbers ξ and γ:

    bed = level + kriged radar + L·ξ + Mᵀ·γ, in metres.

    L is the sequential simulation. M is `modes`, (k, nodes): what each error of the trend adds,
    less what kriging the radar takes back. Arrays of nodes are in the order of the path.
    """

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
        path = canvas.free[walk.order]

        modes_at_radar = model.transform.doubts(data.x, data.y).T
        kriged_radar, *kriged_modes = walk.expected(np.vstack([data.values, modes_at_radar]))
        modes = model.transform.doubts(*grid.centres(canvas.free)).T
        modes = modes - np.reshape(kriged_modes, modes.shape)
        self.modes = modes.astype(np.float32)[:, walk.order]

        self.thickness = problem.flow.surface - canvas.paint(kriged_radar[None])[0]
        # The expected bed as the field's variable. It is the kriged radar, but below the surface.
        expected = problem.flow.surface - self.thickness - canvas.level().reshape(grid.shape)
        self.expected = np.nan_to_num(expected).take(path).astype(np.float32)
        self.in_region = problem.region.take(path)
        bounds = walk.along_path(canvas.bounds)
        self.upper = np.full((1, 1), np.inf, "f4") if bounds is None else bounds[1].astype("f4")

    @property
    def linear_prior(self) -> LinearPrior:
        sensitivity = np.ones(len(self.walk.order), np.float32)
        return LinearPrior(
            walk=self.walk, sensitivity=sensitivity, modes=self.modes, thickness=self.thickness
        )

    def under(self, sigma: np.ndarray | float, errors: FlowErrors | None) -> Drawer:
        """What draws (realizations, free) values, for residuals of `sigma` m/a and the `errors`."""
        if not len(self.walk.order):
            return self.walk.draw
        return partial(self._draw, Conditions(self.problem, self.linear_prior, sigma, errors))

    def _draw(self, conditions: Conditions, numbers: range) -> np.ndarray:
        """Correct ξ and γ by the misfit between the target residuals and those of the draw.

        Whatever then lies above the surface is redrawn from its truncated distribution. That, and
        counting residuals per metre of ice, leave a new misfit, which the next round corrects.
        Where no bed meets the surface and a round has nothing to correct, the rounds end.
        """
        walk, noise = self.walk, self.walk.noise(numbers)
        streams = (stream(walk.seed, "fit", 0, number) for number in numbers)
        trend_errors = np.array([rng.standard_normal(len(self.modes), "f4") for rng in streams])
        known = self.canvas.known(numbers)

        def field(bounds: Bounds | None) -> np.ndarray:
            """(nodes, realizations) kriged radar + L·ξ. Truncation changes `noise` in place."""
            return follow(walk.plan, known, noise, bounds)[conditions.known :, : len(numbers)]

        def below_the_surface() -> tuple[np.ndarray, np.ndarray]:
            """(nodes, realizations): the truncated field, and the bed less the expected one."""
            trend = combine_modes(trend_errors, self.modes)
            truncated = field((np.full(noise.shape, -np.inf, np.float32), self.upper - trend))
            trend -= self.expected
            return truncated, truncated + trend.T

        noise *= conditions.seen * np.where(self.in_region, conditions.inflation, 1).astype("f4")
        trend_errors *= conditions.seen
        misfit = conditions.targets(numbers) - conditions.residuals(below_the_surface()[1])[0]
        corrected_nonlinearity = np.zeros(1, np.float32)
        for progress in _ROUNDS:
            with stage(*progress):
                noise_change, trend_change = conditions.correction(misfit)
            if not noise_change.any() and not trend_change.any() and progress is not _ROUNDS[0]:
                break
            noise += noise_change
            del noise_change
            trend_errors += trend_change
            if progress is not _ROUNDS[-1]:
                untruncated = field(None)
                truncated, rise = below_the_surface()
                linear, exact = conditions.residuals(rise)
                # The linear residuals that the bed had before it was truncated.
                untruncated -= truncated
                untruncated += rise
                aimed_at = conditions.residuals(untruncated)[0]
                del untruncated, truncated, rise
                misfit = aimed_at - exact + corrected_nonlinearity
                corrected_nonlinearity = exact - linear
        if conditions.unseen:
            noise_change, trend_change = conditions.unseen_part(numbers)
            noise += noise_change
            trend_errors += trend_change
        variable = below_the_surface()[1] + self.expected[:, None]
        return np.ascontiguousarray(variable[walk.points - conditions.known].T)
