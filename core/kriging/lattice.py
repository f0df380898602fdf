"""Points at the centres of a grid's cells, whose neighbours lie at offsets that are known ahead."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..records.grid import Grid
from ..records.kriging import Search
from .assembly import ON_THE_LATTICE
from .sectors import sector_of
from .tree import Tree

# Offsets are tried so many at a time, up to about so many in all. Beyond, the tree is quicker.
AT_A_TIME = 8
_MAX_OFFSETS = 6400
_FARTHEST = 128
_EMPTY = 2**31 - 1


class Lattice:
    """The points on a grid and around it, as a raster of their indices, and a tree of the `others`.

    Attributes
    ----------
    points : (n, 2 or more) x and y first
    offsets, distances : (sectors, n) steps in the flat raster and their squared lengths, shortest
        first. The last distance of each sector is that from which on offsets are left out.
    """

    def __init__(self, grid: Grid, points: np.ndarray, metric: np.ndarray, search: Search) -> None:
        self.points = points
        x, y = points[:, 0], points[:, 1]
        sides = grid.cell_width, grid.cell_height
        down, across, self.distances = _offsets(tuple(metric.ravel()), sides, search)
        self.grid = grid
        self.rim = int(max(np.abs(down).max(), np.abs(across).max()))
        self.shape = grid.rows + 2 * self.rim, grid.columns + 2 * self.rim
        self.offsets = (down * self.shape[1] + across).astype(np.int32)
        cell = self._cells(x, y, self.rim)
        self.raster = self._first_point_of_each_cell(cell)
        others = self._near_but_not_in_the_raster(cell)
        self.others = Tree(x[others], y[others]).renumbered(others)
        self.is_useful = np.count_nonzero(cell >= 0) > len(others)
        # With fewer points than this to see, most sectors would not fill.
        self.min_visible = 1.5 * search.neighbours * min(grid.size, 4 * len(x)) / _MAX_OFFSETS

    def _first_point_of_each_cell(self, cell: np.ndarray) -> np.ndarray:
        raster = np.full(self.shape[0] * self.shape[1], _EMPTY, np.int32)
        last_to_first = np.flatnonzero(cell >= 0)[::-1]
        raster[cell[last_to_first]] = last_to_first
        return raster

    def _near_but_not_in_the_raster(self, cell: np.ndarray) -> np.ndarray:
        """Indices of points. Those far beyond the raster cannot be nearer than the ones in it."""
        x, y = self.points[:, 0], self.points[:, 1]
        west, south, east, north = self.grid.extent
        dx, dy = (self.rim + 1) * np.array([self.grid.cell_width, self.grid.cell_height])
        is_near = (x > west - dx) & (x < east + dx) & (y > south - dy) & (y < north + dy)
        return np.flatnonzero(is_near & ((cell < 0) | (self.raster[cell] != np.arange(len(x)))))

    def cells_of(self, x: np.ndarray, y: np.ndarray, visible: np.ndarray) -> np.ndarray:
        """Each target's place in the raster, or -1 if the tree is to serve it."""
        return np.where(visible >= self.min_visible, self._cells(x, y, 0), -1)

    def _cells(self, x: np.ndarray, y: np.ndarray, beyond: int) -> np.ndarray:
        """Each point's place in the padded raster, or -1.

        A point has a place if it lies on a cell centre, at most `beyond` cells outside the grid.
        """
        grid = self.grid
        at = (grid.north - y) / grid.cell_height - 0.5, (x - grid.west) / grid.cell_width - 0.5
        row, column = whole = [np.rint(along_axis) for along_axis in at]
        on = np.ones(len(x), bool)
        for exact, rounded, size in zip(at, whole, grid.shape):
            on &= (
                (np.abs(exact - rounded) < ON_THE_LATTICE)
                & (rounded >= -beyond)
                & (rounded < size + beyond)
            )
        return np.where(on, (row + self.rim) * self.shape[1] + column + self.rim, -1).astype(
            np.int64
        )


@lru_cache(maxsize=16)
def _offsets(
    metric: tuple[float, ...], sides: tuple[float, float], search: Search
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(sectors, n) rows, columns and squared distances of the cells around a target.

    Each sector lists its cells from the nearest on, under the `metric` of the search ellipse. A
    sector that runs out is padded with the smallest distance that was left out.
    """
    a, b, c, d = metric
    sectors = search.usable_sectors
    down, across = np.mgrid[-_FARTHEST : _FARTHEST + 1, -_FARTHEST : _FARTHEST + 1].reshape(2, -1)
    dx, dy = across * sides[0], -down * sides[1]
    u, v = a * dx + b * dy, c * dx + d * dy
    distance = u * u + (v * v + 1e-300)
    # An ellipse that reached beyond the square would have holes.
    squared_radius = distance[np.maximum(np.abs(down), np.abs(across)) == _FARTHEST].min()
    squared_radius = min(
        squared_radius, np.partition(distance, _MAX_OFFSETS)[_MAX_OFFSETS], search.squared_reach
    )
    near = np.flatnonzero(distance < squared_radius * (1 - 1e-6))
    near = near[np.argsort(distance[near], kind="stable")]
    sector = sector_of(u[near], v[near], sectors)
    length = -(-np.bincount(sector, minlength=1).max() // AT_A_TIME) * AT_A_TIME + 1
    steps = np.zeros((2, sectors, length), int)
    distances = np.full((sectors, length), squared_radius * (1 - 1e-6))
    for number in range(sectors):
        in_sector = near[sector == number]
        steps[:, number, : len(in_sector)] = (down[in_sector], across[in_sector])
        distances[number, : len(in_sector)] = distance[in_sector]
    return steps[0], steps[1], distances
