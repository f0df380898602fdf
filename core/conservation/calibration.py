"""Sizes the errors of the flow by a line search for the least CRPS on withheld radar."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.feedback import log, quiet
from ..records.model import Model
from ..records.problem import BedProblem, FlowErrors, Tolerance
from .gaussian import GaussianPrior, gaussian_model
from .prior import BedPrior
from .tolerance import residual_sigma
from .trial import Trial, best_of, densest_part

# All are judgement. The ladders run from a flow that hardly counts to one that is all but exact:
# the flux's white noise as a share of it, and the residual in m/a for each m/a of speed.
_NOISES = (2.5, 1.0, 0.4, 0.15, 0.06, 0.025, 0.01, 0.004)
_GROWTHS = (1.0, 0.4, 0.2, 0.1, 0.05, 0.02, 0.01, 0.0)
# The velocity's smooth error is first this share of the noise, and then these multiples of that.
_SMOOTH_SHARE, _SMOOTH_FACTORS, _SMOOTH_LIMITS = 0.3, (0.2, 4.0), (0.003, 0.5)
# With no radar to test it, the flow is trusted little.
_UNTESTED_ERRORS, _UNTESTED_GROWTH = FlowErrors(size=0.2, noise=0.4), 0.2
# The radar's error is iterated so often, from this share of the prior's standard deviation.
_ITERATIONS, _FIRST_RADAR_ERROR = 3, 0.3


def calibrate_errors(
    problem: BedProblem,
    prior: BedPrior,
    sigma: float,
    velocity: np.ndarray | None = None,
    balance: np.ndarray | None = None,
) -> FlowErrors:
    """First the noise is chosen, with a smooth error in proportion, and then the smooth error.

    `velocity` and `balance` are rasters of standard deviations in m/a, where those are known.
    """
    if balance is None and not np.any(problem.flow.balance):
        log.info("The mass balance counts as unknown, and as large as the flux of ice suggests.")
    trial = Trial(problem, prior)
    if not trial.possible:
        log.warning("There is too little radar to test the flow, so it is given large errors.")
        return replace(_UNTESTED_ERRORS, velocity=velocity, balance=balance)
    known = FlowErrors(velocity=velocity, balance=balance).on(trial.window)

    def tolerance(size: float, noise: float) -> Tolerance:
        return sigma, replace(known, size=float(np.clip(size, *_SMOOTH_LIMITS)), noise=noise)

    rungs = trial.descend([tolerance(_SMOOTH_SHARE * noise, noise) for noise in _NOISES])
    best, unconserved = best_of(rungs), trial.outcomes([None])[0]
    tighter = [
        rung
        for rung in rungs[rungs.index(best) + 1 :]
        if rung.score < unconserved.score and trial.is_fair(rung)
    ]
    if tighter and problem.radar.error.all() and not trial.is_calibrated:
        log.info("The radar has an error, so mass is conserved as closely as fair coverage allows.")
        best = tighter[-1]
    else:
        first = best.tolerance[1] or known
        others = [tolerance(factor * first.size, first.noise) for factor in _SMOOTH_FACTORS]
        best = best_of([best, *trial.outcomes(others)])
    errors = replace(
        best.tolerance[1] or known,
        velocity=velocity,
        balance=balance,
        spread=best.inflation,
        gain=1 - best.score / unconserved.score,
    )
    log.info(
        f"Withheld radar calls for smooth errors of {errors.size:.1%} in the velocity, and "
        f"{errors.noise:.1%} in the flux from place to place. {trial.describe(best)} The CRPS is "
        f"{1 - errors.gain:.2f} of that without conservation."
    )
    return errors


def estimate_tolerance(
    problem: BedProblem, model: Model, sigma: np.ndarray | float
) -> tuple[np.ndarray, float]:
    """For chains, whose residuals are independent: a raster of σ in m/a, and the inflation."""
    trial = Trial(problem, GaussianPrior(model))
    growth, inflation, evidence = _UNTESTED_GROWTH, 1.0, "There is too little radar to test that."
    if trial.possible:
        in_window = np.broadcast_to(sigma, problem.grid.shape)[trial.window]
        rungs = trial.descend(
            [(residual_sigma(trial.problem, in_window, g), None) for g in _GROWTHS]
        )
        best = best_of(rungs)
        growth, inflation, evidence = (
            _GROWTHS[rungs.index(best)],
            best.inflation,
            trial.describe(best),
        )
    log.info(f"The residual's standard deviation grows by {growth:.3g} of the speed. {evidence}")
    return residual_sigma(problem, sigma, growth), inflation


def radar_error_called_for(problem: BedProblem, model: Model | None, sigma: float) -> float:
    """The radar's error e in metres that is self-consistent with residuals of `sigma` m/a.

    It is the fixed point of e = RMS(radar − beds that are drawn with a radar error of e), which is
    the step of expectation-maximisation. With no `model`, one is fitted.
    """
    prior = GaussianPrior(model or gaussian_model(problem))
    problem = problem.on(densest_part(problem))
    radar, grid = problem.radar, problem.grid
    inside = grid.sample(problem.region, radar.x, radar.y) == 1
    cells = grid.cell_of(radar.x, radar.y)[inside]
    error = _FIRST_RADAR_ERROR * prior.model.variogram.sill**0.5
    for _ in range(_ITERATIONS if inside.any() else 0):
        uncertain = replace(problem, radar=replace(radar, error=np.full(len(radar), error)))
        with quiet():
            beds = prior.predictor(uncertain, cells, members=2)([(sigma, None)])[0]
        error = float(np.sqrt(np.mean((beds - radar.values[inside]) ** 2)))
    return error
