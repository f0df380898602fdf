"""`route_water` for rasters on disk, with the same result.

Routes, water and the share that drains each follow in a tile from their values on a ring of cells
around it (Barnes 2017). A tile is worked out again whenever its ring has changed. Water cannot run
in a circle, so that ends, and then every cell has the value that it has in the whole grid.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..common.feedback import report_progress, stage
from ..compute.distribute import distribute_lazily, in_order, open_pool
from ..records.disk import AnyRaster, DiskRaster, framed
from ..records.grid import Grid, Window, widened, within
from ..records.water import ROUTING_SIDE, Flow, Routing
from .flood import NO_ROUTE, routes_within
from .passing import Slopes
from .spills import Spills, Tile

# The ring lies this share of a side beyond its tile, so that a river which winds along a border
# does not call for a new round at each bend.
_OVERLAP = 1 / 32


def route_in_tiles(
    bed: AnyRaster,
    grid: Grid,
    routing: Routing,
    folder: Path,
    *,
    surface: AnyRaster | None = None,
    melt: AnyRaster | None = None,
    outlet: AnyRaster | None = None,
    side: int = ROUTING_SIDE,
    at_once: int | None = None,
) -> Flow:
    """`route_water` for a raster of any size, tile by tile.

    The passes fill the depressions, find the routes across flats, and accumulate the water. The
    flow's rasters are `DiskRaster`s in the folder, and its `outflow` is not counted.
    """

    def blank(name: str, dtype: type = np.float64) -> Any:
        return DiskRaster.create(folder / f"routed-{name}.raw", grid.shape, dtype)

    def head(window: Window, margin: int) -> np.ndarray:
        top = None if surface is None else framed(surface, window, margin)
        return routing.head(framed(bed, window, margin), top)

    tiles = _Tiles(grid, side, at_once)
    filled = blank("level")
    ponding = blank("ponding")
    route = blank("route", np.int64)
    with stage(0, 0.3):
        tiles.fill(head, filled, ponding)
    for window in tiles.windows:
        route[window] = np.full(grid.part(*window).shape, NO_ROUTE)
    with stage(0.3, 0.45):
        tiles.settle(route, _routes, lambda window: (framed(filled, window, 2),))

    def slopes(source: AnyRaster | None, window: Window) -> tuple[Any, ...]:
        level = framed(filled, window, 2) if routing.fill else head(window, 2)
        supply = None if source is None else np.nan_to_num(framed(source, window, 2, 0))
        return level, framed(route, window, 2, 0), supply

    water = blank("water")
    drained = None
    with stage(0.45, 1 if outlet is None else 0.8):
        tiles.settle(water, partial(_water, grid, routing.multiple), partial(slopes, melt))
    if outlet is not None:
        drained = blank("drained")
        with stage(0.8, 1):
            work = partial(_drained, grid, routing.multiple)
            tiles.settle(drained, work, partial(slopes, outlet))
    return Flow(accumulation=water, ponding=ponding, drained=drained, outflow=np.nan)


class _Tiles:
    def __init__(self, grid: Grid, side: int, at_once: int | None) -> None:
        self.grid = grid
        self.side = side
        self.at_once = at_once
        self.windows = grid.blocks(side)
        self.margin = int(side * _OVERLAP)

    def fill(
        self, head: Callable[[Window, int], np.ndarray], level: DiskRaster, ponding: DiskRaster
    ) -> None:
        """Fill all depressions, and write the water's level and its depth above the head.

        A first pass finds the levels at which the basins of each tile meet. The graph of these
        gives the level at which each basin spills. A second pass raises each basin to that level.
        """

        def tile_of(window: Window) -> Tile:
            """A tile shares its last row and column with the next tiles."""
            rows, columns = (
                slice(part.start, min(part.stop + 1, size))
                for part, size in zip(window, self.grid.shape)
            )
            return Tile((rows, columns), self.grid.columns, head((rows, columns), 1))

        count = len(self.windows)
        with stage(0, 0.5):
            edges = distribute_lazily(Tile.edges, map(tile_of, self.windows), count, self.at_once)
            spills = Spills.of(list(edges))
        pieces = ((tile, spills.at(tile.nodes())) for tile in map(tile_of, self.windows))
        with stage(0.5, 1):
            filled = distribute_lazily(_filled, pieces, count, self.at_once)
            for (tile_level, tile_ponding), window in zip(filled, self.windows):
                unshared = within(window, window)
                level[window] = tile_level[unshared]
                ponding[window] = tile_ponding[unshared]

    def settle(
        self,
        raster: DiskRaster,
        work: Callable[..., np.ndarray],
        inputs: Callable[[Window], tuple[Any, ...]],
    ) -> None:
        """Compute tile after tile again, until no tile changes a cell that another one reads.

        `work` gives a window from the raster and its `inputs`, all with two cells around it.
        """
        waiting = set(range(len(self.windows)))
        visits = 0
        wider = [widened(window, self.margin, self.grid.shape) for window in self.windows]
        with open_pool(partial(_call, work), self.at_once) as pool:
            while waiting:
                # No two tiles of a phase touch, so their order changes nothing.
                for phase in ((0, 0), (0, 1), (1, 1), (1, 0)):
                    now = sorted(k for k in waiting if self._phase(k) == phase)
                    waiting.difference_update(now)
                    pieces = ((framed(raster, wider[k], 2, 0), *inputs(wider[k])) for k in now)
                    for result, k in zip(in_order(pool, pieces, len(now), lambda share: None), now):
                        window = self.windows[k]
                        visits = visits + 1
                        new = result[within(window, wider[k])]
                        old = raster[window]
                        raster[window] = new
                        waiting.update(self._touched(k, (new != old) & ~np.isnan(new), wider))
                        report_progress(visits / (visits + 2 * len(self.windows)))

    def _phase(self, number: int) -> tuple[int, ...]:
        return tuple(part.start // self.side % 2 for part in self.windows[number])

    def _touched(self, number: int, changed: np.ndarray, wider: list[Window]) -> list[int]:
        """The tiles whose ring holds a `changed` cell of the tile with this `number`.

        A tile's ring is the cells just outside its `wider` window.
        """
        across = -(-self.grid.columns // self.side)
        window = self.windows[number]
        touched = []
        near = {number + i * across + j for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j}
        for other in near & set(range(len(wider))):
            ring, inside = (
                np.count_nonzero(changed[within(widened(wider[other], n, self.grid.shape), window)])
                for n in (1, 0)
            )
            touched += [other] if ring > inside else []
        return touched


def _call(work: Callable[..., np.ndarray], piece: tuple[Any, ...]) -> np.ndarray:
    return work(*piece)[2:-2, 2:-2]


def _filled(piece: tuple[Tile, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A tile's filled level, and its depth above the head."""
    tile, spills = piece
    level = tile.filled(spills)
    return level, level - tile.head[1:-1, 1:-1]


