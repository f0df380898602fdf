"""Kriging stencils: the neighbours and weights that the cells of a periodic path share.

Each stencil is found once, by the ordinary search and solver, on a small grid without measurements.
A cell takes its stencil's weights if all the stencil's neighbours are there, and no other known
point is nearer than they are. If measurements are nearer, they replace the farthest neighbours of
their sectors, and only the solve is repeated. In the choice of neighbours, a measurement counts as
lying at the centre of its cell. The solve uses its true position.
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
_TEMPLATE_RADIUS = 24
# What a raster of point numbers holds where a cell has no point, and where it has several.
_EMPTY = 2**31 - 1
_SEVERAL = -1
_STEPS_PER_PIECE = 32_768
# Distances that differ by less than this share are equal.
_ROUNDING = 1e-9
# What a step still needs after its stencil has been tried. A solve with k irregular neighbours has
# the code _SOLVE + k.
_NOTHING = 0
_SEARCH = 1
_SOLVE = 2


class Stencil(NamedTuple):
    """Offsets are (n, 2) rows and columns, by sector and then by distance.

    Attributes
    ----------
    weights, std : of kriging where there are no measurements
    candidates : the offsets of the neighbours, and of all nearer cells in their sectors
    is_neighbour : for each candidate
    quotas, sizes : (sectors,) how many neighbours and how many candidates each sector has
    """

    weights: np.ndarray
    std: float
    candidates: np.ndarray
    is_neighbour: np.ndarray
    quotas: np.ndarray
    sizes: np.ndarray


class Stencils(NamedTuple):
    """Stencils side by side. `number[power · PHASES + phase]` is a cell's, or -1 if it has none.

    The candidates of stencil k in sector s start at `starts[k · sectors + s]`.
    """

    number: np.ndarray
    weights: np.ndarray
    std: np.ndarray
    candidates: np.ndarray
    is_neighbour: np.ndarray
    quotas: np.ndarray
    starts: np.ndarray


class Unfinished(NamedTuple):
    """The steps of a plan that have neighbours but no weights, and those that have neither."""

    to_solve: np.ndarray
    to_search: np.ndarray


def apply_stencils(
    plan: Plan,
    stencils: Stencils,
    path: PeriodicPath,
    grid: Grid,
    cells: np.ndarray,
    known: Samples,
) -> Unfinished:
    """Give each step of the plan its stencil's neighbours and weights, where the stencil fits.

    Step i draws `cells[i]`, and has the point number len(known) + i. Returns the other steps: those
    that have their neighbours but need a solve, and those that need a search too.
    """
    margin = int(np.abs(stencils.candidates).max())
    numbers, places = _point_numbers(grid, margin, known, cells)
    strides = np.array([numbers.shape[1], 1])
    flat = stencils._replace(candidates=(stencils.candidates @ strides).astype(np.int32))
    which = stencils.number.take(np.minimum(path.power, _LATTICES) * PHASES + path.phase)
    steps = plan.neighbours, plan.weights, plan.std
    is_irregular = np.append(_is_irregular(known, grid), False)

    def fill(piece: slice) -> np.ndarray:
        needs = np.full(piece.stop - piece.start, _SEARCH, np.int16)
        _apply(tuple(flat), numbers.ravel(), places, which, is_irregular, piece.start, steps, needs)
        return needs

    needs = np.concatenate(list(in_threads(fill, slices(len(cells), _STEPS_PER_PIECE))))
    to_solve = np.flatnonzero(needs >= _SOLVE)
    # Systems are solved side by side, at the pace of the one with the most irregular neighbours.
    to_solve = to_solve[np.argsort(needs[to_solve], kind="stable")]
    return Unfinished(to_solve=to_solve, to_search=np.flatnonzero(needs == _SEARCH))


@lru_cache(maxsize=4)
def stencils_of(
    turns: tuple[int, ...],
    sides: tuple[float, float],
    variogram: Variogram,
    search: Search,
    method: str,
) -> Stencils | None:
    """The stencils of all lattices and phases, in arrays for the kernel, or None if none is usable.

    They hold for a periodic path with these `turns`, on cells whose width and height are `sides`.
    """
    usable = {
        power * PHASES + phase: stencil
        for power in range(_LATTICES)
        for phase, stencil in _on_one_lattice(turns, sides, 2**power, variogram, search, method)
    }
    if not usable:
        return None
    number = np.full((_LATTICES + 1) * PHASES, -1, np.int32)
    number[list(usable)] = np.arange(len(usable))
    weights, std, candidates, is_neighbour, quotas, sizes = zip(*usable.values())
    return Stencils(
        number=number,
        weights=np.array(weights, np.float32),
        std=np.array(std, np.float32),
        candidates=np.concatenate(candidates),
        is_neighbour=np.concatenate(is_neighbour),
        quotas=np.array(quotas, np.int64),
        starts=np.append(0, np.cumsum(sizes)),
    )


def _on_one_lattice(
    turns: tuple[int, ...],
    sides: tuple[float, float],
    spacing: int,
    variogram: Variogram,
    search: Search,
    method: str,
) -> list[tuple[int, Stencil]]:
    """Each phase and its stencil, for the lattice with this `spacing` in cells.

    The path is laid on a template grid with no data, and one period in its middle is kriged. A
    phase has no stencil if its system is nearly singular, or if it has too few neighbours.
    """
    count = 2 * _TEMPLATE_RADIUS + PERIOD
    template = Grid(0.0, 0.0, spacing * sides[0], spacing * sides[1], count, count)
    path = periodic_path(template, template.cells(), turns, np.random.default_rng(0), (0, 0))
    x, y = template.centres(path.order)
    node = np.column_stack(np.divmod(path.order, count))
    in_the_middle = ((node >= _TEMPLATE_RADIUS) & (node < _TEMPLATE_RADIUS + PERIOD)).all(axis=1)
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
        stencil = around.stencil(offsets, solved.weights[k], solved.variance[k] ** 0.5)
        if stencil is not None:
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
        radius = spacing * _TEMPLATE_RADIUS
        down, across = np.mgrid[-radius : radius + 1, -radius : radius + 1]
        u, v = np.tensordot(ellipse, [across * sides[0], -down * sides[1]], 1)
        return cls(u * u + v * v, sector_of(u, v, search.usable_sectors), search)

    def stencil(self, neighbours: np.ndarray, weights: np.ndarray, std: float) -> Stencil | None:
        """The stencil with these (n, 2) offsets of its `neighbours`.

        Its candidates are the neighbours, and all cells nearer than the farthest neighbour of their
        sector. The result is None if a sector lacks its share of neighbours, or if the candidates
        reach the template's edge.
        """
        radius = len(self.distance) // 2
        sectors = self.search.usable_sectors
        if np.abs(neighbours).max() >= radius:
            return None
        at = tuple((neighbours + radius).T)
        quotas = np.bincount(self.sector[at], minlength=sectors)
        farthest = np.zeros(sectors)
        np.maximum.at(farthest, self.sector[at], self.distance[at])
        is_candidate = self.distance < (farthest * (1 - _ROUNDING))[self.sector]
        is_candidate[at] = is_candidate[radius, radius] = True
        candidates = self._in_order(np.argwhere(is_candidate))[0] - radius
        if quotas.min() < self.search.neighbours // sectors or np.abs(candidates).max() >= radius:
            return None
        is_neighbour = np.zeros_like(is_candidate)
        is_neighbour[at] = True
        return Stencil(
            weights=weights[self._in_order(neighbours + radius)[1]],
            std=std,
            candidates=candidates,
            is_neighbour=is_neighbour[tuple((candidates + radius).T)],
            quotas=quotas,
            sizes=np.bincount(self.sector[is_candidate], minlength=sectors),
        )

    def _in_order(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(n, 2) cells sorted by sector, distance and place, and the order that sorts them."""
        row, column = cells.T
        order = np.lexsort((column, row, self.distance[row, column], self.sector[row, column]))
        return cells[order], order


