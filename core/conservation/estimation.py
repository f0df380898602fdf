"""Estimates the errors of the flow, as those with the least CRPS at withheld radar.

Radar is withheld in a checkerboard. Every other withheld square chooses the errors, and the rest,
which take no part in that, give the coverage that is logged.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from ..common.feedback import log, quiet, report_progress, stage
from ..records.grid import Window
from ..records.problem import BedProblem, FlowErrors
from .experiment import Experiment
from .prior import BedPrior
from .squares import densest_part, squares_of


@dataclass(frozen=True)
class EstimationRules:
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
    # The noise, from a flow that hardly counts to one that is all but exact, and the smooth error.
    noises: tuple[float, ...] = (2.5, 1.0, 0.4, 0.15, 0.06, 0.03, 0.015, 0.006)
    sizes: tuple[float, ...] = (0.003, 0.02, 0.06, 0.2)
    first_guess: tuple[float, float] = 0.02, 0.15
    # The share by which the score grows for each share of coverage that is lacking, and how much
    # may be lacking before there is a warning.
    penalty: float = 2.0
    fair_shortfall: float = 0.05
    # A flow with no more noise than this is trusted over blocks of half the side.
    nearly_exact: float = 0.015
    # Conservation helps if it gains this share of the CRPS, and with this confidence more than
    # none.
    least_gain: float = 0.01
    confidence: float = 0.975


RULES = EstimationRules()
_NOMINAL = 0.9
# With no radar to test it, the flow is trusted little.
_UNTESTED = FlowErrors(size=0.2, noise=0.4)


class _Scores(NamedTuple):
    """For each withheld cell: its CRPS in metres, and whether the 90% interval covers it."""

    crps: np.ndarray
    covered: np.ndarray


def calibrate_errors(
    problem: BedProblem,
    prior: BedPrior,
    sigma: float,
    velocity: np.ndarray | None = None,
    balance: np.ndarray | None = None,
) -> FlowErrors:
    """`velocity` and `balance` are rasters of standard deviations in m/a, where those are known."""
    if balance is None and not np.any(problem.flow.balance):
        log.info("The mass balance counts as unknown, and as large as the flux of ice suggests.")
    window, block = _window_and_block(problem)
    given = FlowErrors(velocity=velocity, balance=balance, block=block)
    with quiet(), stage(0, 0.5):
        trial = _Trial(problem, prior, window, sigma, given)
    if not trial.is_possible:
        log.warning("There is too little radar to test the flow, so it is given large errors.")
        return replace(given, size=_UNTESTED.size, noise=_UNTESTED.noise)
    size, noise = _best_errors(trial)
    if problem.radar.error.all():
        log.info(
            "The radar has an error, so mass is conserved from cell to cell, as closely as "
            "coverage allows."
        )
        noise, block = _tightest_fair_noise(trial, size, noise), 1
    elif noise <= RULES.nearly_exact:
        block = math.ceil(block / 2)
    gain, gain_error = trial.gain(size, noise)
    errors = replace(given, size=size, noise=noise, block=block, gain=gain, gain_error=gain_error)
    _report(trial, errors, block * problem.grid.cell_size)
    return errors


def helps(errors: FlowErrors) -> bool:
    """Whether the gain is worth having, and beyond its margin of error."""
    return errors.gain >= max(RULES.least_gain, errors.gain_error)


def _window_and_block(problem: BedProblem) -> tuple[Window, int]:
    """The best surveyed window, and the least side in cells that makes few enough blocks."""
    radar, window = problem.radar, densest_part(problem)
    thickness = problem.grid.sample(problem.flow.surface, radar.x, radar.y) - radar.values
    thickness = thickness[
        (problem.grid.sample(problem.region, radar.x, radar.y) == 1) & np.isfinite(thickness)
    ]
    widest = (
        RULES.widest_block * thickness.mean() / problem.flow.cell_metres if len(thickness) else 1
    )
    cells = np.count_nonzero(problem.region[window])
    block = int(np.clip(math.ceil(math.sqrt(cells / RULES.most_blocks)), 1, max(round(widest), 1)))
    side = max(problem.region[window].shape)
    while cells > RULES.most_blocks * block**2:
        side = int(RULES.shrinking * side)
        window = densest_part(problem, side)
        cells = np.count_nonzero(problem.region[window])
    return window, block


class _Trial:
    """Radar is withheld on one colour, or where it is sparse, on each in turn."""

    def __init__(
        self, problem: BedProblem, prior: BedPrior, window: Window, sigma: float, given: FlowErrors
    ) -> None:
        region = np.zeros(problem.grid.shape, bool)
        region[window] = problem.region[window]
        problem, radar = replace(problem, region=region), problem.radar
        row, column = squares_of(problem)[0]
        inside, black = problem.grid.sample(region, radar.x, radar.y) == 1, (row + column) % 2 == 1
        folds = [inside & black, inside & ~black]
        counts = [np.count_nonzero(fold) for fold in folds]
        folds = (
            []
            if min(counts) < RULES.least_tested
            else folds[: 1 + (counts[0] < RULES.enough_for_one_fold)]
        )
        self.experiments, tested = [], [np.zeros(0, int)]
        for fold in folds:
            some = np.flatnonzero(fold)[:: math.ceil(np.count_nonzero(fold) / RULES.most_tested)]
            for part, on_part, linear in prior.linearised(
                replace(problem, radar=radar[~fold]), window
            ):
                self.experiments.append(
                    Experiment(on_part, linear, radar[some], sigma, given.on(part))
                )
                tested.append(some[self.experiments[-1].tested])
        picks = np.concatenate(tested)
        self.square = (
            np.unique([row[picks], column[picks]], axis=1, return_inverse=True)[1].ravel()
            if len(picks)
            else picks
        )
        self.chooses = row[picks] % 2 == 0 if len(set(row[picks] % 2)) > 1 else self.square % 2 == 0
        self.is_possible = len(picks) >= RULES.least_tested and self.square.max() > 0
        self._scores: dict[tuple[float, float], _Scores] = {}
        if self.is_possible:
            self.unconserved = _scored(
                [experiment.unconserved() for experiment in self.experiments]
            )
            self.aim = min(_NOMINAL, float(self.unconserved.covered[self.chooses].mean()))

    def scores(self, size: float, noise: float) -> _Scores:
        if (size, noise) not in self._scores:
            self._scores[size, noise] = _scored(
                [each.conserved(size, noise) for each in self.experiments]
            )
        return self._scores[size, noise]

    def lacking(self, size: float, noise: float) -> float:
        """The share of coverage, on the squares that choose."""
        return max(self.aim - float(self.scores(size, noise).covered[self.chooses].mean()), 0.0)

    def cost(self, errors: tuple[float, float]) -> float:
        """mean CRPS · (1 + penalty · lacking coverage), on the squares that choose."""
        return float(
            self.scores(*errors).crps[self.chooses].mean()
            * (1 + RULES.penalty * self.lacking(*errors))
        )

    def gain(self, size: float, noise: float) -> tuple[float, float]:
        """The share of the CRPS that conservation gains, and its margin of error over B squares.

        That is Student's t times √(B / (B − 1) · Σ over squares (Σ(gain − mean gain))²) / Σ CRPS.
        """
        gains, total = (
            self.unconserved.crps - self.scores(size, noise).crps,
            self.unconserved.crps.sum() or 1.0,
        )
        squares = self.square.max() + 1
        variance = (
            squares / (squares - 1) * np.sum(np.bincount(self.square, gains - gains.mean()) ** 2)
        )
        return float(gains.sum() / total), float(
            stdtrit(squares - 1, RULES.confidence) * np.sqrt(variance) / total
        )


def _scored(predictions: list[tuple[np.ndarray, np.ndarray]]) -> _Scores:
    """CRPS = σ·(z·(2Φ(z) − 1) + 2φ(z) − 1/√π), for the error z·σ (Gneiting and Raftery 2007)."""
    error, std = np.hstack(predictions)
    z = error / np.maximum(std, 1e-9)
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    crps = error * (2 * ndtr(z) - 1) + std * (2 * density - 1 / math.sqrt(math.pi))
    return _Scores(crps=crps, covered=np.abs(z) <= ndtri((1 + _NOMINAL) / 2))


def _best_errors(trial: _Trial) -> tuple[float, float]:
    """A coordinate search on the two ladders: the noise, the size, and the noise again."""
    size, noise = RULES.first_guess
    noise = _downhill(RULES.noises, noise, lambda other: trial.cost((size, other)))
    report_progress(0.75)
    size = _downhill(RULES.sizes, size, lambda other: trial.cost((other, noise)))
    return size, _downhill(RULES.noises, noise, lambda other: trial.cost((size, other)))


def _downhill(ladder: tuple[float, ...], start: float, cost: Callable[[float], float]) -> float:
    """From rung to rung, for as long as a neighbour costs less."""
    at = ladder.index(start)
    while True:
        best = min(
            ladder[max(at - 1, 0) : at + 2], key=lambda rung: (cost(rung), rung != ladder[at])
        )
        if best == ladder[at]:
            return best
        at = ladder.index(best)


def _tightest_fair_noise(trial: _Trial, size: float, best: float) -> float:
    """Among those that still predict better than no conservation."""
    plain = trial.unconserved.crps[trial.chooses].mean()
    fair = (
        n
        for n in RULES.noises
        if n < best
        and trial.lacking(size, n) <= RULES.fair_shortfall
        and trial.cost((size, n)) < plain
    )
    return min(fair, default=best)


def _report(trial: _Trial, errors: FlowErrors, side: float) -> None:
    covered = trial.scores(errors.size, errors.noise).covered[~trial.chooses]
    log.info(
        f"Withheld radar calls for smooth errors of {errors.size:.1%} in the velocity, and "
        f"{errors.noise:.1%} in the flux from place to place, over blocks of {side:g} map units. "
        f"The CRPS is {1 - errors.gain:.2f} ± {errors.gain_error:.2f} of that without "
        f"conservation. The 90% interval covers {covered.mean():.0%} of {len(covered):,} radar "
        "cells that took no part in that choice."
    )
    if (
        covered.mean()
        < min(_NOMINAL, trial.unconserved.covered[~trial.chooses].mean()) - 2 * RULES.fair_shortfall
    ):
        log.warning(
            f"The 90% interval covers only {covered.mean():.0%} of withheld radar, so the "
            "uncertainty is too small. Check the velocity's unit and direction, and the radar."
        )
