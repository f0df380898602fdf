"""Tests tolerances of mass conservation on radar that is withheld in a checkerboard."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter

from ..common.feedback import log, quiet, report_progress
from ..common.statistics import coverage, crps, rank_share
from ..records.grid import Window
from ..records.problem import BedProblem, Tolerance
from ..simulation.engine import LANES
from .prior import BedPrior


@dataclass(frozen=True)
class TrialRules:
    """All are judgement. Coverage is that of the 90% interval, as a share."""

    # In cells: the side of the window that is tested, and the least side of a square.
    window: int = 200
    least_square: int = 10
    # A square is so many times the distance within which this share of the region has radar.
    gaps_a_square: float = 4.0
    gap_quantile: float = 0.95
    # Radar cells: the least that each colour needs, and the number at which one colour will do.
    least_tested: int = 30
    enough_for_one_fold: int = 1500
    # Coverage may fall short of its aim by the first for nothing, and by the second and be fair.
    slack: float = 0.005
    fair_shortfall: float = 0.05
    # The share by which the score grows, for each share of coverage that is lacking.
    penalty: float = 2.0
    # Inflation makes the beds rougher by as much, so looser errors must do the rest.
    most_inflation: float = 1.3
    inflation_step: float = 0.02
    # The descent ends at a score so many times the best, or the second if that was only just now.
    clearly_worse: tuple[float, float] = (1.02, 1.05)


RULES = TrialRules()
_NOMINAL_COVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Outcome:
    """A tolerance, the inflation factor that it needs, and with that its score and coverage."""

    tolerance: Tolerance
    inflation: float
    score: float
    coverage: float


class Trial:
    """Radar is withheld on one colour, or where it is sparse, on each in turn."""

    def __init__(self, problem: BedProblem, prior: BedPrior) -> None:
        area = prior.trial_area(problem)
        self.window, self.is_calibrated = area.window, area.is_calibrated
        self.problem = problem = problem.on(area.window)
        grid, radar = problem.grid, problem.radar
        tested = (grid.sample(problem.region, radar.x, radar.y) == 1) & area.testable
        black = checkerboard(problem)[0]
        folds = [tested & black, tested & ~black]
        self.possible = min(map(np.count_nonzero, folds)) >= RULES.least_tested
        if np.count_nonzero(folds[0]) > RULES.enough_for_one_fold:
            folds = folds[:1]
        self.truth = np.concatenate([radar.values[fold] for fold in folds])
        # It is the measurement that is predicted, so its error is added to the members.
        noise = np.random.default_rng(0).standard_normal((LANES, len(self.truth)))
        self.radar_noise = noise * np.concatenate([radar.error[fold] for fold in folds])
        cell = grid.cell_of(radar.x, radar.y)
        with quiet():
            self.predictors = [
                area.predictor(replace(problem, radar=radar[~fold]), cell[fold])
                for fold in (folds if self.possible else ())
            ]
        self.aim = _NOMINAL_COVERAGE
        if self.possible and area.is_calibrated:
            # Only what conservation takes from such a prior's coverage is made good.
            self.aim = min(self.aim, self._coverage(self._members([None])[0]))

    def descend(self, ladder: Sequence[Tolerance]) -> list[Outcome]:
        """Try ever tighter tolerances, two at a time, until clearly worse than the best."""
        outcomes: list[Outcome] = []
        for start in range(0, len(ladder), 2):
            outcomes += self.outcomes(ladder[start : start + 2])
            report_progress(len(outcomes) / (len(ladder) + 2))
            best = best_of(outcomes)
            if outcomes[-1].score > RULES.clearly_worse[best in outcomes[-2:]] * best.score:
                break
        return outcomes

    def outcomes(self, tolerances: Sequence[Tolerance | None]) -> list[Outcome]:
        ensembles = zip(tolerances, self._members(tolerances))
        return [self._scored(tolerance or (0.0, None), members) for tolerance, members in ensembles]

    def is_fair(self, outcome: Outcome) -> bool:
        return outcome.coverage >= self.aim - RULES.fair_shortfall

    def describe(self, outcome: Outcome) -> str:
        if not self.is_fair(outcome):
            log.warning(
                f"The 90% interval covers only {outcome.coverage:.0%} of withheld radar, so the "
                "uncertainty is too small. Check the velocity's unit and direction, and the radar."
            )
        return (
            f"With an inflation factor of {outcome.inflation:.2f}, the 90% interval covers "
            f"{outcome.coverage:.0%} of {len(self.truth):,} withheld radar cells."
        )

    def _members(self, tolerances: Sequence[Tolerance | None]) -> np.ndarray:
        """(tolerances, members, withheld) beds."""
        with quiet():
            return np.concatenate([predict(tolerances) for predict in self.predictors], axis=2)

    def _coverage(self, members: np.ndarray) -> float:
        return coverage(rank_share(members + self.radar_noise, self.truth))

    def _scored(self, tolerance: Tolerance, members: np.ndarray) -> Outcome:
        """score = fair CRPS · (1 + penalty · lacking coverage), in metres.

        The members are first inflated about their mean by the least factor that reaches the aim.
        """
        mean, step = members.mean(axis=0), RULES.inflation_step
        for inflation in np.arange(1.0, RULES.most_inflation + step / 2, step):
            inflated = mean + inflation * (members - mean)
            covered = self._coverage(inflated)
            if covered >= self.aim - RULES.slack:
                break
        lacking = max(self.aim - RULES.slack - covered, 0)
        score = crps(inflated + self.radar_noise, self.truth, fair=True).mean()
        return Outcome(
            tolerance=tolerance,
            inflation=round(float(inflation), 2),
            score=float(score * (1 + RULES.penalty * lacking)),
            coverage=covered,
        )


def best_of(outcomes: Sequence[Outcome]) -> Outcome:
    return min(outcomes, key=lambda outcome: outcome.score)


def checkerboard(problem: BedProblem) -> tuple[np.ndarray, int]:
    """Which radar is on black, and the squares' side in cells, which imitates the larger gaps."""
    grid, radar = problem.grid, problem.radar
    cell = grid.cell_of(radar.x, radar.y)
    distance = distance_transform_edt(~grid.mask_of(cell[cell >= 0]))
    gap = np.quantile(distance[problem.region], RULES.gap_quantile)
    quarter_of_the_grid = max(RULES.least_square, min(grid.shape) // 4)
    side = int(np.clip(RULES.gaps_a_square * gap, RULES.least_square, quarter_of_the_grid))
    row, column = grid.locate(radar.x, radar.y)
    return (row // side + column // side) % 2 == 1, side


def densest_part(problem: BedProblem) -> Window:
    """The window with the most radar in the region, or with none, the most of the region."""
    grid, side = problem.grid, RULES.window
    if grid.size <= side**2:
        return np.s_[0 : grid.rows, 0 : grid.columns]
    cell = grid.cell_of(problem.radar.x, problem.radar.y)
    useful = grid.mask_of(cell[cell >= 0]) & problem.region
    density = uniform_filter(useful + 1e-6 * problem.region, side, mode="constant")
    middle = np.unravel_index(density.argmax(), grid.shape)
    top, left = (
        int(np.clip(at - side // 2, 0, max(n - side, 0))) for at, n in zip(middle, grid.shape)
    )
    return np.s_[top : min(top + side, grid.rows), left : min(left + side, grid.columns)]
