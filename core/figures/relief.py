"""Maps of values over shaded relief, in the grid's own coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LightSource
from matplotlib.image import AxesImage

from ..records.grid import Grid, Window, widened
from .maps import MAX_PIXELS, frame_map


@dataclass(frozen=True)
class ReliefMap:
    """The `grid` is the `window` of a larger one, and its `unit` is in metres."""

    window: Window
    grid: Grid
    unit: float

    @classmethod
    def around(cls, grid: Grid, wanted: np.ndarray, unit: float) -> ReliefMap:
        """Around the `wanted` cells, or the whole grid if there are none."""
        rows, columns = (np.flatnonzero((wanted | ~wanted.any()).any(axis=axis)) for axis in (1, 0))
        side = int(max(np.ptp(rows), np.ptp(columns)))
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        down, across = widened(box, 3 + side // 15, grid.shape)
        step = 1 + side // MAX_PIXELS
        window = np.s_[down.start : down.stop : step, across.start : across.stop : step]
        return cls(window, grid.part(*window), unit)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """In matplotlib's order."""
        west, south, east, north = self.grid.extent
        return west, east, south, north

    @property
    def aspect(self) -> float:
        """Height over width."""
        west, east, south, north = self.extent
        return (north - south) / (east - west)

    def shade(self, axes: Axes, ground: np.ndarray, title: str = "") -> None:
        ground = np.nan_to_num(ground[self.window], nan=np.nanmean(ground[self.window]))
        side = self.grid.cell_size * self.unit
        brightness = LightSource().hillshade(ground, dx=side, dy=side)
        axes.imshow(brightness, cmap="gray", extent=self.extent, vmin=-0.6, vmax=1.1)
        frame_map(axes, self.grid, self.unit, title)

    def paint(
        self, axes: Axes, values: np.ndarray, colours: str, top: float | None = None
    ) -> AxesImage:
        """Values of zero or less are transparent."""
        shown = np.where(values > 0, values, np.nan)[self.window]
        return axes.imshow(
            shown, cmap=colours, extent=self.extent, vmin=0, vmax=top, interpolation="nearest"
        )
