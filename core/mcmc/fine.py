"""The fine-scale chain, which draws small blocks anew from the prior, given all around them.

Such a block needs only the likelihood to be judged, provided that all blocks' conditionals belong
to one joint distribution. So they come from one precision matrix. Where ice is so fast that a whole
new block would be rejected, it is renewed only in part. That is a preconditioned Crank-Nicolson
step, which keeps the prior just the same.

The chains of a group share their blocks and their factors, and each has its own random numbers.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..compute.jit import helper, kernel
from ..compute.simd import load, splat, store
from ..compute.streams import stream
from ..records.transform import GREATEST_SCORE, STEP
from ..simulation.engine import LANES
from .chains import Chains
from .checkpoint import Checkpoint
from .misfit import Misfit, settle, try_step
from .precision import FinePrior

# Shao et al.'s blocks of 2 to 8 km, in its cells of 1 km.
_SIDES = (2, 8)
# Judgement, in standard deviations of the misfit. Short steps suit equilibrium, and long ones the
# way there.
_LONGEST_STEPS = (0.7, 8.0)


class FineChains(Chains):
    """Up to LANES chains under one prior, whose `root` comes from `precision_root`."""

    kind = "fine"

    def __init__(
        self,
        misfit: Misfit,
        starts: np.ndarray,
        checkpoint: Checkpoint,
        number: int,
        prior: FinePrior,
        root: Any,
    ) -> None:
        super().__init__(misfit, starts, checkpoint, number, {"scores": _scores(starts, prior)})
        self.prior = prior
        self.root = root
        self.columns = root.indptr.astype(np.uint32), root.indices.astype(np.uint32), root.data
        self.slope = float(np.diff(prior.table.back(np.array([-1.0, 1.0])))[0] / 2)

    def iterate(self, count: int, terms: np.ndarray) -> np.ndarray:
        """Make `count` steps in each chain, and return how many each accepted.

        This draws the blocks, their allowed step lengths (log-uniform) and the noise. `_iterate`
        makes the steps, and keeps the (chains, terms) standardised misfits `terms` up to date.
        """
        rng = stream(self.seed, "fine", self.number, self.iteration)
        chains = len(terms)
        firsts, cells = self._cells(self.draw_blocks(rng, count, _SIDES))
        allowed = np.exp(
            rng.uniform(math.log(_LONGEST_STEPS[0]), math.log(_LONGEST_STEPS[1]), count)
        )
        probe = self.slope * rng.standard_normal(len(cells))
        noise = np.zeros((LANES, len(cells)), np.float32)
        exponentials = np.empty((chains, count))
        for lane in range(chains):
            of_lane = stream(self.seed, "fine", self.number, self.iteration, lane)
            of_lane.standard_normal(dtype=np.float32, out=noise[lane])
            of_lane.standard_exponential(out=exponentials[lane])
        scores = self.state["scores"]
        block_cells = _SIDES[1] ** 2
        innovations = np.ascontiguousarray(self.root @ scores)
        state = scores, innovations, self.state["beds"], self.state["changed"], terms
        back_transform = (
            self.prior.trend,
            self.prior.table.table,
            self.prior.mean,
            self.misfit.ceiling,
        )
        factor = np.empty((block_cells, block_cells))
        move = np.empty((block_cells, LANES))
        column = np.zeros(len(innovations))
        step = np.empty(block_cells)
        change = np.zeros(terms.shape[1])
        scratch = factor, move, column, step, change
        accepted = np.zeros(chains, np.int64)
        blocks = (firsts, cells, allowed, probe)
        matrices = self.columns, self.misfit.columns
        _iterate(matrices, blocks, noise, exponentials, state, back_transform, scratch, accepted)
        return accepted

    def _cells(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each block starts in a list of all the blocks' movable cells, and that list."""
        grid = self.misfit.grid
        offsets = np.arange(_SIDES[1])
        rows, columns = blocks[:, :1] + offsets, blocks[:, 1:2] + offsets
        down = (offsets < blocks[:, 2:3]) & (rows >= 0) & (rows < grid.rows)
        across = (offsets < blocks[:, 3:]) & (columns >= 0) & (columns < grid.columns)
        block, i, j = np.nonzero(down[:, :, None] & across[:, None, :])
        cell = rows[block, i] * grid.columns + columns[block, j]
        free = self.misfit.movable[cell]
        return np.searchsorted(block[free], np.arange(len(blocks) + 1)), cell[free]


def _scores(beds: np.ndarray, prior: FinePrior) -> np.ndarray:
    """(cells, LANES) normal score(bed − trend) − mean, with one bed in each lane."""
    scores = np.zeros((beds[0].size, LANES), np.float32)
    for lane, bed in enumerate(beds):
        scores[:, lane] = prior.table.forward(bed.ravel() - prior.trend) - prior.mean
    return scores


