"""Small maps."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from ..common.wording import length_text
from ..records.grid import Grid
from .style import new_figure, png

MAX_PIXELS = 900


def map_figure(rasters: dict[str, np.ndarray], quantity: str, centred: bool = False) -> bytes:
    """Rasters side by side on one scale, which `centred` makes a diverging one about zero."""
    known = np.concatenate([raster[np.isfinite(raster)] for raster in rasters.values()])
    low, high = np.quantile(known, [0.01, 0.99]) if known.size else (0.0, 1.0)
    limits = (-max(-low, high), max(-low, high)) if centred else (low, high)
    figure = new_figure(3.8, min(10, 1.5 + 4 * len(rasters)))
    panels = np.ravel(figure.subplots(1, len(rasters)))
    for axes, (title, raster) in zip(panels, rasters.items()):
        image = axes.imshow(
            raster, "RdBu_r" if centred else "viridis", clim=limits, interpolation="nearest"
        )
        axes.set(title=title, xticks=[], yticks=[], facecolor="#d9d9d9")
    figure.colorbar(
        image, ax=panels.tolist(), label=quantity, shrink=0.8, extend="both", panchor=False
    )
    return png(figure)


def thinned(grid: Grid, raster: np.ndarray) -> tuple[Grid, np.ndarray]:
    """The part of a raster that has values, in no more cells than a figure can show."""
    rows, columns = (np.flatnonzero(np.isfinite(raster).any(axis=axis)) for axis in (1, 0))
    step = 1 + max(np.ptp(rows), np.ptp(columns)) // MAX_PIXELS
    window = slice(rows[0], rows[-1] + 1, step), slice(columns[0], columns[-1] + 1, step)
    return grid.part(*window), raster[window]


def hillshade(raster: np.ndarray) -> np.ndarray:
    """Brightness from 0 to 1 under light from the north-west, whatever the raster's unit is."""
    if min(raster.shape) < 2:
        return np.ones(raster.shape)
    southward, eastward = np.nan_to_num(np.gradient(raster))
    towards_the_light = southward + eastward
    typical = np.abs(towards_the_light).sum() / max(np.count_nonzero(towards_the_light), 1) or 1.0
    return np.asarray(0.6 + 0.4 * np.tanh(towards_the_light / (2 * typical)))


def frame_map(axes: Axes, grid: Grid, unit: float, title: str) -> None:
    """Give a map in the grid's own coordinates its limits, its axes and a scale bar.

    `unit` is the grid's, in metres.
    """
    west, south, east, north = grid.extent
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", title=title)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(3))
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.tick_params(labelsize="x-small")
    quarter = (east - west) * unit / 4
    power = 10 ** math.floor(math.log10(quarter))
    metres = max(digit * power for digit in (1, 2, 5) if digit * power <= quarter * (1 + 1e-9))
    bar = AnchoredSizeBar(axes.transData, metres / unit, length_text(metres), "lower right")
    bar.patch.set(alpha=0.7, linewidth=0)
    axes.add_artist(bar)
