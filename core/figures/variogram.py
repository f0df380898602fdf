"""Figures of an experimental variogram and its model."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..records.experimental import AZIMUTHS, DIRECTIONS, Crossovers, Curve, ExperimentalVariogram
from ..records.variogram import Variogram
from .style import COLOURS, label, new_figure, png


def fit_figure(experimental: ExperimentalVariogram, variogram: Variogram) -> bytes:
    """The experimental variogram and the model, averaged over all directions."""
    figure = new_figure()
    curve = experimental.curve()
    distance = np.geomspace(np.nanmin(curve.distance) / 1.5, experimental.edges[-1], 200)
    model = variogram.along(distance, AZIMUTHS[:, None]).mean(axis=0)
    for position in (1, 2):
        axes = figure.add_subplot(1, 2, position)
        _dots(axes, curve, COLOURS[0], "measurements")
        axes.plot(distance, model, color=COLOURS[1], label="model")
        if experimental.error_variance:
            noisy = model + experimental.error_variance
            axes.plot(distance, noisy, "--", color=COLOURS[1], label="model and measurement error")
        if position == 1:
            axes.set(xlim=(0, None), ylim=(0, None))
        else:
            axes.set(xscale="log", yscale="log")
        label(axes, "distance", "semivariance")
    return png(figure)


def direction_figure(experimental: ExperimentalVariogram, variogram: Variogram) -> bytes:
    """The variogram in four directions, and its map over all directions."""
    figure = new_figure(4.2)
    axes = figure.add_subplot(1, 2, 1)
    distance = np.linspace(0, experimental.edges[-1], 200)[1:]
    for azimuth, colour in zip((0, 45, 90, 135), COLOURS):
        _dots(axes, experimental.curve(azimuth), colour, f"{azimuth}°")
        model = variogram.along(distance, azimuth) + experimental.error_variance
        axes.plot(distance, model, color=colour, linewidth=1)
    axes.set(xlim=(0, None), ylim=(0, None))
    label(axes, "distance", "semivariance")
    rose: Any = figure.add_subplot(1, 2, 2, projection="polar")
    rose.set_theta_zero_location("N")
    rose.set_theta_direction(-1)
    rose.grid(False)
    # A lag and its opposite are the same pairs. Five slices to a direction round the arcs.
    values = np.repeat(np.tile(experimental.map().semivariance, (2, 1)), 5, axis=0)
    angles = np.linspace(0, 2 * np.pi, len(values) + 1) - np.pi / DIRECTIONS / 2
    mesh = rose.pcolormesh(angles, experimental.edges, values.T, cmap="viridis")
    rose.set_yticks([])
    rose.set_xlabel(f"distance 0 to {experimental.edges[-1]:,.6g}")
    figure.colorbar(mesh, ax=rose, label="semivariance", shrink=0.8)
    return png(figure)


def crossover_figure(crossovers: Crossovers) -> bytes:
    """A histogram and a map of the differences where survey lines cross."""
    figure = new_figure()
    left, right = figure.subplots(1, 2)
    size = np.abs(crossovers.difference)
    left.hist(crossovers.difference, bins=41, color=COLOURS[0])
    label(left, "later minus earlier measurement", "crossovers")
    order = np.argsort(size)
    dots = right.scatter(
        crossovers.x[order], crossovers.y[order], 16, size[order], cmap="magma_r", vmin=0
    )
    right.set_aspect("equal", "datalim")
    right.locator_params(nbins=4)
    label(right, "x", "y")
    figure.colorbar(dots, ax=right, label="size of the difference")
    return png(figure)


def _dots(axes: Axes, curve: Curve, colour: str, name: str) -> None:
    sizes = 6 + 30 * np.sqrt(curve.pairs / max(curve.pairs.max(), 1))
    axes.scatter(curve.distance, curve.semivariance, sizes, colour, label=name, linewidths=0)
