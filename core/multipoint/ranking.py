"""How probable each training image is in each subarea (after Yin et al. 2022, sections 3.3 to 3.5).

The paper compares patterns of cells. A few radar lines say little about a whole pattern, so here
the radar's mean absolute increments are compared with those of each image.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..common.feedback import InputError, log, quiet, report_progress
from ..fitting.partition import quadtree_zones
from ..records.grid import Grid
from ..records.library import Library, Ranking
from ..records.samples import Samples
from ..transform.binning import bin_samples, grid_points
from .increments import LAGS, mean_increments
from .library import PATTERN_SIDE, increments_of


@dataclass(frozen=True)
class RankingConstants:
    """All are judgement. Variances are those of the logarithm of a mean increment."""

    # A mean of n pairs has the variance a + b / n.
    min_variance: float = 0.03**2
    variance_of_a_pair: float = 2.0
    min_pairs: int = 6
    # Increments at neighbouring lags are correlated, so all of them count as so many observations.
    independent_lags: float = 10.0
    # The scale of the Cauchy prior on the logarithm of the factor that an image is stretched by.
    stretch_scale: float = 0.1
    # The most probable set is the smallest one that holds this share of the probability.
    share_of_the_set: float = 0.5
    # As a share of an image's largest mean increment: what keeps a logarithm finite.
    min_increment: float = 1e-6


_RANKING = RankingConstants()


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
        radar = grid_points(samples, grid).value
    of_images = increments_of(library)
    overall = image_probabilities(radar, of_images)
    if overall is None:
        raise InputError(
            f"Too few differing measurements lie within {LAGS[-1]} cells of each other, so no "
            "image can be ranked. Use larger cells."
        )
    count = len(subareas.variograms)
    probabilities = np.tile(overall, (count, 1))
    sets: list[tuple[int, ...]] = []
    for number in range(count):
        rows, columns = np.nonzero(subareas.labels == number)
        part = radar[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        local = image_probabilities(part, of_images)
        if local is None:
            log.warning(
                f"Subarea {number + 1} has too few measurements to rank the images by, and takes "
                "the ranking of the whole area."
            )
        else:
            probabilities[number] = local
        sets.append(() if local is None else _most_probable_set(local))
        report_progress((number + 1) / count)
    points = np.bincount(subareas.labels[np.isfinite(radar)], minlength=count)
    return Ranking(
        subareas=subareas, points=points, most_probable=tuple(sets), probabilities=probabilities
    )


def image_probabilities(radar: np.ndarray, of_images: np.ndarray) -> np.ndarray | None:
    """(images,) the probability of each image, or None if the radar raster has too few pairs.

        p ∝ (1 + χ²)^(−ν / 2) / (1 + (c / `stretch_scale`)²)

    At each lag, d is the logarithm of the radar's mean increment over the image's, in `of_images`.
    c is the weighted mean of d, which is the logarithm of the factor that would give the image the
    radar's roughness. χ² is the mean of (d − c)² / its variance, and ν the number of independent
    lags.
    """
    means, pairs = mean_increments(radar)
    used = (pairs >= _RANKING.min_pairs) & (means > 0)
    if not used.any():
        return None
    variance = _RANKING.min_variance + _RANKING.variance_of_a_pair / pairs[used]
    # An image that does not change in some direction has increments of zero there.
    floor = _RANKING.min_increment * of_images.max(axis=1, keepdims=True)
    difference = np.log(means[used] / np.maximum(of_images[:, used], floor))
    stretch = np.average(difference, axis=1, weights=1 / variance)
    chi_squared = np.mean((difference - stretch[:, None]) ** 2 / variance, axis=1)
    log_likelihood = -_RANKING.independent_lags / 2 * np.log1p(chi_squared)
    log_prior = -np.log1p((stretch / _RANKING.stretch_scale) ** 2)
    return np.asarray(softmax(log_likelihood + log_prior))


def _most_probable_set(probabilities: np.ndarray) -> tuple[int, ...]:
    order = np.argsort(-probabilities, kind="stable")
    size = 1 + np.searchsorted(np.cumsum(probabilities[order]), _RANKING.share_of_the_set)
    return tuple(sorted(order[:size].tolist()))
