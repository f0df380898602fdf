"""The measurements and the grid, which nearly every tool starts from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qgis.core import QgsProcessingParameterCrs, QgsProcessingParameterExtent

from ...core.feedback import InputError, require
from ...core.grid import Extent, Grid
from ...core.samples import Samples
from ..layers.crs import Crs, project, working_crs
from ..layers.points import read_points
from ..layers.polygons import corners, extent_of, rasterize, read_polygons
from ..layers.rasters import Raster
from ..run import Run
from ..tool import Tool, tr
from . import declare

# Far beyond what fits in memory, so that a slip in the cell size is caught at once.
_MOST_CELLS = 200_000_000
_FILL_VALUES = (-9999.0, -99999.0, -32768.0)


@dataclass(frozen=True)
class Area:
    """Where a tool works. `mask` is true inside the mask's polygons, if there are any."""

    grid: Grid
    crs: Crs
    mask: np.ndarray | None = None

    def clip(self, raster: np.ndarray) -> np.ndarray:
        return raster if self.mask is None else np.where(self.mask, raster, np.nan)


def add_survey(tool: Tool, mask: bool = True) -> None:
    tool.add(
        declare.features("INPUT", "Measurements as points", declare.POINTS),
        declare.field("FIELD", "Field with the values"),
        declare.raster("INPUT_RASTER", "Measurements as a raster with gaps"),
    )
    add_area(tool, mask)


def add_area(tool: Tool, mask: bool = True) -> None:
    tool.add(
        declare.number("CELL_SIZE", "Cell size", low=0),
        QgsProcessingParameterExtent("EXTENT", tr("Extent"), optional=True),
    )
    if mask:
        tool.add(declare.features("MASK", "Stay inside these polygons", declare.POLYGONS))
    target = QgsProcessingParameterCrs("TARGET_CRS", tr("Target CRS"), optional=True)
    tool.add(target, advanced=True)


def add_error(tool: Tool) -> None:
    tool.add(declare.number("ERROR", "Measurement error (standard deviation)", 0.0, low=0))
    tool.add(declare.field("ERROR_FIELD", "Field with each point's error"), advanced=True)


def read_survey(run: Run, template: Raster | None = None) -> tuple[Samples, Area]:
    """The samples in the working CRS, and the area.

    `INPUT_RASTER` sets the default grid and CRS, or else the `template` does, or else the points.
    """
    require(
        run.given("INPUT") or run.given("INPUT_RASTER"),
        "There are no measurements. Choose a point layer and its field, or a raster with gaps.",
    )
    raster = open_raster(run, "INPUT_RASTER")
    template = raster or template
    crs = None if template is None else working_crs(run, template.crs, *template.lattice())
    points = None
    if run.given("INPUT"):
        points, crs = _points(run, crs)
    area = read_area(run, crs, template, points)
    parts = [] if points is None else [points]
    if raster is not None:
        parts.append(_raster_samples(run, raster, area, points))
    samples = sum(parts[1:], parts[0])
    require(len(samples), "The raster has only nodata in the extent. Check the extent.")
    inside = np.count_nonzero(area.grid.cell_of(samples.x, samples.y) >= 0)
    if inside < len(samples):
        say = run.info if inside else run.warn
        say(f"{len(samples) - inside:,} of {len(samples):,} measurements lie outside the grid.")
    return samples, area


def read_area(run: Run, crs: Crs, template: Raster | None, points: Samples | None = None) -> Area:
    """The grid and mask. What is not given comes from the template, the mask or the points."""
    polygons = read_polygons(run, "MASK", crs) if run.given("MASK") else None
    extent, width, height = _given_extent(run, crs), run.length("CELL_SIZE"), None
    if template is not None:
        footprint, *cell = template.footprint(run, crs)
        extent = extent or footprint
        width, height = (width, None) if width else cell
    elif points is not None:
        extent = extent or (extent_of(polygons) if polygons else points.extent)
        width = width or run.call("samples.choose_cell_size", points, extent)
    if extent is None or width is None:
        raise ValueError("An area needs a template or points.")
    grid = Grid.covering(extent, width, height)
    require(
        grid.size <= _MOST_CELLS,
        f"A cell size of {width:g} gives {grid.columns:,} × {grid.rows:,} cells, which is too "
        f"many. Try {width * (grid.size / 1e6) ** 0.5:.2g}, for about a million.",
    )
    size = f"{width:g}" if height in (None, width) else f"{width:g} × {height:g}"
    run.info(
        f"Grid: {grid.columns} × {grid.rows} cells of {size}, top left at {grid.west:.10g}, "
        f"{grid.north:.10g}, in {crs.authid() or crs.description() or 'no known CRS'}."
    )
    mask = None if polygons is None else rasterize(polygons, grid) >= 0
    if mask is not None:
        run.info(f"The mask holds {len(grid.cells(mask)):,} cells.")
    return Area(grid, crs, mask)


def area_of(run: Run, template: Raster) -> Area:
    """The area of a tool that reads no measurements."""
    return read_area(run, working_crs(run, template.crs, *template.lattice()), template)


