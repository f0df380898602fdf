"""Where the pipeline keeps its rasters: in memory as one window, or on disk in many."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..records.disk import AnyRaster, DiskRaster
from ..records.glacier import Site, body_bytes
from ..records.grid import Grid, Window
from ..records.samples import Samples
from .sheet.tiled_sheet import Storage, TiledIce
from .site.division import Division
from .site.groups import Group, merged, touching_outlines

# The side of a window in cells, and the number of values of thickness that an overview may hold.
_WINDOW_SIDE = 768
_OVERVIEW_VALUES = 1e7
_MIN_BANDS = 20
# Judgement: small glaciers within a square of this side in cells are read and written together, if
# the memory holds so many such pieces. With a velocity they are not, since each is tested alone.
_MERGED_SIDE = 256
_MERGED_AT_ONCE = 4


@dataclass(frozen=True)
class Overview:
    """`depth` is surface − bed as (realizations, cells). A cell that `is_ice` is not of the sea."""

    grid: Grid
    surface: np.ndarray
    cells: np.ndarray
    is_ice: np.ndarray
    depth: np.ndarray
    edges: np.ndarray


class Workspace(Protocol):
    windows: list[Window]

    def blank(self, dtype: type) -> Any:
        """A raster of zeros."""

    def divide(self, site: Site, with_voids: AnyRaster) -> Division: ...

    def pieces_at_once(self, division: Division) -> int: ...

    def keep(self, window: Window, drawn: np.ndarray, depth: np.ndarray) -> None:
        """(realizations, cells) metres of surface − bed, for a window's cells that were `drawn`."""

    def depth_in(self, window: Window, ice: np.ndarray) -> Iterator[np.ndarray]:
        """Each realization's, as it was kept."""

    def first_depth(self, cells: np.ndarray) -> np.ndarray:
        """That of the first realization in flat cells, and 0 where none was drawn."""

    def overview(self, division: Division, radar: Samples, edges: Any) -> Overview: ...


class InMemory:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.windows = grid.blocks(*grid.shape)

    def blank(self, dtype: type) -> np.ndarray:
        return np.zeros(self.grid.shape, dtype)

    def divide(self, site: Site, with_voids: AnyRaster) -> Division:
        outlines = np.arange(site.labels.max() + 1)
        cells = np.count_nonzero(site.ice)
        return Division(site, with_voids, [Group(self.windows[0], outlines, cells)], None)

    def pieces_at_once(self, division: Division) -> int:
        return 1

    def keep(self, window: Window, drawn: np.ndarray, depth: np.ndarray) -> None:
        self.drawn = drawn
        self.depth = depth

    def depth_in(self, window: Window, ice: np.ndarray) -> Iterator[np.ndarray]:
        wanted = ice[self.drawn]
        return iter(self.depth) if wanted.all() else (row[wanted] for row in self.depth)

    def first_depth(self, cells: np.ndarray) -> np.ndarray:
        return np.nan_to_num(
            self.grid.scatter(np.flatnonzero(self.drawn), self.depth[0]).take(cells)
        )

    def overview(self, division: Division, radar: Samples, edges: Any) -> Overview:
        """The whole result, which is in memory already."""
        surface = _ground(division, self.windows[0])
        cells = np.flatnonzero(self.drawn)
        is_ice = (division.site.ice & np.isfinite(surface)).take(cells)
        return Overview(
            grid=self.grid,
            surface=surface,
            cells=cells,
            is_ice=is_ice,
            depth=self.depth,
            edges=edges,
        )


