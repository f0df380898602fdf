"""Small maps."""

from __future__ import annotations

import numpy as np

from .style import new_figure, png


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
