"""Trend surfaces: a polynomial, or a plane plus Gaussian radial basis functions."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..common.feedback import log, require
from ..records.grid import Grid
from ..records.samples import Samples
from ..records.trend import TERMS, Trend
from ..records.variogram import TRENDS
from .binning import grid_points

# All are judgement. Along the survey's longer side: the blocks whose means a smooth trend is fitted
# to, and the default and the maximum number of steps between its basis functions.
_BLOCKS = 64
_DEFAULT_BASES = 6
_MAX_BASES = 32
_RIDGE = 1.0
# Least squares ignores singular values below this share of the largest.
_SINGULAR = 1e-6
# The survey's shape is judged from about so many samples.
_MAX_SAMPLES = 20_000
# The area around a survey: a lattice of so many points a side, out to so many standard deviations
# of the positions. That is about the edge of an evenly covered rectangle, √3.
_LATTICE_SIDE = 9
_LATTICE_RADIUS = 1.7
# On one line, steps across it have a mean square below this share of the variance across it.
_MAX_STEP_SHARE = 0.1
# A survey does not span its width if that is below the first share of its length, or for a single
# line below the second.
_NARROW = 0.1
_BENT = 0.3


def fit_trend(samples: Samples, kind: str = "smooth", scale: float | None = None) -> Trend:
    """Fit a trend by least squares. A smooth one follows features wider than a few `scale`.

    The smooth trend is fitted to block means, so that dense lines do not outvote sparse ones.

    >>> plane = fit_trend(Samples([0, 1, 0, 1], [0, 0, 1, 1], [1, 3, 1, 3]), "linear")
    >>> plane(np.array([2.0]), np.array([9.0])).round(6).tolist()
    [5.0]
    """
    require(kind in TRENDS, f"The trend is {kind!r}. Use one of {TRENDS}.")
    require(
        len(samples) >= max(1, TERMS[kind]),
        f"A {kind} trend needs {max(1, TERMS[kind])} points or more, and there are "
        f"{len(samples)}. Choose a simpler trend.",
    )
    west, south, east, north = samples.extent
    length = max(east - west, north - south) or 1.0
    origin = (west + east) / 2, (south + north) / 2
    trend = Trend(
        kind, origin, length, coefficients=np.zeros(0), scale=None, weights=np.zeros((0, 0))
    )
    if kind == "none":
        return trend
    if kind == "smooth":
        samples = _block_means(samples, length / _BLOCKS)
    terms = trend.terms(samples.x, samples.y)
    spanned = spanned_terms(trend, samples)
    if spanned.shape[1] < terms.shape[1]:
        log.info("The points lie along a line or curve, so the trend has no slope across it.")
        coefficients = (
            spanned @ np.linalg.lstsq(terms @ spanned, samples.values, rcond=_SINGULAR)[0]
        )
    else:
        coefficients = np.linalg.lstsq(terms, samples.values, rcond=_SINGULAR)[0]
    trend = replace(trend, coefficients=coefficients)
    return _with_bases(trend, samples, scale) if kind == "smooth" else trend


def spanned_terms(trend: Trend, samples: Samples) -> np.ndarray:
    """(terms, k) the polynomials that the survey can determine, as the trend's coefficients.

    The survey's width over its length comes from the principal axes of its positions. On one line,
    the polynomials are 1, s and s², for the distance s = a·u + b·v along it.
    """
    count = TERMS[trend.kind]
    places = trend.terms(samples.x, samples.y)[:: 1 + len(samples) // _MAX_SAMPLES, 1:3]
    variances, axes = np.linalg.eigh(np.cov(places.T, bias=True))
    across, along = ((places - places.mean(axis=0)) @ axes).T
    width = math.sqrt(max(variances[0], 0) / (variances[1] or 1.0))
    if width < _NARROW or (width < _BENT and _is_one_line(along, across)):
        a, b = axes[:, 1]
        powers = [[1, 0, 0, 0, 0, 0], [0, a, b, 0, 0, 0], [0, 0, 0, a * a, 2 * a * b, b * b]]
        return np.array(powers).T[:count, : 2 + (count > 3)]
    steps = slice(-_LATTICE_RADIUS, _LATTICE_RADIUS, _LATTICE_SIDE * 1j)
    around = np.mgrid[steps, steps].reshape(2, -1).T * np.sqrt(variances) @ axes.T
    return _determined_polynomials(trend, places, around + places.mean(axis=0))


def _determined_polynomials(trend: Trend, places: np.ndarray, around: np.ndarray) -> np.ndarray:
    """(terms, k) the polynomials whose RMS at the `places` is over `_NARROW` of that `around` them.

    On a ring or a cross, some quadratic is nearly zero at the samples, but not between them. A QR
    factorisation makes the terms orthonormal around the survey. Their singular values at the places
    are then the ratios of the two RMS. Both sets of points are (n, 2) in scaled coordinates.
    """
    at_places, at_around = (
        trend.terms(*(np.array(trend.origin) + trend.length * points).T)
        for points in (places, around)
    )
    orthonormal = np.linalg.inv(np.linalg.qr(at_around / len(at_around) ** 0.5, mode="r"))
    scaled = at_places @ orthonormal / len(at_places) ** 0.5
    _, ratios, directions = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(orthonormal @ directions[ratios > _NARROW].T)


def _is_one_line(along: np.ndarray, across: np.ndarray) -> bool:
    """Whether the place across the survey follows from that along it."""
    steps = np.diff(across[np.argsort(along)])
    return bool(np.mean(steps**2) < _MAX_STEP_SHARE * across.var())


def separate_trend(
    samples: Samples, grid: Grid, kind: str, scale: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Rasters of the trend, and of the mean residual in the cells that hold samples."""
    trend = fit_trend(samples, kind, scale)
    residuals = trend.remove(samples)
    log.info(
        f"{trend} The standard deviation is {samples.values.std():.4g} for the values and "
        f"{residuals.values.std():.4g} for the residuals."
    )
    return trend.on(grid), grid_points(residuals, grid).value


def _block_means(samples: Samples, side: float) -> Samples:
    cell = Grid.covering(samples.extent, side).cell_of(samples.x, samples.y)
    count = np.bincount(cell)
    occupied = count > 0
    columns = samples.x, samples.y, samples.values
    return Samples(*(np.bincount(cell, column)[occupied] / count[occupied] for column in columns))


def _with_bases(plane: Trend, blocks: Samples, scale: float | None) -> Trend:
    """Add basis functions by ridge regression, which lets them fade to the plane in gaps.

    The weights are (XᵀX + ridge·I)⁻¹·Xᵀr, for the basis functions X and the residuals r from the
    plane.
    """
    require(scale is None or scale > 0, f"The trend's scale is {scale}. Give a length above zero.")
    scale = plane.length / _DEFAULT_BASES if scale is None else scale
    if scale < plane.length / _MAX_BASES:
        scale = plane.length / _MAX_BASES
        log.warning(
            f"The trend's scale was raised to {scale:g} map units, the minimum for this extent."
        )
    west, south, east, north = blocks.extent
    shape = [math.ceil(side / scale) + 3 for side in (north - south, east - west)]
    trend = replace(plane, scale=scale, weights=np.zeros(shape))
    design = np.einsum("nr,nc->nrc", *trend.bases(blocks.x, blocks.y)).reshape(len(blocks), -1)
    normal = design.T @ design + _RIDGE * np.eye(design.shape[1])
    weights = np.linalg.solve(normal, design.T @ plane.remove(blocks).values)
    return replace(trend, weights=weights.reshape(shape))
