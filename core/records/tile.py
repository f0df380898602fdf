"""The tiles of a large grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .grid import Grid, Window
from .samples import Samples

# Fixed, so that a result does not depend on how much memory there is.
TILE_SIDE = 512
# Realizations that are simulated in one pass over the tiles, and share its path.
MAX_AT_ONCE = 128


@dataclass(frozen=True)
class Tile:
    """(bands, rows, columns) values of a window of the grid, for the bands from `first` on.

    `checkpoint` names the folder that holds the run, to be deleted once its result is safe.
    """

    top: int
    left: int
    first: int
    values: np.ndarray
    seed: int
    checkpoint: str

    @property
    def window(self) -> Window:
        _, rows, columns = self.values.shape
        return slice(self.top, self.top + rows), slice(self.left, self.left + columns)


def best_surveyed(samples: Samples, grid: Grid, side: int = TILE_SIDE) -> tuple[Window, int]:
    """The tile that holds the most measurements, and their number."""
    cell = grid.cell_of(samples.x, samples.y)
    row, column = (index // side for index in np.divmod(cell[cell >= 0], grid.columns))
    counts = np.bincount(row * -(-grid.columns // side) + column, minlength=1)
    return grid.blocks(side)[counts.argmax()], int(counts.max())
