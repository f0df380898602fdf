"""A metric space of training images (Yin et al. 2022, section 3.1.3)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.ndimage import minimum_filter
from scipy.spatial.distance import squareform

from ..common.feedback import log, report_progress, require
from ..common.storage import fingerprint, load_arrays, save_arrays
from ..common.threads import slices
from ..records.library import Library
from .images import check_image
from .increments import mean_increments

VERSION = 1
_STORED = "patterns", "owner", "distances", "layout"
# Judgement: a pattern's side in cells, the patterns that are drawn from an image, and the distance
# up to which they form one cluster.
PATTERN_SIDE = 23
_PATTERNS = 600
_CLUSTER_DISTANCE = 0.1
# Steps over these lags count towards a distance, with this weight; see `distances`.
ROUGHNESS_LAGS = (1, 2, 4)
_ROUGHNESS_WEIGHT = (8.0, 4.0, 2.0)
# The roughness of fewer steps than this is unknown.
_MIN_STEPS = 4
_PATTERNS_AT_ONCE = 1000


def describe_library(images: Sequence[np.ndarray], cache: str | Path | None = None) -> Library:
    """Representative patterns, modified Hausdorff distances and their layout.

    With a `cache` folder, the same images are described only once.

    The distance from one image to another is the mean, over its patterns, of the distance to the
    other's nearest pattern. The greater of the two directions counts.
    """
    require(len(images), "The library is empty. Give rasters, a folder of them, or a large DEM.")
    for number, image in enumerate(images, 1):
        check_image(image, PATTERN_SIDE, f"Training image {number}")
    increments = _increments_of_each(np.asarray(image, float) for image in images)
    path = cache and Path(cache, f"library-{VERSION}-{fingerprint(list(images))}.npz")
    if path and path.exists():
        log.info(f"The library's description is read from {path}.")
        arrays = load_arrays(path, VERSION)
        return Library(**{name: arrays[name] for name in _STORED}, increments=increments)
    of_images = []
    for number, image in enumerate(images, 1):
        of_images.append(_representatives(image, number))
        report_progress(0.8 * number / len(images))
    patterns = np.concatenate(of_images)
    owner = np.repeat(np.arange(len(of_images)), [len(p) for p in of_images])
    between = _hausdorff_distances(patterns, owner)
    library = Library(
        patterns=patterns,
        owner=owner,
        distances=between,
        layout=_scaling(between),
        increments=increments,
    )
    log.info(f"{len(images)} images have {len(patterns):,} representative patterns.")
    if path:
        try:
            save_arrays(path, VERSION, {name: getattr(library, name) for name in _STORED})
        except OSError as error:
            log.warning(f"{path} cannot be written: {error.strerror}. The library is not kept.")
    return library


def _hausdorff_distances(patterns: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """(images, images) max(d(A, B), d(B, A)), for patterns that belong to the images `owner`.

    d(A, B) is the mean, over the patterns of A, of the distance to the nearest pattern of B.
    """
    parts = slices(len(patterns), _PATTERNS_AT_ONCE)
    nearest = np.concatenate([nearest_per_image(patterns[part], patterns, owner) for part in parts])
    directed = np.array([nearest[owner == number].mean(axis=0) for number in np.unique(owner)])
    between = np.maximum(directed, directed.T)
    np.fill_diagonal(between, 0)
    return np.asarray(between)


def increments_of(library: Library) -> np.ndarray:
    """The library's `increments`. One that was built without them has those of its patterns."""
    if library.increments is not None:
        return library.increments
    of_patterns = _increments_of_each(library.patterns)
    images = range(len(library.distances))
    return np.array([of_patterns[library.owner == image].mean(axis=0) for image in images])


def _increments_of_each(rasters: Iterable[np.ndarray]) -> np.ndarray:
    """(rasters, lags · directions) mean absolute increments."""
    return np.array([means for means, _ in map(mean_increments, rasters)])


