"""Figures that set results beside the measurements."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..records.grid import Grid
from ..records.samples import Samples
from ..variogram.curves import curves_of, some_cells
from .style import COLOURS, label, new_figure, png

_MAX_DOTS = 4000


def scatter_figure(
    secondary: np.ndarray, grid: Grid, samples: Samples, result: np.ndarray, name: str
) -> bytes:
    """The measurements and the result, each plotted against the secondary variable."""
    figure = new_figure()
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    sets = (grid.sample(secondary, samples.x, samples.y), samples.values), (secondary, result)
    for axes, (x, y), title, colour in zip(panels, sets, ("measurements", name), COLOURS):
        both = np.flatnonzero(np.isfinite(x + y))
        shown = np.random.default_rng(0).permutation(both)[:_MAX_DOTS]
        axes.scatter(x.ravel()[shown], y.ravel()[shown], 6, colour, alpha=0.4, linewidths=0)
        label(axes, "secondary", "value", title)
    return png(figure)


def roughness_figure(
    samples: Samples, grid: Grid, rasters: Sequence[np.ndarray], name: str
) -> bytes:
    """The rasters' variograms beside that of the measurements, on linear and logarithmic axes."""
    measured, *curves = curves_of([samples, *(some_cells(r, grid) for r in rasters)], grid)
    figure = new_figure()
    for axes, scale in zip(figure.subplots(1, 2), ("linear", "log")):
        for number, curve in enumerate(curves):
            has_pairs = curve.pairs > 0
            title = None if number else name
            axes.plot(
                curve.distance[has_pairs],
                curve.semivariance[has_pairs],
                color=COLOURS[1],
                lw=0.8,
                label=title,
            )
        axes.scatter(
            measured.distance, measured.semivariance, 14, COLOURS[0], label="measurements", zorder=3
        )
        axes.set(xscale=scale, yscale=scale)
        label(axes, "distance", "semivariance")
    return png(figure)
