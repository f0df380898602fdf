"""Calibrates the chains' tolerance on withheld radar, and the radar's error on the flow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.feedback import log, quiet
from ..records.model import Model
from ..records.problem import BedProblem
from .gaussian import GaussianPrior, gaussian_model
from .squares import densest_part
from .tolerance import residual_sigma
from .trial import Trial, best_of

# All are judgement. The residual in m/a for each m/a of speed, from a flow that hardly counts to
# one that is all but exact. With no radar to test it, the flow is trusted little.
_GROWTHS, _UNTESTED_GROWTH = (1.0, 0.4, 0.2, 0.1, 0.05, 0.02, 0.01, 0.0), 0.2
# The radar's error is iterated so often, from this share of the prior's standard deviation.
_ITERATIONS, _FIRST_RADAR_ERROR = 3, 0.3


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
