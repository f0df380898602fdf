"""Reads raster layers into arrays, with NaN for nodata."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.common.feedback import InputError, require
from ...core.records.grid import Extent, Grid, Window
from ..inputs import RasterInput
from ..run import Run
from .crs import Crs
from .projection import project
from .raster_values import Stored
from .resample import resample

_BLOCK = 1024


class Missed(InputError):
    """The raster lies elsewhere."""


@dataclass(frozen=True)
class Raster:
    """A raster layer. Where no band is named, the first is meant."""

    name: str
    stored: Stored
    geotransform: tuple[float, ...]
    crs: Crs

    @classmethod
    def open(cls, raster_input: RasterInput, heights: bool | None = False) -> Raster:
        """`heights` is that of `Stored.to_metres`, and None leaves every unit as it is."""
        stored = Stored(raster_input)
        if heights is not None:
            stored.to_metres(heights)
        return cls(raster_input.name, stored, *stored.placement())

    @property
    def dataset(self) -> Any:
        return self.stored.dataset

    @property
    def band_count(self) -> int:
        return int(self.dataset.RasterCount)

    @property
    def georeferenced(self) -> bool:
        return bool(self.crs) or self.geotransform[1::4] not in ((1, 1), (1, -1))

    def whole(self) -> np.ndarray:
        """The first band as it is stored, but with north at the top."""
        values = self.stored.read(1, 0, 0, self.dataset.RasterXSize, self.dataset.RasterYSize)
        return values[::-1] if self.georeferenced and self.geotransform[5] > 0 else values

    def to_map(self, column: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x0, a, b, y0, c, d = self.geotransform
        return x0 + a * column + b * row, y0 + c * column + d * row

    def to_cells(self, run: Run, x: np.ndarray, y: np.ndarray, crs: Crs) -> np.ndarray:
        """(2, points) fractional column and row of points in a CRS."""
        x, y = project(run, x, y, crs, self.crs)
        x0, a, b, y0, c, d = self.geotransform
        if self.crs.in_degrees:
            middle = x0 + (a * self.dataset.RasterXSize + b * self.dataset.RasterYSize) / 2
            x = x - 360 * np.round((x - middle) / 360)
        return np.array([d * (x - x0) - b * (y - y0), a * (y - y0) - c * (x - x0)]) / (
            a * d - b * c
        )

    def lattice(self) -> tuple[np.ndarray, np.ndarray]:
        """Points spread over the raster and its rim, in its own CRS."""
        u, v = _unit_lattice()
        return self.to_map(u * self.dataset.RasterXSize, v * self.dataset.RasterYSize)

    def footprint(self, run: Run, crs: Crs) -> tuple[Extent, float, float]:
        """The extent in a CRS, and the width and height of a cell there."""
        x, y = project(run, *self.lattice(), self.crs, crs)
        require(np.isfinite(x).any(), f"'{self.name}' lies outside the area of {crs}.")
        extent = np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)
        _, a, b, _, c, d = self.geotransform
        if b == c == 0 and (crs.same_as(self.crs) or not self.crs):
            return extent, abs(a), abs(d)
        columns, rows = self.dataset.RasterXSize / 2, self.dataset.RasterYSize / 2
        corner = self.to_map(columns + np.array([0, 1, 0]), rows + np.array([0, 0, 1]))
        x, y = project(run, *corner, self.crs, crs)
        area = abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0]))
        side = float(f"{math.sqrt(area):.3g}")
        return extent, side, side

    def window(self, run: Run, extent: Extent, crs: Crs) -> list[int]:
        """First column and row, and their numbers, over an extent and two cells around it."""
        u, v = _unit_lattice()
        west, south, east, north = extent
        at = self.to_cells(run, west + u * (east - west), south + v * (north - south), crs)
        at = at[:, np.isfinite(at[0])]
        size = self.dataset.RasterXSize, self.dataset.RasterYSize
        if self.crs.in_degrees and at.size and np.ptp(at[0]) * abs(self.geotransform[1]) > 180:
            # The extent holds the raster's seam, or a pole, between the points tried.
            at = np.hstack([at, [[0, size[0]], at[1, :1].repeat(2)]])
            poles = self.to_cells(run, np.zeros(2), np.array([90.0, -90.0]), self.crs)
            x, y = project(run, np.zeros(2), np.array([90.0, -90.0]), self.crs, crs)
            at = np.hstack([at, poles[:, (west <= x) & (x <= east) & (south <= y) & (y <= north)]])
        first = np.clip(np.floor(at.min(axis=1, initial=np.inf)) - 2, 0, size).astype(int)
        count = np.clip(np.ceil(at.max(axis=1, initial=-np.inf)) + 2, 0, size).astype(int) - first
        if count.min() <= 0:
            raise self.misses()
        return [*first.tolist(), *count.tolist()]

    def points(self, run: Run, extent: Extent, crs: Crs) -> Iterator[np.ndarray]:
        """(3, points) x, y and value of the filled cells around an extent, strip by strip."""
        left, first_row, width, height = self.window(run, extent, crs)
        rows = max(1, 4 * _BLOCK**2 // width)
        for top in range(first_row, first_row + height, rows):
            values = self.stored.read(1, left, top, width, min(rows, first_row + height - top))
            row, column = np.nonzero(np.isfinite(values))
            centres = self.to_map(left + column + 0.5, top + row + 0.5)
            yield np.array([*project(run, *centres, self.crs, crs), values[row, column]])
            run.progress((top - first_row) / height)

    def on_grid(self, run: Run, grid: Grid, crs: Crs, nearest: bool = False) -> np.ndarray:
        values = np.empty(grid.shape)
        for window, block in self.in_blocks(run, grid, crs, nearest):
            values[window] = block
        return values

    def in_blocks(
        self, run: Run, grid: Grid, crs: Crs, nearest: bool = False
    ) -> Iterator[tuple[Window, np.ndarray]]:
        """The first band on the grid, in pieces of bounded size. Having no value is an error."""
        _, width, height = self.footprint(run, crs)
        side = max(16, int(_BLOCK / max(grid.cell_size / math.sqrt(width * height), 1)))
        windows = grid.blocks(side)
        has_values = False
        for done, (rows, columns) in enumerate(windows):
            # Averaging takes its spacing from a cell's neighbours, so a lone row brings one along.
            top, left = (p.start - (p.stop - p.start == 1 < p.stop) for p in (rows, columns))
            part = grid.part(slice(top, rows.stop), slice(left, columns.stop))
            values = np.full(part.shape, np.nan)
            with suppress(Missed):
                values = next(self.read_onto(run, part, crs, nearest, 0))
            has_values = has_values or bool(np.isfinite(values).any())
            yield (rows, columns), values[rows.start - top :, columns.start - left :]
            run.progress(done / len(windows))
        if not has_values:
            raise self.misses()

    def bands_on_grid(
        self, run: Run, grid: Grid, crs: Crs, nearest: bool = False
    ) -> Iterator[np.ndarray]:
        """`read_onto`, with progress, where a band that has no value on the grid is an error."""
        for number, values in enumerate(self.read_onto(run, grid, crs, nearest), 1):
            if not np.isfinite(values).any():
                raise self.misses()
            yield values
            run.progress(number / self.band_count)

    def read_onto(
        self,
        run: Run,
        grid: Grid,
        crs: Crs,
        nearest: bool = False,
        band: int | None = None,
        compact: bool = False,
    ) -> Iterator[np.ndarray]:
        """Each band, or one counted from 0, on the grid: averaged if finer, else interpolated.

        `compact` is that of `Stored.read`.
        """
        exact = self.same_cells(run, grid, crs)
        bands = range(1, self.band_count + 1)
        bands = bands if band is None else bands[band : band + 1]
        if exact is not None:
            return self.stored.read_each(bands, exact, compact)
        _, width, height = self.footprint(run, crs)
        finer = grid.cell_size / math.sqrt(width * height)
        across = 1 if finer < 1.5 else math.ceil(finer - 1e-6)
        x, y = grid.centre(*np.indices(grid.shape))
        at = self.to_cells(run, x.ravel(), y.ravel(), crs).reshape(2, *x.shape)
        return self._resampled(self.window(run, grid.extent, crs), at, bands, across, nearest)

    def at_points(
        self, run: Run, x: np.ndarray, y: np.ndarray, crs: Crs, bands: int = 1
    ) -> np.ndarray:
        """(bands, points), interpolated, or NaN. Points far apart are read in several windows."""
        return self._at_cells(run, self.to_cells(run, x, y, crs), bands)

    def completed(
        self, run: Run, grid: Grid, crs: Crs, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The raster's `values` on a grid with those along its rim, and each cell's share on it.

        A cell that the rim cuts may have its centre beyond it, and then takes the value at the rim.
        """
        if self.same_cells(run, grid, crs):
            return values, np.ones(grid.shape)
        x, y = grid.centre(*(np.indices((grid.rows + 1, grid.columns + 1)) - 0.5))
        corners = self.to_cells(run, x.ravel(), y.ravel(), crs).reshape(2, *x.shape)
        centre = (corners[:, :-1, :-1] + corners[:, 1:, 1:]) / 2
        sides = np.hypot(np.diff(corners, axis=1)[:, :, 1:], np.diff(corners, axis=2)[:, 1:])
        size = np.reshape([self.dataset.RasterXSize, self.dataset.RasterYSize], (2, 1, 1))
        overlap = np.minimum(centre + sides / 2, size) - np.maximum(centre - sides / 2, 0)
        if self.crs.in_degrees and size[0, 0, 0] * abs(self.geotransform[1]) > 359.999:
            overlap[0] = sides[0]  # It goes round the Earth, and has no rim in longitude.
        share = np.nan_to_num((overlap / sides).clip(0, 1).prod(axis=0)).round(6)
        cut = np.isnan(values) & (share > 0) & (share < 1)
        values = values.copy()
        values[cut] = self._at_cells(run, centre.clip(0, size - 1e-3)[:, cut], 1)[0]
        return values, share

    def _at_cells(self, run: Run, at: np.ndarray, bands: int) -> np.ndarray:
        """(bands, points) values at (2, points) fractional columns and rows, and NaN outside.

        The points are read block by block, so that a long line needs no large window.
        """
        size = np.array([[self.dataset.RasterXSize], [self.dataset.RasterYSize]])
        inside = ((at >= 0) & (at < size)).all(axis=0)
        block = np.where(inside, at[1] // _BLOCK * 2**20 + at[0] // _BLOCK, -1)
        values = np.full((bands, at.shape[1]), np.nan)
        for number in np.unique(block[inside]):
            in_block = at[:, block == number]
            first = (in_block.min(axis=1) - 2).astype(int).clip(0)
            count = np.minimum(in_block.max(axis=1) + 3, size[:, 0]).astype(int) - first
            window = [*first.tolist(), *count.tolist()]
            values[:, block == number] = list(
                self._resampled(window, in_block, range(1, bands + 1))
            )
            run.progress(0)
        return values

    def _resampled(
        self,
        window: list[int],
        at: np.ndarray,
        bands: range,
        across: int = 1,
        nearest: bool = False,
    ) -> Iterator[np.ndarray]:
        """Yield each band's values at fractional columns and rows, which lie in the `window`."""
        column, row = at[0] - window[0], at[1] - window[1]
        for values in self.stored.read_each(bands, window, False):
            yield resample(values, row, column, across, nearest)

    def same_cells(self, run: Run, grid: Grid, crs: Crs) -> list[int] | None:
        """The window whose cells are the grid's, if there is one."""
        west, south, east, north = grid.extent
        at = self.to_cells(run, np.array([west, east, west]), np.array([north, north, south]), crs)
        first = np.round(at[:, 0])
        size = np.array([grid.columns, grid.rows])
        expected = first[:, None] + np.array([[0, grid.columns, 0], [0, 0, grid.rows]])
        inside = (first >= 0) & (
            first + size <= (self.dataset.RasterXSize, self.dataset.RasterYSize)
        )
        fits = inside.all() and np.abs(at - expected).max() < 1e-6
        return [*first.astype(int).tolist(), *size.tolist()] if fits else None

    def misses(self) -> InputError:
        return Missed(
            f"The raster '{self.name}' has no values inside the grid's extent. Check that it "
            "covers the area, and that its CRS is right."
        )


def geotransform(grid: Grid) -> tuple[float, ...]:
    return grid.west, grid.cell_width, 0.0, grid.north, 0.0, -grid.cell_height


def memory_raster(values: np.ndarray, placement: tuple[float, ...]) -> Any:
    dataset = gdal.GetDriverByName("MEM").Create("", *values.shape[::-1], 1, gdal.GDT_Float64)
    dataset.SetGeoTransform(placement)
    dataset.GetRasterBand(1).SetNoDataValue(math.nan)
    dataset.GetRasterBand(1).WriteArray(values)
    return dataset


def _unit_lattice() -> tuple[np.ndarray, np.ndarray]:
    u, v = np.meshgrid(np.linspace(0, 1, 33), np.linspace(0, 1, 33))
    return u.ravel(), v.ravel()
