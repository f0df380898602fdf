"""Predicts and scores radar that is withheld in a checkerboard, for any errors of the flow."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..records.grid import Window
from ..records.problem import BedProblem, FlowErrors
from .experiment import Experiment
from .prior import BedPrior
from .squares import densest_part, squares_of


@dataclass(frozen=True)
class WithholdingRules:
    """All are judgement."""

    # The blocks that an experiment may have, and their greatest side in thicknesses.
    most_blocks: int = 1000
    widest_block: float = 2.0
    # The factor by which the window shrinks until its blocks are few enough.
    shrinking: float = 0.9
    # Radar cells: the least on each colour, those for which one colour will do, and the most used.
    least_tested: int = 30
    enough_for_one_fold: int = 300
    most_tested: int = 700


RULES = WithholdingRules()
NOMINAL_COVERAGE = 0.9
# In metres: keeps a prediction that is certain from dividing by zero.
_LEAST_STD = 1e-6


class Scores(NamedTuple):
    """For each withheld cell: its CRPS, and whether the 90% interval covers it.

    The CRPS is counted in the prior's standard deviations, so that no rough patch decides alone.
    """

    crps: np.ndarray
    covered: np.ndarray


def window_and_block(problem: BedProblem) -> tuple[Window, int]:
    """The best surveyed window, and the least side in cells that makes few enough blocks."""
    grid, radar, window = problem.grid, problem.radar, densest_part(problem)
    thickness = grid.sample(problem.flow.surface, radar.x, radar.y) - radar.values
    usable = (grid.sample(problem.region, radar.x, radar.y) == 1) & np.isfinite(thickness)
    in_cells = thickness[usable].mean() / problem.flow.cell_metres if usable.any() else 0
    widest = max(round(RULES.widest_block * in_cells), 1)
    cells = np.count_nonzero(problem.region[window])
    block = int(np.clip(math.ceil(math.sqrt(cells / RULES.most_blocks)), 1, widest))
    side = max(problem.region[window].shape)
    while cells > RULES.most_blocks * block**2:
        side = int(RULES.shrinking * side)
        window = densest_part(problem, side)
        cells = np.count_nonzero(problem.region[window])
    return window, block


class WithheldRadar:
    """Radar is withheld on one colour, or where it is sparse, on each in turn.

    Attributes
    ----------
    square : (withheld,) the number of each cell's square, from 0
    in_first_half : (withheld,) which cells lie in every other row of squares
    """

    def __init__(
        self, problem: BedProblem, prior: BedPrior, window: Window, sigma: float, given: FlowErrors
    ) -> None:
        region = np.zeros(problem.grid.shape, bool)
        region[window] = problem.region[window]
        problem, radar = replace(problem, region=region), problem.radar
        row, column = squares_of(problem)[0]
        self.experiments, tested = [], [np.zeros(0, int)]
        for fold in _folds(problem, (row + column) % 2 == 1):
            some = np.flatnonzero(fold)[:: math.ceil(np.count_nonzero(fold) / RULES.most_tested)]
            without_fold = replace(problem, radar=radar[~fold])
            for part, on_part, linear in prior.linearised(without_fold, window):
                experiment = Experiment(on_part, linear, radar[some], sigma, given.on(part))
                self.experiments.append(experiment)
                tested.append(some[experiment.tested])
        picks = np.concatenate(tested)
        place = row[picks] * problem.grid.columns + column[picks]
        squares, self.square = np.unique(place, return_inverse=True)
        self.is_enough = len(picks) >= RULES.least_tested and len(squares) > 1
        in_even_row = row[picks] % 2 == 0
        self.in_first_half = in_even_row if len(set(in_even_row)) > 1 else self.square % 2 == 0
        self._predictions: dict[tuple[float, float], np.ndarray] = {}
        if self.is_enough:
            error, std = np.hstack([each.unconserved() for each in self.experiments])
            self._prior_std = std.clip(_LEAST_STD)
            self.unconserved = self._scored(error, self._prior_std)

    def conserved(self, errors: FlowErrors) -> Scores:
        """With the unseen share φ, the variance is (1 − φ) · that for φ = 0, + φ · the prior's."""
        sizes = errors.size, errors.noise
        if sizes not in self._predictions:
            self._predictions[sizes] = np.dstack([e.conserved(*sizes) for e in self.experiments])
        error, std = self._predictions[sizes][int(errors.level_only)]
        variance = (1 - errors.unseen) * std**2 + errors.unseen * self._prior_std**2
        return self._scored(error, np.sqrt(variance).clip(_LEAST_STD))

    def _scored(self, error: np.ndarray, std: np.ndarray) -> Scores:
        """CRPS = σ·(z·(2Φ(z) − 1) + 2φ(z) − 1/√π), for an error z·σ (Gneiting and Raftery 2007)."""
        z = error / std
        density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        crps = std * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / math.sqrt(math.pi))
        covered = np.abs(z) <= ndtri((1 + NOMINAL_COVERAGE) / 2)
        return Scores(crps=crps / self._prior_std, covered=covered)


def _folds(problem: BedProblem, black: np.ndarray) -> list[np.ndarray]:
    """The region's radar on the colours that are withheld. None, if either has too little."""
    inside = problem.grid.sample(problem.region, problem.radar.x, problem.radar.y) == 1
    folds = [inside & black, inside & ~black]
    counts = [np.count_nonzero(fold) for fold in folds]
    if min(counts) < RULES.least_tested:
        return []
    return folds if counts[0] < RULES.enough_for_one_fold else folds[:1]
