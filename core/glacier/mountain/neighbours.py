"""Radar on glaciers beyond the outlines, as evidence of how thick the region's ice is.

Without an outline, only the surface's slope says what is expected there. So each neighbour tells
much less than a glacier within the outlines would.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ...common.feedback import log
from ...records.glacier import Site
from ...records.grid import Grid
from ...records.samples import Samples
from .expected import THICKNESS_OFFSET, slope_predictors
from .population import Population
from .prior import Evidence

# Judgement, in metres: radar in squares of this side that touch is of one survey, and nearer than
# that to the ice, it only overshoots an outline. Slopes are taken over the second, either way.
_SURVEY_SQUARE = 300.0
_SLOPE_STEP = 60.0
# Judgement: a survey whose median is thinner, in metres, is of ground that the ice has left.
_MIN_THICKNESS = 10.0
# Ice is looked for in this many directions around a point.
_DIRECTIONS = 8


def neighbours_evidence(radar: Samples, site: Site, population: Population) -> tuple[Evidence, ...]:
    """What each survey beyond the outlines says about the region's level of thickness.

    `radar` is thickness, one value to a cell. Radar in squares that touch forms one survey. A
    survey that found almost no ice is left out.
    """
    beyond = radar[_is_clear_of_ice(radar, site)]
    if not len(beyond):
        return ()
    squares = Grid.covering(beyond.extent, _SURVEY_SQUARE / site.unit)
    square = squares.cell_of(beyond.x, beyond.y)
    survey = ndimage.label(squares.mask_of(square), np.ones((3, 3)))[0].take(square)
    surveys = [beyond[survey == number] for number in np.unique(survey)]
    surveys = [points for points in surveys if np.median(points.values) >= _MIN_THICKNESS]
    if surveys:
        log.info(
            f"{sum(map(len, surveys)):,} radar cells, in {len(surveys):,} groups, lie on "
            "neighbours beyond the outlines. They are used to estimate how thick the region's "
            "glaciers are."
        )
    return tuple(_evidence(points, site, population) for points in surveys)


def _evidence(survey: Samples, site: Site, population: Population) -> Evidence:
    """One survey as an observation of the level, μ·exp(r / 2), where μ is the prior level.

    r is the mean of ln(H + 10 m) minus its prediction from the slope. It is halved because the
    level scales √H. The observation has the variance max((s / 2)² − v, v), where s is the error of
    a prediction from the slope alone, and v the prior variance of levels.
    """
    expected = slope_predictors(_slope_at(survey, site)) @ population.by_slope
    residual = np.mean(np.log(survey.values.clip(0) + THICKNESS_OFFSET) - expected)
    of_levels = population.std[0] ** 2
    variance = max((population.by_slope_std / 2) ** 2 - of_levels, of_levels)
    level = np.eye(len(population.mean))[0]
    observed = population.mean[0] * math.exp(residual / 2)
    return Evidence(
        precision=np.outer(level, level) / variance, information=level * observed / variance
    )


def _slope_at(points: Samples, site: Site) -> np.ndarray:
    """In radians, by central differences."""
    step = max(_SLOPE_STEP / site.unit, site.grid.cell_size)
    east, west, north, south = (
        site.grid.interpolate(site.surface, points.x + dx, points.y + dy)
        for dx, dy in ((step, 0), (-step, 0), (0, step), (0, -step))
    )
    return np.asarray(np.arctan(np.hypot(east - west, north - south) / (2 * step * site.unit)))


def _is_clear_of_ice(points: Samples, site: Site) -> np.ndarray:
    """Whether there is no ice at each point, nor on two rings around it."""
    clear = site.labels_at(points) < 0
    side = _SURVEY_SQUARE / site.unit
    for radius in side / 2, side:
        for angle in np.arange(_DIRECTIONS) * 2 * math.pi / _DIRECTIONS:
            x = points.x[clear] + radius * math.cos(angle)
            y = points.y[clear] + radius * math.sin(angle)
            clear[clear] = site.labels_at(Samples(x, y, 0 * x)) < 0
    return clear
