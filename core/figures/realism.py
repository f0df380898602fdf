"""One realization beside the measurements, and the variograms and histograms of both."""

from __future__ import annotations

import numpy as np

from ..records.grid import Grid
from ..records.realism import Realism
from ..records.samples import Samples
from .maps import frame_map, hillshade, thinned
from .style import COLOURS, label, new_figure, png

_MAX_DOTS = 20_000


def hillshade_figure(grid: Grid, bed: np.ndarray, samples: Samples, unit: float) -> bytes:
    """The bed as shaded relief, and any measurements in the same colours. `unit` is in metres."""
    grid, bed = thinned(grid, bed)
    west, south, east, north = grid.extent
    aspect = (north - south) / (east - west)
    count = 2 if len(samples) else 1
    is_stacked = aspect < 0.45
    height = count * (8 * aspect + 0.8) if is_stacked else min(4 * aspect, 6) + 1
    figure = new_figure(max(height, 3))
    panels = np.ravel(figure.subplots(*((count, 1) if is_stacked else (1, count))))
    low, high = np.nanquantile(bed, [0.005, 0.995])
    colours = {"cmap": "gist_earth", "vmin": low, "vmax": high}
    extent = west, east, south, north
    image = panels[0].imshow(bed, extent=extent, **colours)
    shade = np.where(np.isnan(bed), np.nan, hillshade(bed))
    panels[0].imshow(shade, extent=extent, cmap="gray", alpha=0.5, vmin=0, vmax=1)
    if len(samples):
        shown = samples[np.arange(0, len(samples), 1 + len(samples) // _MAX_DOTS)]
        size = float(np.clip(8000 / len(shown), 1.5, 16))
        panels[1].scatter(shown.x, shown.y, size, shown.values, linewidths=0, **colours)
    for axes, title in zip(panels, ("Realization 1", "Measurements")):
        frame_map(axes, grid, unit, title)
    figure.colorbar(image, ax=panels.tolist(), shrink=0.7, panchor=False)
    return png(figure)


def realism_figure(realism: Realism, unit_name: str) -> bytes:
    """Variograms and histograms of the measurements and of the realizations."""
    figure = new_figure(3.4)
    variograms, histograms = figure.subplots(1, 2)
    bins = np.histogram_bin_edges(np.concatenate(list(realism.values.values())), 40)
    for number, (name, curve) in enumerate(realism.variograms.items()):
        # The first two often coincide, so the measurements get a wide and pale line.
        style = {"color": COLOURS[number], "lw": 1.2} if number else {"color": "#9cc3e0", "lw": 4}
        drawn = (curve.pairs > 0) & (curve.semivariance > 0)
        variograms.loglog(curve.distance[drawn], curve.semivariance[drawn], label=name, **style)
        histograms.hist(realism.values[name], bins, density=True, histtype="step", **style)
    label(variograms, f"distance ({unit_name})", "semivariance")
    label(histograms, "value", "probability density")
    return png(figure)
