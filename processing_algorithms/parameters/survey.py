"""The measurements, which nearly every tool starts from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.common.feedback import require
from ...core.common.fills import is_fill
from ...core.files.tables.names import THICKNESS_NAMES, bracket, find
from ...core.records.samples import Samples
from ..checks.scrutiny import scrutinise_points, warn_of_degrees, with_a_place
from ..inputs import VectorInput
from ..layers.crs import Crs
from ..layers.points import read_points
from ..layers.projection import project, working_crs
from ..layers.raster_values import length_factor
from ..layers.rasters import Raster
from ..layers.tables import Points
from ..run import Run
from ..tool import Tool
from ..worker import remote
from . import declare
from .area import Area, about_heights, add_area, crs_for, on_area, open_raster, read_area, required
from .ice import read_holds
from .patch import read_patch, with_earlier_measurements, within_patch
from .raster_samples import raster_samples


def add_survey(tool: Tool, mask: bool = True) -> None:
    tool.add(
        declare.point_source(),
        declare.field("FIELD", "Field with the values"),
        declare.raster("INPUT_RASTER", "Measurements as a raster with gaps"),
    )
    add_area(tool, mask)


def add_error(tool: Tool) -> None:
    tool.add(declare.number("ERROR", "Measurement error (standard deviation)", 0.0, low=0))
    tool.add(declare.field("ERROR_FIELD", "Field with each point's error"), advanced=True)


def add_surface(tool: Tool) -> None:
    """Where the surface is rock outside the mask, and the upper bound within it."""
    tool.add(declare.raster("SURFACE", "Surface DEM (rock outside the mask, ice inside)"))
    tool.surface_is_rock = True


@dataclass(frozen=True)
class Survey:
    """The samples in the working CRS, and the area.

    `labels` has a number for each point's value in a field. `surfaces` are the sources of the
    rasters that show ice inside the mask.
    """

    samples: Samples
    area: Area
    labels: np.ndarray | None = None
    surfaces: tuple[str, ...] = ()


def read_survey(run: Run, template: Raster | None = None) -> tuple[Samples, Area]:
    survey = read_whole_survey(run, template, place=read_patch(run))
    return with_earlier_measurements(run, survey.samples, survey.area), survey.area


def read_whole_survey(
    run: Run,
    template: Raster | None = None,
    cells_of: Raster | None = None,
    label: str | None = None,
    extra: str | None = None,
    place: Area | None = None,
    optional: bool = False,
) -> Survey:
    """`INPUT_RASTER` sets the default grid and CRS, or else the `template` or a surface does.

    With points alone, they do, and `cells_of` may set the default cell size. A `place` overrules
    them all. The survey's `labels` are those of the field `label`, or the numbers in `extra`.
    If they are `optional`, there may be no measurements at all.
    """
    raster = open_raster(run, "INPUT_RASTER")
    surface = open_raster(run, "SURFACE") if run.tool.surface_is_rock else None
    if (
        place
        and surface is None
        and run.inputs.raster("SURFACE")
        and raster
        and raster.stored.given.source == required(run, "SURFACE").stored.given.source
    ):
        run.info("The raster of measurements is the surface, and is used as that alone.")
        raster = None
    require(
        optional or run.given("INPUT") or raster or (surface and run.given("MASK")),
        "There are no measurements. Choose a point layer and its field, or a raster with gaps.",
    )
    template = raster or template or surface
    crs = place.crs if place else Crs() if template is None else crs_for(run, template)
    points = labels = size = None
    if run.given("INPUT"):
        sets_the_grid = not (template or place or run.given("EXTENT") or run.given("MASK"))
        points, crs, labels = read_point_samples(run, crs, label, sets_the_grid, extra)
    if cells_of is not None:
        size = cells_of.footprint(run, crs if cells_of.crs.in_degrees else cells_of.crs)[1]
    area = read_area(run, crs, template, points, size, place.grid if place else None)
    if points is not None and surface is not None and run.has("FIELD_HOLDS"):
        points = _as_bed(run, points, surface, area)
    more, surfaces = raster_samples(run, area, points, raster, surface, _common_error(run))
    if optional and points is None and not more:
        return Survey(Samples.none(), area)
    samples = Samples.joined([*([] if points is None else [points]), *more])
    require(len(samples), "The raster has only nodata in the extent. Check the extent.")
    if place and place.patch:
        near, area = within_patch(run, samples, area, place.patch)
        return Survey(
            samples[near], area, labels if labels is None else labels[near[: len(labels)]]
        )
    inside = np.count_nonzero(area.grid.cell_of(samples.x, samples.y) >= 0)
    if inside < len(samples):
        say = run.info if inside else run.warn
        say(f"{len(samples) - inside:,} of {len(samples):,} measurements lie outside the grid.")
    return Survey(samples, area, labels, surfaces)


def _as_bed(run: Run, points: Samples, surface: Raster, area: Area) -> Samples:
    """Points that may hold thickness, as elevations that can be joined with the surface's rock."""
    heights = on_area(run, surface, area)
    unit = area.crs.metres_per_unit
    beds, _ = run.call(remote.as_bed_below, points, area.grid, heights, unit, **read_holds(run))
    return replace(points[np.isfinite(beds)], values=beds[np.isfinite(beds)])


