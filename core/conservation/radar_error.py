"""The error of a radar pick about the bed of its cell, and its estimate from the data.

An echo may come from off nadir, and a cell averages a slope, so the error grows on steep beds:

    σ = √(floor² + (share · H)² + (offset · H · |∇H|)²)

The three constants are variance components (Förstner 1979). They are estimated from the differences
between the radar and beds that conserve mass.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from ..records.problem import BedProblem, RadarConstants, RadarError


@dataclass(frozen=True)
class RadarErrorModel:
    """All are judgement."""

    # The floor in metres, the share and the offset: their prior values, minima and maxima.
    prior: RadarConstants = 10.0, 0.04, 0.5
    minimum: RadarConstants = 0.5, 0.005, 0.02
    maximum: RadarConstants = 100.0, 0.2, 1.0
    # The prior values count as much as this many redundant picks.
    prior_picks: float = 10.0
    # The part of σ that grows with the slope is at most this share of the thickness.
    maximum_share: float = 0.4
    # The standard deviation of the filter that smooths |∇H|², in mean thicknesses.
    slope_smoothing: float = 0.75
    # A pick is an outlier if it differs from the prediction of the others by so many deviations.
    outlier_limit: float = 3.0
    # Sixteen draws cannot tell a pick's leverage from 1 if it is greater than this.
    maximum_leverage: float = 0.8


MODEL = RadarErrorModel()


def radar_error_for(
    problem: BedProblem, thickness: np.ndarray, constants: RadarConstants
) -> RadarError:
    """For a raster of `thickness`, and as yet without outliers."""
    std = np.sqrt(_variances(problem, thickness, constants).sum(axis=0))
    return RadarError(*constants, std=std, outlier_factor=np.ones(problem.grid.shape, np.float32))


def reweighted_radar_error(
    problem: BedProblem,
    error: RadarError,
    thickness: np.ndarray,
    cells: np.ndarray,
    draws: np.ndarray,
    fits_constants: bool,
) -> RadarError:
    """The radar's error after one step of its estimate, from beds drawn under the current `error`.

    `draws` are (realizations, cells) thicknesses, and `thickness` is the raster of their mean. A
    pick's misfit is its thickness minus that mean, and its leverage is the draws' variance over its
    error variance. They update the outliers, and with `fits_constants` the three constants too.
    Only the radar in the region counts.
    """
    grid = problem.grid
    radar = problem.radar
    cell = grid.cell_of(radar.x, radar.y)
    is_used = np.isin(cell, cells[problem.region.take(cells)]) & np.isfinite(error.std.take(cell))
    radar = radar[is_used]
    cell = cell[is_used]
    at_picks = draws[:, np.searchsorted(cells, cell)]
    misfit = problem.flow.surface.take(cell) - radar.values - at_picks.mean(axis=0)
    posterior_variance = at_picks.var(axis=0, ddof=1)
    # The mean of so few draws has an error of its own, which is no part of the misfit.
    squared_misfit = misfit**2 - posterior_variance / len(draws)
    variance = radar.error**2 + error.std.take(cell) ** 2
    leverage = posterior_variance / error.added_to(radar, grid).error ** 2

    constants = error.constants
    if fits_constants:
        parts = _variances(problem, thickness, constants).reshape(len(constants), -1)[:, cell]
        parts *= error.std.take(cell) ** 2 / variance / parts.sum(axis=0)
        constants = _variance_components(constants, parts, squared_misfit / variance, leverage)
    reweighted = radar_error_for(problem, thickness, constants)
    reweighted.outlier_factor.flat[cell] = _outlier_factor(
        misfit, posterior_variance, leverage, variance
    )
    return reweighted


def _variance_components(
    constants: RadarConstants,
    parts: np.ndarray,
    squared_scores: np.ndarray,
    leverage: np.ndarray,
) -> RadarConstants:
    """The floor, share and offset after one step of variance component estimation.

        c ← √((c²·Σ f·z² + n₀·c₀²) / (Σ f·(1 − h) + n₀)),  summed over the picks

    f is the part of a pick's variance that the constant c explains, as (3, picks) `parts`. z is the
    misfit in standard deviations, and h the leverage. c₀ is the prior value, which counts n₀ times.
    """
    squares = parts @ squared_scores.clip(max=MODEL.outlier_limit**2)
    redundancy = parts @ (1 - leverage)
    total = np.square(constants) * squares.clip(0) + MODEL.prior_picks * np.square(MODEL.prior)
    estimate = np.sqrt(total / (redundancy.clip(0) + MODEL.prior_picks))
    floor, share, offset = estimate.clip(MODEL.minimum, MODEL.maximum).tolist()
    return floor, share, offset


def _outlier_factor(
    misfit: np.ndarray, posterior_variance: np.ndarray, leverage: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """max(1, (t / limit)²), where t is the leave-one-out error in standard deviations.

    Without the pick, its misfit and the posterior variance would both be 1 / (1 − h) times larger.
    """
    growth = 1 / (1 - leverage.clip(max=MODEL.maximum_leverage))
    squared_score = (growth * misfit) ** 2 / (growth * posterior_variance + variance)
    return np.asarray(np.maximum(squared_score / MODEL.outlier_limit**2, 1))


def _variances(problem: BedProblem, thickness: np.ndarray, constants: RadarConstants) -> np.ndarray:
    """(3, rows, columns) the three terms of σ², in m²."""
    floor, share, offset = constants
    of_slope = np.minimum(offset * _rms_slope(problem, thickness), MODEL.maximum_share)
    return np.square([np.full(thickness.shape, floor), share * thickness, of_slope * thickness])


def _rms_slope(problem: BedProblem, thickness: np.ndarray) -> np.ndarray:
    """A raster of the local root mean square of |∇H|, for the `thickness` H.

    That is √(G(|∇H|²) / G(1)), where the Gaussian filter G sums over the cells with a value.
    """
    metres = problem.flow.cell_metres
    mean = float(np.nanmean(thickness[problem.region]))
    squared_slope = np.sum(np.square(np.gradient(thickness, metres)), axis=0)
    is_known = np.isfinite(squared_slope)
    width = max(MODEL.slope_smoothing * mean / metres, 1.0)
    total = gaussian_filter(np.where(is_known, squared_slope, 0), width)
    weight = gaussian_filter(1.0 * is_known, width)
    return np.sqrt(np.divide(total, weight, out=np.zeros_like(total), where=weight > 0))
