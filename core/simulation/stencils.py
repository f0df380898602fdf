"""Kriging stencils: the neighbours and weights that the cells of a periodic path share.

Each stencil is found once, by the usual search and solver, on a small grid without measurements.
A cell takes its stencil only if all the stencil's neighbours are there, and no other known point
is nearer than they are. So the stencil is what the cell's own search and solve would have given.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..common.threads import in_threads, slices
from ..compute.jit import helper, kernel
from ..kriging.assembly import ON_THE_LATTICE
from ..kriging.sectors import sector_of
from ..kriging.system import KrigingSystem, Targets
from ..records.grid import Grid
from ..records.kriging import Search
from ..records.plan import Plan
from ..records.samples import Samples
from ..records.variogram import Variogram
from .path import PERIOD, PHASES, PeriodicPath, periodic_path

# The lattices with spacings of 1, 2 and 4 cells have stencils. They hold 98% of all cells.
_LATTICES = 3
# In steps of a lattice: a stencil that would reach farther is not used.
_REACH = 24
# What a raster of point numbers holds where there is no point, and where a point is off the cell's
# centre or has an error.
_EMPTY, _IRREGULAR = 2**31 - 1, -1
_STEPS_PER_PIECE = 32_768


class Stencil(NamedTuple):
    """Offsets are (n, 2) rows and columns. The `vacant` cells must not be known yet."""

    neighbours: np.ndarray
    weights: np.ndarray
    std: float
    vacant: np.ndarray


class Stencils(NamedTuple):
    """Stencils side by side. `number[power · PHASES + phase]` is a cell's, or -1 if it has none.

    The `vacant` offsets of stencil k are those from `starts[k]` to `starts[k + 1]`.
    """

    number: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    std: np.ndarray
    vacant: np.ndarray
    starts: np.ndarray


def apply_stencils(
    plan: Plan,
    stencils: Stencils,
    path: PeriodicPath,
    grid: Grid,
    cells: np.ndarray,
    known: Samples,
) -> np.ndarray:
    """Fill the steps of the plan at which a stencil fits, and return the other steps.

    Step i draws `cells[i]`, and has the point number len(known) + i.
    """
    margin = int(np.abs(stencils.neighbours).max()) + int(np.abs(stencils.vacant).max())
    numbers, places = _point_numbers(grid, margin, known, cells)
    strides = np.array([numbers.shape[1], 1])
    flat = stencils._replace(
        neighbours=(stencils.neighbours @ strides).astype(np.int32),
        vacant=(stencils.vacant @ strides).astype(np.int32),
    )
    which = stencils.number.take(np.minimum(path.power, _LATTICES) * PHASES + path.phase)
    steps = plan.neighbours, plan.weights, plan.std

    def fill(piece: slice) -> np.ndarray:
        fits = np.zeros(piece.stop - piece.start, bool)
        _apply(tuple(flat), numbers.ravel(), places, which, len(known), piece.start, steps, fits)
        return piece.start + np.flatnonzero(~fits)

    return np.concatenate(list(in_threads(fill, slices(len(cells), _STEPS_PER_PIECE))))


@lru_cache(maxsize=4)
def stencils_of(
    turns: tuple[int, ...],
    sides: tuple[float, float],
    variogram: Variogram,
    search: Search,
    method: str,
) -> Stencils | None:
    """For a path with these `turns`, on cells with these `sides`. None if no stencil is usable."""
    usable = {
        power * PHASES + phase: stencil
        for power in range(_LATTICES)
        for phase, stencil in _on_one_lattice(turns, sides, 2**power, variogram, search, method)
    }
    if not usable:
        return None
    number = np.full((_LATTICES + 1) * PHASES, -1, np.int32)
    number[list(usable)] = np.arange(len(usable))
    neighbours, weights, std, vacant = zip(*usable.values())
    return Stencils(
        number=number,
        neighbours=np.array(neighbours),
        weights=np.array(weights, np.float32),
        std=np.array(std, np.float32),
        vacant=np.concatenate(vacant),
        starts=np.cumsum([0, *map(len, vacant)]),
    )


def _on_one_lattice(
    turns: tuple[int, ...],
    sides: tuple[float, float],
    spacing: int,
    variogram: Variogram,
    search: Search,
    method: str,
) -> list[tuple[int, Stencil]]:
    """Each phase and its stencil, from the middle of a template that has this lattice's nodes."""
    count = 2 * _REACH + PERIOD
    template = Grid(0.0, 0.0, spacing * sides[0], spacing * sides[1], count, count)
    path = periodic_path(template, template.cells(), turns, np.random.default_rng(0), (0, 0))
    x, y = template.centres(path.order)
    node = np.column_stack(np.divmod(path.order, count))
    in_the_middle = ((node >= _REACH) & (node < _REACH + PERIOD)).all(axis=1)
    steps = np.flatnonzero(in_the_middle & (path.power == 0))
    system = KrigingSystem(x, y, np.zeros(len(x)), [variogram], search, method)
    targets = Targets.at(x[steps], y[steps], steps)
    solved, jitter = system.weigh(targets, system.neighbours(targets))
    around = _Surrounding.of(sides, spacing, system.covariances.ellipses[0], search)
    stencils = []
    for k, step in enumerate(steps):
        if jitter[k] or np.count_nonzero(solved.neighbours[k] >= 0) < search.neighbours:
            continue
        offsets = spacing * (node[solved.neighbours[k]] - node[step])
        vacant = around.nearer_than(offsets)
        if vacant is not None:
            stencil = Stencil(offsets, solved.weights[k], solved.variance[k] ** 0.5, vacant)
            stencils.append((int(path.phase[step]), stencil))
    return stencils


