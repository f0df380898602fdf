"""How probable each training image is in each subarea (Yin et al. 2022, sections 3.3 to 3.5)."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit, logit

from ..common.feedback import log, quiet, report_progress, require
from ..compute.streams import stream
from ..fitting.partition import quadtree_zones
from ..records.grid import Grid
from ..records.library import Library, Ranking
from ..records.samples import Samples
from ..transform.binning import bin_samples, grid_points
from .library import PATTERN_SIDE, nearest_per_image, to_unit_range
from .swarm import most_probable_set

_PATTERNS, _POINTS_IN_A_PATTERN, _LEAST_POINTS = 500, 40, 6
# All other subareas together count at most this much beside a subarea's own data.
_OTHERS = 0.5
# Of the uniform probability. Without it, one subarea's thin tail could veto an image in all.
_FLOOR = 1e-3


def rank_images(
    samples: Samples,
    grid: Grid,
    library: Library,
    most_points: int = 10_000,
    least_side: float | None = None,
) -> Ranking:
    """Divide the grid into subareas by a quadtree, and rank the library's images in each."""
    samples = bin_samples(samples, grid)
    subareas = quadtree_zones(
        samples, grid, most_points, least_side or PATTERN_SIDE * grid.cell_size
    )
    with quiet():
        raster = grid_points(samples, grid).value
    count, images = len(subareas.variograms), len(library.distances)
    own, moments = np.full((count, images), 1 / images), np.full((count, 2), np.nan)
    sets: list[tuple[int, ...]] = []
    for number in range(count):
        rng = stream(0, "swarm", number)
        rows, columns = np.nonzero(subareas.labels == number)
        part = raster[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        patterns = _line_patterns(part, rng)
        sets.append(())
        if len(patterns):
            sets[-1] = most_probable_set(
                nearest_per_image(patterns, library.patterns, library.owner), rng
            )
            own[number], moments[number] = _kernel_density(library, sets[-1]), _moments(part)
        else:
            log.warning(
                f"Subarea {number + 1} has too few measurements to rank by, and follows the others."
            )
        report_progress((number + 1) / count)
    require(
        any(sets),
        f"Nowhere do {_LEAST_POINTS} differing measurements lie within {PATTERN_SIDE} cells, so no "
        "image can be ranked. Use larger cells.",
    )
    points = np.bincount(subareas.labels[np.isfinite(raster)], minlength=count)
    return Ranking(subareas, points, tuple(sets), aggregate(own, _weights(moments)))


def aggregate(probabilities: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted sums of log ratios about the uniform prior (Eq. 6), with rows that sum to 1."""
    images = probabilities.shape[1]
    if images == 1:
        return probabilities
    prior = logit(1 / images)
    ratios = logit(probabilities.clip(_FLOOR / images, 1 - _FLOOR / images)) - prior
    combined = expit(prior + weights @ ratios)
    return np.asarray(combined / combined.sum(axis=1, keepdims=True))


def _line_patterns(part: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Patterns around measurements, each with up to its 40 nearest and NaN elsewhere."""
    half, centres = (
        PATTERN_SIDE // 2,
        rng.permutation(np.argwhere(np.isfinite(part)))[:_PATTERNS],
    )
    if not len(centres) or np.nanmin(part) == np.nanmax(part):
        return np.zeros((0, PATTERN_SIDE, PATTERN_SIDE))
    padded = np.pad(to_unit_range(part), half, constant_values=np.nan)
    patterns = sliding_window_view(padded, (PATTERN_SIDE,) * 2)[tuple(centres.T)].reshape(
        len(centres), -1
    )
    outwards = np.argsort(
        np.hypot(*(np.indices((PATTERN_SIDE,) * 2) - half)).ravel(), kind="stable"
    )
    seen = np.isfinite(patterns[:, outwards]).cumsum(axis=1)
    patterns[:, outwards] = np.where(seen <= _POINTS_IN_A_PATTERN, patterns[:, outwards], np.nan)
    return patterns[seen[:, -1] >= _LEAST_POINTS].reshape(-1, PATTERN_SIDE, PATTERN_SIDE)


def _kernel_density(library: Library, chosen: tuple[int, ...]) -> np.ndarray:
    """Eq. 10 in the plane of the layout, normalised, with Silverman's bandwidth."""
    layout = library.layout
    bandwidth = np.sqrt(layout.var(axis=0).mean()) * len(layout) ** (-1 / 6) or 1.0
    apart = np.linalg.norm(layout[list(chosen), None] - layout, axis=2)
    density = np.exp(-0.5 * (apart / bandwidth) ** 2).mean(axis=0)
    return np.asarray(density / density.sum())


def _moments(part: np.ndarray) -> tuple[float, float]:
    """The mean and variance of a subarea's data, under an Epanechnikov kernel at its centre."""
    at = np.argwhere(np.isfinite(part))
    weights = 1 - np.sum(((at + 0.5) / part.shape - 0.5) ** 2, axis=1) * 2
    values = part[tuple(at.T)]
    mean = np.average(values, weights=weights)
    return float(mean), float(np.average((values - mean) ** 2, weights=weights))


def _weights(moments: np.ndarray) -> np.ndarray:
    """Eq. 13. The sum over pairs in Eq. 12 follows from each subarea's mean and variance."""
    mean, variance = moments.T
    ranked = np.isfinite(mean)
    unlike = np.nan_to_num(variance[:, None] + variance + (mean[:, None] - mean) ** 2) / 2
    weights = (1 - unlike / unlike.max(axis=1, keepdims=True).clip(1e-300)) * ranked
    np.fill_diagonal(weights, 0)
    weights *= _OTHERS / weights.sum(axis=1, keepdims=True).clip(_OTHERS)
    return np.asarray(weights + np.eye(len(mean)))
