"""Flow accumulation over a bed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..compute.distribute import within_memory
from ..records.grid import Grid
from ..records.water import DEFAULT_ROUTING, Flow, Routing
from .flood import flood
from .passing import Slopes
from .tiled import route_in_tiles


def route_water(
    bed: np.ndarray,
    grid: Grid,
    routing: Routing = DEFAULT_ROUTING,
    *,
    surface: np.ndarray | None = None,
    melt: np.ndarray | None = None,
    outlet: np.ndarray | None = None,
) -> Flow:
    """Route one unit of water from every cell, or its `melt`. Water leaves at the rim and at gaps.

    The water runs down the hydraulic potential, whose depressions are first filled if the routing
    says so. A cell's accumulation is its own water plus its shares of its higher neighbours'.

    >>> slope = np.array([[3.0, 2.0, 1.0]])
    >>> route_water(slope, Grid.covering((0, 0, 3, 1), 1)).accumulation.tolist()
    [[1.0, 2.0, 3.0]]
    """
    head = np.pad(routing.head(grid.checked(bed, "bed"), surface), 1, constant_values=np.nan)
    filled, route, order = flood(head)
    level = filled.reshape(head.shape)
    if not routing.fill:
        level = head
        order = order[np.argsort(head.take(order), kind="stable")]
    slopes = Slopes(level, route, grid, routing.multiple)
    water = np.ones(grid.shape) if melt is None else np.nan_to_num(melt).astype(float)
    water = np.pad(water, 1).ravel()
    outflow = slopes.pass_down(order, water, water)
    drained = None

    def raster(flat: np.ndarray) -> np.ndarray:
        return (flat.reshape(head.shape) + 0 * head)[1:-1, 1:-1]

    if outlet is not None:
        drained = np.pad(outlet.astype(float), 1).ravel()
        slopes.pass_up(order, drained)
        drained = raster(drained)
    ponding = raster(filled - head.ravel())
    return Flow(accumulation=raster(water), ponding=ponding, drained=drained, outflow=outflow)


def route_each(
    beds: Iterable[Any],
    count: int,
    grid: Grid,
    routing: Routing,
    *,
    surface: Any = None,
    melt: Any = None,
    outlet: Any = None,
    folder: str | None = None,
    at_once: int | None = None,
) -> Iterator[Flow]:
    """Route `count` beds, `at_once` at a time.

    With a `folder`, all rasters are `DiskRaster`s, and `at_once` counts tiles. Each flow then takes
    the place of the last.
    """
    work = partial(
        router(grid, routing, folder, at_once), surface=surface, melt=melt, outlet=outlet
    )
    yield from within_memory(work, beds, count, at_once, on_disk=folder is not None)


def router(
    grid: Grid, routing: Routing, folder: str | None, at_once: int | None
) -> Callable[..., Flow]:
    """What routes one bed: in memory, or with a `folder`, in tiles."""
    if folder is None:
        return partial(route_water, grid=grid, routing=routing)
    return partial(route_in_tiles, grid=grid, routing=routing, folder=Path(folder), at_once=at_once)
