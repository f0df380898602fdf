"""Figures of a library of training images."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LightSource, LogNorm

from .style import COLOURS, label, new_figure, png


def ranking_figure(
    layout: np.ndarray,
    probabilities: np.ndarray,
    most_probable: Sequence[int],
    thumbnails: dict[str, np.ndarray],
) -> bytes:
    """One subarea's images, placed by likeness and coloured by probability, and the likeliest."""
    figure = new_figure(2.7)
    space, *panels = figure.subplots(
        1, 1 + len(thumbnails), gridspec_kw={"width_ratios": [1.6] + [1] * len(thumbnails)}
    )
    order = np.argsort(probabilities)
    scale = LogNorm(probabilities.max() / 1000, probabilities.max(), clip=True)
    dots = space.scatter(*layout[order].T, 22, probabilities[order], cmap="viridis_r", norm=scale)
    space.scatter(*layout[list(most_probable)].T, 90, "none", edgecolors=COLOURS[1])
    space.set(xticks=[], yticks=[])
    label(space, "", "", "images, by likeness")
    figure.colorbar(dots, ax=space, label="probability")
    for axes, (title, image) in zip(panels, thumbnails.items()):
        filled = np.nan_to_num(image, nan=np.nanmean(image))
        shaded = LightSource().shade(
            filled, colormaps["gist_earth"], blend_mode="soft", vert_exag=30 / np.ptp(filled)
        )
        axes.imshow(shaded)
        axes.set_title(title.replace("$", r"\$"), fontsize="small")
        axes.set_axis_off()
    return png(figure)
