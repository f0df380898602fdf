"""The sizes of the flow's errors that predict withheld radar best, and the spread that holds it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..common.feedback import log, quiet, report_progress
from ..common.statistics import crps, held, rank_share
from ..common.threads import in_threads
from ..glacier.posed import region_of, thickness_of
from ..records.model import Model
from ..records.problem import PRIOR_SEARCH, BedProblem, FlowErrors, Tolerance
from ..simulation.engine import LANES
from .direct import Sampler, canvas_of, gaussian_prior
from .tolerance import checkerboard, densest_part, residual_sigma

# From a flow that hardly counts to one that is all but exact.
_NOISES = (2.5, 1.0, 0.4, 0.15, 0.06, 0.025, 0.01, 0.004)
_GROWTHS = (1.0, 0.4, 0.2, 0.1, 0.05, 0.02, 0.01, 0.0)
# The velocity's smooth error is first this share of the noise, and then these multiples of that.
_SMOOTH, _FACTORS, _SIZES = 0.3, (0.2, 4.0), (0.003, 0.5)
# A wider spread makes the beds rougher by as much, so looser errors must do the rest.
_SPREADS = np.arange(1.0, 1.31, 0.02)
# What each point of coverage below 90% adds to the score, as a share of it.
_PENALTY = 0.02
_LEAST_TESTED, _FOR_ONE_FOLD, _MOST_ICE = 30, 1500, 60_000
# With no radar to test it, the flow is trusted little.
_UNTESTED = FlowErrors(0.2, 0.4)

Predictor = Callable[[Sequence["Tolerance | None"]], np.ndarray]


@dataclass(frozen=True, eq=False)
class _Trial:
    tolerance: Tolerance
    spread: float
    score: float
    held: float


def estimate_errors(
    problem: BedProblem,
    model: Model | None,
    sigma: float,
    velocity: np.ndarray | None = None,
    balance: np.ndarray | None = None,
) -> FlowErrors:
    """The errors under which the direct sampler has the least CRPS, with a fair 90% interval.

    A `model` of None is the glacier model. `velocity` and `balance` are rasters of standard
    deviations, where those are known.
    """
    if balance is None and not np.any(problem.flow.balance):
        log.info("The mass balance counts as unknown, and as large as the flux of ice suggests.")
    test = _Test(problem, model)
    if not test.possible:
        log.warning("There is too little radar to test the flow, so it is given large errors.")
        return replace(_UNTESTED, velocity=velocity, balance=balance)
    known = FlowErrors(velocity=velocity, balance=balance).on(test.window)

    def tolerance(size: float, noise: float) -> Tolerance:
        return sigma, replace(known, size=float(np.clip(size, *_SIZES)), noise=noise)

    rungs = test.descend([tolerance(_SMOOTH * noise, noise) for noise in _NOISES])
    best, plain = _best(rungs), test.trials([None])[0]
    first = best.tolerance[1] or known
    others = [tolerance(factor * first.size, first.noise) for factor in _FACTORS]
    tighter = [t for t in rungs[rungs.index(best) + 1 :] if t.score < plain.score and test.fair(t)]
    if tighter and problem.radar.error.all() and model is not None:
        log.info("The radar has an error, so mass is conserved as closely as a fair spread allows.")
        best = tighter[-1]
    else:
        best = _best([best, *test.trials(others)])
    found = replace(
        best.tolerance[1] or known,
        velocity=velocity,
        balance=balance,
        spread=best.spread,
        gain=1 - best.score / plain.score,
    )
    log.info(
        f"Withheld radar calls for smooth errors of {found.size:.1%} in the velocity, and "
        f"{found.noise:.1%} in the flux from place to place. {test.say(best)} The CRPS is "
        f"{1 - found.gain:.2f} of that without conservation."
    )
    return found


def estimate_tolerance(
    problem: BedProblem, model: Model, sigma: np.ndarray | float
) -> tuple[np.ndarray, float]:
    """For chains, whose residuals are independent: their standard deviation, and the spread."""
    test, growth, spread = _Test(problem, model), _GROWTHS[2], 1.0
    if test.possible:
        own = np.broadcast_to(sigma, problem.grid.shape)[test.window]
        ladder = [(residual_sigma(test.problem, own, each), None) for each in _GROWTHS]
        best = _best(test.descend(ladder))
        growth = next(g for g, each in zip(_GROWTHS, ladder) if each is best.tolerance)
        spread, evidence = best.spread, test.say(best)
    else:
        evidence = "There is too little radar to test that."
    log.info(f"The residual's standard deviation grows by {growth:.3g} of the speed. {evidence}")
    return residual_sigma(problem, sigma, growth), spread


def radar_error_called_for(problem: BedProblem, model: Model | None, sigma: float) -> float:
    """The radar's standard deviation at which beds of residual `sigma` leave it by just that."""
    model = model or gaussian_prior(problem)
    problem = problem.on(densest_part(problem))
    radar, grid = problem.radar, problem.grid
    inside = grid.sample(problem.region, radar.x, radar.y) == 1
    cell, error = grid.cell_of(radar.x, radar.y)[inside], 0.3 * model.variogram.sill**0.5
    for _ in range(3 if inside.any() else 0):
        loose = replace(problem, radar=replace(radar, error=np.full(len(radar), error)))
        with quiet():
            canvas = canvas_of(loose, model)
            draw = Sampler(loose, canvas, model, PRIOR_SEARCH, 0, range(2)).under(sigma, None)
            beds = canvas.paint(draw(range(2))).reshape(2, -1)
        error = float(np.sqrt(np.mean((beds[:, cell] - radar.values[inside]) ** 2)))
    return error


