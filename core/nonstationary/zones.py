"""Parts of an area that each have their own variogram."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..feedback import require
from ..grid import Grid
from ..variogram.model import Variogram

MOST_ZONES = 1000


@dataclass(frozen=True)
class Zones:
    """`labels` is a raster of positions in `variograms`, with -1 where the global model holds.

    A variogram of None is yet to be fitted. `names` are for the log.
    """

    grid: Grid
    labels: np.ndarray
    variograms: tuple[Variogram | None, ...]
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.variograms)
        require(
            count <= MOST_ZONES, f"There are {count} zones. Merge them into {MOST_ZONES} or fewer."
        )
        labels = self.grid.checked(self.labels, "raster of zones").astype(np.int16)
        require(
            labels.max() >= 0, "No zone covers any cell of the grid. Check their position and CRS."
        )
        require(
            labels.max() < count,
            "A zone's label has no entry among the variograms. Add None for it.",
        )
        object.__setattr__(self, "labels", labels)
        object.__setattr__(self, "names", self.names or tuple(str(k + 1) for k in range(count)))

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The zone of points, where the global model counts as one more zone at the end."""
        return self.grid.nearest(self.labels, x, y) % np.int16(len(self.variograms) + 1)

    @property
    def border_width(self) -> float:
        """How far a border may wander: a sixteenth of a typical zone's width, or two cells."""
        present = len(np.unique(self.labels))
        return self.grid.cell_size * max(2.0, math.sqrt(self.grid.size / present) / 16)
