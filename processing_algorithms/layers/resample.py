"""Resamples an array at given places, with NaN for gaps.

GDAL's warper is not used. Its bilinear kernel widens when a raster is rotated, which blurs
velocities, and it can return nothing once an earlier background task's thread has ended.
"""

from __future__ import annotations

import numpy as np

_MAX_SAMPLES_A_SIDE = 16
_ALWAYS_INTERPOLATED = 2


def resample(
    values: np.ndarray, row: np.ndarray, column: np.ndarray, across: int, nearest: bool
) -> np.ndarray:
    """The values at fractional rows and columns, counted from the array's corner.

    The places form a grid. Each result is the mean of `across` × `across` interpolations spread
    over its cell, or with `nearest`, the value in which its centre lies.
    """
    if nearest:
        return _containing(values, row, column)
    if (
        across > _ALWAYS_INTERPOLATED
        and min(row.shape) > 1
        and _are_whole_blocks(row, column, across)
    ):
        return _block_means(values, row[:, 0] - across / 2, column[0] - across / 2, across)
    across = min(across, _MAX_SAMPLES_A_SIDE)
    if across == 1 or min(row.shape) < 2:
        return _bilinear(values, row, column)
    offsets = (np.arange(across) + 0.5) / across - 0.5
    row_down, row_right = np.gradient(row)
    column_down, column_right = np.gradient(column)
    total = np.zeros(row.shape)
    count = np.zeros(row.shape)
    for down in offsets:
        for right in offsets:
            at = (
                row + down * row_down + right * row_right,
                column + down * column_down + right * column_right,
            )
            part = _bilinear(values, *at)
            total += np.nan_to_num(part)
            count += np.isfinite(part)
    return total / np.where(count > 0, count, np.nan)


def _are_whole_blocks(row: np.ndarray, column: np.ndarray, across: int) -> bool:
    """Whether each place is the centre of a square of so many cells, side by side."""
    top, left = np.round([row[0, 0] - across / 2, column[0, 0] - across / 2])
    down, right = (np.indices(row.shape) + 0.5) * across
    return bool(
        min(top, left) >= 0
        and np.allclose([row, column], [top + down, left + right], rtol=0, atol=1e-6)
    )


def _block_means(values: np.ndarray, tops: np.ndarray, lefts: np.ndarray, side: int) -> np.ndarray:
    """The same as the interpolations would give, in one pass."""
    top = round(tops[0])
    left = round(lefts[0])
    shape = (len(tops) * side, len(lefts) * side)
    part = values[top : top + shape[0], left : left + shape[1]]
    part = np.pad(part, [(0, n - m) for n, m in zip(shape, part.shape)], constant_values=np.nan)
    known = np.isfinite(part)
    total, count = (
        v.reshape(len(tops), side, -1).sum(axis=1).reshape(len(tops), -1, side).sum(axis=2)
        for v in (np.where(known, part, 0.0), known)
    )
    return np.asarray(total / np.where(count > 0, count, np.nan))


def _containing(values: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    on_rows, on_columns = ((at >= 0) & (at < n) for at, n in zip((row, column), values.shape))
    index = (
        np.where(on_rows, row, 0).astype(np.intp),
        np.where(on_columns, column, 0).astype(np.intp),
    )
    return np.where(on_rows & on_columns, values[index], np.nan)


def _bilinear(values: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """A place in a gap stays NaN. Beside a gap the other cells share its weight."""
    total = np.zeros(row.shape)
    weights = np.zeros(row.shape)
    if row.ndim == 2 and (row == row[:, :1]).all() and (column == column[:1]).all():
        # The axes of both grids are parallel, so each is worked out once.
        row, column = row[:, :1], column[:1]
    # Rounding keeps a place that is meant to be a cell's centre from mixing in its neighbours.
    top, down = np.divmod(np.round(row - 0.5, 6), 1)
    left, right = np.divmod(np.round(column - 0.5, 6), 1)
    for i, row_weight in enumerate((1 - down, down)):
        for j, column_weight in enumerate((1 - right, right)):
            corner = _containing(values, top + i, left + j)
            known = np.isfinite(corner)
            weight = row_weight * column_weight * known
            total += weight * np.where(known, corner, 0)
            weights += weight
    return total / np.where(np.isfinite(_containing(values, row, column)), weights, np.nan)
