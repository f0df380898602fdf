"""How large the residual may be, found by withholding radar.

Errors of velocity grow with speed, and so does the residual of even the true bed. A tolerance that
ignores this makes an ensemble far too sure of itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter

from ..common.feedback import log, quiet, report_progress
from ..common.threads import in_threads
from ..records.grid import Window
from ..records.model import Model
from ..records.problem import PRIOR_SEARCH, BedProblem
from ..simulation.canvas import Canvas
from ..simulation.engine import LANES
from .direct import Sampler

# Residual in m/a for each m/a of speed, from that at which the flow hardly counts, downwards.
_GROWTHS = (0.32, 0.16, 0.08, 0.04, 0.02, 0.01, 0.0)
_COVERAGE, _BELOW_THE_PRIOR = 0.92, 0.025
# What two standard deviations become when mean and spread come from 16 realizations.
_TWO_SIGMA = 2.25
_LEAST_WITHHELD, _WINDOW = 100, 200


def residual_sigma(problem: BedProblem, sigma: np.ndarray | float, growth: float) -> np.ndarray:
    """√(sigma² + (growth · speed)²) in every cell."""
    return np.hypot(sigma, growth * np.nan_to_num(problem.flow.speed))


def estimate_growth(problem: BedProblem, model: Model, sigma: float) -> float:
    """The least growth at which two standard deviations hold 92% of withheld radar.

    Radar is withheld in a checkerboard, within the 200 × 200 cells that have most of it. Where
    the prior itself holds less, the aim is a little below what the prior holds.
    """
    problem = problem.on(densest_part(problem))
    grid, radar = problem.grid, problem.radar
    row, column = grid.locate(radar.x, radar.y)
    black, side = checkerboard(problem)
    withheld = black & (grid.sample(problem.region, radar.x, radar.y) == 1)
    if min(np.count_nonzero(withheld), np.count_nonzero(~withheld)) < _LEAST_WITHHELD:
        log.info("There is too little radar to test the tolerance, so it does not grow with speed.")
        return 0.0
    test, cell = radar[withheld], (row * grid.columns + column)[withheld]
    with quiet():
        canvas = Canvas(replace(problem, radar=radar[~withheld]).known, grid, model.transform, None)
        sampler = Sampler(problem, canvas, model, PRIOR_SEARCH, 0, range(LANES))

    def coverage(growth: float) -> float:
        values = sampler.under(residual_sigma(problem, sigma, growth), None)(range(LANES))
        beds = canvas.paint(values).reshape(LANES, -1)[:, cell]
        reach = np.hypot(_TWO_SIGMA * beds.std(axis=0, ddof=1), 2 * test.error)
        return float(np.mean(np.abs(beds.mean(axis=0) - test.values) <= reach))

    found: list[float] = []
    for share in in_threads(coverage, _GROWTHS):
        found.append(share)
        report_progress(len(found) / len(_GROWTHS))
        aim = min(_COVERAGE, found[0] - _BELOW_THE_PRIOR)
        if share < aim:
            last = len(found) - 1
            growth = float(np.interp(aim, [share, found[-2]], [_GROWTHS[last], _GROWTHS[last - 1]]))
            break
    else:
        growth, aim = 0.0, found[-1]
    log.info(
        f"The residual's standard deviation grows by {growth:.3g} of the speed. With that, two "
        f"standard deviations hold {aim:.0%} of {len(test):,} radar cells withheld in squares of "
        f"{side} cells."
    )
    return growth


def checkerboard(problem: BedProblem) -> tuple[np.ndarray, int]:
    """Which radar is on black, and the squares' side, which imitates the survey's larger gaps."""
    cell = problem.grid.cell_of(problem.radar.x, problem.radar.y)
    empty = ~problem.grid.mask_of(cell[cell >= 0])
    gap = np.quantile(distance_transform_edt(empty)[problem.region], 0.95)
    side = int(np.clip(4 * gap, 10, max(10, min(problem.grid.shape) // 4)))
    row, column = problem.grid.locate(problem.radar.x, problem.radar.y)
    return (row // side + column // side) % 2 == 1, side


def densest_part(problem: BedProblem) -> Window:
    grid = problem.grid
    if grid.size <= _WINDOW**2:
        return np.s_[0 : grid.rows, 0 : grid.columns]
    cell = grid.cell_of(problem.radar.x, problem.radar.y)
    useful = grid.mask_of(cell[cell >= 0]) & problem.region
    density = uniform_filter(useful + 1e-6 * problem.region, _WINDOW, mode="constant")
    middle = np.unravel_index(density.argmax(), grid.shape)
    top, left = (
        int(np.clip(at - _WINDOW // 2, 0, max(n - _WINDOW, 0))) for at, n in zip(middle, grid.shape)
    )
    return np.s_[top : min(top + _WINDOW, grid.rows), left : min(left + _WINDOW, grid.columns)]
