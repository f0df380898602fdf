"""An ensemble as input. It is read a band or a tile at a time, so that its size does not matter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ...core.common.feedback import require
from ...core.records.grid import WHOLE, Window
from ...core.records.sea import ICE, LAKE, NO_SEA, Sea
from ...core.records.volume import bare_where_level
from ...core.records.water import ROUTING_SIDE
from ..checks.guards import fitting_at_once
from ..checks.roles import check_beds
from ..layers.ground import CLASSES, SURFACE, find_ground
from ..layers.rasters import Missed, Raster
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, area_of, open_raster, required
from .sea import read_sea

_VALUES_AT_ONCE = 8_000_000
_CELLS_AT_ONCE = 500_000
_CELLS_TO_ROUTE = 3_000_000
_BYTES_TO_ROUTE = 200
# Judgement: a cell that is bare in so many beds is not ice.
_BEDS_TO_FIND_ICE = 5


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
        area = self.area
        band = None
        for number in range(len(self)):
            has_values = False
            if band is None or not area.tiled:
                band = area.blank(np.float64)
            for window in area.windows():
                values = self.band_in(number, window)
                has_values = has_values or bool(np.isfinite(values).any())
                if sea.exists:
                    is_afloat = sea.of_realization(number).is_afloat(surface[window], values)
                    values = np.where(is_afloat, np.nan, values)
                band[window] = values if gaps is None else values + 0 * gaps[window]
                self.run.progress(0)
            if not has_values:
                raise self.raster.misses()
            yield band

    def windows(self) -> list[Window]:
        """Parts that line up with the file's blocks, and that fit in memory with all bands."""
        grid = self.area.grid
        width, height = self.raster.dataset.GetRasterBand(1).GetBlockSize()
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

    @cached_property
    def ground(self) -> Raster | None:
        """The surface and the classes that were stored with it."""
        return find_ground(self.raster)

    @cached_property
    def classes(self) -> Any:
        """A raster of those of `records.sea`, or None if none were stored."""
        return None if self.ground is None else self._stored(self.ground, CLASSES, np.int8)

    def surface_raster(self) -> Raster | None:
        """`SURFACE`, or else the stored one."""
        return open_raster(self.run, "SURFACE") or self.ground

    def surface(self, needed: bool = False) -> Any:
        """`given_surface`, or else the stored one, or else None."""
        if not self.run.given("SURFACE") and self.ground is not None:
            self.run.info("The surface is the one that was stored with the ensemble.")
            return self._stored(self.ground, SURFACE, np.float64)
        require(
            self.run.given("SURFACE") or not needed,
            "The ensemble was stored without a surface. Choose the ice surface.",
        )
        return self.given_surface()

    def ice(self, surface: Any, sea: Sea) -> Any:
        """A raster of where the ice is: as stored, or else by a `surface`, or else None."""
        if self.classes is None and surface is None:
            self.run.warn(
                "The ensemble does not record where its ice is, so that is guessed from the cells "
                "in which the beds differ. If those include a sea floor, give a mask or the "
                "surface."
            )
            return None
        ice = self.area.blank(bool)
        for window in self.area.windows():
            if self.classes is not None:
                ice[window] = self.classes[window] == ICE
                continue
            for bed in islice(self.bands_in(window), _BEDS_TO_FIND_ICE):
                ice[window] |= (
                    sea.thickness(surface[window], bare_where_level(bed, surface[window])) > 0
                )
        return ice

    def under_ice(self, bed: np.ndarray, surface: np.ndarray, window: Window) -> np.ndarray:
        """A window's bed, raised to its `surface` where only rounding or a lake lies between."""
        bed = bare_where_level(bed, surface)
        return bed if self.classes is None else np.where(self.classes[window] == LAKE, surface, bed)

    def given_surface(self) -> Any:
        """`SURFACE`, once the ensemble has been seen to hold beds beneath it, or None."""
        surface = self.companion("SURFACE")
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

    def _stored(self, ground: Raster, band: int, dtype: type) -> Any:
        """One band of the ground that was saved with the ensemble, on the area's grid."""
        values = self.area.blank(dtype)
        grid = self.area.grid
        for window in self.area.windows():
            part = grid.part(*window)
            try:
                read = next(ground.read_onto(self.run, part, self.area.crs, band == CLASSES, band))
            except Missed:  # A corner of a raster that was projected anew
                read = np.full(part.shape, np.nan)
            values[window] = np.nan_to_num(read) if band == CLASSES else read
        return values

    def _on_grid(self, raster: Raster) -> Any:
        """A raster on the ensemble's grid. It must cover some of it, and gaps are logged."""
        values = self.area.blank(np.float64)
        missed = 0
        wanted = 0
        for window, block in raster.in_blocks(self.run, self.area.grid, self.area.crs):
            if np.isnan(block).any():
                block = raster.completed(
                    self.run, self.area.grid.part(*window), self.area.crs, block
                )[0]
            values[window] = block
            covered = self.covered(window)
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
    run.record_method(f"The ensemble had {raster.band_count:,} realizations.")
    return Ensemble(run, raster, area_of(run, raster))


def routing_place(run: Run, area: Area) -> tuple[str | None, int]:
    """The folder for routing in tiles, if it takes them, and how many tiles or beds go at once."""
    if area.scratch is None:
        return None, max(2, _CELLS_TO_ROUTE // area.grid.size)
    return str(area.scratch), fitting_at_once(_BYTES_TO_ROUTE * ROUTING_SIDE**2)
