"""One random path over a grid's free cells, planned and ready to draw realizations along."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..grid import Grid
from ..kriging.search import Search
from ..samples import Samples
from ..variogram.model import Variogram
from .engine import Bounds, follow, gather, make_plan, path_system
from .path import multigrid_path
from .streams import stream


@dataclass(frozen=True)
class Field:
    """A Gaussian field with mean zero, known at `data` and to be simulated in the `free` cells.

    Fields that are simulated together differ in `number`, which keeps them independent.
    """

    grid: Grid
    free: np.ndarray
    data: Samples
    variogram: Variogram
    search: Search
    method: str
    number: int = 0


class Walk:
    """The path and plan that a group of realizations shares."""

    def __init__(self, field: Field, seed: int, group: range) -> None:
        self.field, self.seed, self.group = field, seed, group
        random = stream(seed, "path", field.number, group.start)
        # Positions in `free`, in the order of the visit.
        self.order = multigrid_path(field.grid, field.free, random)
        path, known = field.free[self.order], len(field.data)
        self._points = np.empty(len(path), np.int64)
        self._points[self.order] = known + np.arange(len(path))
        system = path_system(
            field.data, *field.grid.centres(path), [field.variogram], field.search, field.method
        )
        self.plan = make_plan(system, known, np.arange(len(path)))
        if group.start == 0:
            system.report()

    def draw(
        self, numbers: range, bounds: Bounds | None = None, known: np.ndarray | None = None
    ) -> np.ndarray:
        """(realizations, free) values. `known` stands in for the data's values, per realization."""
        noise = np.empty((len(numbers), len(self.order)), np.float32)
        for row, number in zip(noise, numbers):
            random = stream(self.seed, "noise", self.field.number, number)
            random.standard_normal(dtype=np.float32, out=row)
        if bounds is not None:
            bounds = bounds[0].take(self.order, axis=1), bounds[1].take(self.order, axis=1)
        values = follow(
            self.plan, self.field.data.values if known is None else known, noise, bounds
        )
        return gather(values, self._points, len(numbers))
