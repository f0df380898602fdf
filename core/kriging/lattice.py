"""Points at the centres of a grid's cells, whose neighbours lie at offsets that are known ahead."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..records.grid import Grid
from ..records.kriging import Search
from .assembly import ON_THE_LATTICE
from .sectors import TINY, sector_of
from .tree import Tree

# Offsets are tried so many at a time, up to about so many in all. Beyond, the tree is quicker.
AT_A_TIME = 8
_MAX_OFFSETS = 6400
_FARTHEST = 128
_EMPTY = 2**31 - 1
# Distances that differ by less than this share may be equal but for rounding.
_ROUNDING = 1e-6
# Judgement: the offsets must be expected to find this many times the wanted neighbours. Points are
# taken to cover at least one cell in so many.
_SPARE_NEIGHBOURS = 1.5
_MAX_CELLS_PER_POINT = 4


@dataclass(frozen=True)
class Lattice:
    """The points on a grid and around it, as a raster of their indices, and a tree of the `others`.

    Attributes
    ----------
    points : (n, 2 or more) x and y first
    rim : the number of cells by which the flat `raster` extends beyond the grid
    offsets, distances : (sectors, n) steps in the flat raster and their squared lengths, shortest
        first. The last distance of each sector is that from which on offsets are left out.
    is_useful : whether more points lie on cell centres than between them
    min_visible : a target that sees fewer points than this would leave most sectors unfilled
    """

    grid: Grid
    points: np.ndarray
    rim: int
    raster: np.ndarray
    offsets: np.ndarray
    distances: np.ndarray
    others: Tree
    is_useful: bool
    min_visible: float

    @classmethod
    def of(cls, grid: Grid, points: np.ndarray, metric: np.ndarray, search: Search) -> Lattice:
        """Sort the points into the raster and the tree, for a search with this (2, 2) metric."""
        x, y = points[:, 0], points[:, 1]
        sides = grid.cell_width, grid.cell_height
        down, across, distances = _offsets(tuple(metric.ravel()), sides, search)
        rim = int(max(np.abs(down).max(), np.abs(across).max()))
        columns = grid.columns + 2 * rim
        cell = _places(grid, rim, x, y, beyond=rim)
        raster = _first_point_of_each_cell(cell, (grid.rows + 2 * rim) * columns)
        is_in_raster = (cell >= 0) & (raster[cell] == np.arange(len(x)))
        # Points far beyond the raster cannot be nearer than the ones in it.
        others = np.flatnonzero(_is_near(grid, rim + 1, x, y) & ~is_in_raster)
        covered_cells = min(grid.size, _MAX_CELLS_PER_POINT * len(x))
        return cls(
            grid=grid,
            points=points,
            rim=rim,
            raster=raster,
            offsets=(down * columns + across).astype(np.int32),
            distances=distances,
            others=Tree(x[others], y[others]).renumbered(others),
            is_useful=np.count_nonzero(cell >= 0) > len(others),
            min_visible=_SPARE_NEIGHBOURS * search.neighbours * covered_cells / _MAX_OFFSETS,
        )

    def cells_of(self, x: np.ndarray, y: np.ndarray, visible: np.ndarray) -> np.ndarray:
        """Each target's place in the raster, or -1 if the tree is to serve it."""
        places = _places(self.grid, self.rim, x, y, beyond=0)
        return np.where(visible >= self.min_visible, places, -1)


def _first_point_of_each_cell(cell: np.ndarray, size: int) -> np.ndarray:
    raster = np.full(size, _EMPTY, np.int32)
    last_to_first = np.flatnonzero(cell >= 0)[::-1]
    raster[cell[last_to_first]] = last_to_first
    return raster


def _is_near(grid: Grid, cells: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether points lie in the grid, or less than so many `cells` outside it."""
    west, south, east, north = grid.extent
    dx, dy = cells * grid.cell_width, cells * grid.cell_height
    return np.asarray((x > west - dx) & (x < east + dx) & (y > south - dy) & (y < north + dy))


def _places(grid: Grid, rim: int, x: np.ndarray, y: np.ndarray, beyond: int) -> np.ndarray:
    """Each point's flat index in the grid padded with a `rim` of cells, or -1.

    A point has an index if it lies on a cell centre, at most `beyond` cells outside the grid.
    """
    position = (grid.north - y) / grid.cell_height - 0.5, (x - grid.west) / grid.cell_width - 0.5
    row, column = (np.rint(along_axis) for along_axis in position)
    has_place = np.ones(len(x), bool)
    for exact, rounded, size in zip(position, (row, column), grid.shape):
        has_place &= np.abs(exact - rounded) < ON_THE_LATTICE
        has_place &= (rounded >= -beyond) & (rounded < size + beyond)
    place = (row + rim) * (grid.columns + 2 * rim) + column + rim
    return np.where(has_place, place, -1).astype(np.int64)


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
    distance = u * u + (v * v + TINY)
    # An ellipse that reached beyond the square would have holes.
    squared_radius = distance[np.maximum(np.abs(down), np.abs(across)) == _FARTHEST].min()
    squared_radius = min(
        squared_radius, np.partition(distance, _MAX_OFFSETS)[_MAX_OFFSETS], search.squared_reach
    )
    near = np.flatnonzero(distance < squared_radius * (1 - _ROUNDING))
    near = near[np.argsort(distance[near], kind="stable")]
    sector = sector_of(u[near], v[near], sectors)
    length = -(-np.bincount(sector, minlength=1).max() // AT_A_TIME) * AT_A_TIME + 1
    steps = np.zeros((2, sectors, length), int)
    distances = np.full((sectors, length), squared_radius * (1 - _ROUNDING))
    for number in range(sectors):
        in_sector = near[sector == number]
        steps[:, number, : len(in_sector)] = (down[in_sector], across[in_sector])
        distances[number, : len(in_sector)] = distance[in_sector]
    return steps[0], steps[1], distances