def open_raster(run: Run, name: str, bands: bool = False) -> Raster | None:
    """A parameter's raster. `bands` says that the caller reads all its bands."""
    if not run.given(name):
        return None
    layer = run.read("RasterLayer", name)
    require(layer is not None, run.tool.invalidRasterError(run.parameters, name))
    raster = Raster.open(layer)
    if layer.bandCount() > 1 and not bands:
        run.info(f"'{raster.name}' has {layer.bandCount()} bands. The first is used.")
    return raster


def read_raster(run: Run, name: str, area: Area, nearest: bool = False) -> np.ndarray | None:
    """A parameter's raster on the area's grid, or None if there is none."""
    raster = open_raster(run, name)
    return None if raster is None else on_area(run, raster, area, nearest)


def required(run: Run, name: str, bands: bool = False) -> Raster:
    raster = open_raster(run, name, bands)
    if raster is None:
        label = run.tool.parameterDefinition(name).description()
        raise InputError(f"'{label}' is empty. Choose a raster.")
    return raster


def required_raster(run: Run, name: str, area: Area) -> np.ndarray:
    return on_area(run, required(run, name), area)


def on_area(run: Run, raster: Raster, area: Area, nearest: bool = False) -> np.ndarray:
    values = raster.on_grid(run, area.grid, area.crs, nearest)
    gaps = np.count_nonzero(np.isnan(values.ravel()[area.grid.cells(area.mask)]))
    if gaps:
        run.info(f"'{raster.name}' has no value in {gaps:,} cells.")
    return values


def _given_extent(run: Run, crs: Crs) -> Extent | None:
    if not run.given("EXTENT"):
        return None
    box = run.read("Extent", "EXTENT", crs)
    require(not box.isEmpty(), "The extent has no area. Give one with width and height, or none.")
    return corners(box)


def _points(run: Run, crs: Crs | None) -> tuple[Samples, Crs]:
    source = run.read("Source", "INPUT")
    require(source is not None, run.tool.invalidSourceError(run.parameters, "INPUT"))
    require(run.given("FIELD"), "No field is chosen. Choose the one that holds the measurements.")
    field = run.read("String", "FIELD")
    error_field = run.optional("String", "ERROR_FIELD")
    table = read_points(run, source, [field, error_field] if error_field else [field])
    require(table.shape[1], "The layer has no points. Check its filter and its selection.")
    usable = np.isfinite(table[:3]).all(axis=0) & ~np.isin(table[2], _FILL_VALUES)
    require(usable.any(), f"The field '{field}' holds no numbers. Choose another field.")
    if not usable.all():
        run.warn(
            f"{np.count_nonzero(~usable):,} points were left out, since '{field}' is null, not a "
            "number, or a fill value such as -9999."
        )
    x, y, values, *own = table[:, usable]
    error = _errors(run, own[0]) if own else np.full(len(x), _common_error(run))
    if crs is None or not crs.isValid():
        crs = working_crs(run, source.sourceCrs(), x, y)
    x, y = project(run, x, y, source.sourceCrs(), crs)
    placed = np.isfinite(x)
    require(placed.any(), f"No point can be put in {crs.authid()}. Check the layer's CRS.")
    if not placed.all():
        run.warn(f"{np.count_nonzero(~placed):,} points beyond {crs.authid()} were left out.")
    run.info(f"Read {np.count_nonzero(placed):,} points.")
    return Samples(x[placed], y[placed], values[placed], error[placed]), crs


def _common_error(run: Run) -> float:
    return run.optional("Double", "ERROR") or 0.0


def _errors(run: Run, own: np.ndarray) -> np.ndarray:
    unknown, common = ~np.isfinite(own) | np.isin(own, _FILL_VALUES), _common_error(run)
    if unknown.any():
        run.warn(
            f"{np.count_nonzero(unknown):,} points have no error of their own and take {common:g}."
        )
    return np.where(unknown, common, own)


def _raster_samples(run: Run, raster: Raster, area: Area, points: Samples | None) -> Samples:
    """The raster's cells as samples. They give way to points in the same cell of the grid."""
    table = raster.points(run, area.grid.extent, area.crs)
    filled = np.isin(table[2], _FILL_VALUES)
    if filled.any():
        run.warn(
            f"{np.count_nonzero(filled):,} cells hold a fill value such as -9999 and count as gaps."
        )
    x, y, values = table[:, np.isfinite(table[0]) & ~filled]
    # Beside points, the raster is an elevation model, and the survey's error is not its own.
    samples = Samples(x, y, values, np.array(_common_error(run) if points is None else 0.0))
    run.info(f"Read {len(samples):,} cells of '{raster.name}'.")
    if points is None:
        return samples
    cell = area.grid.cell_of(samples.x, samples.y)
    shared = (cell >= 0) & np.isin(cell, area.grid.cell_of(points.x, points.y))
    if shared.any():
        run.info(f"{np.count_nonzero(shared):,} of them give way to points in the same cell.")
    return samples[~shared]
