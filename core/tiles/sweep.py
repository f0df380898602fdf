"""One pass of sequential simulation over a tiled grid, for a group of realizations.

A coarse lattice over the whole grid comes first, and carries the long range across all borders.
Each tile is then conditioned on the data and lattice nodes around it, and on the rims of its
finished neighbours. That is sequential simulation along one particular path, and so has no seams.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..common.feedback import log
from ..compute.distribute import in_order
from ..compute.pool import Pool
from ..records.disk import AnyRaster
from ..records.grid import Extent, Window
from ..records.kriging import Search
from ..records.model import Model
from ..records.samples import Samples
from ..records.tile import Tile
from ..simulation.walk import Field, Nodes
from .layout import Layout
from .patch import Patch
from .store import Store

# A tile sees this many rows of the lattice around it, and this many cells of its neighbours.
_HALO = 4
_RIM = 16
_NODES = ("x", "y", "error", "values", "zones")


@dataclass(frozen=True)
class Sweep:
    """What a tiled simulation of one Gaussian field needs.

    `samples` are measurements, one to a cell and from north to south, and `data` their part in the
    field. Those whose part differs between realizations are `varying` instead. `secondary` gives a
    window's fields of `Patch` that describe a secondary raster. `number` keeps the random numbers
    of different fields apart.
    """

    layout: Layout
    samples: Samples
    data: Samples
    model: Model
    search: Search
    method: str
    mask: AnyRaster | None = None
    lower: AnyRaster | None = None
    upper: AnyRaster | None = None
    truncate: bool = False
    number: int = 0
    varying: Nodes | None = None
    secondary: Callable[[Window], dict[str, Any]] | None = None
    said: set[str] = field(default_factory=set)

    def tiles(
        self, pool: Pool, store: Store, group: range, progress: Callable[[float], None]
    ) -> Iterator[Tile]:
        """Yield every tile, from the store if it is there, and else newly simulated by the pool.

        The coarse lattice comes first and is not yielded. The tiles follow in four phases, in each
        of which no two tiles touch.
        """
        lattice = self.layout.lattice
        phases = [[lattice], *self.layout.phases()]
        weights = [sum(self._work(window) for window in windows) for windows in phases]
        coarse: dict[str, np.ndarray] = {}
        for k, windows in enumerate(phases):
            waiting = [window for window in windows if not store.has(window)]
            left = sum(self._work(window) for window in waiting)
            yield from (store.tile(w, group.start) for w in windows if k and w not in waiting)

            def report(share: float, end: int = sum(weights[: k + 1]), left: int = left) -> None:
                progress((end - left * (1 - share)) / sum(weights))

            patches = (self._patch(store, window, group, coarse) for window in waiting)
            for (rasters, nodes, warnings), window in zip(
                in_order(pool, patches, len(waiting), report), waiting
            ):
                self._pass_on(warnings)
                if k:
                    self._paste_lattice(rasters, window, coarse["rasters"])
                store.save(window, {"rasters": rasters, **vars(nodes)})
                if k:
                    yield store.tile(window, group.start, rasters)
            coarse = coarse or store.load(lattice)

    def _work(self, window: Window) -> int:
        inside = self._inside(window)
        return inside.size if window[0].step else 1 + int(np.count_nonzero(inside))

    def _inside(self, window: Window) -> np.ndarray:
        if self.mask is None:
            return np.ones(self.layout.grid.part(*window).shape, bool)
        return np.array(self.mask[window], bool)

    def _patch(
        self, store: Store, window: Window, group: range, coarse: dict[str, np.ndarray]
    ) -> Patch:
        """What simulating a window needs. It is the coarse lattice if its slices have a step."""
        inside = self._inside(window)
        lower, upper = (
            None if bound is None else np.where(inside, bound[window], np.nan)
            for bound in (self.lower, self.upper)
        )
        keep = np.ones(inside.shape, bool)
        if window[0].step:
            gaussian = self._field_of_lattice(window, group)
            samples = self.samples
            # The lattice ignores the mask, so that parts of it that lie apart are still related.
            mask = keep
        else:
            gaussian = self._field_of_tile(store, window, group, coarse)
            samples = _within(self.samples, gaussian.grid.extent)
            mask = inside
            mask[self._lattice_in(window)] = False
            keep[_RIM:-_RIM, _RIM:-_RIM] = False
        row, column = self.layout.grid.locate(samples.x, samples.y)
        patch = Patch(
            field=gaussian,
            seed=store.seed,
            group=group,
            samples=samples[_holds(window[0], row) & _holds(window[1], column)],
            mask=mask,
            keep=keep,
            lower=lower,
            upper=upper,
            truncate=self.truncate,
        )
        return patch if self.secondary is None else replace(patch, **self.secondary(window))

    def _field_of_lattice(self, window: Window, group: range) -> Field:
        """The field on the coarse lattice, conditioned on all data. It has no free cells yet."""
        part = self.layout.grid.part(*window)
        x, y = np.hstack([part.centres(part.cells()), [self.samples.x, self.samples.y]])
        varying = [] if self.varying is None else [self.varying]
        return Field(
            grid=part,
            free=np.zeros(0, int),
            data=self.data,
            model=self.model.with_drift(lambda drift: drift.pinned(x, y)),
            search=self.search,
            method=self.method,
            number=self.number,
            earlier=Nodes.joined([Nodes.none(len(group)), *varying]),
            place=(0, 0),
        )

    def _field_of_tile(
        self, store: Store, window: Window, group: range, coarse: dict[str, np.ndarray]
    ) -> Field:
        """The field on a tile, with no free cells yet.

        It is conditioned on the data and the `coarse` lattice within its halo, and on the rims of
        the finished tiles around it.
        """
        layout = self.layout
        halo = self._around(window, _HALO * layout.spacing)
        earlier = [Nodes.none(len(group))]
        if self.varying is not None:
            earlier.append(self.varying.within(halo))
        earlier.append(Nodes(**{key: coarse[key] for key in _NODES}).within(halo))
        for other in layout.earlier_neighbours(window):
            earlier.append(Nodes(**store.load(other, *_NODES)).within(self._around(window, _RIM)))
        return Field(
            grid=layout.grid.part(*window),
            free=np.zeros(0, int),
            data=_within(self.data, halo),
            model=self.model.around(halo),
            search=self.search,
            method=self.method,
            number=self.number,
            earlier=Nodes.joined(earlier),
            place=(1 + window[0].start, window[1].start),
            origin=tuple(along.start - at.start for along, at in zip(window, layout.lattice)),
        )

    def _around(self, window: Window, cells: int) -> Extent:
        grid = self.layout.grid
        west, south, east, north = grid.part(*window).extent
        dx, dy = cells * grid.cell_width, cells * grid.cell_height
        return west - dx, south - dy, east + dx, north + dy

    def _lattice_in(self, window: Window) -> Window:
        """The lattice's nodes, as a window of a tile."""
        step = self.layout.spacing
        rows, columns = (
            slice((at.start - along.start) % step, None, step)
            for along, at in zip(window, self.layout.lattice)
        )
        return rows, columns

    def _paste_lattice(self, rasters: np.ndarray, window: Window, coarse: np.ndarray) -> None:
        nodes = self._lattice_in(window)
        step = self.layout.spacing
        inside = self._inside(window)[nodes]
        top, left = ((along.start + at.start) // step for along, at in zip(window, nodes))
        values = coarse[:, top : top + inside.shape[0], left : left + inside.shape[1]]
        rasters[:, nodes[0], nodes[1]] = np.where(inside, values, np.nan)

    def _pass_on(self, warnings: list[str]) -> None:
        """Each kind of warning once, and not for every tile."""
        for text in warnings:
            kind = re.sub(r"[-+\d.,]+", "", text)
            if kind not in self.said:
                self.said.add(kind)
                log.warning(f"In one tile, and perhaps in more: {text}")


def _within(samples: Samples, extent: Extent) -> Samples:
    """Of samples that run from north to south."""
    west, south, east, north = extent
    first, end = len(samples) - np.searchsorted(samples.y[::-1], [north, south])
    x = samples.x[first:end]
    return samples[first + np.flatnonzero((x > west) & (x < east))]


def _holds(part: slice, index: np.ndarray) -> np.ndarray:
    on_step = (index - part.start) % (part.step or 1) == 0
    return np.asarray((index >= part.start) & (index < part.stop) & on_step)
