"""Figures of what the analysis tools find."""

from __future__ import annotations

import numpy as np
from matplotlib.colors import LightSource

from ..common.statistics import coverage
from ..records.scores import LAGS, Signature
from ..records.validation import Validation
from .style import COLOURS, label, new_figure, png

_MAX_LINES = 30


def histogram_figure(series: dict[str, np.ndarray]) -> bytes:
    """A histogram over the realizations for each named quantity."""
    figure = new_figure(3.0)
    for axes, (name, values) in zip(np.ravel(figure.subplots(1, len(series))), series.items()):
        axes.hist(
            values, bins=int(np.clip(len(values) ** 0.5, 5, 40)), color=COLOURS[0], rwidth=0.92
        )
        axes.locator_params(nbins=5)
        label(axes, name, "realizations")
    return png(figure)


def signature_figure(signatures: list[Signature], truth: Signature) -> bytes:
    """The variograms and the flow accumulation of realizations, beside those of the reference."""
    figure = new_figure()
    variogram, flow = figure.subplots(1, 2)
    for number, signature in enumerate([*signatures[:_MAX_LINES], truth]):
        style = {"color": COLOURS[1], "linewidth": 0.7, "label": None if number else "realizations"}
        if signature is truth:
            style = {"color": COLOURS[0], "marker": "o", "label": "reference"}
        variogram.plot(LAGS, signature.semivariance, **style)
        flow.plot(
            2.0 ** np.arange(len(signature.flow)),
            np.where(signature.flow > 0, signature.flow, np.nan),
            **style,
        )
    for axes, x, y in (
        (variogram, "lag in cells", "semivariance"),
        (flow, "accumulation, up to", "share of cells"),
    ):
        axes.set(
            xscale="log", yscale="log" if np.nanmax(truth.semivariance, initial=0) > 0 else "linear"
        )
        label(axes, x, y)
    return png(figure)


def validation_figure(validation: Validation) -> bytes:
    """Coverage against its level, predicted against withheld values, and a map of errors."""
    figure = new_figure(3.4)
    calibration, scatter, errors = figure.subplots(1, 3)
    levels = np.linspace(0, 1, 51)
    calibration.plot([0, 1], [0, 1], "--", color="#555555")
    calibration.plot(
        levels, [coverage(validation.rank_share, level) for level in levels], color=COLOURS[0]
    )
    label(calibration, "level of the interval", "share of withheld data in it")
    observed = validation.observed
    shown = np.random.default_rng(0).permutation(len(observed))[:20_000]
    scatter.scatter(
        observed.values[shown], validation.predicted[shown], 3, COLOURS[0], alpha=0.3, linewidths=0
    )
    scatter.plot(*[[observed.values.min(), observed.values.max()]] * 2, "--", color="#555555")
    label(scatter, "withheld", "predicted")
    error = (validation.predicted - observed.values)[shown]
    limit = np.quantile(np.abs(error), 0.98)
    dots = errors.scatter(
        observed.x[shown],
        observed.y[shown],
        3,
        error,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        linewidths=0,
    )
    errors.set(aspect="equal", xticks=[], yticks=[], facecolor="#d9d9d9")
    figure.colorbar(dots, ax=errors, label="predicted minus withheld", shrink=0.8)
    return png(figure)


def relief_figure(rasters: dict[str, np.ndarray], cell_size: float) -> bytes:
    """Shaded maps on the first raster's scale, five to a row."""
    rows = -(-len(rasters) // 5)
    figure = new_figure(2.4 * rows)
    first = next(iter(rasters.values()))
    for number, (title, raster) in enumerate(rasters.items(), 1):
        axes = figure.add_subplot(rows, 5, number)
        axes.imshow(
            raster, "gist_earth", clim=(np.nanmin(first), np.nanmax(first)), interpolation="nearest"
        )
        shade = LightSource().hillshade(
            np.where(np.isnan(raster), first, raster), dx=cell_size, dy=cell_size
        )
        axes.imshow(
            np.where(np.isnan(raster), np.nan, shade), "gray", alpha=0.5, interpolation="nearest"
        )
        axes.set_title(title.replace(", ", "\n", 1), fontsize="x-small")
        axes.set_axis_off()
    return png(figure)


def profile_figure(
    distance: np.ndarray,
    beds: np.ndarray,
    envelope: np.ndarray,
    lines: dict[str, np.ndarray],
    picks: np.ndarray,
    names: tuple[str, str] = ("distance along the line", "value"),
    height: float = 4.2,
) -> bytes:
    """A profile of realizations, with their 90% interval, other `lines` and nearby measurements.

    `beds` is (realizations, points) at the `distance`s, and `envelope` is (2, points). `picks` is
    (2, n) distance and value, and `names` label the axes.
    """
    figure = new_figure(height)
    axes = figure.subplots()
    axes.fill_between(
        distance, *envelope, color="#f5d3bd", linewidth=0, label="90% of the realizations"
    )
    for number, bed in enumerate(beds):
        axes.plot(
            distance, bed, color=COLOURS[1], linewidth=0.5, label=None if number else "realizations"
        )
    for (name, values), colour in zip(
        lines.items(), ("#222222", COLOURS[0], COLOURS[2], "#00b7c7")
    ):
        axes.plot(distance, values, color=colour, linewidth=1.3, label=name.replace("_", " "))
    if picks.size:
        axes.scatter(*picks, 7, COLOURS[3], label="measurements nearby", zorder=3, linewidths=0)
    label(axes, *names)
    return png(figure)
