"""Writes results to the places that a run's output parameters name."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsProcessingOutputNumber

from ...core.disk import AnyRaster
from ...core.grid import Window
from ...core.kriging.estimate import Estimate
from ...core.variogram.file import variogram_to_json, write_variogram
from ...core.variogram.model import Variogram
from ..layers.files import replacing
from ..layers.loading import present
from ..layers.raster_output import raster_writer
from ..layers.styles import Style
from ..run import Run
from ..tool import Tool
from ..translation import tr
from . import declare
from .area import Area
from .patched import judged, write_patched

ESTIMATE_RAMPS = {"OUTPUT": "terrain", "OUTPUT_STD": "spread"}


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
    path = run.has(name) and run.read("OutputLayer", name)
    if not path:
        yield lambda band, values, window: None
        return
    style, tags = Style(ramp), {"tool": run.tool.name(), **(metadata or {})}
    # A tool with this parameter writes beds, whatever the field holds.
    if ramp == "terrain" and run.given("FIELD") and not run.has("FIELD_HOLDS"):
        tags["field"] = run.read("String", "FIELD")
    overviews = run.progress if area.tiled else None
    with raster_writer(
        path, area.grid, area.crs, labels, tags, overviews, _format(run, name)
    ) as write:
        yield lambda band, values, window: write(band, style.include(values), window)
    _hand_in(run, name, path, style)


def _hand_in(run: Run, name: str, path: str, style: Style) -> None:
    if not style.save_beside(Path(path)):
        run.info(f"The style file {Path(path).with_suffix('.qml')} is not BedSim's to replace.")
    present(run, name, path, style.apply)
    run.results[name] = path


def _format(run: Run, name: str) -> str:
    """The GDAL driver that was chosen, which QGIS 4 lets differ from that of the file's ending."""
    can_choose = hasattr(run.tool, "parameterAsOutputRasterFormat")
    return str(run.read("OutputRasterFormat", name) or "") if can_choose else ""


def save_ensemble(
    run: Run,
    area: Area,
    realizations: Iterable[np.ndarray],
    options: Mapping[str, Any],
    variogram: Variogram | None = None,
) -> None:
    """Write `OUTPUT`. The simulation's `options` give the number of realizations and the seed."""
    labels = realization_labels(options["realizations"])
    metadata = {"seed": options["seed"]}
    if run.given("SIGMA_GROWTH"):
        metadata["sigma_growth"] = run.read("Double", "SIGMA_GROWTH")
    if variogram is not None:
        metadata.update(variogram_tag(variogram))
    if area.patch is None:
        save_bands(run, "OUTPUT", area, realizations, labels, "terrain", metadata)
        return
    path, style = run.read("OutputLayer", "OUTPUT"), Style("terrain")
    beds = judged(run, area.patch, realizations)
    write_patched(run, path, _format(run, "OUTPUT"), area.patch, beds, metadata, style)
    _hand_in(run, "OUTPUT", path, style)


def variogram_tag(variogram: Variogram) -> dict[str, str]:
    return {"variogram": variogram_to_json(variogram, indent=None)}


def realization_labels(realizations: int) -> list[str]:
    return [f"realization {number + 1}" for number in range(realizations)]


def keeping(
    rasters: Iterable[np.ndarray], kept: list[np.ndarray], most: int
) -> Iterator[np.ndarray]:
    """Pass the rasters on, and keep the first few for a report."""
    for raster in rasters:
        if len(kept) < most:
            kept.append(raster)
        yield raster


def add_numbers(tool: Tool, labels: Mapping[str, str]) -> None:
    for name, label in labels.items():
        tool.addOutput(QgsProcessingOutputNumber(name, tr(label)))


def save_numbers(run: Run, labels: Mapping[str, str], values: Iterable[float]) -> None:
    """Set and log the first of the numbers that `add_numbers` declared, as many as are given."""
    for (name, label), value in zip(labels.items(), values):
        run.results[name] = float(value)
        run.info(f"{label}: {value:.6g}")


def add_estimate_outputs(tool: Tool) -> None:
    tool.add(
        declare.raster_output("OUTPUT", "Estimate"),
        declare.raster_output("OUTPUT_STD", "Standard deviation", optional=True),
    )


def save_estimate(run: Run, area: Area, estimate: Estimate, variogram: Variogram) -> None:
    metadata = variogram_tag(variogram)
    for (name, ramp), values in zip(ESTIMATE_RAMPS.items(), (estimate.mean, estimate.std)):
        save_raster(run, name, area, values, ramp, metadata)


def save_variogram(run: Run, variogram: Variogram) -> None:
    run.results["OUTPUT"] = path = run.read("FileOutput", "OUTPUT")
    with replacing(path) as unfinished:
        write_variogram(variogram, unfinished)
