"""The fine-scale chain, which simulates small blocks anew with the sequential engine.

A block drawn from the prior, given all around it, needs only the likelihood to be judged. Where
ice is so fast that a whole new block would be rejected, only a part of its innovations is renewed.
That is a preconditioned Crank-Nicolson step, which keeps the prior just the same.

The chains of a group share their blocks and kriging weights, and each has its own random numbers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ..compute.jit import helper, kernel
from ..compute.simd import aligned_zeros
from ..compute.streams import stream
from ..conservation.problem import BedProblem
from ..feedback import log, quiet
from ..kriging.search import Search
from ..model import fit_model, quick_variogram, require_fittable
from ..samples import Samples
from ..simulation.engine import LANES, make_plan, path_system, weighted_sum
from ..transform.chain import fit_transform
from ..transform.normal_score import IDENTITY, REACH, STEP, NormalScore
from ..variogram.model import Variogram
from .chains import Chains
from .checkpoint import Checkpoint
from .misfit import Misfit, settle, try_step

# The paper's blocks of 2 to 8 km, and its trend filter of 5 km, in its cells of 1 km.
_SIDES, _TREND_CELLS = (2, 8), 5.0
# In standard deviations of the misfit. Short steps suit equilibrium, and long ones the way there.
_LONGEST_STEPS = (1.0, 16.0)
# Cells between the windows of a stretch, when they are laid out in a row to be planned at once.
_APART = 4000


@dataclass(frozen=True)
class FinePrior:
    """bed = trend + table(mean + variable), where the variable has the variogram."""

    trend: np.ndarray
    table: NormalScore
    mean: float
    variogram: Variogram


def fine_prior(
    problem: BedProblem,
    starts: np.ndarray,
    variogram: Variogram | None = None,
    trend: str | None = None,
    normal_score: bool | None = None,
    trend_scale: float | None = None,
) -> FinePrior:
    """The paper's prior from the starting beds, or with any setting, `fit_model`'s."""
    grid, radar = problem.grid, problem.radar
    if variogram is not None or trend is not None or problem.covariates is not None:
        model = fit_model(
            radar,
            variogram,
            trend=trend,
            normal_score=normal_score,
            trend_scale=trend_scale,
            covariates=problem.covariates,
            fit="least squares",
        )
        transform, variogram, level = (
            model.transform,
            model.variogram,
            model.transform.trend.on(grid),
        )
    else:
        level = gaussian_filter(starts.mean(axis=0, dtype=float), _TREND_CELLS, mode="nearest")
        rest = Samples.from_raster(starts[0] - level, grid)
        transform = fit_transform(rest, trend="none", normal_score=normal_score is not False)
        radar = radar[grid.cell_of(radar.x, radar.y) >= 0]
        require_fittable(radar)
        residuals = replace(radar, values=radar.values - grid.sample(level, radar.x, radar.y))
        with quiet():
            variogram = quick_variogram(transform.forward(residuals))
        log.info(f"Variogram of the radar about the smoothed starting beds: {variogram}.")
    return FinePrior(level.ravel(), transform.normal_score or IDENTITY, transform.mean, variogram)


class FineChains(Chains):
    """Up to LANES chains under one prior."""

    kind = "fine"

    def __init__(
        self,
        misfit: Misfit,
        starts: np.ndarray,
        checkpoint: Checkpoint,
        number: int,
        prior: FinePrior,
        neighbours: int,
    ) -> None:
        grid = misfit.grid
        scores = np.zeros((grid.size, LANES), np.float32)
        for lane, start in enumerate(starts):
            scores[:, lane] = prior.table.forward(start.ravel() - prior.trend) - prior.mean
        super().__init__(misfit, starts, checkpoint, number, {"scores": scores})
        self.grid, self.prior = grid, prior
        self.search = Search(neighbours, _APART / 4 * grid.cell_size)
        self.margin = math.ceil(math.sqrt(neighbours / math.pi))

    def iterate(self, count: int, terms: np.ndarray) -> np.ndarray:
        rng, chains = stream(self.seed, "fine", self.number, self.iteration), len(terms)
        blocks = self.draw_blocks(rng, count, _SIDES)
        steps = self._plan(blocks, rng)
        renewal = self._renewal(steps[0], steps[1], steps[4], rng)
        noise = np.empty((chains, len(steps[1])), np.float32)
        luck = np.empty((chains, count))
        for lane in range(chains):
            own = stream(self.seed, "fine", self.number, self.iteration, lane)
            own.standard_normal(dtype=np.float32, out=noise[lane])
            own.standard_exponential(out=luck[lane])
        state = self.state["scores"], self.state["beds"], self.state["changed"], terms
        way_back = self.prior.trend, self.prior.table.table, self.prior.mean, self.misfit.ceiling
        room, accepted = _SIDES[1] ** 2, np.zeros(chains, np.int64)
        sums, before = aligned_zeros((LANES,), np.float32), np.empty((2, room, LANES), np.float32)
        scratch = sums, before[0], before[1], np.empty(room), np.zeros(terms.shape[1])
        _iterate(
            self.misfit.columns, steps, renewal, noise, luck, state, way_back, scratch, accepted
        )
        return accepted

    def _renewal(
        self, firsts: np.ndarray, cells: np.ndarray, std: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """How much of each block's innovations is new: all, unless that would stand no chance."""
        slope = np.diff(self.prior.table.back(np.array([-1.0, 1.0])))[0] / 2
        total = np.concatenate([[0], np.cumsum((slope * std * self.misfit.stiffness[cells]) ** 2)])
        length = np.sqrt(np.diff(total[firsts]))
        low, high = np.log(_LONGEST_STEPS)
        allowed = np.exp(rng.uniform(low, high, len(length)))
        return allowed / np.maximum(length, allowed)

    def _plan(self, blocks: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Each block's first step, and per step its cell, neighbouring cells, weights and std."""
        grid, margin = self.grid, self.margin
        offsets = np.arange(-margin, _SIDES[1] + margin)

        def axis(first: np.ndarray, length: np.ndarray, cells: int) -> list[np.ndarray]:
            at, length = first[:, None] + offsets, length[:, None]
            window = (offsets < length + margin) & (at >= 0) & (at < cells)
            return [at, window, (offsets >= 0) & (offsets < length)]

        rows = axis(blocks[:, 0], blocks[:, 2], grid.rows)
        columns = axis(blocks[:, 1], blocks[:, 3], grid.columns)
        block, i, j = np.nonzero(rows[1][:, :, None] & columns[1][:, None, :])
        cell = rows[0][block, i] * grid.columns + columns[0][block, j]
        free = rows[2][block, i] & columns[2][block, j] & self.misfit.movable[cell]
        x, y = (j + _APART * block) * grid.cell_width, -i * grid.cell_height
        path = np.flatnonzero(free)
        path = path[np.argsort(block[path] + rng.random(len(path)), kind="stable")]
        known = Samples(x[~free], y[~free], np.zeros(len(cell) - len(path)))
        system = path_system(known, x[path], y[path], [self.prior.variogram], self.search, "simple")
        plan = make_plan(system, len(known), np.arange(len(path)))
        cell_of_point = np.concatenate([cell[~free], cell[path]]).astype(np.int32)
        firsts = np.searchsorted(block[path], np.arange(len(blocks) + 1))
        return firsts, cell[path], cell_of_point[plan.neighbours], plan.weights, plan.std


@kernel
def _iterate(
    columns: tuple,
    steps: tuple,
    renewal: np.ndarray,
    noise: np.ndarray,
    luck: np.ndarray,
    state: tuple,
    way_back: tuple,
    scratch: tuple,
    accepted: np.ndarray,
) -> None:
    firsts, path, neighbours, weights, std = steps
    scores, beds, changed, terms = state
    trend, table, mean, ceiling = way_back
    sums, before, innovations, step, change = scratch
    for n in range(len(firsts) - 1):
        cells = path[firsts[n] : firsts[n + 1]]
        new, old = renewal[n], math.sqrt(1 - renewal[n] ** 2)
        for i in range(len(cells)):
            at = firsts[n] + i
            weighted_sum(neighbours, weights, at, scores, sums)
            for lane in range(len(beds)):
                before[i, lane] = scores[cells[i], lane]
                innovations[i, lane] = (
                    old * (before[i, lane] - sums[lane]) + new * std[at] * noise[lane, at]
                )
        for i in range(len(cells)):
            weighted_sum(neighbours, weights, firsts[n] + i, scores, sums)
            for lane in range(len(beds)):
                scores[cells[i], lane] = sums[lane] + innovations[i, lane]
        for lane in range(len(beds)):
            keep = True
            for i in range(len(cells)):
                bed = trend[cells[i]] + _back(table, mean + scores[cells[i], lane])
                step[i] = bed - beds[lane, cells[i]]
                keep &= bed <= ceiling[cells[i]]
            along, squared = try_step(columns, cells, step, terms[lane], change)
            keep &= along + squared / 2 < luck[lane, n]
            settle(columns, cells, 1.0 * keep, terms[lane], change)
            accepted[lane] += keep
            for i in range(len(cells)):
                if keep:
                    beds[lane, cells[i]] += step[i]
                    changed[lane, cells[i]] = True
                else:
                    scores[cells[i], lane] = before[i, lane]


@helper
def _back(table: np.ndarray, score: float) -> float:
    """`NormalScore.back` for one score."""
    position = (score + REACH) / STEP
    piece = int(min(max(position, 0), len(table) - 2))
    return table[piece] + (position - piece) * (table[piece + 1] - table[piece])
