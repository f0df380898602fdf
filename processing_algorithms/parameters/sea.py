"""Sea level, the firn correction, and soundings of the sea floor."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.common.feedback import require
from ...core.common.fills import is_fill
from ...core.files.tables.names import coordinate_columns, plain
from ...core.records.grid import Grid
from ...core.records.samples import Samples
from ...core.records.sea import Sea
from ..inputs import RasterInput, VectorInput
from ..layers.points import read_points
from ..layers.projection import project
from ..layers.rasters import Raster
from ..run import Run
from ..tool import Tool
from ..worker import remote
from . import declare
from .area import Area

# In cells: the side of the overview in which the sea is looked for, and of that of bathymetry.
_OVERVIEW_SIDE, _BATHYMETRY_SIDE = 1024, 2048
# In metres: no sea and no shelf lies higher on any geoid or ellipsoid.
_HIGHEST_SHELF = 250.0
_DEPTH_WORDS = ("depth", "bath", "bed", "elev", "z", "height", "floor")


def add_sea(tool: Tool) -> None:
    tool.add(
        declare.number("SEA_LEVEL", "Sea level on the DEM (m)"),
        declare.number("FIRN", "Air in the firn of floating ice (m)", low=0),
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
    }


def read_sea(run: Run, area: Area, beds: Raster, surface: Raster | None) -> Sea:
    """As given, or else as the beds were made with, or else as they and the surface show."""
    sea = given_sea(run)
    level, firn, ripple = (
        beds.dataset.GetMetadataItem(f"BEDSIM_{n}") for n in ("SEA_LEVEL", "FIRN", "RIPPLE")
    )
    if firn and not run.given("FIRN"):
        sea = replace(sea, firn=float(firn))
    if level == "none" and not sea.exists:
        return sea
    if level and not sea.exists:
        run.info(f"Sea level is {float(level):.1f} m, as for the making of the beds.")
        return replace(sea, level=float(level), ripple=float(ripple or sea.ripple))
    if surface is None:
        return sea
    grid = _coarser(area.grid, _OVERVIEW_SIDE)
    top, cell = (
        surface.on_grid(run, grid, area.crs, nearest=True),
        grid.cell_size * area.crs.metres_per_unit,
    )
    if not sea.exists and np.nanmin(top) > _HIGHEST_SHELF:
        return sea
    sea = run.call(remote.find_sea, sea, top, cell)
    if sea.exists:
        return sea
    depth = top - beds.on_grid(run, grid, area.crs, nearest=True)
    return run.call(remote.sea_under_a_shelf, sea, top, cell, depth, False)


def add_bathymetry(tool: Tool) -> None:
    tool.add(
        declare.layer("BATHYMETRY", "Sea floor, as soundings or a raster"),
        declare.text("BATHYMETRY_FIELD", "Field of the soundings"),
        advanced=True,
    )


def read_bathymetry(run: Run, area: Area) -> Samples | None:
    """Elevations. Values that are all above zero are depths below the sea, and are turned over."""
    source = run.inputs.layer("BATHYMETRY")
    if source is None:
        return None
    if isinstance(source, RasterInput):
        grid = _coarser(area.grid, _BATHYMETRY_SIDE)
        floor = Samples.from_raster(Raster.open(source, True).on_grid(run, grid, area.crs), grid)
    else:
        (x, y, values), crs = read_points(run, source, [_field_of(run, source)])
        x, y = project(run, x, y, crs, area.crs)
        usable = np.isfinite(x + y + values) & ~is_fill(values)
        require(usable.any(), f"'{source.name}' holds no soundings with a place and a number.")
        if not usable.all():
            run.warn(
                f"{np.count_nonzero(~usable):,} soundings have no place or no value, and are left "
                "out."
            )
        floor = Samples(x[usable], y[usable], values[usable])
    if floor.values.min() >= 0:
        run.warn(f"'{source.name}' has no value below zero, so its values are taken as depths.")
        return replace(floor, values=(given_sea(run).level or 0.0) - floor.values)
    return floor


def _field_of(run: Run, source: VectorInput) -> str | None:
    """The one that is named, or the only one that can be meant. None is the points' Z."""
    if run.given("BATHYMETRY_FIELD"):
        return run.text("BATHYMETRY_FIELD")
    names = source.fields.names()
    coordinates = (coordinate_columns(names) or ())[:2]
    others = [
        n for k, n in enumerate(names) if k not in coordinates and plain(n) not in ("id", "fid")
    ]
    likely = [name for name in others if plain(name).startswith(_DEPTH_WORDS)] or others
    if len(likely) != 1 and source.shape.endswith(("Z", "ZM", "25D")):
        return None
    require(
        len(likely) == 1,
        f"It is not plain which field of '{source.name}' holds the sea floor. Name it. It has: "
        f"{', '.join(names)}.",
    )
    run.info(f"The sea floor is the field '{likely[0]}'.")
    return str(likely[0])


def _coarser(grid: Grid, side: int) -> Grid:
    step = math.ceil(max(grid.shape) / side)
    return grid.part(*np.s_[::step, ::step])
