"""Shao et al.'s Metropolis chains of weighted random fields: meso-scale, and screening."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import distance_transform_edt

from ..compute.jit import kernel
from ..compute.streams import stream
from ..records.problem import BedProblem
from ..records.variogram import correlation
from .chains import Chains
from .checkpoint import Checkpoint
from .misfit import Misfit, settle, try_step

# The paper's amplitudes of 50 to 200 m on cells of 1 km, as shares of a cell.
_AMPLITUDES = (0.05, 0.2)
# Judgement: enough for the blocks of a stretch to differ.
_FIELDS_PER_STRETCH = 8
# In standard deviations along its own direction: the best Metropolis step (Gelman et al. 1996).
_LONGEST_STEP = 2.4
# Judgement: ice thinner than this many amplitudes moves less, down to this share, or one thin
# cell would veto whole blocks.
_THIN = 2.0
_MIN_WEIGHT = 0.02
# In cells: a block's edges do not move, so a smaller block could change nothing.
_MIN_SIDE = 3


def logistic_weight(distance: np.ndarray, taper_distance: float) -> np.ndarray:
    """2 / (1 + exp(−6·min(d / taper, 1))) − 1 (Shao et al., Eq. S1), which is tanh(3·min(…))."""
    return np.tanh(3 * np.minimum(distance / taper_distance, 1))


class MesoChain(Chains):
    """One chain. It keeps its bed at the iterations `keep_at`, in `state["kept"]`.

    `taper_distance` is in cells, over which weights rise from exact radar and block edges.
    """

    kind = "meso"
    # The fields' covariance model, and the limits of their range and of blocks' sides, in cells.
    covariance = "exponential"
    ranges = (18, 88)
    block_sides = (30, 70)

    def __init__(
        self,
        problem: BedProblem,
        misfit: Misfit,
        start: np.ndarray,
        checkpoint: Checkpoint,
        number: int,
        taper_distance: float,
        keep_at: Sequence[int],
    ) -> None:
        more = {"kept": np.zeros((len(keep_at), problem.grid.size))}
        super().__init__(misfit, start[None], checkpoint, number, more)
        self.keep_at = np.array(keep_at)
        self.amplitudes = np.array(_AMPLITUDES) * problem.flow.cell_metres
        thickness = problem.ceiling - start
        self.weight = _cell_weights(misfit, thickness / self.amplitudes[1], taper_distance)
        self.sides = _fitting_sides(self.block_sides, problem.grid.shape)
        self.edge_weight = logistic_weight(np.arange(float(self.sides[1])), taper_distance)

    def iterate(self, count: int, terms: np.ndarray) -> np.ndarray:
        """Make `count` Metropolis steps, and return how many were accepted.

        Within a random block, a step proposes bed + amplitude · weight · field. The field is a
        piece of a Gaussian random field of variance 1, and the weight fades to 0 at the block's
        edges and at exact radar. `terms` are the standardised misfits, and are kept up to date.
        """
        rng = stream(self.seed, self.kind, self.number, self.iteration)
        fields = self._fields(rng)
        blocks = self.draw_blocks(rng, count, self.sides)
        # Which field each block is cut from, and at which row and column.
        last_corner = np.array(fields.shape[1:]) - self.sides[1]
        cuts = rng.integers(0, [len(fields), *last_corner], (count, 3))
        amplitudes = rng.uniform(self.amplitudes[0], self.amplitudes[1], count)
        # The random sign makes the proposal symmetric, whatever the fields happen to be.
        signs = rng.choice([-1.0, 1.0], count)
        chance = amplitudes * signs, rng.standard_exponential(count), rng.standard_normal(count)
        state = self.state["beds"][0], self.state["changed"][0], terms[0], self.misfit.ceiling
        block_cells = self.sides[1] ** 2
        scratch = np.empty(block_cells, np.uint32), np.empty(block_cells), np.zeros(terms.shape[1])
        weights = (self.weight, self.edge_weight)
        places = np.hstack([blocks, cuts])
        accepted = _iterate(self.misfit.columns, state, weights, fields, places, chance, scratch)
        self.state["kept"][self.keep_at == self.iteration + count] = self.state["beds"][0]
        return np.array([accepted])

    def _fields(self, rng: np.random.Generator) -> np.ndarray:
        """Periodic Gaussian fields of variance 1 and random ranges, to cut blocks from.

        By the spectral method, each is F⁻¹(√(F covariance) · F noise), for the Fourier transform F.
        """
        side = fft.next_fast_len(2 * self.sides[1], real=True)
        lag = np.minimum(np.arange(side), side - np.arange(side))
        ranges = rng.uniform(*self.ranges, (_FIELDS_PER_STRETCH, 1, 1))
        covariance = correlation(self.covariance, np.hypot(lag, lag[:, None]) / ranges, 0.0)
        noise = fft.rfft2(rng.standard_normal(covariance.shape))
        return np.asarray(
            fft.irfft2(noise * np.sqrt(fft.rfft2(covariance).real.clip(0)), (side, side))
        )


class ScreeningChain(MesoChain):
    """The paper's preprocessing chain, with larger and smoother blocks."""

    kind = "screening"
    covariance = "gaussian"
    ranges = (6, 60)
    block_sides = (50, 200)