class OnDisk:
    """Its rasters are files in the `folder`. No piece may take over `memory` bytes."""

    def __init__(
        self, grid: Grid, folder: str, memory: float, realizations: int, checkpoints: str | None
    ) -> None:
        self.grid = grid
        self.folder = folder
        self._numbers = count()
        self.windows = grid.blocks(_WINDOW_SIDE)
        self.depths = [self.blank(np.float32) for _ in range(realizations)]
        self.storage = Storage(self.depths, self.blank, memory, checkpoints)

    def blank(self, dtype: type) -> DiskRaster:
        path = Path(self.folder, f"glacier-{next(self._numbers)}.raw")
        return DiskRaster.create(path, self.grid.shape, dtype)

    def divide(self, site: Site, with_voids: AnyRaster) -> Division:
        groups = [] if site.outlines is None else touching_outlines(self.grid, site.outlines)
        small = [group for group in groups if self._bytes(site, group) <= self.storage.memory]
        large = [group for group in groups if self._bytes(site, group) > self.storage.memory]
        tiled = TiledIce(site, with_voids, large, self.storage) if large or not groups else None
        if site.velocity is None:
            small = merged(small, _MERGED_SIDE, lambda group: self._fits_many_times(site, group))
        return Division(site, with_voids, small, tiled)

    def pieces_at_once(self, division: Division) -> int:
        largest = max(self._bytes(division.site, group) for group in division.groups)
        return max(1, int(self.storage.memory / largest))

    def keep(self, window: Window, drawn: np.ndarray, depth: np.ndarray) -> None:
        for raster, row in zip(self.depths, depth):
            values = raster[window]
            values[drawn] = row
            raster[window] = values

    def depth_in(self, window: Window, ice: np.ndarray) -> Iterator[np.ndarray]:
        return (raster[window][ice] for raster in self.depths)

    def first_depth(self, cells: np.ndarray) -> np.ndarray:
        return self.depths[0].take(cells)

    def overview(self, division: Division, radar: Samples, edges: Any) -> Overview:
        """The result in every so many cells, few enough for the report to hold in memory.

        At least one of those cells is ice. The kind of each edge goes to the nearest of them.
        """
        grid = self.grid
        bands = max(len(self.depths), _MIN_BANDS)
        step = math.ceil(math.sqrt(grid.size * bands / _OVERVIEW_VALUES))
        top, left = (index % step for index in self._a_cell_of_ice(division.site))
        thinned = np.s_[top::step, left::step]
        coarse = grid.part(*thinned)
        ice = division.site.labels_in(thinned) >= 0
        coarse_edges = np.zeros(coarse.shape, np.int8)
        for window in self.windows:
            kinds = edges[window]
            x, y = grid.part(*window).centres(np.flatnonzero(kinds))
            row, column = (i.clip(0, n - 1) for i, n in zip(coarse.locate(x, y), coarse.shape))
            np.maximum.at(coarse_edges, (row, column), kinds[kinds > 0])
        surface = _ground(division, thinned)
        drawn = (ice | division.site.sea.is_open_water(surface)) & np.isfinite(surface)
        depth = np.array(list(self.depth_in(thinned, drawn)))
        return Overview(
            grid=coarse,
            surface=surface,
            cells=np.flatnonzero(drawn),
            is_ice=ice[drawn],
            depth=depth,
            edges=coarse_edges,
        )

    def into_beds(self, division: Division) -> tuple[DiskRaster, DiskRaster, DiskRaster]:
        """Replace each stored depth by its bed, surface − depth.

        Returns rasters of the mean and the sample standard deviation of the ice's thickness, and of
        the surface.
        """
        mean = self.blank(np.float32)
        std = self.blank(np.float32)
        members = len(self.depths)
        top = self.blank(np.float32)
        for window in self.windows:
            ice = division.site.labels_in(window) >= 0
            surface = _ground(division, window)
            total, squares = np.zeros((2, *ice.shape))
            ice = ice & np.isfinite(surface)
            sea = division.site.sea
            top[window] = surface
            for number, raster in enumerate(self.depths):
                depth = raster[window]
                raster[window] = surface.astype(np.float32) - depth
                thickness = sea.of_realization(number).without_water(surface, depth)
                total += thickness
                squares += thickness.astype(float) ** 2
            variance = (squares - total**2 / members).clip(0) / max(members - 1, 1)
            mean[window] = np.where(ice, total / members, np.nan)
            std[window] = np.where(ice, np.sqrt(variance), np.nan)
        return mean, std, top

    def _fits_many_times(self, site: Site, group: Group) -> bool:
        return _MERGED_AT_ONCE * self._bytes(site, group) <= self.storage.memory

    def _bytes(self, site: Site, group: Group) -> float:
        cells = self.grid.part(*group.window).size
        return body_bytes(cells, group.cells, len(self.depths), site.velocity is not None)

    def _a_cell_of_ice(self, site: Site) -> tuple[int, int]:
        window = max(self.windows, key=lambda part: np.count_nonzero(site.labels_in(part) >= 0))
        ice = np.argwhere(site.labels_in(window) >= 0)
        row, column = ice[len(ice) // 2]
        return window[0].start + row, window[1].start + column


def _ground(division: Division, window: Window) -> np.ndarray:
    """The surface, with its voids filled on the ice alone."""
    ice = (division.site.labels_in(window) >= 0) & (division.site.areas_in(window) > 0)
    return np.where(ice, division.site.surface[window], division.with_voids[window])
