"""Saves the map of local roughness."""

from __future__ import annotations

import numpy as np

from ...core.records.model import Model
from ...core.records.tile import TILE_SIDE
from ..parameters import declare
from ..parameters.area import Area
from ..run import Run
from ..tool import Tool
from .rasters import window_writer


def add_roughness_output(tool: Tool) -> None:
    tool.add(declare.extra_raster("OUTPUT_ROUGHNESS", "Local roughness"))


def save_roughness(run: Run, area: Area, model: Model) -> None:
    if not run.given("OUTPUT_ROUGHNESS"):
        return
    with window_writer(run, "OUTPUT_ROUGHNESS", area, ["Local roughness"], "magnitude") as write:
        for window in area.grid.blocks(TILE_SIDE):
            part = area.grid.part(*window)
            factor = model.local_factor(*part.centres(part.cells())).reshape(part.shape)
            write(0, np.where(area.inside(window), factor, np.nan), window)
