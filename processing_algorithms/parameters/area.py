"""The grid that a tool works on, and rasters read onto it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qgis.core import QgsProcessingParameterCrs, QgsProcessingParameterExtent

from ...core.feedback import InputError, require
from ...core.grid import Extent, Grid
from ...core.samples import Samples
from ..guards import check_size
from ..layers.crs import Crs, working_crs
from ..layers.polygons import corners, extent_of, rasterize, read_polygons
from ..layers.rasters import Raster
from ..run import Run
from ..tool import Tool
from ..translation import tr
from . import declare


@dataclass(frozen=True)
class Area:
    """Where a tool works. `mask` is true inside the mask's polygons, if there are any."""

    grid: Grid
    crs: Crs
    mask: np.ndarray | None = None

    def clip(self, raster: np.ndarray) -> np.ndarray:
        return raster if self.mask is None else np.where(self.mask, raster, np.nan)


def add_area(tool: Tool, mask: bool = True) -> None:
    tool.add(
        declare.number("CELL_SIZE", "Cell size", low=0),
        QgsProcessingParameterExtent("EXTENT", tr("Extent"), optional=True),
    )
    if mask:
        tool.add(declare.features("MASK", "Stay inside these polygons", declare.POLYGONS))
    target = QgsProcessingParameterCrs("TARGET_CRS", tr("Target CRS"), optional=True)
    tool.add(target, advanced=True)


def read_area(
    run: Run,
    crs: Crs,
    template: Raster | None,
    points: Samples | None = None,
    size: float | None = None,
) -> Area:
    """The grid and mask. What is not given comes from the template, or else from the rest."""
    polygons = read_polygons(run, "MASK", crs) if run.given("MASK") else None
    extent, width, height = _given_extent(run, crs), run.length("CELL_SIZE"), None
    if template is not None:
        footprint, *cell = template.footprint(run, crs)
        extent = extent or footprint
        width, height = (width, None) if width else cell
    elif points is not None:
        extent = extent or (extent_of(polygons) if polygons else points.extent)
        width = width or size or run.call("samples.choose_cell_size", points, extent)
    if extent is None or width is None:
        raise ValueError("An area needs a template or points.")
    grid = Grid.covering(extent, width, height)
    check_size(run, grid)
    sides = f"{width:g}" if height in (None, width) else f"{width:g} × {height:g}"
    run.info(
        f"Grid: {grid.columns} × {grid.rows} cells of {sides}, top left at {grid.west:.10g}, "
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
