"""Tests the chains' tolerances on radar that is withheld in a checkerboard, by simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..common.feedback import log, quiet, report_progress
from ..common.statistics import coverage, crps, rank_share
from ..records.problem import BedProblem, Tolerance
from ..simulation.engine import LANES
from .gaussian import GaussianPrior
from .squares import checkerboard, densest_part


@dataclass(frozen=True)
class TrialRules:
    """All are judgement. Coverage is that of the 90% interval, as a share."""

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

    def __init__(self, problem: BedProblem, prior: GaussianPrior) -> None:
        self.window = densest_part(problem)
        self.problem = problem = problem.on(self.window)
        grid, radar = problem.grid, problem.radar
        tested = grid.sample(problem.region, radar.x, radar.y) == 1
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
                prior.predictor(replace(problem, radar=radar[~fold]), cell[fold])
                for fold in (folds if self.possible else ())
            ]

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

    def outcomes(self, tolerances: Sequence[Tolerance]) -> list[Outcome]:
        ensembles = zip(tolerances, self._members(tolerances))
        return [self._scored(tolerance, members) for tolerance, members in ensembles]

    def describe(self, outcome: Outcome) -> str:
        if outcome.coverage < _NOMINAL_COVERAGE - RULES.fair_shortfall:
            log.warning(
                f"The 90% interval covers only {outcome.coverage:.0%} of withheld radar, so the "
                "uncertainty is too small. Check the velocity's unit and direction, and the radar."
            )
        return (
            f"With an inflation factor of {outcome.inflation:.2f}, the 90% interval covers "
            f"{outcome.coverage:.0%} of {len(self.truth):,} withheld radar cells."
        )

    def _members(self, tolerances: Sequence[Tolerance]) -> np.ndarray:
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
            if covered >= _NOMINAL_COVERAGE - RULES.slack:
                break
        lacking = max(_NOMINAL_COVERAGE - RULES.slack - covered, 0)
        score = crps(inflated + self.radar_noise, self.truth, fair=True).mean()
        return Outcome(
            tolerance=tolerance,
            inflation=round(float(inflation), 2),
            score=float(score * (1 + RULES.penalty * lacking)),
            coverage=covered,
        )


def best_of(outcomes: Sequence[Outcome]) -> Outcome:
    return min(outcomes, key=lambda outcome: outcome.score)