@kernel
def _iterate(
    matrices: tuple,
    blocks: tuple,
    noise: np.ndarray,
    exponentials: np.ndarray,
    state: tuple,
    back_transform: tuple,
    scratch: tuple,
    accepted: np.ndarray,
) -> None:
    """One preconditioned Crank-Nicolson step for each block (Cotter et al. 2013).

    A share of the block's normal scores is renewed from the prior. That share is
    min(1, allowed length / length of a whole new block's step), with lengths in standard deviations
    of the misfit. A step that adds δ to the misfit terms t is accepted if t·δ + ½ δ·δ is below a
    standard exponential number, and the bed stays below the ceiling. `innovations` is kept equal to
    A·scores, for the root A of the prior's precision.
    """
    root, misfit = matrices
    starts, rows, values = root
    firsts, all_cells, allowed, probe = blocks
    scores, innovations, beds, changed, terms = state
    trend, table, mean, ceiling = back_transform
    factor, move, column, step, change = scratch
    for n in range(len(allowed)):
        cells = all_cells[firsts[n] : firsts[n + 1]]
        _factorise(root, cells, column, factor)
        # How far a whole new block would move the misfit, judged by a draw that is not used.
        _back_substitute(factor, probe[firsts[n] : firsts[n + 1]], step)
        _, squared_length = try_step(misfit, cells, step, terms[0], change)
        settle(misfit, cells, 0.0, terms[0], change)
        renewed = allowed[n] / max(math.sqrt(max(squared_length, 0.0)), allowed[n])
        _propose(root, cells, factor, innovations, renewed, noise[:, firsts[n] :], move)
        for lane in range(LANES):
            keep = lane < len(beds)
            if keep:
                for i in range(len(cells)):
                    score = np.float32(scores[cells[i], lane] + move[i, lane])
                    move[i, lane] = np.float64(score) - scores[cells[i], lane]
                    bed = trend[cells[i]] + _back(table, mean + score)
                    step[i] = bed - beds[lane, cells[i]]
                    keep &= bed <= ceiling[cells[i]]
                cross, squared = try_step(misfit, cells, step, terms[lane], change)
                keep &= cross + squared / 2 < exponentials[lane, n]
                settle(misfit, cells, 1.0 * keep, terms[lane], change)
                accepted[lane] += keep
            for i in range(len(cells)):
                if keep:
                    beds[lane, cells[i]] += step[i]
                    scores[cells[i], lane] += move[i, lane]
                    changed[lane, cells[i]] = True
                else:
                    move[i, lane] = 0.0
        for i in range(len(cells)):
            for k in range(starts[cells[i]], starts[cells[i] + 1]):
                _add(innovations[rows[k]], values[k], move[i])


@helper
def _back_substitute(factor: np.ndarray, noise: np.ndarray, step: np.ndarray) -> None:
    """step = F⁻ᵀ·noise, for the lower triangular `factor` F. Its covariance is (FFᵀ)⁻¹."""
    for i in range(len(noise) - 1, -1, -1):
        step[i] = noise[i]
        for j in range(i + 1, len(noise)):
            step[i] -= factor[j, i] * step[j]
        step[i] /= factor[i, i]


@helper
def _factorise(root: tuple, cells: np.ndarray, column: np.ndarray, factor: np.ndarray) -> None:
    """The lower Cholesky `factor` F of the `cells`' rows and columns of the precision: FFᵀ = AᵀA.

    `root` holds A by columns. `column` is scratch for one dense column, and is zero before and
    after.
    """
    starts, rows, values = root
    for i in range(len(cells)):
        for k in range(starts[cells[i]], starts[cells[i] + 1]):
            column[rows[k]] = values[k]
        for j in range(i + 1):
            total = 0.0
            for k in range(starts[cells[j]], starts[cells[j] + 1]):
                total += values[k] * column[rows[k]]
            for m in range(j):
                total -= factor[i, m] * factor[j, m]
            factor[i, j] = math.sqrt(total) if i == j else total / factor[j, j]
        for k in range(starts[cells[i]], starts[cells[i] + 1]):
            column[rows[k]] = 0.0


@helper
def _propose(
    root: tuple,
    cells: np.ndarray,
    factor: np.ndarray,
    innovations: np.ndarray,
    renewed: float,
    noise: np.ndarray,
    move: np.ndarray,
) -> None:
    """The proposed change of a block's scores, as (cells, lanes):

        move = F⁻ᵀ·(r·noise − (1 − √(1 − r²))·F⁻¹·Aᵀ·innovations)

    r is the share `renewed`, AᵀA the prior's precision, and FFᵀ the block's part of it. With r = 1,
    this draws the block from the prior, given all other cells.
    """
    starts, rows, values = root
    for i in range(len(cells)):
        for lane in range(LANES):
            move[i, lane] = 0.0
        for k in range(starts[cells[i]], starts[cells[i] + 1]):
            _add(move[i], values[k], innovations[rows[k]])
        for j in range(i):
            _add(move[i], -factor[i, j], move[j])
        for lane in range(LANES):
            move[i, lane] /= factor[i, i]
    forgotten = 1 - math.sqrt(1 - renewed**2)
    for i in range(len(cells) - 1, -1, -1):
        for lane in range(LANES):
            move[i, lane] = renewed * noise[lane, i] - forgotten * move[i, lane]
        for j in range(i + 1, len(cells)):
            _add(move[i], -factor[j, i], move[j])
        for lane in range(LANES):
            move[i, lane] /= factor[i, i]


@helper
def _add(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for lane in range(0, LANES, 4):
        store(target, lane, load(target, lane) + splat(factor) * load(source, lane))


@helper
def _back(table: np.ndarray, score: float) -> float:
    """`NormalScore.back` for one score."""
    position = (score + GREATEST_SCORE) / STEP
    piece = int(min(max(position, 0), len(table) - 2))
    return table[piece] + (position - piece) * (table[piece + 1] - table[piece])