def to_unit_range(values: np.ndarray) -> np.ndarray:
    low, high = np.nanmin(values), np.nanmax(values)
    return (values - low) / ((high - low) or 1.0)


def nearest_per_image(queries: np.ndarray, patterns: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """(queries, images): the distance from each pattern to the nearest one of each image."""
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    return np.minimum.reduceat(distances(queries, patterns), starts, axis=1)


def distances(queries: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """(queries, patterns) √(mean (q − p)² + Σ (roughness of q − roughness of p)²).

    The mean is over the query's known cells. By values alone, a rough pattern is nearer to a smooth
    one than to another rough one, and the smoothest image would top every ranking.
    """
    flat, other = (p.reshape(len(p), -1).astype(np.float32) for p in (queries, patterns))
    known = np.isfinite(flat).astype(np.float32)
    flat = np.nan_to_num(flat)
    squares = (flat**2).sum(axis=1)[:, None] - 2 * flat @ other.T + known @ (other**2).T
    total = squares.clip(0) / known.sum(axis=1)[:, None]
    for ours, theirs in zip(roughness(queries).T, roughness(patterns).T):
        total += np.nan_to_num(ours[:, None] - theirs) ** 2
    return np.asarray(np.sqrt(total))


def roughness(patterns: np.ndarray) -> np.ndarray:
    """(patterns, features): weighted RMS steps along rows and columns, or NaN if unknown."""
    features = []
    for lag, weight in zip(ROUGHNESS_LAGS, _ROUGHNESS_WEIGHT):
        for steps in (
            patterns[:, lag:] - patterns[:, :-lag],
            patterns[:, :, lag:] - patterns[:, :, :-lag],
        ):
            count = np.isfinite(steps).sum(axis=(1, 2))
            features.append(
                weight
                * np.sqrt(
                    np.nansum(steps**2, axis=(1, 2)) / np.where(count >= _MIN_STEPS, count, np.nan)
                )
            )
    return np.transpose(features)


def _representatives(image: np.ndarray, number: int) -> np.ndarray:
    """The representative patterns of an image: the medoids of clusters of a random sample.

    The image is scaled from 0 to 1, and the sample is of squares without gaps. It is clustered by
    average linkage. A medoid has the smallest sum of distances within its cluster. `number` is for
    the message.
    """
    windows = sliding_window_view(to_unit_range(image.astype(np.float32)), (PATTERN_SIDE,) * 2)
    half = PATTERN_SIDE // 2
    whole = np.argwhere(minimum_filter(np.isfinite(image), PATTERN_SIDE)[half:-half, half:-half])
    require(
        len(whole),
        f"Training image {number} has no {PATTERN_SIDE} × {PATTERN_SIDE} cells without a gap. "
        "Leave it out.",
    )
    patterns = windows[tuple(np.random.default_rng(0).permutation(whole)[:_PATTERNS].T)]
    if len(patterns) == 1:
        return patterns
    apart = distances(patterns, patterns)
    cluster = fcluster(
        linkage(squareform(apart, checks=False), "average"), _CLUSTER_DISTANCE, "distance"
    )
    members = (np.flatnonzero(cluster == label) for label in np.unique(cluster))
    return patterns[[group[apart[np.ix_(group, group)].sum(axis=1).argmin()] for group in members]]


def _scaling(between: np.ndarray) -> np.ndarray:
    """Classical multidimensional scaling into two dimensions.

    For distances D and the centring matrix J, these are the two leading eigenvectors of −½·J·D²·J,
    each times the root of its eigenvalue.
    """
    centring = np.eye(len(between)) - 1 / len(between)
    values, vectors = np.linalg.eigh(-0.5 * centring @ between.astype(float) ** 2 @ centring)
    layout = (vectors * np.sqrt(values.clip(0)))[:, ::-1]
    return np.pad(layout, ((0, 0), (0, 1)))[:, :2]