def _routes(known: np.ndarray, level: np.ndarray) -> np.ndarray:
    return np.pad(routes_within(level[1:-1, 1:-1].copy(), known[1:-1, 1:-1]), 1)


def _water(
    grid: Grid,
    multiple: bool,
    known: np.ndarray,
    level: np.ndarray,
    route: np.ndarray,
    melt: np.ndarray | None,
) -> np.ndarray:
    """One tile's accumulation: its own melt, plus the water `known` to flow in from its ring."""
    slopes = Slopes(level, route, grid, multiple)
    inside, ring = _cells(level)
    water = np.ones(level.size) if melt is None else melt.astype(float).ravel()
    slopes.pass_down(np.flatnonzero(ring).astype(np.int32), known.ravel(), water)
    slopes.pass_down(slopes.order(inside), water, water)
    return np.asarray(water.reshape(level.shape) + 0 * level)


def _drained(
    grid: Grid,
    multiple: bool,
    known: np.ndarray,
    level: np.ndarray,
    route: np.ndarray,
    outlet: np.ndarray,
) -> np.ndarray:
    """The share of each cell's water that reaches the `outlet`, given the shares on the ring."""
    slopes = Slopes(level, route, grid, multiple)
    inside, ring = _cells(level)
    drained = np.where(ring, known, outlet)
    slopes.pass_up(slopes.order(inside), drained.ravel())
    return np.asarray(drained + 0 * level)


def _cells(level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the window, and those of its ring."""
    inside, ring = np.zeros((2, *level.shape), bool)
    inside[2:-2, 2:-2] = ring[1:-1, 1:-1] = True
    return inside & np.isfinite(level), ring & ~inside & np.isfinite(level)
