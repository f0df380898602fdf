"""How large the residual may be, found by withholding radar.

Errors of velocity grow with speed, and so does the residual of even the true bed. A tolerance that
ignores this makes an ensemble far too sure of itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.feedback import log, quiet, report_progress
from ..common.threads import in_threads
from ..records.model import Model
from ..records.problem import PRIOR_SEARCH, BedProblem
from ..simulation.canvas import Canvas
from ..simulation.engine import LANES
from .direct import Sampler
from .squares import checkerboard, densest_part

# Residual in m/a for each m/a of speed, from that at which the flow hardly counts, downwards.
_GROWTHS = (0.32, 0.16, 0.08, 0.04, 0.02, 0.01, 0.0)
# Judgement: the coverage of two standard deviations that is aimed at, or if the prior itself has
# less, by how much less than that.
_COVERAGE, _BELOW_THE_PRIOR = 0.92, 0.025
# What two standard deviations become when both moments come from 16 realizations (Student's t).
_TWO_SIGMA = 2.25
# Judgement: radar cells on either colour.
_LEAST_WITHHELD = 100


def residual_sigma(problem: BedProblem, sigma: np.ndarray | float, growth: float) -> np.ndarray:
    """A raster of √(`sigma`² + (`growth` · speed)²), in m/a."""
    return np.hypot(sigma, growth * np.nan_to_num(problem.flow.speed))


def estimate_growth(problem: BedProblem, model: Model, sigma: float) -> float:
    """The least growth at which two standard deviations cover 92% of withheld radar.

    Radar is withheld in a checkerboard, within the 200 × 200 cells that have most of it. Where
    the prior itself covers less, the aim is a little below that. The growth is interpolated
    linearly between the last rung that reaches the aim and the first that does not.
    """
    problem = problem.on(densest_part(problem))
    grid, radar = problem.grid, problem.radar
    row, column = grid.locate(radar.x, radar.y)
    black, side = checkerboard(problem)
    withheld = black & (grid.sample(problem.region, radar.x, radar.y) == 1)
    if min(np.count_nonzero(withheld), np.count_nonzero(~withheld)) < _LEAST_WITHHELD:
        log.info("There is too little radar to test the tolerance, so it does not grow with speed.")
        return 0.0
    truth, cell = radar[withheld], (row * grid.columns + column)[withheld]
    with quiet():
        canvas = Canvas(replace(problem, radar=radar[~withheld]).known, grid, model.transform, None)
        sampler = Sampler(problem, canvas, model, PRIOR_SEARCH, 0, range(LANES))

    def coverage(growth: float) -> float:
        values = sampler.under(residual_sigma(problem, sigma, growth), None)(range(LANES))
        beds = canvas.paint(values).reshape(LANES, -1)[:, cell]
        half_width = np.hypot(_TWO_SIGMA * beds.std(axis=0, ddof=1), 2 * truth.error)
        return float(np.mean(np.abs(beds.mean(axis=0) - truth.values) <= half_width))

    coverages: list[float] = []
    for covered in in_threads(coverage, _GROWTHS):
        coverages.append(covered)
        report_progress(len(coverages) / len(_GROWTHS))
        aim = min(_COVERAGE, coverages[0] - _BELOW_THE_PRIOR)
        if covered < aim:
            last = len(coverages) - 1
            growth = float(
                np.interp(aim, [covered, coverages[-2]], [_GROWTHS[last], _GROWTHS[last - 1]])
            )
            break
    else:
        growth, aim = 0.0, coverages[-1]
    log.info(
        f"The residual's standard deviation grows by {growth:.3g} of the speed. With that, two "
        f"standard deviations cover {aim:.0%} of {len(truth):,} radar cells withheld in squares of "
        f"{side} cells."
    )
    return growth
