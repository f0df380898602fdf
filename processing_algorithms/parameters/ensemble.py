"""An ensemble as input. It is read a band or a tile at a time, so that its size does not matter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.feedback import require
from ...core.grid import WHOLE, Window
from ..layers.rasters import Raster
from ..roles import check_beds
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, area_of, open_raster, required

_VALUES_AT_ONCE = 8_000_000


@dataclass(frozen=True)
class Ensemble:
    run: Run
    raster: Raster
    area: Area

    def __len__(self) -> int:
        return self.raster.band_count

    def labels(self, word: str) -> list[str]:
        return [f"{word} {number + 1}" for number in range(len(self))]

    def bands(self) -> Iterator[np.ndarray]:
        return self.raster.bands_on_grid(self.run, self.area.grid, self.area.crs)

    def tiles(self) -> Iterator[tuple[Window, np.ndarray]]:
        """Windows of the grid, each with all bands as (realizations, rows, columns)."""
        grid = self.area.grid
        columns = min(self.raster.dataset.GetRasterBand(1).GetBlockSize()[0], grid.columns)
        rows = max(1, _VALUES_AT_ONCE // (len(self) * columns))
        block_rows = self.raster.dataset.GetRasterBand(1).GetBlockSize()[1]
        rows -= rows % block_rows if rows > block_rows else 0
        windows = grid.blocks(rows, columns)
        for done, window in enumerate(windows, 1):
            yield window, np.array(list(self.bands_in(window)))
            self.run.progress(done / len(windows))

    def companion(self, name: str) -> np.ndarray | None:
        """Another raster on the ensemble's grid. The log says how much of that it misses.

        Where the area does not fit in memory, it is a `DiskRaster`.
        """
        raster = open_raster(self.run, name)
        return None if raster is None else self._on_grid(raster)

    def required(self, name: str) -> Any:
        return self._on_grid(required(self.run, name))

    def surface(self, needed: bool = False) -> Any:
        """`SURFACE`, once the ensemble has been seen to hold beds beneath it."""
        surface = self.required("SURFACE") if needed else self.companion("SURFACE")
        if surface is not None:
            step = round(self.area.overview().grid.cell_size / self.area.grid.cell_size)
            cell = step * self.area.grid.cell_size * self.area.crs.metres_per_unit
            some = np.s_[::step, ::step]
            check_beds(self.run, self.raster, self._first[some], surface[some], cell)
        return surface

    def bands_in(self, window: Window) -> Iterator[np.ndarray]:
        return self.raster.read_onto(self.run, self.area.grid.part(*window), self.area.crs)

    @cached_property
    def _first(self) -> Any:
        first = self.area.blank(np.float32)
        for window in self.area.windows():
            first[window] = next(self.bands_in(window))
        return first

    def _on_grid(self, raster: Raster) -> Any:
        values, missed, wanted = self.area.blank(np.float64), 0, 0
        for window, block in raster.in_blocks(self.run, self.area.grid, self.area.crs):
            values[window], covered = block, self.covered(window)
            missed += np.count_nonzero(covered & np.isnan(block))
            wanted += np.count_nonzero(covered)
        require(
            missed < wanted,
            f"'{raster.name}' has no values where the ensemble has. Check its extent and its CRS.",
        )
        if missed:
            self.run.warn(
                f"'{raster.name}' misses {missed:,} cells, {missed / wanted:.1%} "
                "of the ensemble. They are left out."
            )
        return values

    def covered(self, window: Window = WHOLE) -> np.ndarray:
        """Where the first realization has values."""
        return np.asarray(np.isfinite(self._first[window]))


def add_ensemble(tool: Tool) -> None:
    tool.add(declare.raster("ENSEMBLE", "Ensemble", optional=False))


def read_ensemble(run: Run) -> Ensemble:
    raster = required(run, "ENSEMBLE", bands=True)
    run.info(f"The ensemble has {raster.band_count:,} realizations.")
    return Ensemble(run, raster, area_of(run, raster))
