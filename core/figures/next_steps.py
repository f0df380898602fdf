"""The figures of lakes, and of a plan for a survey."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import LightSource

from ..records.grid import Grid, Window, widened
from ..records.lakes import Lakes
from ..records.survey_plan import SurveyPlan
from .style import COLOURS, label, new_figure, png

_MOST_PIXELS, _MOST_NUMBERED = 900, 20


class _Map:
    """The part of a grid around some cells, in kilometres. `unit` is the grid's, in metres."""

    def __init__(self, grid: Grid, wanted: np.ndarray, unit: float) -> None:
        rows, columns = (np.flatnonzero((wanted | ~wanted.any()).any(axis=axis)) for axis in (1, 0))
        side = int(max(np.ptp(rows), np.ptp(columns)))
        box = widened(
            np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], 3 + side // 10, grid.shape
        )
        step = 1 + side // _MOST_PIXELS
        self.window: Window = np.s_[
            box[0].start : box[0].stop : step, box[1].start : box[1].stop : step
        ]
        self.grid, self.unit = grid.part(*self.window), unit
        east, north = self.place(*self.grid.extent[2:])
        self.extent, self.aspect = (0, east, 0, north), north / east

    def place(self, x: Any, y: Any) -> tuple[Any, Any]:
        west, south = self.grid.extent[:2]
        return (x - west) * self.unit / 1000, (y - south) * self.unit / 1000

    def relief(self, axes: Any, ground: np.ndarray) -> None:
        ground, side = ground[self.window], self.grid.cell_size * self.unit
        shade = LightSource().hillshade(
            np.nan_to_num(ground, nan=np.nanmean(ground)), dx=side, dy=side
        )
        axes.imshow(shade, cmap="gray", extent=self.extent, vmin=-0.6, vmax=1.1)
        axes.set_xlabel("km")

    def paint(self, axes: Any, values: np.ndarray, colours: str, top: float) -> Any:
        shown = np.where(values > 0, values, np.nan)[self.window]
        return axes.imshow(
            shown, cmap=colours, extent=self.extent, vmin=0, vmax=top, interpolation="nearest"
        )


def lakes_figure(grid: Grid, bed: np.ndarray, lakes: Lakes, unit: float) -> bytes:
    """Each cell's probability over a shaded bed, with the lakes' outlines and ranks."""
    view = _Map(grid, lakes.wet > 0, unit)
    figure = new_figure(float(np.clip(8.5 * view.aspect + 0.6, 3, 8)))
    axes = figure.subplots()
    view.relief(axes, bed)
    figure.colorbar(
        view.paint(axes, lakes.wet, "Blues", 1), ax=axes, shrink=0.7, label="probability of water"
    )
    inside = lakes.labels[view.window] >= 0
    if inside.any():
        axes.contour(
            inside, [0.5], colors="#08306b", linewidths=0.8, extent=view.extent, origin="upper"
        )
    for number in range(min(len(lakes.measures), _MOST_NUMBERED)):
        x, y = grid.centres(np.flatnonzero(lakes.labels == number))
        axes.annotate(
            str(number + 1),
            view.place(x.mean(), y.mean()),
            color="#e8590c",
            weight="bold",
            ha="center",
            va="center",
        )
    return png(figure)


def plan_figure(grid: Grid, bed: np.ndarray, plan: SurveyPlan, unit: float) -> bytes:
    """The bed's standard deviation now, and after the survey."""
    view = _Map(grid, plan.before > 0, unit)
    figure = new_figure(float(np.clip(4.2 * view.aspect + 0.9, 3, 8)))
    panels, top = figure.subplots(1, 2), float(np.nanquantile(plan.before[plan.before > 0], 0.99))
    for axes, values, title in zip(panels, (plan.before, plan.after), ("Now", "After the survey")):
        view.relief(axes, bed)
        image = view.paint(axes, values, "YlOrRd", top)
        for number, line in enumerate(plan.lines, 1):
            x, y = view.place(*line.T)
            axes.plot(x, y, color=COLOURS[0], marker="." if plan.lengths.any() else "o")
            axes.annotate(str(number) * (number <= _MOST_NUMBERED), (x[1], y[1]), weight="bold")
        axes.set(title=title, xlim=view.extent[:2], ylim=view.extent[2:])
    figure.colorbar(image, ax=panels, shrink=0.7, label="standard deviation of the bed (m)")
    return png(figure)


def worth_figure(effort: np.ndarray, std: np.ndarray, names: tuple[str, str]) -> bytes:
    figure = new_figure(3.2, 6.5)
    axes = figure.subplots()
    axes.plot(effort, std, color=COLOURS[0], marker="o", markersize=4)
    axes.set_ylim(bottom=0)
    label(axes, *names)
    return png(figure)
