"""One random path over a grid's free cells, planned and ready to draw realizations along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from ..common.feedback import log, quiet
from ..common.threads import slices
from ..compute.jit import kernel
from ..compute.streams import stream
from ..kriging.borders import MAX_MAPS, blend_shares, draw_zone_maps, steps_of
from ..kriging.bounds import Bounds
from ..kriging.system import KrigingSystem
from ..records.grid import Extent, Grid
from ..records.kriging import Search
from ..records.model import Model
from ..records.plan import Plan
from ..records.samples import Samples
from .engine import (
    LANES,
    empty_plan,
    follow,
    gather,
    make_plan,
    path_system,
    solve_steps,
    weigh_steps,
)
from .path import PHASES, PeriodicPath, multigrid_path, periodic_path
from .stencils import apply_stencils, stencils_of

# Judgement, in cells: each alternative variogram needs a plan of its own, which takes memory.
_MAX_WITH_ALTERNATIVES = 250_000
# Measured, in cells: on fewer, finding the stencils takes longer than they save.
_MIN_FOR_STENCILS = 30_000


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


def plan_walk(field: Field, seed: int, group: range, in_rows: bool = False) -> Walk:
    """Lay a path over the field's free cells, and find the kriging weights of each step.

    The known points are the data and any earlier nodes. Each step's standard deviation is the
    kriging standard deviation times the local roughness. `group` numbers the realizations that
    share the path. With `in_rows`, each lattice of the path is visited row by row.
    """
    earlier = field.earlier or Nodes.none(len(group))
    known = field.data
    if len(earlier.x):
        known += Samples(earlier.x, earlier.y, np.zeros(len(earlier.x)), earlier.error)
    model = _affordable_model(field)
    periodic = None if in_rows else _periodic_path(field, model, seed, group)
    order = periodic.order if periodic else _random_path(field, seed, group, in_rows)
    x, y = field.grid.centres(field.free[order])
    system = path_system(known, x, y, model.variograms, field.search, field.method)
    system.expect(field.grid, len(order), model.directions is not None)
    zone_maps = None
    if model.zones is not None and not model.zones.levels:
        rng = stream(seed, "zones", group.start, *field.place)
        count = min(len(group), MAX_MAPS)
        with quiet():
            zone_maps = draw_zone_maps(model.zones, system, len(known), count, rng, earlier.zones)
    if periodic:
        plan = _plan_with_stencils(field, system, known, periodic)
    else:
        plan = _plan_of(system, model, x, y, zone_maps)
    if model.roughness is not None:
        cells = field.free[order][plan.node]
        plan.std[:] *= model.roughness.on(field.grid).of_steps(cells, plan.std**2)
    if group.start == 0:
        system.report()
    points = np.empty(len(order), np.int64)
    points[order] = len(known) + np.arange(len(order))
    return Walk(
        field=field,
        seed=seed,
        group=group,
        earlier=earlier,
        order=order,
        points=points,
        plan=plan,
        alternatives=len(model.alternatives),
        zone_maps=zone_maps,
        trend_modes_at_known=_trend_modes(model, known.x, known.y),
        trend_modes_at_free=_trend_modes(model, *field.grid.centres(field.free)),
    )


def _random_path(field: Field, seed: int, group: range, in_rows: bool) -> np.ndarray:
    rng = stream(seed, "path", field.number, group.start, *field.place)
    order = multigrid_path(field.grid, field.free, rng, in_rows, field.origin)
    if field.first is None:
        return order
    return order[np.argsort(~field.first[order], kind="stable")]


def _periodic_path(field: Field, model: Model, seed: int, group: range) -> PeriodicPath | None:
    """A periodic path for the field, or None if stencils would not help.

    They help a large field with one variogram and no local directions. All tiles of a field visit
    the phases in the same order, and so share their stencils.
    """
    is_stationary = len(model.variograms) == 1 and model.directions is None
    if len(field.free) < _MIN_FOR_STENCILS or not is_stationary or field.first is not None:
        return None
    turns = stream(seed, "phases", field.number, group.start).permutation(PHASES)
    rng = stream(seed, "path", field.number, group.start, *field.place)
    return periodic_path(field.grid, field.free, tuple(turns.tolist()), rng, field.origin)


def _plan_with_stencils(
    field: Field, system: KrigingSystem, known: Samples, path: PeriodicPath
) -> Plan:
    """The plan of a periodic path. Steps that no stencil fits are searched and solved singly."""
    steps = np.arange(len(path.order))
    plan = empty_plan(steps, np.zeros(len(steps), np.int32), system)
    sides = field.grid.cell_width, field.grid.cell_height
    stencils = stencils_of(path.turns, sides, field.model.variogram, field.search, field.method)
    if stencils is not None:
        cells = field.free[path.order]
        unfinished = apply_stencils(plan, stencils, path, field.grid, cells, known)
        weigh_steps(plan, unfinished.to_solve, system, len(known))
        steps = unfinished.to_search
    solve_steps(plan, steps, system, len(known))
    return plan


def _affordable_model(field: Field) -> Model:
    if field.model.alternatives and (field.place or len(field.free) > _MAX_WITH_ALTERNATIVES):
        log.info("On a grid of this size, the uncertainty of the variogram's ranges is left out.")
        return field.model.without_alternatives()
    return field.model


def _plan_of(
    system: KrigingSystem, model: Model, x: np.ndarray, y: np.ndarray, zone_maps: np.ndarray | None
) -> Plan:
    """The plan for nodes at x and y, which are the last points of the `system`.

    With sharp zones, a node has a step for each zone that it has in any of the `zone_maps`. With
    blended zones, it has one step with blended weights. Otherwise it has a step for each
    alternative variogram, or just one.
    """
    known = len(system.points) - len(x)
    shares = None
    if zone_maps is not None:
        node, variogram = steps_of(zone_maps)
    elif model.zones is not None and len(x):
        point, zone, share = blend_shares(model.zones, x, y)
        shares = csr_matrix((share, (point, zone)))
        # The global variogram, which is the last, chooses the neighbours.
        node = np.arange(len(x))
        variogram = np.full(len(x), len(model.variograms) - 1)
    else:
        per_node = len(model.alternatives) or 1
        node, variogram = np.divmod(np.arange(len(x) * per_node), per_node)
    return make_plan(system, known, node, variogram, model.azimuth(x, y)[node], shares)


def _trend_modes(model: Model, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(model.transform.trend_modes(x, y).T, np.float32)


@dataclass(frozen=True)
class Walk:
    """The path and plan that a `group` of realizations shares.

    Attributes
    ----------
    order : positions in the field's `free` cells, in the order of the visit
    points : the engine's number for each free cell
    alternatives : how many variograms the realizations take in turn, or 0
    zone_maps : (nodes, maps) the zone of each node, where sharp borders wander
    trend_modes_at_known, trend_modes_at_free : (modes, points) of the trend's uncertainty
    """

    field: Field
    seed: int
    group: range
    earlier: Nodes
    order: np.ndarray
    points: np.ndarray
    plan: Plan
    alternatives: int
    zone_maps: np.ndarray | None
    trend_modes_at_known: np.ndarray
    trend_modes_at_free: np.ndarray

    def draw(
        self, numbers: range, bounds: Bounds | None = None, known: np.ndarray | None = None
    ) -> np.ndarray:
        """(realizations, free) values of the field. `known` replaces the data's values, if given.

            z = t + SGS(data − t)

        t is the realization's error of the trend, Σ amplitude · mode. The noise of the sequential
        simulation is multiplied by the realization's factor for the uncertainty of the sill.
        """
        known = self._known_values(numbers, known)
        noise = self.noise(numbers)
        factor, amplitudes = self.errors_of_the_fit(numbers)
        if self.field.model.freedom < np.inf:
            noise *= factor
        trend_error = None
        if len(self.trend_modes_at_free):
            trend_error = combine_modes(amplitudes, self.trend_modes_at_free)
            known = known - combine_modes(amplitudes, self.trend_modes_at_known)
            bounds = bounds and (bounds[0] - trend_error, bounds[1] - trend_error)
        values = follow(self.plan, known, noise, self.along_path(bounds), self._variograms(numbers))
        drawn = gather(values, self.points, len(numbers))
        if trend_error is not None:
            drawn += trend_error
        return drawn

    def _known_values(self, numbers: range, of_data: np.ndarray | None) -> np.ndarray:
        """The values of the data, followed by those of any earlier nodes."""
        of_data = self.field.data.values if of_data is None else of_data
        if not len(self.earlier.x):
            return of_data
        first = numbers.start - self.group.start
        of_data = np.broadcast_to(of_data.astype(np.float32), (len(numbers), len(self.field.data)))
        return np.hstack([of_data, self.earlier.values[first : first + len(numbers)]])

    def _variograms(self, numbers: range) -> np.ndarray | None:
        """(nodes, realizations) which variogram is used, or None if all use the same one."""
        if self.alternatives:
            in_turn = np.array(numbers) % self.alternatives
            return np.broadcast_to(in_turn, (len(self.order), len(numbers)))
        if self.zone_maps is None:
            return None
        first = (numbers.start - self.group.start) % MAX_MAPS
        return self.zone_maps[:, first : first + len(numbers)]

    def along_the_plan(self, known: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """(rows, free) z = Σ λ·z(neighbour) + σ·ξ, for (rows, known) values and (rows, nodes) ξ."""
        parts = []
        for part in slices(len(known), LANES):
            values = follow(self.plan, known[part], np.ascontiguousarray(noise[part]))
            parts.append(gather(values, self.points, part.stop - part.start))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def expected(self, known: np.ndarray) -> np.ndarray:
        """(rows, free) simple kriging along the path, of each of the (rows, known) values."""
        return self.along_the_plan(known, np.zeros((len(known), len(self.order)), np.float32))

    def errors_of_the_fit(self, numbers: range) -> tuple[np.ndarray, np.ndarray]:
        """(realizations, 1) factors on the standard deviation, and the trend modes' amplitudes.

        A sill with ν degrees of freedom gives the factor √(ν / χ²_ν), and each amplitude is that
        factor times a standard normal number. So the field has Student's distribution.
        """
        freedom = self.field.model.freedom
        rows = []
        for number in numbers:
            rng = stream(self.seed, "fit", self.field.number, number)
            factor = (freedom / rng.chisquare(freedom)) ** 0.5 if freedom < np.inf else 1.0
            rows.append(
                factor * np.array([1, *rng.standard_normal(len(self.trend_modes_at_known))])
            )
        table = np.array(rows, np.float32)
        return table[:, :1], table[:, 1:]

    def zones_at(self, places: np.ndarray) -> np.ndarray:
        """(places, maps) zones that the cells at these places in `free` were given."""
        if self.zone_maps is None:
            return np.zeros((len(places), 0), np.int16)
        return self.zone_maps[self.points[places] - len(self.field.data) - len(self.earlier.x)]

    def noise(self, numbers: range) -> np.ndarray:
        """(realizations, nodes) innovations, each row from its realization's own stream."""
        noise = np.empty((len(numbers), len(self.order)), np.float32)
        for row, number in zip(noise, numbers):
            rng = stream(self.seed, "noise", self.field.number, number, *self.field.place)
            rng.standard_normal(dtype=np.float32, out=row)
        return noise

    def with_nugget(self, values: np.ndarray, std: np.ndarray, numbers: range) -> np.ndarray:
        """(1 or realizations, free) `values`, plus independent normal noise of (free,) `std`."""
        if not std.any():
            return values
        streams = (stream(self.seed, "scatter", number, *self.field.place) for number in numbers)
        noise = np.array([rng.standard_normal(len(std), np.float32) for rng in streams])
        return np.asarray(values + std * noise, np.float32)

    def along_path(self, bounds: Bounds | None) -> Bounds | None:
        return bounds and (bounds[0].take(self.order, axis=1), bounds[1].take(self.order, axis=1))


def combine_modes(amplitudes: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """amplitudes @ modes, row by row, so that no realization's rounding depends on the others."""
    kind = np.result_type(amplitudes, modes)
    sums = np.zeros((len(amplitudes), modes.shape[1]), kind)
    _add_modes(np.ascontiguousarray(amplitudes, kind), np.ascontiguousarray(modes, kind), sums)
    return sums


@kernel
def _add_modes(amplitudes: np.ndarray, modes: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(amplitudes)):
        for mode in range(len(modes)):
            amplitude = amplitudes[row, mode]
            for point in range(modes.shape[1]):
                sums[row, point] += amplitude * modes[mode, point]