def _point_numbers(
    grid: Grid, margin: int, known: Samples, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A raster of each cell's point number, with a `margin`, and the flat places of `cells` in it.

    Known points are numbered first, and then the `cells`. A cell with no point holds _EMPTY, and a
    cell with more than one holds _SEVERAL.
    """
    numbers = np.full((grid.rows + 2 * margin, grid.columns + 2 * margin), _EMPTY, np.int32)
    flat = numbers.ravel()
    width = numbers.shape[1]
    places = cells + cells // grid.columns * (2 * margin) + margin * (width + 1)
    flat[places] = np.arange(len(known), len(known) + len(cells), dtype=np.int32)
    row, column = grid.locate(known.x, known.y)
    row, column = row + margin, column + margin
    near = np.flatnonzero((row >= 0) & (row < len(numbers)) & (column >= 0) & (column < width))
    at = row[near] * width + column[near]
    is_simulated = flat[at] != _EMPTY
    flat[at] = near
    flat[at[is_simulated | (flat[at] != near)]] = _SEVERAL
    return numbers, places


def _is_irregular(known: Samples, grid: Grid) -> np.ndarray:
    """Whether each point has an error or lies off its cell's centre, so that no stencil fits."""
    x, y = grid.centre(*grid.locate(known.x, known.y))
    is_off_centre = np.hypot(known.x - x, known.y - y) >= ON_THE_LATTICE * grid.cell_size
    return np.asarray(is_off_centre | (known.error > 0))


@kernel
def _apply(
    stencils: tuple,
    numbers: np.ndarray,
    places: np.ndarray,
    which: np.ndarray,
    is_irregular: np.ndarray,
    first: int,
    plan: tuple,
    needs: np.ndarray,
) -> None:
    """Choose the neighbours of the steps from `first` on, and note what each still `needs`.

    A step gets its stencil's weights if its neighbours are exactly the stencil's, and none of them
    is irregular. Otherwise it needs a solve, or a search if no neighbours could be chosen.
    `is_irregular` has an entry for each known point, and a last one for all simulated cells.
    """
    known = len(is_irregular) - 1
    _, shared_weights, shared_std, offsets, is_neighbour, quotas, starts = stencils
    neighbours, weights, std = plan
    for step in range(first, first + len(needs)):
        stencil = which[step]
        if stencil < 0:
            continue
        chosen = neighbours[step]
        candidates = offsets, is_neighbour, quotas[stencil], starts[stencil * quotas.shape[1] :]
        differing, lowest = _choose_nearest(numbers, places[step], known + step, candidates, chosen)
        if lowest == _SEVERAL:
            continue
        irregular = 0
        for k in range(len(chosen) if lowest < known else 0):
            irregular += is_irregular[np.uint64(min(chosen[k], known))]
        if differing or irregular:
            needs[step - first] = _SOLVE + irregular
            continue
        for k in range(len(chosen)):
            weights[step, k] = shared_weights[stencil, k]
        std[step] = shared_std[stencil]
        needs[step - first] = _NOTHING


@helper
def _choose_nearest(
    numbers: np.ndarray, place: int, point: int, candidates: tuple, chosen: np.ndarray
) -> tuple[int, int]:
    """Put the first candidates of each sector that come before this `point` into `chosen`.

    Returns how many choices differ from the stencil's, and the lowest point number that was met.
    That is _SEVERAL if a cell holds several points, and also if a sector has too few.
    """
    offsets, is_neighbour, quotas, starts = candidates
    taken = 0
    differing = 0
    lowest = point
    for sector in range(len(quotas)):
        wanted = taken + quotas[sector]
        for k in range(starts[sector], starts[sector + 1]):
            neighbour = numbers[np.uint64(place + offsets[np.uint64(k)])]
            chosen[np.uint64(taken)] = neighbour
            lowest = min(lowest, neighbour)
            taken += neighbour < point
            differing += (neighbour < point) != is_neighbour[np.uint64(k)]
            if taken == wanted:
                break
        if taken < wanted:
            return differing, _SEVERAL
    return differing, lowest
