"""Parts of an area that each have their own variogram."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..common.feedback import require
from ..common.storage import ADDED
from .grid import Extent, Grid
from .variogram import Variogram

MAX_ZONES = 1000


@dataclass(frozen=True)
class Zones:
    """`labels` is a raster of positions in `variograms`, with -1 where the global model holds.

    A variogram of None is yet to be fitted. `names` are for the log. A part of larger zones has
    their border `width`. Zones that were fitted by likelihood have `levels`, which are the root
    mean square of the local roughness at each zone's measurements. Their borders are blended.
    """

    grid: Grid
    labels: np.ndarray
    variograms: tuple[Variogram | None, ...]
    names: tuple[str, ...] = ()
    width: float | None = None
    levels: tuple[float, ...] = field(default=(), metadata=ADDED)

    def __post_init__(self) -> None:
        count = len(self.variograms)
        require(
            count <= MAX_ZONES, f"There are {count} zones. Merge them into {MAX_ZONES} or fewer."
        )
        labels = self.grid.checked(self.labels, "raster of zones").astype(np.int16)
        require(
            labels.max() >= 0 or self.width,
            "No zone covers any cell of the grid. Check their position and CRS.",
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

    def around(self, extent: Extent) -> Zones:
        """The part that decides the zones within an extent."""
        window = self.grid.window(extent, 3 * self.border_width)
        part = self.grid.part(*window)
        labels = self.labels[window]
        return replace(self, grid=part, labels=labels, width=self.border_width)

    @property
    def border_width(self) -> float:
        """How far a border may wander: a sixteenth of a typical zone's width, or two cells."""
        if self.width:
            return self.width
        present = np.count_nonzero(np.bincount(self.labels.ravel() + 1))
        return self.grid.cell_size * max(2.0, math.sqrt(self.grid.size / present) / 16)
