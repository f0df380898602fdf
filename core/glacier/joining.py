"""Joins new draws of an area to an existing ensemble, by conditioning by kriging.

joined = new + kriged(old − new), where the difference is known around the area, and is zero at the
radar within it (Chilès and Delfiner 2012).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..records.grid import Grid
from ..records.kriging import Search
from ..records.model import Model
from ..records.samples import Samples
from ..simulation.walk import Field, plan_walk


@dataclass(frozen=True)
class Seam:
    """A patch's `old` and `new` values, as (realizations, cells).

    The new values count in the cells `inside`, and must meet the old values on the `rim`.
    """

    old: np.ndarray
    new: np.ndarray
    inside: np.ndarray
    rim: np.ndarray

    @property
    def unjoined(self) -> np.ndarray:
        return np.where(self.inside, self.new, self.old)

    def kriged(
        self, grid: Grid, cells: np.ndarray, model: Model, radar: Samples
    ) -> tuple[np.ndarray, np.ndarray]:
        """new + the kriged difference old − new, which is known on the rim and is 0 at the radar.

        Returns the places among the `cells` that change, and their (realizations, places) values.
        """
        radar = radar[np.isin(grid.cell_of(radar.x, radar.y), cells[self.inside])]
        exact = grid.cell_of(radar.x, radar.y)[radar.error == 0]
        free = np.flatnonzero(self.inside & ~np.isin(cells, exact) & self.rim.any())
        if not len(free):
            return free, self.new[:, free]
        known = (
            Samples(*grid.centres(cells[self.rim]), np.zeros(np.count_nonzero(self.rim))) + radar
        )
        difference = np.pad((self.old - self.new)[:, self.rim], ((0, 0), (0, len(radar))))
        walk = plan_walk(Field(grid, cells[free], known, model, Search(), "ordinary"), 0, range(1))
        return free, self.new[:, free] + walk.expected(difference)