def read_point_samples(
    run: Run,
    crs: Crs,
    label: str | None = None,
    sets_the_grid: bool = False,
    extra: str | None = None,
) -> tuple[Samples, Crs, np.ndarray | None]:
    """`INPUT` in the CRS, or with none, in one that is chosen, and any labels."""
    source = run.inputs.vector("INPUT")
    field = run.optional(run.text, "FIELD")
    error_field = run.optional(run.text, "ERROR_FIELD")
    fields = [field, *filter(None, (error_field, extra))]
    points = read_points(run, source, fields, label, partial(_field_of_thickness, run, source))
    if points.field:
        run.overrule(FIELD=points.field)  # As it is spelt, with any unit
    samples, crs, more = checked_samples(run, source.name, points, crs, sets_the_grid)
    error = _errors(run, more[0]) if error_field else np.full(len(samples), _common_error(run))
    factor = metres_per_value(run, points.field)
    samples = replace(samples, values=samples.values * factor, error=error * factor)
    return samples, crs, np.where(is_fill(more[-1]), np.nan, more[-1]) if label or extra else None


def _field_of_thickness(run: Run, source: VectorInput, names: list[str]) -> str | None:
    """A dialog lists only the fields that QGIS sees, and in a Bedmap table those are comments."""
    is_table = source.shape == "NoGeometry"
    index = find(names, THICKNESS_NAMES) if is_table and run.has("FIELD_HOLDS") else None
    if index is None:
        return None
    run.info(f"No field is chosen, so '{names[index]}' is used.")
    return names[index]


def metres_per_value(run: Run, field: str | None) -> float:
    return length_factor(field or "", bracket(field or ""), about_heights(run))


def checked_samples(
    run: Run, name: str, points: Points, crs: Crs, sets_the_grid: bool = False
) -> tuple[Samples, Crs, np.ndarray]:
    """The usable points in the CRS, or with none, in one that is chosen, and their further fields.

    All measurements that are points pass through here.
    """
    table, own_crs, field = points
    require(table.shape[1], "The layer has no points. Check its filter and its selection.")
    usable = np.isfinite(table[:3]).all(axis=0) & ~is_fill(table[2])
    require(usable.any(), f"The field '{field or 'Z'}' holds no numbers. Choose another field.")
    if not usable.all():
        run.warn(
            f"{np.count_nonzero(~usable):,} points were left out, since '{field or 'Z'}' is null, "
            "not a number, or a fill value such as -9999."
        )
    table = table[:, _selection(usable)]
    table = table[:, _selection(with_a_place(run, *table[:3]))]
    east, north, values = table[:3]
    warn_of_degrees(run, name, own_crs, east, north)
    if crs and not own_crs:
        run.info(f"'{name}' has no CRS, and is taken to be in {crs}.")
    crs = crs or working_crs(run, own_crs, east, north)
    x, y = project(run, east, north, own_crs, crs)
    placed = np.isfinite(x)
    require(placed.any(), f"No point can be put in {crs}. Check the layer's CRS.")
    if not placed.all():
        run.warn(f"{np.count_nonzero(~placed):,} points beyond {crs} were left out.")
    run.info(f"Read {np.count_nonzero(placed):,} points.")
    kept = _selection(placed)
    samples = Samples(x[kept], y[kept], values[kept])
    scrutinise_points(run, samples, east[kept], north[kept], sets_the_grid)
    return samples, crs, table[3:, kept]


def _selection(kept: np.ndarray) -> np.ndarray | slice:
    """If all are kept, a slice, which copies none of what may be millions of points."""
    return np.s_[:] if kept.all() else kept


def _common_error(run: Run) -> float:
    return run.optional(run.number, "ERROR") or 0.0


def _errors(run: Run, of_points: np.ndarray) -> np.ndarray:
    unknown = ~np.isfinite(of_points) | is_fill(of_points)
    common = _common_error(run)
    if unknown.any():
        run.warn(
            f"{np.count_nonzero(unknown):,} points have no error of their own and take {common:g}."
        )
    return np.where(unknown, common, of_points)