class _Test:
    """Radar is withheld in a checkerboard: one colour, or where it is sparse, each in turn."""

    def __init__(self, problem: BedProblem, model: Model | None) -> None:
        whole = np.s_[0 : problem.grid.rows, 0 : problem.grid.columns]
        self.window = whole if model is None else densest_part(problem)
        self.problem = problem = problem.on(self.window)
        radar, tested = problem.radar, problem.grid.sample(problem.region, *_xy(problem)) == 1
        black = checkerboard(problem)[0]
        if model is None:
            self.region = region_of(problem)
            tested &= self._in_the_best_surveyed()
        folds = [tested & black, tested & ~black]
        self.possible = min(map(np.count_nonzero, folds)) >= _LEAST_TESTED
        folds = folds[: 1 if np.count_nonzero(folds[0]) > _FOR_ONE_FOLD else 2]
        self.truth = np.concatenate([radar.values[out] for out in folds])
        noise = np.random.default_rng(0).standard_normal((LANES, len(self.truth)))
        self.noise = noise * np.concatenate([radar.error[out] for out in folds])
        with quiet():
            self.predictors = [self._predictor(model, out) for out in folds if self.possible]
        self.aim = 0.9
        if self.possible and model is None:
            # The glacier model's spread rests on many glaciers, which one checkerboard should not
            # overrule. So only what conservation takes from it is made good.
            self.aim = min(self.aim, self._held(self._members([None])[0]))

    def descend(self, ladder: Sequence[Tolerance]) -> list[_Trial]:
        """Ever tighter tolerances, until they are clearly worse than the best."""
        trials: list[_Trial] = []
        for start in range(0, len(ladder), 2):
            trials += self.trials(ladder[start : start + 2])
            report_progress(len(trials) / (len(ladder) + 2))
            best = int(np.argmin([trial.score for trial in trials]))
            if trials[-1].score > (1.02 if best < len(trials) - 2 else 1.05) * trials[best].score:
                break
        return trials

    def trials(self, tolerances: Sequence[Tolerance | None]) -> list[_Trial]:
        members = self._members(tolerances)
        return [self._scored(t or (0.0, None), own) for t, own in zip(tolerances, members)]

    def fair(self, trial: _Trial) -> bool:
        return trial.held >= self.aim - 0.05

    def say(self, trial: _Trial) -> str:
        if not self.fair(trial):
            log.warning(
                f"The 90% interval holds only {trial.held:.0%} of withheld radar, so the spread is "
                "too small. Check the velocity's unit and direction, and the radar."
            )
        return (
            f"With the spread times {trial.spread:.2f}, the 90% interval holds {trial.held:.0%} of "
            f"{len(self.truth):,} withheld radar cells."
        )

    def _members(self, tolerances: Sequence[Tolerance | None]) -> np.ndarray:
        with quiet():
            return np.concatenate([predict(tolerances) for predict in self.predictors], axis=2)

    def _held(self, members: np.ndarray) -> float:
        return float(held(rank_share(members + self.noise, self.truth)).mean())

    def _scored(self, tolerance: Tolerance, members: np.ndarray) -> _Trial:
        mean = members.mean(axis=0)
        for spread in _SPREADS:
            wider = mean + spread * (members - mean)
            share = self._held(wider)
            if share >= self.aim - 0.005:
                break
        score = crps(wider + self.noise, self.truth, fair=True).mean()
        score *= 1 + _PENALTY * 100 * max(self.aim - 0.005 - share, 0)
        return _Trial(tolerance, round(float(spread), 2), float(score), share)

    def _predictor(self, model: Model | None, out: np.ndarray) -> Predictor:
        """What gives (tolerances, members, withheld) beds."""
        cell = self.problem.grid.cell_of(*_xy(self.problem))[out]
        kept = replace(self.problem, radar=self.problem.radar[~out])
        if model is None:
            order = np.argsort(cell)
            wanted, radar = np.searchsorted(self.region.cells, cell[order]), thickness_of(kept)
            draw = self.region.planned(radar, LANES, 0, kept, wanted)
            top = self.region.site.surface.take(cell)
            return lambda tolerances: top - draw(tolerances)[..., np.argsort(order)]
        canvas = canvas_of(kept, model)
        sampler = Sampler(kept, canvas, model, PRIOR_SEARCH, 0, range(LANES))

        def beds(tolerance: Tolerance | None) -> np.ndarray:
            draw = sampler.under(*tolerance) if tolerance else sampler.plain
            return canvas.paint(draw(range(LANES))).reshape(LANES, -1)[:, cell]

        return lambda tolerances: np.array(list(in_threads(beds, tolerances)))

    def _in_the_best_surveyed(self) -> np.ndarray:
        """Which radar lies on the bodies of ice that have most of it, up to a limit on the work."""
        region = self.region
        place = np.searchsorted(region.cells, self.problem.grid.cell_of(*_xy(self.problem)))
        own = [np.isin(place, places) for places in region.places]
        order = np.argsort([-np.count_nonzero(each) for each in own], kind="stable")
        cells = np.cumsum([len(region.places[k]) for k in order])
        chosen = order[: max(int(np.searchsorted(cells, _MOST_ICE)), 1)]
        return np.asarray(np.any([own[k] for k in chosen], axis=0))


def _best(trials: Sequence[_Trial]) -> _Trial:
    return min(trials, key=lambda trial: trial.score)


def _xy(problem: BedProblem) -> tuple[np.ndarray, np.ndarray]:
    return problem.radar.x, problem.radar.y
