"""One random path over a grid's free cells, planned and ready to draw realizations along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..common.feedback import log, quiet
from ..common.threads import slices
from ..compute.streams import stream
from ..kriging.borders import MOST_MAPS, draw_zone_maps, steps_of
from ..kriging.bounds import Bounds
from ..records.grid import Extent, Grid
from ..records.kriging import Search
from ..records.model import Model
from ..records.samples import Samples
from .engine import LANES, follow, gather, make_plan, path_system
from .path import multigrid_path

# Judgement, in cells: each alternative variogram needs a plan of its own, which takes memory.
_MOST_WITH_ALTERNATIVES = 250_000


@dataclass(frozen=True)
class Nodes:
    """Known points whose `values`, (realizations, points), differ between realizations.

    `zones` is (points, maps), with no maps where there are no zones.
    """

    x: np.ndarray
    y: np.ndarray
    error: np.ndarray
    values: np.ndarray
    zones: np.ndarray

    @classmethod
    def none(cls, realizations: int) -> Nodes:
        empty = np.zeros(0)
        return cls(empty, empty, empty, np.zeros((realizations, 0), np.float32), np.zeros((0, 0)))

    @classmethod
    def joined(cls, parts: Sequence[Nodes]) -> Nodes:
        filled = [part for part in parts if len(part.x)] or parts[:1]
        columns = zip(*(vars(part).values() for part in filled))
        return cls(*(np.concatenate(c, axis) for c, axis in zip(columns, (0, 0, 0, 1, 0))))

    def within(self, extent: Extent) -> Nodes:
        west, south, east, north = extent
        at = np.flatnonzero((self.x > west) & (self.x < east) & (self.y > south) & (self.y < north))
        return Nodes(self.x[at], self.y[at], self.error[at], self.values[:, at], self.zones[at])


@dataclass(frozen=True)
class Field:
    """A Gaussian field with mean zero, known at `data` and to be simulated in the `free` cells.

    It takes its variograms, zones and directions from the `model`.
    Fields that are simulated together differ in `number`, which keeps them independent.
    A tile's field is also known at `earlier` nodes, draws the random numbers of its `place`, and
    lays its path by the `origin` of `multigrid_path`. Free cells that are marked `first` start it.
    """

    grid: Grid
    free: np.ndarray
    data: Samples
    model: Model
    search: Search
    method: str
    number: int = 0
    earlier: Nodes | None = None
    place: tuple[int, ...] = ()
    origin: tuple[int, ...] | None = None
    first: np.ndarray | None = None

    def in_cells(self, free: np.ndarray) -> Field:
        return replace(self, free=free)


class Walk:
    """The path and plan that a group of realizations shares."""

    def __init__(self, field: Field, seed: int, group: range, in_rows: bool = False) -> None:
        self.field, self.seed, self.group = field, seed, group
        self.earlier = earlier = field.earlier or Nodes.none(len(group))
        rng = stream(seed, "path", field.number, group.start, *field.place)
        # Positions in `free`, in the order of the visit.
        self.order = multigrid_path(field.grid, field.free, rng, in_rows, field.origin)
        if field.first is not None:
            self.order = self.order[np.argsort(~field.first[self.order], kind="stable")]
        known_points = field.data
        if len(earlier.x):
            known_points += Samples(earlier.x, earlier.y, np.zeros(len(earlier.x)), earlier.error)
        path, known = field.free[self.order], len(known_points)
        # The engine's number for each free cell.
        self.points = np.empty(len(path), np.int64)
        self.points[self.order] = known + np.arange(len(path))
        x, y = field.grid.centres(path)
        model = field.model
        if model.alternatives and (field.place or len(path) > _MOST_WITH_ALTERNATIVES):
            log.info("On so large a grid, the uncertainty leaves out that of the ranges.")
            model = model.without_alternatives()
        system = path_system(known_points, x, y, model.variograms, field.search, field.method)
        system.expect(field.grid, len(path), model.directions is not None)
        self.turns = len(model.alternatives)
        node, zone = np.divmod(np.arange(len(path) * (self.turns or 1)), self.turns or 1)
        self._maps = None
        # The modes of the trend's uncertainty, (modes, points), for the known points, and for the
        # free cells in their own order.
        self._trend_modes = [
            np.ascontiguousarray(model.transform.doubts(*places).T, np.float32)
            for places in ((known_points.x, known_points.y), field.grid.centres(field.free))
        ]
        if field.model.zones is not None:
            rng, count = (
                stream(seed, "zones", group.start, *field.place),
                min(len(group), MOST_MAPS),
            )
            with quiet():
                self._maps = draw_zone_maps(
                    field.model.zones, system, known, count, rng, earlier.zones
                )
            node, zone = steps_of(self._maps)
        self.plan = make_plan(system, known, node, zone, field.model.azimuth(x, y)[node])
        if model.roughness is not None:
            self.plan.std[:] *= model.local_factor(x, y)[node]
        if group.start == 0:
            system.report()

    def draw(
        self, numbers: range, bounds: Bounds | None = None, known: np.ndarray | None = None
    ) -> np.ndarray:
        """(realizations, free) values. `known` stands in for the data's values, per realization.

        A value is the realization's own error of the trend, plus a sequential simulation of what
        that error leaves of the data.
        """
        first = numbers.start - self.group.start
        turn = first % MOST_MAPS
        zones = None if self._maps is None else self._maps[:, turn : turn + len(numbers)]
        known = self.field.data.values if known is None else known
        if len(self.earlier.x):
            fixed = np.broadcast_to(known.astype(np.float32), (len(numbers), len(self.field.data)))
            known = np.hstack([fixed, self.earlier.values[first : first + len(numbers)]])
        if self.turns:
            zones = np.broadcast_to(np.array(numbers) % self.turns, (len(self.order), len(numbers)))
        noise, (at_known, at_free) = self.noise(numbers), self._trend_modes
        factor, amplitudes = self.errors_of_the_fit(numbers)
        if self.field.model.freedom < np.inf:
            noise *= factor
        if len(at_free):
            # Each realization has its own trend, and simulates what that leaves of the data.
            shift = combine_modes(amplitudes, at_free)
            known, bounds = (
                known - combine_modes(amplitudes, at_known),
                bounds and (bounds[0] - shift, bounds[1] - shift),
            )
        values = follow(self.plan, known, noise, self.along_path(bounds), zones)
        drawn = gather(values, self.points, len(numbers))
        return np.add(drawn, shift, out=drawn) if len(at_free) else drawn

    def expected(self, known: np.ndarray) -> np.ndarray:
        """(rows, free) simple kriging along the path, of each of the (rows, known) values."""
        parts = []
        for part in slices(len(known), LANES):
            still = np.zeros((len(known[part]), len(self.order)), np.float32)
            parts.append(gather(follow(self.plan, known[part], still), self.points, len(still)))
        return np.concatenate(parts)

    def errors_of_the_fit(self, numbers: range) -> tuple[np.ndarray, np.ndarray]:
        """(realizations, 1) factors on the standard deviation, and the trend modes' amplitudes.

        A sill with ν degrees of freedom gives the factor √(ν / χ²_ν), and each amplitude is that
        factor times a standard normal number. So the field has Student's distribution.
        """
        freedom, rows = self.field.model.freedom, []
        for number in numbers:
            rng = stream(self.seed, "fit", self.field.number, number)
            factor = (freedom / rng.chisquare(freedom)) ** 0.5 if freedom < np.inf else 1.0
            rows.append(factor * np.array([1, *rng.standard_normal(len(self._trend_modes[0]))]))
        table = np.array(rows, np.float32)
        return table[:, :1], table[:, 1:]

    def zones_at(self, places: np.ndarray) -> np.ndarray:
        """(places, maps) zones that the cells at these places in `free` were given."""
        if self._maps is None:
            return np.zeros((len(places), 0), np.int16)
        return self._maps[self.points[places] - len(self.field.data) - len(self.earlier.x)]

    def noise(self, numbers: range) -> np.ndarray:
        """(realizations, nodes) innovations, each row from its realization's own stream."""
        noise = np.empty((len(numbers), len(self.order)), np.float32)
        for row, number in zip(noise, numbers):
            rng = stream(self.seed, "noise", self.field.number, number, *self.field.place)
            rng.standard_normal(dtype=np.float32, out=row)
        return noise

    def along_path(self, bounds: Bounds | None) -> Bounds | None:
        return bounds and (bounds[0].take(self.order, axis=1), bounds[1].take(self.order, axis=1))


def combine_modes(amplitudes: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """amplitudes @ modes, row by row, so that no realization's rounding depends on the others."""
    return np.array([np.einsum("k,kn->n", row, modes) for row in amplitudes])
