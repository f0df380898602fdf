"""An ensemble as input. It is read a band or a tile at a time, so that its size does not matter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.common.feedback import require
from ...core.records.grid import WHOLE, Window
from ...core.records.sea import NO_SEA, Sea
from ...core.records.water import ROUTING_SIDE
from ..checks.guards import fitting_at_once
from ..checks.roles import check_beds
from ..layers.rasters import Missed, Raster
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, area_of, open_raster, required
from .sea import read_sea

_VALUES_AT_ONCE, _CELLS_AT_ONCE = 8_000_000, 500_000
_CELLS_TO_ROUTE, _BYTES_TO_ROUTE = 3_000_000, 200


@dataclass(frozen=True)
class Ensemble:
    run: Run
    raster: Raster
    area: Area

    def __len__(self) -> int:
        return self.raster.band_count

    def labels(self, word: str) -> list[str]:
        return [f"{word} {number + 1}" for number in range(len(self))]

    def bands(self, gaps: Any = None, sea: Sea = NO_SEA, surface: Any = None) -> Iterator[Any]:
        """Each as a whole, with the gaps of another raster. On disk, one takes the last's place.

        With a `sea`, a bed also has gaps where the ice under the `surface` floats.
        """
        area, band = self.area, None
        for number in range(len(self)):
            has_values = False
            if band is None or not area.tiled:
                band = area.blank(np.float64)
            for window in area.windows():
                values = self.band_in(number, window)
                has_values = has_values or bool(np.isfinite(values).any())
                if sea.exists:
                    values = np.where(sea.is_afloat(surface[window], values), np.nan, values)
                band[window] = values if gaps is None else values + 0 * gaps[window]
                self.run.progress(0)
            if not has_values:
                raise self.raster.misses()
            yield band

    def windows(self) -> list[Window]:
        """Parts that line up with the file's blocks, and that fit in memory with all bands."""
        grid, (width, height) = self.area.grid, self.raster.dataset.GetRasterBand(1).GetBlockSize()
        columns = min(width, grid.columns)
        rows = max(1, min(_VALUES_AT_ONCE // len(self), _CELLS_AT_ONCE) // columns)
        return grid.blocks(rows - (rows % height if rows > height else 0), columns)

    def members(self, window: Window) -> np.ndarray:
        """(realizations, rows, columns), as float32 if that is what the file holds."""
        return np.array(list(self.bands_in(window, compact=True)))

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

    def sea(self) -> Sea:
        return read_sea(self.run, self.area, self.raster, open_raster(self.run, "SURFACE"))

    def bands_in(
        self, window: Window, band: int | None = None, compact: bool = False
    ) -> Iterator[np.ndarray]:
        part = self.area.grid.part(*window)
        try:
            return self.raster.read_onto(self.run, part, self.area.crs, False, band, compact)
        except Missed:  # A corner of a raster that was projected anew
            return (np.full(part.shape, np.nan) for _ in range(len(self) if band is None else 1))

    def band_in(self, number: int, window: Window) -> np.ndarray:
        return next(self.bands_in(window, number))

    @cached_property
    def _first(self) -> Any:
        first = self.area.blank(np.float32)
        for window in self.area.windows():
            first[window] = self.band_in(0, window)
        return first

    def _on_grid(self, raster: Raster) -> Any:
        values, missed, wanted = self.area.blank(np.float64), 0, 0
        for window, block in raster.in_blocks(self.run, self.area.grid, self.area.crs):
            if np.isnan(block).any():
                block = raster.completed(
                    self.run, self.area.grid.part(*window), self.area.crs, block
                )[0]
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


def routing_place(run: Run, area: Area) -> tuple[str | None, int]:
    """The folder for routing in tiles, if it takes them, and how many tiles or beds go at once."""
    if area.scratch is None:
        return None, max(2, _CELLS_TO_ROUTE // area.grid.size)
    return str(area.scratch), fitting_at_once(_BYTES_TO_ROUTE * ROUTING_SIDE**2)
