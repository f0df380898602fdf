"""The north-up grid that every raster is put on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import deferred
from ..common.feedback import require

Extent = tuple[float, float, float, float]  # west, south, east, north

# In cells: what rounding may add to a coordinate that is meant to lie on a cell border.
_SLACK = 1e-6
# The maximum number of cells along a side, and of map units in a cell.
_MAX_COUNT = 1e12
Window = tuple[slice, slice]
WHOLE = slice(None), slice(None)


@dataclass(frozen=True)
class Grid:
    """Rows run from north to south and columns from west to east; values sit at cell centres.

    >>> Grid.covering((0, 0, 250, 100), 100).shape
    (1, 3)
    """

    west: float
    north: float
    cell_width: float
    cell_height: float
    rows: int
    columns: int

    @classmethod
    def covering(cls, extent: Extent, cell_size: float, cell_height: float | None = None) -> Grid:
        """The grid that starts at the extent's top left corner, rounded up to whole cells."""
        west, south, east, north = map(float, extent)
        width = float(cell_size)
        height = float(cell_size if cell_height is None else cell_height)
        require(
            0 < width < math.inf and 0 < height < math.inf,
            f"The cell size is {width:g}. Give a size above zero.",
        )
        require(
            all(map(math.isfinite, extent)) and east >= west and north >= south,
            f"The extent {extent} is not a rectangle. Give west, south, east and north.",
        )
        require(
            max(north - south, east - west) < _MAX_COUNT * min(width, height)
            and max(width, height) < _MAX_COUNT,
            f"A cell size of {width:g} is out of all proportion to an extent of {east - west:g} by "
            f"{north - south:g} map units. Give it in the units of the CRS.",
        )
        rows = max(1, math.ceil((north - south) / height - _SLACK))
        columns = max(1, math.ceil((east - west) / width - _SLACK))
        return cls(west, north, width, height, rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def cell_size(self) -> float:
        """The side of a square with a cell's area."""
        return math.sqrt(self.cell_width * self.cell_height)

    @property
    def extent(self) -> Extent:
        south = self.north - self.rows * self.cell_height
        return self.west, south, self.west + self.columns * self.cell_width, self.north

    def centre(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of cell centres. The cells may lie beyond the grid."""
        x = self.west + (column + 0.5) * self.cell_width
        return x, self.north - (row + 0.5) * self.cell_height

    def centres(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of cells given by their flat index."""
        return self.centre(*np.divmod(cells, self.columns))

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of points, counted on beyond the grid. Its rim belongs to it."""
        row = _index((self.north - y) / self.cell_height, self.rows)
        return row, _index((x - self.west) / self.cell_width, self.columns)

    def cell_of(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The flat index of each point's cell, or -1 outside the grid."""
        row, column = self.locate(x, y)
        inside = (row >= 0) & (row < self.rows) & (column >= 0) & (column < self.columns)
        return np.where(inside, row * self.columns + column, -1)

    def part(self, rows: slice, columns: slice) -> Grid:
        """The grid of a window.

        If the slices have steps, the cells are that many times as large, and each is centred on the
        cell that was taken.
        """
        down = range(self.rows)[rows]
        across = range(self.columns)[columns]
        return Grid(
            west=self.west + (across.start - (across.step - 1) / 2) * self.cell_width,
            north=self.north - (down.start - (down.step - 1) / 2) * self.cell_height,
            cell_width=across.step * self.cell_width,
            cell_height=down.step * self.cell_height,
            rows=len(down),
            columns=len(across),
        )

    def window(self, extent: Extent, margin: float = 0.0) -> Window:
        """The window of the cells within a margin of an extent, or else of the nearest cells."""
        west, south, east, north = extent
        x = np.array([west - margin, east + margin])
        y = np.array([north + margin, south - margin])
        row, column = self.locate(x, y)
        top, bottom = row.clip(0, self.rows - 1).tolist()
        left, right = column.clip(0, self.columns - 1).tolist()
        return slice(top, bottom + 1), slice(left, right + 1)

    def blocks(self, rows: int, columns: int | None = None) -> list[Window]:
        """Windows of this size that cover the grid, row after row."""
        return [
            (
                slice(top, min(top + rows, self.rows)),
                slice(left, min(left + (columns or rows), self.columns)),
            )
            for top in range(0, self.rows, rows)
            for left in range(0, self.columns, columns or rows)
        ]

    def cells(self, mask: np.ndarray | None = None) -> np.ndarray:
        """The flat indices of all cells, or of those where the mask is true."""
        if mask is None:
            return np.arange(self.size)
        cells = np.flatnonzero(self.checked(mask, "mask"))
        require(cells.size, "The mask covers no cell of the grid. Check its position and CRS.")
        return cells

    def checked(self, raster: Any, name: str) -> Any:
        """The raster as an array, unless it is on disk, if it has the grid's shape."""
        raster = raster if hasattr(raster, "digest") else np.asarray(raster)
        require(
            raster.shape == self.shape,
            f"The {name} has shape {raster.shape} and the grid {self.shape}. Resample it first.",
        )
        return raster

    def sample(self, raster: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The raster's value in each point's cell, or NaN outside the grid."""
        cell = self.cell_of(x, y)
        return np.where(cell >= 0, raster.take(cell), np.nan)

    def nearest(self, raster: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The raster's value in each point's cell, or in the nearest cell of the rim."""
        row, column = self.locate(x, y)
        return raster[row.clip(0, self.rows - 1), column.clip(0, self.columns - 1)]

    def interpolate(self, raster: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Bilinear interpolation between cell centres, of a raster or a stack without gaps.

        Beyond the outermost centres, the value stays constant.
        """
        row = np.clip((self.north - y) / self.cell_height - 0.5, 0, self.rows - 1)
        column = np.clip((x - self.west) / self.cell_width - 0.5, 0, self.columns - 1)
        top = row.astype(np.intp)
        left = column.astype(np.intp)
        bottom = np.minimum(top + 1, self.rows - 1)
        right = np.minimum(left + 1, self.columns - 1)
        corners = [i * self.columns + j for i in (top, bottom) for j in (left, right)]
        if hasattr(raster, "digest"):  # It is on disk, and one read serves all four corners.
            values = raster.take(np.ravel(corners)).reshape(4, -1)
        else:
            flat = raster.reshape(*raster.shape[:-2], -1)
            values = [flat.take(corner, axis=-1) for corner in corners]
        top_left, top_right, bottom_left, bottom_right = values
        upper = top_left + (column - left) * (top_right - top_left)
        lower = bottom_left + (column - left) * (bottom_right - bottom_left)
        return np.asarray(upper + (row - top) * (lower - upper))

    def resampled(self, raster: np.ndarray, other: Grid) -> np.ndarray:
        """`interpolate` at the centres of all cells of an `other` grid, as float32."""
        x, y = other.centre(np.arange(other.rows), np.arange(other.columns))
        rows = (self.north - y) / self.cell_height - 0.5
        columns = (x - self.west) / self.cell_width - 0.5
        return _between_rows(_between_rows(raster.T, columns).T, rows)

    def fill(self, raster: np.ndarray) -> np.ndarray:
        """The raster with each NaN replaced by the nearest value."""
        sides = self.cell_height, self.cell_width
        return raster[tuple(deferred.distance_transform_edt(np.isnan(raster), sides, False, True))]

    def mask_of(self, cells: np.ndarray) -> np.ndarray:
        """A raster that is true in the given cells."""
        mask = np.zeros(self.size, bool)
        mask[cells] = True
        return mask.reshape(self.shape)

    def scatter(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A raster with the values in the given cells and NaN elsewhere."""
        raster = np.full(self.size, np.nan)
        raster[cells] = values
        return raster.reshape(self.shape)


def widened(window: Window, margin: int, shape: tuple[int, ...]) -> Window:
    """The window with a margin of cells, as far as a raster of this shape reaches."""
    rows, columns = (
        slice(max(part.start - margin, 0), min(part.stop + margin, size))
        for part, size in zip(window, shape)
    )
    return rows, columns


def within(window: Window, outer: Window) -> Window:
    """What a window shares with another, counted from that one's corner."""
    rows, columns = (
        slice(max(inner.start - out.start, 0), max(min(inner.stop, out.stop) - out.start, 0))
        for inner, out in zip(window, outer)
    )
    return rows, columns


def _between_rows(raster: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Linear interpolation between the rows of a raster, at fractional row numbers."""
    positions = positions.clip(0, len(raster) - 1)
    first = positions.astype(np.intp)
    above = raster[first].astype(np.float32)
    below = raster[np.minimum(first + 1, len(raster) - 1)].astype(np.float32)
    return np.asarray(above + (positions - first).astype(np.float32)[:, None] * (below - above))


def _index(position: np.ndarray, count: int) -> np.ndarray:
    on_grid = (position >= -_SLACK) & (position <= count + _SLACK)
    index = np.floor(position).astype(np.int64)
    return np.where(on_grid, np.clip(index, 0, count - 1), index)
