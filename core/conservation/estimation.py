"""Estimates the errors of the flow, as those with the least CRPS at withheld radar.

All withheld squares choose the errors that are used. The gain and the coverage come from
cross-fitting: each half of the squares is scored under the errors that the other half chooses.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ..common.feedback import log, quiet, report_progress, stage
from ..records.problem import BedProblem, FlowErrors
from .prior import BedPrior
from .withheld import NOMINAL_COVERAGE, Scores, WithheldRadar, window_and_block


@dataclass(frozen=True)
class EstimationRules:
    """All are judgement."""

    # The ladders: the noise, from a flow that hardly counts to one that is all but exact; the
    # smooth error over the noise; and the share of the bed's variance that the flow does not feel.
    # Small gaps hardly show the smooth error, so it is tied to the noise, and kept within limits.
    noises: tuple[float, ...] = (2.5, 1.0, 0.4, 0.15, 0.06, 0.03, 0.015, 0.006)
    ratios: tuple[float, ...] = (0.3, 1.0, 3.0)
    size_limits: tuple[float, float] = 0.003, 0.5
    unseen_shares: tuple[float, ...] = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3)
    first_noise: float = 0.06
    # The interval is to cover as much as the prior's does, up to this share.
    highest_aim: float = 0.92
    # The share by which the cost grows for each share of coverage that is lacking, and how much
    # may be lacking and still be fair.
    penalty: float = 2.0
    fair_shortfall: float = 0.05
    # Small gaps hardly test the trend's shape, so the flow corrects that only if the cost then
    # falls to this share.
    for_the_shape: float = 0.85
    # Conservation helps if it gains this share of the CRPS, and more than none with the confidence.
    least_gain: float = 0.01
    confidence: float = 0.975


RULES = EstimationRules()
# With no radar to test it, the flow is trusted little.
_UNTESTED = FlowErrors(size=0.2, noise=0.4)


def calibrate_errors(
    problem: BedProblem,
    prior: BedPrior,
    sigma: float,
    velocity: np.ndarray | None = None,
    balance: np.ndarray | None = None,
) -> FlowErrors:
    """`velocity` and `balance` are rasters of standard deviations in m/a, where those are known.

    The errors are estimated over blocks of twice the side that the beds then conserve mass over.
    """
    if balance is None and not np.any(problem.flow.balance):
        log.info("The mass balance counts as unknown, and as large as the flux of ice suggests.")
    window, block = window_and_block(problem)
    given = FlowErrors(velocity=velocity, balance=balance, block=block)
    with quiet(), stage(0, 0.5):
        withheld = WithheldRadar(problem, prior, window, sigma, given)
    if not withheld.is_enough:
        log.warning("There is too little radar to test the flow, so it is given large errors.")
        return replace(given, size=_UNTESTED.size, noise=_UNTESTED.noise, level_only=True)
    radar_gives_way = bool(problem.radar.error.all())
    if radar_gives_way:
        log.info(
            "The radar has an error, so mass is conserved from cell to cell, as closely as "
            "coverage allows."
        )

    def chosen_by(cells: np.ndarray) -> FlowErrors:
        shares = (0.0,) if radar_gives_way else RULES.unseen_shares
        choice, wholly = (
            _Choice(withheld, cells, replace(given, level_only=only), shares)
            for only in (True, False)
        )
        if wholly.least_cost() < RULES.for_the_shape * choice.least_cost():
            choice = wholly
        return choice.tightest_fair() if radar_gives_way else choice.best()

    errors = chosen_by(np.ones(len(withheld.square), bool))
    report_progress(0.8)
    scores = _cross_fitted(withheld, chosen_by)
    gain, standard_error = _gain(withheld.unconserved.crps, scores.crps, withheld.square)
    margin = float(stdtrit(withheld.square.max(), RULES.confidence)) * standard_error
    block = 1 if radar_gives_way else math.ceil(block / 2)
    errors = replace(errors, block=block, gain=gain, gain_error=margin)
    _report(errors, block * problem.flow.cell_metres, scores, withheld.unconserved)
    return errors


def helps(errors: FlowErrors) -> bool:
    """Whether the gain is worth having, and beyond its margin of error."""
    return errors.gain >= max(RULES.least_gain, errors.gain_error)


@dataclass(frozen=True)
class _Choice:
    """The errors that some of the `withheld` radar's `cells` call for."""

    withheld: WithheldRadar
    cells: np.ndarray
    given: FlowErrors
    unseen_shares: tuple[float, ...]

    def best(self) -> FlowErrors:
        return self._errors(*self._best_rungs())

    def least_cost(self) -> float:
        return self._cost(*self._best_rungs())

    def tightest_fair(self) -> FlowErrors:
        """With the least noise that lacks little coverage, and still gains over the prior."""

        def is_fair(ratio: float, noise: float) -> bool:
            lacking = self._lacking(self._errors(ratio, noise))
            return lacking <= RULES.fair_shortfall and self._cost(ratio, noise) < 1

        best = self._best_rungs()
        tighter = ((r, n) for n in RULES.noises[::-1] for r in RULES.ratios if n < best[1])
        return self._errors(*next((rungs for rungs in tighter if is_fair(*rungs)), best))

    def _best_rungs(self) -> tuple[float, float]:
        """A coordinate search on the two ladders: the noise, the ratio, and the noise again."""
        ratio, noise = RULES.ratios[0], RULES.first_noise
        noise = _downhill(RULES.noises, noise, lambda other: self._cost(ratio, other))
        ratio = _downhill(RULES.ratios, ratio, lambda other: self._cost(other, noise))
        return ratio, _downhill(RULES.noises, noise, lambda other: self._cost(ratio, other))

    def _errors(self, ratio: float, noise: float) -> FlowErrors:
        """With the least unseen share at which no coverage is lacking, or else the greatest."""
        size = float(np.clip(ratio * noise, *RULES.size_limits))
        ladder = [replace(self.given, size=size, noise=noise, unseen=u) for u in self.unseen_shares]
        return next((errors for errors in ladder if not self._lacking(errors)), ladder[-1])

    def _lacking(self, errors: FlowErrors) -> float:
        """The share of the cells by which the interval covers less than is aimed at."""
        aim = min(self.withheld.unconserved.covered[self.cells].mean(), RULES.highest_aim)
        return float(max(aim - self.withheld.conserved(errors).covered[self.cells].mean(), 0))

    def _cost(self, ratio: float, noise: float) -> float:
        """(1 − gain + its standard error) · (1 + penalty · lacking coverage).

        The standard error keeps a gain in a few squares from buying trust in the flow.
        """
        errors, withheld, cells = self._errors(ratio, noise), self.withheld, self.cells
        before, after = withheld.unconserved.crps[cells], withheld.conserved(errors).crps[cells]
        gain, standard_error = _gain(before, after, withheld.square[cells])
        return (1 - gain + standard_error) * (1 + RULES.penalty * self._lacking(errors))


