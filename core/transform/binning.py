"""Merges measurements that share a position or a cell."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ..common.feedback import log, require
from ..records.grid import Extent, Grid
from ..records.samples import CellStatistics, Samples

# In cells: a mean's position stays within its cell, and is rounded to so many decimals.
_MAX_SHIFT = 0.499
_SHIFT_DECIMALS = 6
# Judgement: an automatic grid has this many cells along its longer side, of a round size.
_MIN_CELLS = 50
_MAX_CELLS = 400
_ROUND_SIZES = (1, 1.5, 2, 2.5, 4, 5, 7.5, 10)
# A round size may be this share of the wanted one, to allow for rounding.
_NEARLY = 0.999
# The spacing is measured among about so many samples, at about so many of them.
_MAX_SAMPLES = 100_000
_MAX_QUERIES = 2000


def merge_duplicates(samples: Samples) -> Samples:
    """Average samples that share a position, which would make a kriging system singular."""
    first, group = _groups(samples.x, samples.y)
    if len(first) == len(samples):
        return samples
    log.info(f"{len(samples) - len(first):,} points repeat a position and were averaged.")
    return Samples(samples.x[first], samples.y[first], *_average(samples, group))


def bin_samples(samples: Samples, grid: Grid) -> Samples:
    """Average the samples of each cell at its centre. Cells beyond the grid's rim count too.

    The result runs row by row from the north. Samples are weighted by 1 / error², and exact ones
    overrule the others. Neighbouring soundings share most of their error, so averaging them does
    not shrink it: n samples give the error √(n / Σ error⁻²).
    """
    row, column = grid.locate(samples.x, samples.y)
    first, group = _groups(row, column)
    if len(first) < len(samples):
        log.info(f"{len(samples):,} points were averaged into {len(first):,} cells.")
    mean, error = _average(samples, group)
    x, y = grid.centre(row[first], column[first])
    measured = samples.where_measured()
    dx = _mean_shift(samples, group, measured.x - x[group], grid.cell_width)
    dy = _mean_shift(samples, group, measured.y - y[group], grid.cell_height)
    shift = dx + 1j * dy if dx.any() or dy.any() else None
    binned = Samples(x, y, mean, error * np.sqrt(np.bincount(group)), shift)
    # Millions of samples that were binned already need not be held twice.
    is_same = all(map(np.array_equal, vars(binned).values(), vars(samples).values()))
    return samples if is_same else binned


def _mean_shift(samples: Samples, group: np.ndarray, offset: np.ndarray, side: float) -> np.ndarray:
    """Each group's mean `offset` from the centre of a cell with this `side`, along one axis."""
    in_cells, _ = _average(samples, group, offset / side)
    return np.asarray(side * in_cells.clip(-_MAX_SHIFT, _MAX_SHIFT).round(_SHIFT_DECIMALS))


def grid_points(samples: Samples, grid: Grid, median: bool = False) -> CellStatistics:
    """The mean or the median, the count and the standard deviation of each cell's samples.

    The standard deviation is NaN where a cell has fewer than two.
    """
    cell = grid.cell_of(samples.x, samples.y)
    inside = cell >= 0
    require(inside.any(), "No point lies inside the extent. Check the extent and the CRS.")
    if not inside.all():
        log.info(f"{np.count_nonzero(~inside):,} points lie outside the grid and were left out.")
    cell = cell[inside]
    values = samples.values[inside]
    count = np.bincount(cell, minlength=grid.size)
    with np.errstate(invalid="ignore", divide="ignore"):
        value = np.bincount(cell, values, grid.size) / count
        squares = np.bincount(cell, (values - value[cell]) ** 2, grid.size)
        std = np.where(count > 1, np.sqrt(squares / (count - 1)), np.nan)
    if median:
        ordered = values[np.lexsort((values, cell))]
        occupied = count[count > 0]
        start = np.cumsum(occupied) - occupied
        value[count > 0] = (
            ordered[start + (occupied - 1) // 2] + ordered[start + occupied // 2]
        ) / 2
    return CellStatistics(*(raster.reshape(grid.shape) for raster in (value, count, std)))


def choose_cell_size(samples: Samples, extent: Extent) -> float:
    """A round cell size near half the samples' spacing, for 50 to 400 cells along the extent.

    The spacing is the median distance from a sample to the nearest other position.
    """
    west, south, east, north = extent
    side = max(east - west, north - south)
    require(side > 0, "All points lie in one place. Give an extent, or more points.")
    thinned = samples[np.arange(0, len(samples), math.ceil(len(samples) / _MAX_SAMPLES))]
    positions = np.unique(thinned.x + 1j * thinned.y).view(np.float64).reshape(-1, 2)
    queries = positions[:: math.ceil(len(positions) / _MAX_QUERIES)]
    distances, _ = cKDTree(positions, balanced_tree=False).query(queries, k=2)
    spacing = np.median(distances[:, 1])
    size = float(np.clip(spacing / 2, side / _MAX_CELLS, side / _MIN_CELLS))
    decade = 10.0 ** math.floor(math.log10(size))
    return next(m * decade for m in _ROUND_SIZES if m * decade >= size * _NEARLY)


def _groups(major: np.ndarray, minor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One member of each group of equal pairs, and every pair's group."""
    order = np.lexsort((minor, major))
    opens = np.ones(len(order), bool)
    opens[1:] = (np.diff(major[order]) != 0) | (np.diff(minor[order]) != 0)
    group = np.empty(len(order), np.int64)
    group[order] = np.cumsum(opens) - 1
    return order[opens], group


def _average(
    samples: Samples, group: np.ndarray, values: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Precision-weighted means and their errors. Exact samples overrule uncertain ones.

    With weights w = 1 / error², the mean is Σ w·z / Σ w, and its error 1 / √Σ w.
    """
    exact = samples.error == 0
    has_exact = np.bincount(group, exact) > 0
    precision = np.where(exact, 1.0, samples.error) ** -2.0
    weight = np.where(has_exact[group], exact, precision)
    total = np.bincount(group, weight)
    mean = np.bincount(group, weight * (samples.values if values is None else values)) / total
    return mean, np.where(has_exact, 0.0, total**-0.5)
