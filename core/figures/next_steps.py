"""The figures of lakes, and of a plan for a survey."""

from __future__ import annotations

import numpy as np

from ..records.grid import Grid
from ..records.lakes import Lakes
from ..records.survey_plan import SurveyPlan
from .relief import ReliefMap
from .style import COLOURS, label, new_figure, png

_MAX_NUMBERED = 20


def lakes_figure(grid: Grid, bed: np.ndarray, lakes: Lakes, unit: float) -> bytes:
    """Each cell's probability over a shaded bed, with the lakes' outlines and ranks."""
    view = ReliefMap.around(grid, lakes.wet > 0, unit)
    figure = new_figure(float(np.clip(8.5 * view.aspect + 0.6, 3, 8)))
    axes = figure.subplots()
    view.shade(axes, bed)
    figure.colorbar(
        view.paint(axes, lakes.wet, "Blues", 1), ax=axes, shrink=0.7, label="probability of water"
    )
    inside = lakes.labels[view.window] >= 0
    if inside.any():
        axes.contour(
            inside, [0.5], colors="#08306b", linewidths=0.8, extent=view.extent, origin="upper"
        )
    for number in range(min(len(lakes.measures), _MAX_NUMBERED)):
        x, y = grid.centres(np.flatnonzero(lakes.labels == number))
        axes.annotate(
            str(number + 1),
            (x.mean(), y.mean()),
            color="#e8590c",
            weight="bold",
            ha="center",
            va="center",
        )
    return png(figure)


def plan_figure(grid: Grid, bed: np.ndarray, plan: SurveyPlan, unit: float) -> bytes:
    """The bed's standard deviation now, and after the survey."""
    view = ReliefMap.around(grid, plan.before > 0, unit)
    figure = new_figure(float(np.clip(4.2 * view.aspect + 0.9, 3, 8)))
    panels = figure.subplots(1, 2)
    top = float(np.nanquantile(plan.before[plan.before > 0], 0.99))
    for axes, values, title in zip(panels, (plan.before, plan.after), ("Now", "After the survey")):
        view.shade(axes, bed, title)
        image = view.paint(axes, values, "YlOrRd", top)
        for number, line in enumerate(plan.lines, 1):
            x, y = line.T
            axes.plot(x, y, color=COLOURS[0], marker="." if plan.lengths.any() else "o")
            axes.annotate(str(number) * (number <= _MAX_NUMBERED), (x[1], y[1]), weight="bold")
    figure.colorbar(image, ax=panels, shrink=0.7, label="standard deviation of the bed (m)")
    return png(figure)


def worth_figure(effort: np.ndarray, std: np.ndarray, names: tuple[str, str]) -> bytes:
    figure = new_figure(3.2, 6.5)
    axes = figure.subplots()
    axes.plot(effort, std, color=COLOURS[0], marker="o", markersize=4)
    axes.set_ylim(bottom=0)
    label(axes, *names)
    return png(figure)
