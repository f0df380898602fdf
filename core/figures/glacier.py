"""The maps of a glacier's report, and its check on withheld radar."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..common.statistics import interval
from ..records.bands import Bands
from ..records.glacier import CALVING, DIVIDE, MARKED, UNMAPPED, Check
from ..records.grid import Grid
from ..records.samples import Samples
from .relief import ReliefMap
from .style import COLOURS, label, new_figure, png

_EDGES = {
    DIVIDE: ("divide", COLOURS[1]),
    CALVING: ("calving front", "#00b7c7"),
    MARKED: ("marked as open", COLOURS[3]),
    UNMAPPED: ("edge of the map", "#666666"),
}
_MAX_DOTS = 20_000
_SECTION_COLOUR = "#b3122e"


def thickness_figure(
    grid: Grid,
    surface: np.ndarray,
    rasters: tuple[np.ndarray, np.ndarray],
    edges: np.ndarray,
    radar: Samples,
    lines: Sequence[np.ndarray],
    unit: float,
) -> bytes:
    """Maps of the mean and standard deviation of thickness, the two `rasters`, on shaded relief.

    They show the radar, the open `edges` and the `lines` of the profiles. `unit` is the grid's, in
    metres.
    """
    mean, std = rasters
    view = ReliefMap.around(grid, mean > 0, unit)
    is_wide = view.aspect < 0.55
    height = 16 * view.aspect + 1 if is_wide else min(4 * view.aspect, 7) + 0.9
    figure = new_figure(max(height, 3))
    panels = figure.subplots(*((2, 1) if is_wide else (1, 2)))
    maps = (mean, "Blues", "Mean thickness"), (std * (mean > 0), "YlOrRd", "Standard deviation")
    for axes, (values, colours, title) in zip(panels, maps):
        view.shade(axes, surface, title)
        figure.colorbar(view.paint(axes, values, colours), ax=axes, shrink=0.7, label="m")
        _mark_radar_and_edges(axes, grid, radar, edges)
    for (x, y), letter in zip(lines, "AB"):
        panels[0].plot(x, y, "--", color=_SECTION_COLOUR, linewidth=1)
        panels[0].annotate(letter, (x[0], y[0]), color=_SECTION_COLOUR, weight="bold")
    if panels[1].get_legend_handles_labels()[0]:
        panels[1].legend(fontsize="small", loc="lower left", markerscale=2.5)
    return png(figure)


def _mark_radar_and_edges(axes: Axes, grid: Grid, radar: Samples, edges: np.ndarray) -> None:
    if len(radar):
        shown = radar[np.arange(0, len(radar), 1 + len(radar) // _MAX_DOTS)]
        axes.scatter(shown.x, shown.y, 1.2, "black", linewidths=0, label="radar")
    for kind, (name, colour) in _EDGES.items():
        x, y = grid.centres(np.flatnonzero(edges == kind))
        if len(x):
            axes.scatter(x, y, 7, colour, linewidths=0, label=name)


def check_figure(check: Check) -> bytes:
    """Predicted against withheld thickness, coloured by whether the 90% interval covers it."""
    figure = new_figure(3.6, 5.5)
    axes = figure.subplots()
    top = max(check.observed.max(), check.predicted.max())
    axes.plot([0, top], [0, top], "--", color="#555555")
    for which, colour, name in (
        (check.held, COLOURS[0], "within"),
        (~check.held, COLOURS[1], "outside"),
    ):
        axes.scatter(
            check.observed[which],
            check.predicted[which],
            5,
            colour,
            linewidths=0,
            label=f"{name} the 90% interval",
        )
    label(axes, "withheld thickness (m)", "predicted (m)")
    return png(figure)


def bands_figure(bands: Bands) -> bytes:
    """Area, volume and mean thickness against elevation."""
    figure = new_figure(3.6)
    middles = (bands.limits[1:] + bands.limits[:-1]) / 2
    thickness = bands.volumes / np.where(bands.areas > 0, bands.areas, np.inf)
    panels = {
        "area (km²)": bands.areas[None] / 1e6,
        "volume (km³)": bands.volumes / 1e9,
        "mean thickness (m)": thickness,
    }
    every = figure.subplots(1, 3, sharey=True)
    for axes, (name, members) in zip(every, panels.items()):
        axes.barh(middles, members.mean(axis=0), 0.85 * np.diff(bands.limits), color="#9cc3e0")
        axes.hlines(middles, *interval(members), color="#222222", linewidth=1)
        axes.set_xlabel(name)
    every[0].set_ylabel("elevation of the surface (m)")
    return png(figure)
