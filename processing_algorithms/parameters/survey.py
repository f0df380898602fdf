"""The measurements, which nearly every tool starts from."""

from __future__ import annotations

import numpy as np

from ...core.feedback import require
from ...core.samples import Samples
from ...core.tables.numbers import FILL_VALUES
from ..guards import check_points
from ..layers.crs import Crs, project, working_crs
from ..layers.points import read_points
from ..layers.rasters import Raster
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, add_area, open_raster, read_area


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


def read_survey(
    run: Run, template: Raster | None = None, cells_of: Raster | None = None
) -> tuple[Samples, Area]:
    """The samples in the working CRS, and the area.

    `INPUT_RASTER` sets the default grid and CRS, or else the `template` does, or else the points.
    With points alone, `cells_of` may set the default cell size.
    """
    return read_labelled_survey(run, None, template, cells_of)[:2]


def read_labelled_survey(
    run: Run, label: str | None, template: Raster | None = None, cells_of: Raster | None = None
) -> tuple[Samples, Area, np.ndarray | None]:
    """`read_survey`, and for each point a number that stands for its value in the field `label`."""
    require(
        run.given("INPUT") or run.given("INPUT_RASTER"),
        "There are no measurements. Choose a point layer and its field, or a raster with gaps.",
    )
    raster = open_raster(run, "INPUT_RASTER")
    template = raster or template
    crs = None if template is None else working_crs(run, template.crs, *template.lattice())
    points = labels = None
    if run.given("INPUT"):
        points, crs, labels = read_point_samples(run, crs, label)
    size = (
        None
        if cells_of is None
        else cells_of.footprint(run, crs if cells_of.crs.isGeographic() else cells_of.crs)[1]
    )
    area = read_area(run, crs, template, points, size)
    parts = [] if points is None else [points]
    if raster is not None:
        parts.append(_raster_samples(run, raster, area, points))
    samples = sum(parts[1:], parts[0])
    require(len(samples), "The raster has only nodata in the extent. Check the extent.")
    inside = np.count_nonzero(area.grid.cell_of(samples.x, samples.y) >= 0)
    if inside < len(samples):
        say = run.info if inside else run.warn
        say(f"{len(samples) - inside:,} of {len(samples):,} measurements lie outside the grid.")
    return samples, area, labels


def read_point_samples(
    run: Run, crs: Crs | None, label: str | None = None
) -> tuple[Samples, Crs, np.ndarray | None]:
    """`INPUT` in the CRS, or in one that is chosen, and any labels."""
    source = run.read("Source", "INPUT")
    require(source is not None, run.tool.invalidSourceError(run.parameters, "INPUT"))
    field = run.optional("String", "FIELD")
    error_field = run.optional("String", "ERROR_FIELD")
    table, own_crs = read_points(
        run, source, [field, error_field] if error_field else [field], label
    )
    require(table.shape[1], "The layer has no points. Check its filter and its selection.")
    usable = np.isfinite(table[:3]).all(axis=0) & ~np.isin(table[2], FILL_VALUES)
    require(usable.any(), f"The field '{field or 'Z'}' holds no numbers. Choose another field.")
    if not usable.all():
        run.warn(
            f"{np.count_nonzero(~usable):,} points were left out, since '{field or 'Z'}' is null, "
            "not a number, or a fill value such as -9999."
        )
    x, y, values, *own = table[:, usable]
    error = _errors(run, own[0]) if error_field else np.full(len(x), _common_error(run))
    if crs is None or not crs.isValid():
        crs = working_crs(run, own_crs, x, y)
    x, y = project(run, x, y, own_crs, crs)
    placed = np.isfinite(x)
    require(placed.any(), f"No point can be put in {crs.authid()}. Check the layer's CRS.")
    if not placed.all():
        run.warn(f"{np.count_nonzero(~placed):,} points beyond {crs.authid()} were left out.")
    run.info(f"Read {np.count_nonzero(placed):,} points.")
    samples = Samples(x[placed], y[placed], values[placed], error[placed])
    return samples, crs, own[-1][placed] if label else None


def _common_error(run: Run) -> float:
    return run.optional("Double", "ERROR") or 0.0


def _errors(run: Run, own: np.ndarray) -> np.ndarray:
    unknown, common = ~np.isfinite(own) | np.isin(own, FILL_VALUES), _common_error(run)
    if unknown.any():
        run.warn(
            f"{np.count_nonzero(unknown):,} points have no error of their own and take {common:g}."
        )
    return np.where(unknown, common, own)


def is_surface(run: Run, raster: Raster, area: Area) -> bool:
    """Whether the raster fills the mask, which would leave nothing to simulate: a glacier's DEM."""
    if area.mask is None or not run.has("REALIZATIONS"):
        return False
    filled = cells = 0
    for window, values in raster.in_blocks(run, area.grid, area.crs, nearest=True):
        inside = values[area.inside(window)]
        filled, cells = filled + np.count_nonzero(np.isfinite(inside)), cells + len(inside)
    return filled > 0.98 * cells


def _raster_samples(run: Run, raster: Raster, area: Area, points: Samples | None) -> Samples:
    """The raster's cells as samples. They give way to points in the same cell of the grid."""
    strips = []
    for strip in raster.points(run, area.grid.extent, area.crs):
        strips.append(strip)
        check_points(sum(each.shape[1] for each in strips))
    table = np.concatenate(strips, axis=1)
    del strips
    filled = np.isin(table[2], FILL_VALUES)
    if filled.any():
        run.warn(
            f"{np.count_nonzero(filled):,} cells hold a fill value such as -9999 and count as gaps."
        )
    x, y, values = table[:, np.isfinite(table[0]) & ~filled]
    # Beside points, the raster is an elevation model, and the survey's error is not its own.
    samples = Samples(x, y, values, np.array(_common_error(run) if points is None else 0.0))
    run.info(f"Read {len(samples):,} cells of '{raster.name}'.")
    if is_surface(run, raster, area):
        run.info(
            "It has no gap inside the mask, so it is taken for the surface there and left out."
        )
        samples = samples[area.grid.sample(area.mask, samples.x, samples.y) != 1]
    if points is None:
        return samples
    cell = area.grid.cell_of(samples.x, samples.y)
    shared = (cell >= 0) & np.isin(cell, area.grid.cell_of(points.x, points.y))
    if shared.any():
        run.info(f"{np.count_nonzero(shared):,} of them give way to points in the same cell.")
    return samples[~shared]
