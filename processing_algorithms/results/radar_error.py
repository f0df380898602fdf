"""The raster of the radar's error."""

from __future__ import annotations

import numpy as np

from ...core.records.disk import AnyRaster
from ...core.records.problem import RadarError
from ...core.records.samples import Samples
from ..parameters import declare
from ..parameters.area import Area
from ..run import Run
from ..tool import Tool
from .rasters import window_writer

_NAME = "OUTPUT_RADAR_ERROR"
_LABEL = "Error of the radar (m)"


def add_radar_error_output(tool: Tool) -> None:
    tool.add(declare.extra_raster(_NAME, _LABEL))


def save_radar_error(
    run: Run, area: Area, radar: Samples, estimated: RadarError | AnyRaster | None
) -> None:
    """The median error that the `radar` was given, and any `estimated` one, in quadrature."""
    stated = float(np.median(radar.error)) if len(radar) else 0.0
    std = estimated.std if isinstance(estimated, RadarError) else estimated
    with window_writer(run, _NAME, area, [_LABEL], "magnitude") as write:
        for window in area.windows():
            part = np.zeros(area.grid.part(*window).shape) if std is None else std[window]
            write(0, np.hypot(stated, part), window)