@kernel
def _iterate(
    columns: tuple,
    state: tuple,
    weights: tuple,
    fields: np.ndarray,
    blocks: np.ndarray,
    chance: tuple,
    scratch: tuple,
) -> int:
    """Metropolis steps, of which it returns the number accepted.

    A step that adds δ to the terms t is accepted if t·δ + ½ δ·δ is below a standard exponential
    number. Where δ·δ is too large to stand a chance, the step is multiplied by a draw from the
    posterior along it, N(−t·δ / δ·δ, 1 / δ·δ). Which of the two happens does not depend on the bed,
    so the posterior is left as it is. No step may lift the bed above the ceiling.
    """
    bed, changed, terms, ceiling = state
    weight, edge_weight = weights
    scales, exponentials, noise = chance
    accepted = 0
    cells, step, change = scratch
    for n in range(len(blocks)):
        top, left, height, width, field_number, first_row, first_column = blocks[n]
        field = fields[field_number, first_row:, first_column:]
        count = 0
        for i in range(max(0, -top), min(height, weight.shape[0] - top)):
            for j in range(max(0, -left), min(width, weight.shape[1] - left)):
                edge = edge_weight[min(i, j, height - 1 - i, width - 1 - j)]
                share = edge * weight[top + i, left + j]
                cells[count] = (top + i) * weight.shape[1] + left + j
                step[count] = scales[n] * share * field[i, j]
                count += share > 0
        cross, squared = try_step(columns, cells[:count], step, terms, change)
        if squared > _LONGEST_STEP**2:
            factor = noise[n] / math.sqrt(squared) - cross / squared
            keep = True
        else:
            factor = 1.0
            keep = cross + squared / 2 < exponentials[n]
        for k in range(count):
            keep &= bed[cells[k]] + factor * step[k] <= ceiling[cells[k]]
        settle(columns, cells[:count], factor * keep, terms, change)
        accepted += keep
        for k in range(count if keep else 0):
            bed[cells[k]] += factor * step[k]
            changed[cells[k]] = True
    return accepted


def _cell_weights(misfit: Misfit, thickness: np.ndarray, taper_distance: float) -> np.ndarray:
    """A raster of the share of a step that each cell takes, which is 0 where it cannot move.

    It is the logistic weight of the distance from data, times min(`thickness` / `_THIN`, 1). The
    thickness is in units of the largest amplitude.
    """
    of_thin_ice = np.clip(thickness / _THIN, _MIN_WEIGHT, 1)
    weight = logistic_weight(_distance_from_data(misfit), taper_distance) * of_thin_ice
    return np.where(misfit.movable.reshape(misfit.grid.shape), weight, 0.0)


def _fitting_sides(sides: tuple[int, int], shape: tuple[int, int]) -> tuple[int, int]:
    """The limits of a block's side, shrunk so that no block is larger than the grid."""
    shortest, longest = sides
    shrink = min(1.0, max(shape) / longest)
    return max(_MIN_SIDE, int(shortest * shrink)), max(_MIN_SIDE + 1, int(longest * shrink))


def _distance_from_data(misfit: Misfit) -> np.ndarray:
    """A raster of the distance from rock or exact radar, in cells."""
    elsewhere = ~misfit.measured.reshape(misfit.grid.shape)
    if elsewhere.all():
        return np.full(elsewhere.shape, np.inf)
    return np.asarray(distance_transform_edt(elsewhere))
