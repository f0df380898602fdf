"""Sea level and the firn correction."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.records.grid import Grid
from ...core.records.sea import Sea
from ..layers.rasters import Raster
from ..run import Run
from ..tool import Tool
from ..worker import remote
from . import declare
from .area import Area

# In cells: the side of the overview in which the sea is looked for.
_OVERVIEW_SIDE = 1024
# In metres: no sea and no shelf lies higher on any geoid or ellipsoid.
_HIGHEST_SHELF = 250.0


def add_sea(tool: Tool) -> None:
    tool.add(
        declare.number("SEA_LEVEL", "Sea level on the DEM (m)"),
        declare.number("FIRN", "Firn air content of floating ice (m)", low=0),
        advanced=True,
    )


def given_sea(run: Run) -> Sea:
    return Sea(run.optional(run.number, "SEA_LEVEL"), run.optional(run.number, "FIRN") or 0.0)


def sea_tags(sea: Sea) -> dict[str, object]:
    """For an ensemble's metadata, so that every later tool floats the same ice."""
    return {
        "sea_level": sea.level if sea.exists else "none",
        "firn": sea.firn,
        "ripple": sea.ripple,
        "freeboard_error": sea.error,
    }


def read_sea(run: Run, area: Area, beds: Raster, surface: Raster | None) -> Sea:
    """As given, or else as the beds were made with, or else as they and the surface show."""
    sea = given_sea(run)
    names = "SEA_LEVEL", "FIRN", "RIPPLE", "FREEBOARD_ERROR"
    level, firn, ripple, error = (beds.dataset.GetMetadataItem(f"BEDSIM_{n}") for n in names)
    if firn and not run.given("FIRN"):
        sea = replace(sea, firn=float(firn))
    if level == "none" and not sea.exists:
        return sea
    if level and not sea.exists:
        run.info(f"Sea level is {float(level):.1f} m, as stored in the ensemble.")
        run.record_method(f"Sea level was {float(level):.1f} m in the datum of the DEM.")
        return replace(
            sea, level=float(level), ripple=float(ripple or sea.ripple), error=float(error or 0)
        )
    if surface is None:
        return sea
    grid = coarser(area.grid, _OVERVIEW_SIDE)
    top = surface.on_grid(run, grid, area.crs, nearest=True)
    cell = grid.cell_size * area.crs.metres_per_unit
    if not sea.exists and np.nanmin(top) > _HIGHEST_SHELF:
        return sea
    sea = run.call(remote.find_sea, sea, top, cell)
    if sea.exists:
        return sea
    depth = top - beds.on_grid(run, grid, area.crs, nearest=True)
    sea = run.call(remote.sea_under_a_shelf, sea, top, cell, depth, False)
    if sea.is_assumed:
        run.warn("The beds record no sea level, so 0 m is a guess. Give it if you know it.")
    # The beds were made without that uncertainty.
    return replace(sea, error=0.0)


def coarser(grid: Grid, side: int) -> Grid:
    step = math.ceil(max(grid.shape) / side)
    return grid.part(*np.s_[::step, ::step])
