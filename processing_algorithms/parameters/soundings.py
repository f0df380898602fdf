"""Soundings of the floor of a sea or a lake."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ...core.common.feedback import require
from ...core.files.tables.names import names_a_coordinate, plain, sounding_columns
from ...core.records.samples import Samples
from ..inputs import RasterInput, VectorInput
from ..layers.points import read_points
from ..layers.rasters import Raster
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area
from .sea import coarser
from .survey import checked_samples, metres_per_value

# In cells: a raster of bathymetry is read on a grid of at most this side.
_GREATEST_SIDE = 2048


def add_bathymetry(tool: Tool) -> None:
    tool.add(
        declare.layer("BATHYMETRY", "Bathymetry, as soundings or a raster"),
        declare.text("BATHYMETRY_FIELD", "Field of the soundings"),
        advanced=True,
    )


def read_bathymetry(run: Run, area: Area) -> tuple[Samples | None, str]:
    """The values in metres, and what they hold: "depth" by the field's name, or else "either"."""
    source = run.inputs.layer("BATHYMETRY")
    if source is None:
        return None, "elevation"
    if isinstance(source, RasterInput):
        grid = coarser(area.grid, _GREATEST_SIDE)
        values = Raster.open(source, True).on_grid(run, grid, area.crs)
        return Samples.from_raster(values, grid), "either"
    field = run.optional(run.text, "BATHYMETRY_FIELD")
    points = read_points(run, source, [field], choose=partial(_field_of_the_floor, run, source))
    floor = checked_samples(run, source.name, points, area.crs)[0]
    is_depth = sounding_columns([points.field or ""])[1]
    floor = replace(floor, values=floor.values * metres_per_value(run, points.field))
    return floor, "depth" if is_depth else "either"


def _field_of_the_floor(run: Run, source: VectorInput, names: list[str]) -> str | None:
    """The only one that can be meant. None is the points' Z."""
    others = [n for n in names if not names_a_coordinate(n) and plain(n) not in ("id", "fid")]
    likely = sounding_columns(others)[0] or ([] if source.has_z else others)
    if len(likely) != 1 and source.has_z:
        return None
    require(
        len(likely) == 1,
        f"It is not clear which field of '{source.name}' holds the sea floor. Name it under 'Field "
        f"of the soundings'. It has: {', '.join(names)}.",
    )
    run.info(f"The sea floor is the field '{likely[0]}'.")
    return likely[0]
