"""What the tiled functions yield."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .grid import Window

# Fixed, so that a result does not depend on how much memory there is.
TILE_SIDE = 512
# Realizations that are simulated in one pass over the tiles, and share its path.
MOST_AT_ONCE = 128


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
