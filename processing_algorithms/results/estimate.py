"""Saves an estimate and its standard deviation."""

from __future__ import annotations

from ...core.records.kriging import Estimate
from ...core.records.variogram import Variogram
from ..parameters import declare
from ..parameters.area import Area
from ..run import Run
from ..tool import Tool
from .rasters import save_raster
from .variogram import variogram_tag

ESTIMATE_RAMPS = {"OUTPUT": "terrain", "OUTPUT_STD": "magnitude"}


def add_estimate_outputs(tool: Tool) -> None:
    tool.add(
        declare.raster_output("OUTPUT", "Estimate"),
        declare.raster_output("OUTPUT_STD", "Standard deviation", optional=True),
    )


def save_estimate(run: Run, area: Area, estimate: Estimate, variogram: Variogram) -> None:
    metadata = variogram_tag(variogram)
    for (name, ramp), values in zip(ESTIMATE_RAMPS.items(), (estimate.mean, estimate.std)):
        save_raster(run, name, area, values, ramp, metadata)
