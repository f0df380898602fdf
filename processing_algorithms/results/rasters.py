"""Writes rasters to the places that a run's output parameters name."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np

from ...core.records.disk import AnyRaster
from ...core.records.grid import Window
from ..layers.loading import present
from ..layers.raster_output import raster_writer
from ..layers.styles import Style
from ..parameters.area import Area
from ..run import Run


def save_raster(
    run: Run,
    name: str,
    area: Area,
    values: np.ndarray,
    ramp: str,
    metadata: Mapping[str, object] | None = None,
) -> None:
    """Write one band, unless the output is optional and was left off."""
    label = run.tool.parameterDefinition(name).description()
    save_bands(run, name, area, [values], [label], ramp, metadata)


def save_bands(
    run: Run,
    name: str,
    area: Area,
    bands: Iterable[np.ndarray],
    labels: list[str],
    ramp: str,
    metadata: Mapping[str, object] | None = None,
) -> None:
    """Write the bands to the raster output with this `name`."""
    with band_writer(run, name, area, labels, ramp, metadata) as write:
        for band in bands:
            write(band)


@contextmanager
def band_writer(
    run: Run,
    name: str,
    area: Area,
    labels: list[str],
    ramp: str,
    metadata: Mapping[str, object] | None = None,
) -> Iterator[Callable[[np.ndarray], None]]:
    """A function that writes an output's next band, or does nothing if it was left off."""
    with window_writer(run, name, area, labels, ramp, metadata) as write:
        bands = count()

        def whole(values: AnyRaster) -> None:
            band = next(bands)
            for window in area.windows():
                write(band, values[window], window)

        yield whole


@contextmanager
def window_writer(
    run: Run,
    name: str,
    area: Area,
    labels: list[str],
    ramp: str,
    metadata: Mapping[str, object] | None = None,
) -> Iterator[Callable[[int, np.ndarray, Window], None]]:
    """The same for any window of any band, counted from 0."""
    path = run.output_layer(name) if run.has(name) else ""
    if not path:
        yield lambda band, values, window: None
        return
    style = Style(ramp)
    tags = {"tool": run.tool.name(), **(metadata or {})}
    # A tool with this parameter writes beds, whatever the field holds.
    if ramp == "terrain" and run.given("FIELD") and not run.has("FIELD_HOLDS"):
        tags["field"] = run.text("FIELD")
    overviews = run.progress if area.tiled else None
    with raster_writer(
        path, area.grid, area.crs, labels, tags, overviews, run.output_format(name)
    ) as write:
        yield lambda band, values, window: write(band, style.include(values), window)
    hand_in(run, name, path, style)


def hand_in(run: Run, name: str, path: str, style: Style) -> None:
    if not style.save_beside(Path(path)):
        run.info(
            f"The style file {Path(path).with_suffix('.qml')} was not written by BedSim, so it is "
            "kept."
        )
    present(run, name, path, style.apply)
    run.results[name] = path