class _Surrounding(NamedTuple):
    """Squares of cells around a target: their squared `distance` in the search, and `sector`."""

    distance: np.ndarray
    sector: np.ndarray
    search: Search

    @classmethod
    def of(
        cls, sides: tuple[float, float], spacing: int, ellipse: np.ndarray, search: Search
    ) -> _Surrounding:
        reach = spacing * _REACH
        down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1]
        u, v = np.tensordot(ellipse, [across * sides[0], -down * sides[1]], 1)
        return cls(u * u + v * v, sector_of(u, v, search.usable_sectors), search)

    def nearer_than(self, neighbours: np.ndarray) -> np.ndarray | None:
        """The offsets of all other cells that are nearer than a neighbour in their sector.

        It is None if a sector lacks its share, or if the neighbours reach the template's edge.
        """
        reach, sectors = len(self.distance) // 2, self.search.usable_sectors
        if np.abs(neighbours).max() >= reach:
            return None
        at = tuple((neighbours + reach).T)
        counts = np.bincount(self.sector[at], minlength=sectors)
        farthest = np.zeros(sectors)
        np.maximum.at(farthest, self.sector[at], self.distance[at])
        nearer = self.distance < (farthest * (1 - 1e-9))[self.sector]
        nearer[at] = False
        nearer[reach, reach] = True
        vacant = np.argwhere(nearer) - reach
        if counts.min() < self.search.neighbours // sectors or np.abs(vacant).max() >= reach:
            return None
        return vacant


def _point_numbers(
    grid: Grid, margin: int, known: Samples, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A raster with a margin that holds each cell's point number, and the `cells` in it."""
    numbers = np.full((grid.rows + 2 * margin, grid.columns + 2 * margin), _EMPTY, np.int32)
    flat, width = numbers.ravel(), numbers.shape[1]
    places = cells + cells // grid.columns * (2 * margin) + margin * (width + 1)
    flat[places] = np.arange(len(known), len(known) + len(cells), dtype=np.int32)
    row, column = grid.locate(known.x, known.y)
    x, y = grid.centre(row, column)
    is_regular = np.hypot(known.x - x, known.y - y) < ON_THE_LATTICE * grid.cell_size
    is_regular &= known.error == 0
    row, column = row + margin, column + margin
    near = np.flatnonzero((row >= 0) & (row < len(numbers)) & (column >= 0) & (column < width))
    at = row[near] * width + column[near]
    flat[at] = near
    is_alone = flat[at] == near
    flat[at[~(is_alone & is_regular[near])]] = _IRREGULAR
    return numbers, places


@kernel
def _apply(
    stencils: tuple,
    numbers: np.ndarray,
    places: np.ndarray,
    which: np.ndarray,
    known: int,
    first: int,
    plan: tuple,
    fits: np.ndarray,
) -> None:
    _, offsets, shared_weights, shared_std, vacant, starts = stencils
    neighbours, weights, std = plan
    for step in range(first, first + len(fits)):
        stencil, place, point = which[step], places[step], known + step
        if stencil < 0:
            continue
        if not _are_unknown(numbers, place, vacant[starts[stencil] : starts[stencil + 1]], point):
            continue
        lowest, highest = np.int32(0), np.int32(0)
        for k in range(offsets.shape[1]):
            neighbour = numbers[np.uint64(place + offsets[stencil, k])]
            neighbours[step, k] = neighbour
            lowest, highest = min(lowest, neighbour), max(highest, neighbour)
        if lowest != _IRREGULAR and highest < point:
            for k in range(offsets.shape[1]):
                weights[step, k] = shared_weights[stencil, k]
            std[step] = shared_std[stencil]
            fits[step - first] = True


@helper
def _are_unknown(numbers: np.ndarray, place: int, offsets: np.ndarray, point: int) -> bool:
    """Whether no cell at these offsets holds a point that comes before this one."""
    lowest = np.int32(_EMPTY)
    for k in range(len(offsets)):
        lowest = min(lowest, numbers[np.uint64(place + offsets[k])])
    return lowest >= point
