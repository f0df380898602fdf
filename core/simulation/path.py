"""The multigrid random path (Tran 1994): the order in which a simulation visits cells."""

from __future__ import annotations

import numpy as np

from ..records.grid import Grid


def multigrid_path(
    grid: Grid,
    cells: np.ndarray,
    rng: np.random.Generator,
    in_rows: bool = False,
    origin: tuple[int, ...] | None = None,
) -> np.ndarray:
    """An order for the cells: from the coarsest lattice to the finest, at random within each.

    Early cells are far apart, so a few neighbours carry the long range of the variogram. Each
    lattice fills the centres of the last one's squares before the middles of their sides. With
    `in_rows`, each lattice is taken row by row, which is kinder to the cache. The lattices lie at
    random, unless `origin` gives the top left cell's row and column in a larger grid's.
    """
    coarsest = 1 << max(grid.shape).bit_length()
    shuffle = np.arange(len(cells)) if in_rows else rng.permutation(len(cells))
    row, column = np.divmod(cells[shuffle], grid.columns)
    row += rng.integers(coarsest) if origin is None else origin[0] % coarsest
    column += rng.integers(coarsest) if origin is None else origin[1] % coarsest
    # A cell's lattice has the spacing of the lowest bit that is set in its row or its column.
    either = row | column | coarsest
    spacing = either & -either
    level = 2 * np.log2(spacing).astype(np.int8) + (row & column & spacing > 0)
    return shuffle[np.argsort(-level, kind="stable")]
