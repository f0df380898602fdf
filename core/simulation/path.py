"""The multigrid path (Tran 1994): the order in which a simulation visits cells.

Early cells are far apart, so that a few neighbours carry the long range of the variogram. Each
lattice fills the centres of the previous lattice's squares before the middles of their sides.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..records.grid import Grid

# In steps of a lattice: the order of a periodic path repeats after so many, down and across.
PERIOD = 8
PHASES = PERIOD**2


def multigrid_path(
    grid: Grid,
    cells: np.ndarray,
    rng: np.random.Generator,
    in_rows: bool = False,
    origin: tuple[int, ...] | None = None,
) -> np.ndarray:
    """An order for the cells: from the coarsest lattice to the finest, at random within each.

    With `in_rows`, each lattice is taken row by row, which is faster to follow. The lattices lie at
    random, unless `origin` gives the top left cell's row and column in a larger grid.
    """
    shuffle = np.arange(len(cells)) if in_rows else rng.permutation(len(cells))
    row, column = _on_the_lattices(grid, cells[shuffle], rng, origin)
    power, is_centre = _lattice_of(row, column, _coarsest_spacing(grid))
    level = (2 * power + is_centre).astype(np.int8)
    return shuffle[np.argsort(-level, kind="stable")]


@dataclass(frozen=True)
class PeriodicPath:
    """A multigrid path whose random order repeats every `PERIOD` steps of each lattice.

    A cell's phase is its place in that repeating square. Away from measurements and edges, all
    cells of one lattice and one phase have the same pattern of earlier cells around them.

    Attributes
    ----------
    turns : for each phase, when it is visited within a lattice
    order : positions in the given cells, in the order of the visit
    power : for each cell in that order, log₂ of the spacing of its lattice
    phase : for each cell in that order
    """

    turns: tuple[int, ...]
    order: np.ndarray
    power: np.ndarray
    phase: np.ndarray


def periodic_path(
    grid: Grid,
    cells: np.ndarray,
    turns: tuple[int, ...],
    rng: np.random.Generator,
    origin: tuple[int, ...] | None = None,
) -> PeriodicPath:
    """The path that visits the lattices from coarse to fine, and each by the `turns` of its phases.

    A cell's phase is its place in the repeating square of PERIOD × PERIOD steps of its lattice.
    Cells of one lattice and one phase keep their given order.
    """
    row, column = _on_the_lattices(grid, cells, rng, origin)
    power, is_centre = _lattice_of(row, column, _coarsest_spacing(grid))
    phase = ((row >> power) & PERIOD - 1) * PERIOD + ((column >> power) & PERIOD - 1)
    stage = np.array(turns, np.int32).take(phase) - PHASES * (2 * power + is_centre)
    order = np.argsort(stage.astype(np.int16), kind="stable")
    return PeriodicPath(turns=turns, order=order, power=power[order], phase=phase[order])


def _coarsest_spacing(grid: Grid) -> int:
    return 1 << max(grid.shape).bit_length()


def _on_the_lattices(
    grid: Grid, cells: np.ndarray, rng: np.random.Generator, origin: tuple[int, ...] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of cells, counted from a node that all lattices share."""
    coarsest = _coarsest_spacing(grid)
    row, column = (index.astype(np.int32) for index in np.divmod(cells, grid.columns))
    row += int(rng.integers(coarsest) if origin is None else origin[0] % coarsest)
    column += int(rng.integers(coarsest) if origin is None else origin[1] % coarsest)
    return row, column


def _lattice_of(
    row: np.ndarray, column: np.ndarray, coarsest: int
) -> tuple[np.ndarray, np.ndarray]:
    """log₂ of the spacing of each cell's lattice, and whether it is the centre of a square.

    The spacing is the lowest bit that is set in the cell's row or its column.
    """
    either = row | column | coarsest
    spacing = either & -either
    power = np.frexp(spacing.astype(np.float32))[1] - 1
    return power, row & column & spacing > 0
