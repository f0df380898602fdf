"""One random path over a grid's free cells, planned and ready to draw realizations along."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..feedback import quiet
from ..grid import Grid
from ..kriging.search import Search
from ..model import Model
from ..nonstationary.borders import MOST_MAPS, draw_zone_maps, steps_of
from ..samples import Samples
from .bounds import Bounds
from .engine import follow, gather, make_plan, path_system
from .path import multigrid_path
from .streams import stream


@dataclass(frozen=True)
class Field:
    """A Gaussian field with mean zero, known at `data` and to be simulated in the `free` cells.

    It takes its variograms, zones and directions from the `model`.
    Fields that are simulated together differ in `number`, which keeps them independent.
    """

    grid: Grid
    free: np.ndarray
    data: Samples
    model: Model
    search: Search
    method: str
    number: int = 0


class Walk:
    """The path and plan that a group of realizations shares."""

    def __init__(self, field: Field, seed: int, group: range, in_rows: bool = False) -> None:
        self.field, self.seed, self.group = field, seed, group
        rng = stream(seed, "path", field.number, group.start)
        # Positions in `free`, in the order of the visit.
        self.order = multigrid_path(field.grid, field.free, rng, in_rows)
        path, known = field.free[self.order], len(field.data)
        # The engine's number for each free cell.
        self.points = np.empty(len(path), np.int64)
        self.points[self.order] = known + np.arange(len(path))
        x, y = field.grid.centres(path)
        system = path_system(field.data, x, y, field.model.variograms, field.search, field.method)
        node, zone, self._maps = np.arange(len(path)), np.zeros(len(path), int), None
        if field.model.zones is not None:
            rng, count = stream(seed, "zones", group.start), min(len(group), MOST_MAPS)
            with quiet():
                self._maps = draw_zone_maps(field.model.zones, system, known, count, rng)
            node, zone = steps_of(self._maps)
        self.plan = make_plan(system, known, node, zone, field.model.azimuth(x, y)[node])
        if group.start == 0:
            system.report()

    def draw(
        self, numbers: range, bounds: Bounds | None = None, known: np.ndarray | None = None
    ) -> np.ndarray:
        """(realizations, free) values. `known` stands in for the data's values, per realization."""
        turn = (numbers.start - self.group.start) % MOST_MAPS
        zones = None if self._maps is None else self._maps[:, turn : turn + len(numbers)]
        known = self.field.data.values if known is None else known
        values = follow(self.plan, known, self.noise(numbers), self.along_path(bounds), zones)
        return gather(values, self.points, len(numbers))

    def noise(self, numbers: range) -> np.ndarray:
        """(realizations, nodes) innovations, each row from its realization's own stream."""
        noise = np.empty((len(numbers), len(self.order)), np.float32)
        for row, number in zip(noise, numbers):
            rng = stream(self.seed, "noise", self.field.number, number)
            rng.standard_normal(dtype=np.float32, out=row)
        return noise

    def along_path(self, bounds: Bounds | None) -> Bounds | None:
        return bounds and (bounds[0].take(self.order, axis=1), bounds[1].take(self.order, axis=1))
