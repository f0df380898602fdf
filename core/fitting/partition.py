"""Divides an area into zones by the data in it (MacKie et al. 2023, section 4.8)."""

from __future__ import annotations

import numpy as np
from sklearn.cluster import KMeans

from ..common.feedback import log, require
from ..common.wording import figures
from ..records.grid import Grid
from ..records.samples import Samples
from ..records.zones import Zones

Box = tuple[int, int, int, int]  # first row, end row, first column, end column
# Judgement. The defaults of a quadtree: a zone holds an eighth of the samples, but at least 400,
# and its side is at least a sixteenth of the grid's.
_DEFAULT_PARTS = 8
_MIN_DEFAULT_POINTS = 400
_DEFAULT_SIDES = 16
# k-means keeps the best of this many random starts.
_STARTS = 5


def kmeans_zones(samples: Samples, grid: Grid, count: int = 3, value_weight: float = 1.0) -> Zones:
    """Cluster by position and value. Each cell joins the cluster of its nearest sample.

    At a `value_weight` of 1, a standard deviation of the values counts as one of the positions.
    """
    cell = grid.cell_of(samples.x, samples.y)
    samples = samples[cell >= 0]
    cell = cell[cell >= 0]
    require(
        1 <= count <= len(samples),
        f"{len(samples)} measurements in the grid cannot make {count} zones. Ask for fewer.",
    )
    coordinate_std = np.sqrt((samples.x.var() + samples.y.var()) / 2) or 1.0
    weight = value_weight / (samples.values.std() or 1.0)
    features = np.column_stack(
        [samples.x / coordinate_std, samples.y / coordinate_std, samples.values * weight]
    )
    cluster = KMeans(count, n_init=_STARTS, random_state=0).fit_predict(features)
    return Zones(grid, grid.fill(grid.scatter(cell, cluster)), (None,) * count)


def quadtree_zones(
    samples: Samples, grid: Grid, most_points: int | None = None, least_side: float | None = None
) -> Zones:
    """Quarter the grid until each part holds at most `most_points`, or would get too small.

    The defaults are an eighth of the samples, but at least 400, and a sixteenth of the grid.
    """
    most_points = most_points or max(_MIN_DEFAULT_POINTS, len(samples) // _DEFAULT_PARTS)
    longest = max(grid.rows * grid.cell_height, grid.columns * grid.cell_width)
    least_side = least_side or longest / _DEFAULT_SIDES
    log.info(
        f"Zones hold at most {most_points:,} measurements, with sides of at least "
        f"{figures(least_side)} map units."
    )
    boxes = quadtree(samples, grid, most_points, least_side)
    labels = np.empty(grid.shape, np.int32)
    for number, (top, bottom, left, right) in enumerate(boxes):
        labels[top:bottom, left:right] = number
    return Zones(grid, labels, (None,) * len(boxes))


def quadtree(samples: Samples, grid: Grid, most_points: int, least_side: float) -> list[Box]:
    """The leaves of a quadtree over the grid, as boxes of rows and columns.

    A box with over `most_points` samples is halved along both sides. A side is not halved if its
    halves would be shorter than `least_side`, or than a third of the other side.
    """
    cell = grid.cell_of(samples.x, samples.y)
    counts = np.bincount(cell[cell >= 0], minlength=grid.size).reshape(grid.shape)

    def halves(first: int, end: int, cell_side: float, other_side: float) -> list[tuple[int, int]]:
        middle = (first + end) // 2
        half = (middle - first) * cell_side
        fits = middle > first and half >= max(least_side, other_side / 3)
        return [(first, middle), (middle, end)] if fits else [(first, end)]

    def leaves(top: int, bottom: int, left: int, right: int) -> list[Box]:
        rows = halves(top, bottom, grid.cell_height, (right - left) * grid.cell_width)
        columns = halves(left, right, grid.cell_width, (bottom - top) * grid.cell_height)
        if counts[top:bottom, left:right].sum() <= most_points or len(rows) * len(columns) == 1:
            return [(top, bottom, left, right)]
        return [leaf for row in rows for column in columns for leaf in leaves(*row, *column)]

    return leaves(0, grid.rows, 0, grid.columns)