def _downhill(ladder: tuple[float, ...], start: float, cost: Callable[[float], float]) -> float:
    """From rung to rung, for as long as a neighbour costs less."""
    while True:
        at = ladder.index(start)
        best = min(ladder[max(at - 1, 0) : at + 2], key=cost)
        if not cost(best) < cost(start):
            return start
        start = best


def _cross_fitted(withheld: WithheldRadar, chosen_by: Callable[[np.ndarray], FlowErrors]) -> Scores:
    """Each half's scores, under the errors that the other half chooses."""
    first = withheld.in_first_half
    of_first, of_second = (withheld.conserved(chosen_by(cells)) for cells in (~first, first))
    return Scores(
        crps=np.where(first, of_first.crps, of_second.crps),
        covered=np.where(first, of_first.covered, of_second.covered),
    )


def _gain(before: np.ndarray, after: np.ndarray, square: np.ndarray) -> tuple[float, float]:
    """The share g = Σ(before − after) / Σ before of the cells' CRPS, and its standard error.

    Over B squares, that is √(B / (B − 1) · Σ over squares (Σ(before − after − g·before))²) / Σ
    before, as for any ratio in a cluster sample (Cochran 1977).
    """
    gain, squares = np.sum(before - after) / before.sum(), len(np.unique(square))
    departures = np.bincount(square, before - after - gain * before)
    variance = squares / max(squares - 1, 1) * np.sum(departures**2)
    return float(gain), float(np.sqrt(variance) / before.sum())


def _report(errors: FlowErrors, block_metres: float, scores: Scores, unconserved: Scores) -> None:
    covered = scores.covered.mean()
    log.info(
        f"Withheld radar calls for smooth errors of {errors.size:.1%} in the velocity, and "
        f"{errors.noise:.1%} in the flux from place to place, over blocks of {block_metres:,.0f} "
        f"m. {errors.unseen:.0%} of the bed's variance is hidden from the flow, which corrects the "
        f"trend's {'level only' if errors.level_only else 'level and shape'}. On "
        f"{len(scores.covered):,} radar cells, each under errors that it took no part in choosing, "
        f"the CRPS is {1 - errors.gain:.2f} ± {errors.gain_error:.2f} of that without "
        f"conservation, and the 90% interval covers {covered:.0%}."
    )
    if covered < min(NOMINAL_COVERAGE, unconserved.covered.mean()) - 2 * RULES.fair_shortfall:
        log.warning(
            f"The 90% interval covers only {covered:.0%} of withheld radar, so the uncertainty is "
            "too small. Check the velocity's unit and direction, and the radar."
        )
