"""The maps of a glacier's report, and its check on withheld radar."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LightSource
from matplotlib.lines import Line2D

from ..common.statistics import interval
from ..records.bands import Bands
from ..records.glacier import CALVING, DIVIDE, MARKED, UNMAPPED, Check
from ..records.grid import Grid
from ..records.samples import Samples
from .style import COLOURS, label, new_figure, png

_EDGES = {
    DIVIDE: ("divide", COLOURS[1]),
    CALVING: ("calving front", "#00b7c7"),
    MARKED: ("marked as open", COLOURS[3]),
    UNMAPPED: ("edge of the map", "#666666"),
}
_MOST_PIXELS, _MOST_DOTS = 900, 20_000


def thickness_figure(
    grid: Grid,
    surface: np.ndarray,
    rasters: tuple[np.ndarray, np.ndarray],
    edges: np.ndarray,
    radar: Samples,
    lines: Sequence[np.ndarray],
    unit: float,
) -> bytes:
    """Mean and standard deviation of thickness over the shaded surface. `unit` is the grid's, in
    metres.
    """
    rows, columns = (np.flatnonzero((rasters[0] > 0).any(axis=axis)) for axis in (1, 0))
    room = 3 + max(np.ptp(rows), np.ptp(columns)) // 20
    step = 1 + max(np.ptp(rows), np.ptp(columns)) // _MOST_PIXELS
    window = tuple(
        slice(max(index[0] - room, 0), index[-1] + room, step) for index in (rows, columns)
    )
    part, km = grid.part(*window), unit / 1000
    west, south, east, north = part.extent
    extent = 0, (east - west) * km, 0, (north - south) * km
    wide = extent[1] > 1.8 * extent[3]
    height = 8 * extent[3] / extent[1] * 2 + 1 if wide else min(4 * extent[3] / extent[1], 7) + 0.9
    figure, ground = new_figure(max(height, 3)), surface[window]
    side = part.cell_size * unit
    shade = LightSource().hillshade(np.nan_to_num(ground, nan=np.nanmean(ground)), dx=side, dy=side)
    shown = radar[np.arange(0, len(radar), 1 + len(radar) // _MOST_DOTS)]
    keys = [Line2D([], [], color="black", marker=".", linestyle="", label="radar")]
    panels = zip(figure.subplots(*((2, 1) if wide else (1, 2))), rasters, ("Blues", "YlOrRd"))
    for number, (axes, values, colours) in enumerate(panels):
        axes.imshow(shade, cmap="gray", extent=extent, vmin=-0.6, vmax=1.1)
        image = axes.imshow(
            np.where(rasters[0] > 0, values, np.nan)[window],
            cmap=colours,
            extent=extent,
            vmin=0,
            interpolation="nearest",
        )
        figure.colorbar(image, ax=axes, shrink=0.7, label="m")
        axes.scatter((shown.x - west) * km, (shown.y - south) * km, 1.2, "black", linewidths=0)
        for kind, (name, colour) in _EDGES.items():
            x, y = grid.centres(np.flatnonzero(edges == kind))
            axes.scatter((x - west) * km, (y - south) * km, 7, colour, linewidths=0)
            keys += [Line2D([], [], color=colour, label=name)] * bool(len(x) and not number)
        for (x, y), letter in zip(() if number else lines, "AB"):
            axes.plot((x - west) * km, (y - south) * km, "--", color="#b3122e", linewidth=1)
            axes.annotate(
                letter, ((x[0] - west) * km, (y[0] - south) * km), color="#b3122e", weight="bold"
            )
        axes.set(
            xlim=extent[:2],
            ylim=extent[2:],
            xlabel="km",
            title=("Mean thickness", "Standard deviation")[number],
        )
    figure.axes[1].legend(
        handles=keys, fontsize="small", loc="best" if len(radar) < 500 else "lower left"
    )
    return png(figure)


def check_figure(check: Check) -> bytes:
    figure = new_figure(3.6, 5.5)
    axes, top = figure.subplots(), max(check.observed.max(), check.predicted.max())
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
    figure, middles = new_figure(3.6), (bands.limits[1:] + bands.limits[:-1]) / 2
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
