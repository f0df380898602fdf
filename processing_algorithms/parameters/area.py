"""The grid that a tool works on, and rasters read onto it."""

from __future__ import annotations

import math
import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterCrs, QgsProcessingParameterExtent

from ...core.common.feedback import InputError, require
from ...core.records.disk import DiskRaster
from ...core.records.grid import Grid, Window
from ...core.records.samples import Samples
from ...core.records.tile import TILE_SIDE
from ..checks.guards import check_size
from ..checks.scrutiny import warn_of_degrees
from ..layers.crs import Crs
from ..layers.outlines import label_cells, read_outlines
from ..layers.polygons import extent_of, rasterize, read_polygons, read_shapes
from ..layers.projection import working_crs
from ..layers.rasters import Raster
from ..layers.true_scale import cell_areas_by_window
from ..run import Run
from ..settings import checkpoint_folder
from ..tool import Tool
from ..translation import tr
from ..worker import remote
from . import declare
from .extent import given_extent

_OVERVIEW_SIDE = 2048
# Rates, whose unit has a parameter of its own.
_NO_LENGTHS = ("VX", "VY", "SPEED", "SMB", "MELT")


@dataclass(frozen=True)
class Patch:
    """An ensemble on the `whole` grid, and its `beds` in a window. Those `inside` are redone."""

    raster: Raster
    whole: Grid
    window: Window
    beds: np.ndarray
    inside: np.ndarray


@dataclass(frozen=True)
class Area:
    """Where a tool works. `mask` is true inside the mask's polygons, if there are any.

    A grid that is too large for memory is worked on in tiles. Its rasters, the mask too, are then
    `DiskRaster`s in the folder `scratch`. With a `patch`, the grid is a window of an existing
    ensemble.
    """

    grid: Grid
    crs: Crs
    mask: Any = None
    scratch: Path | None = None
    patch: Patch | None = None

    @property
    def tiled(self) -> bool:
        return self.scratch is not None

    def clip(self, raster: Any) -> Any:
        """With NaN outside the mask. A raster on disk is changed in place."""
        if self.mask is None or not self.tiled:
            return raster if self.mask is None else np.where(self.mask, raster, np.nan)
        for window in self.windows():
            raster[window] = np.where(self.mask[window], raster[window], np.nan)
        return raster

    def blank(self, dtype: type) -> Any:
        """A raster to fill, window by window."""
        if self.scratch is None:
            return np.zeros(self.grid.shape, dtype)
        path = self.scratch / f"{len(list(self.scratch.iterdir()))}.raw"
        return DiskRaster.create(path, self.grid.shape, dtype)

    def windows(self) -> list[Window]:
        """Parts that fit in memory, and that line up with the tiles of a large output."""
        return self.grid.blocks(2 * TILE_SIDE if self.tiled else max(self.grid.shape))

    def inside(self, window: Window) -> np.ndarray:
        if self.mask is None:
            return np.ones(self.grid.part(*window).shape, bool)
        return np.asarray(self.mask[window])

    def overview(self) -> Area:
        """The area on a grid that fits in memory, for what changes slowly over it."""
        grid = self.grid
        factor = math.ceil(math.sqrt(self.grid.size) / _OVERVIEW_SIDE)
        if not self.tiled:
            return self
        sides = factor * grid.cell_width, factor * grid.cell_height
        return Area(Grid.covering(grid.extent, *sides), self.crs)


def add_area(tool: Tool, mask: bool = True) -> None:
    """Declare the grid: its cell size, extent and CRS, and any `mask`."""
    tool.add(
        declare.number("CELL_SIZE", "Cell size", low=0),
        QgsProcessingParameterExtent("EXTENT", tr("Extent"), optional=True),
    )
    if mask:
        tool.add(declare.features("MASK", "Mask polygons", declare.POLYGONS))
    target = QgsProcessingParameterCrs("TARGET_CRS", tr("Target CRS"), optional=True)
    tool.add(target, advanced=True)


def read_area(
    run: Run,
    crs: Crs,
    template: Raster | None,
    points: Samples | None = None,
    size: float | None = None,
    default: Grid | None = None,
) -> Area:
    """The grid and mask. What is not given comes from the `default`, the template or the rest."""
    # Beside a surface, the mask is the outline of the ice.
    is_ice = run.given("SURFACE") and not run.given("OUTLINES")
    read = read_outlines if is_ice else read_polygons
    polygons = read(run, "MASK", crs) if run.given("MASK") else None
    extent = given_extent(run, crs, points)
    width = run.length("CELL_SIZE")
    height = None
    if default is not None:
        extent = extent or default.extent
        width, height = (width, None) if width else (default.cell_width, default.cell_height)
    elif template is not None:
        footprint, *cell = template.footprint(run, crs)
        extent = extent or footprint
        width, height = (width, None) if width else cell
    elif points is not None:
        extent = extent or (extent_of(polygons) if polygons else points.extent)
        width = width or size or run.call(remote.choose_cell_size, points, extent)
    if extent is None or width is None:
        raise ValueError("An area needs a template or points.")
    grid = Grid.covering(extent, width, height)
    area = Area(grid, crs, None, _scratch(run) if check_size(run, grid) else None)
    if crs and crs.metres_per_unit == 1:
        run.feedback.unit = "m"
    sides = f"{width:g}" if height in (None, width) else f"{width:g} × {height:g}"
    run.info(
        f"Grid: {grid.columns} × {grid.rows} cells of {sides} {run.unit}, top left at "
        f"{grid.west:.10g}, {grid.north:.10g}, in {crs}."
    )
    in_crs = f" in {crs.authid}" if crs and crs.authid else ""
    run.record_method(
        f"The grid had {grid.columns} × {grid.rows} cells of {sides} {run.unit}{in_crs}."
    )
    if area.tiled:
        parts = "windows" if run.tool.by_windows else f"tiles of {TILE_SIDE} cells"
        run.info(f"The grid does not fit in memory, so it is processed in {parts}.")
    else:
        run.info(f"The run needs up to about {run.estimate / 1e9:.2f} GB of memory.")
    if polygons is None:
        return area
    mask = area.blank(bool)
    count = 0
    windows = grid.blocks(_OVERVIEW_SIDE)
    for window in windows:
        if is_ice:
            mask[window] = inside = label_cells(polygons, grid, window) >= 0
        else:
            mask[window] = inside = rasterize(polygons, grid.part(*window)) >= 0
        count += np.count_nonzero(inside)
        run.progress(0)
    require(count, "The mask covers no cell of the grid. Check its position and CRS.")
    run.info(f"The mask holds {count:,} cells.")
    return replace(area, mask=mask)


def area_of(run: Run, template: Raster) -> Area:
    """The area of a tool that reads no measurements."""
    return read_area(run, crs_for(run, template), template)


def crs_for(run: Run, template: Raster) -> Crs:
    warn_of_degrees(run, template.name, template.crs, *template.lattice())
    return working_crs(run, template.crs, *template.lattice())


def open_raster(run: Run, name: str, bands: bool = False) -> Raster | None:
    """A parameter's raster. `bands` says that the caller reads all its bands."""
    raster_input = run.inputs.raster(name)
    if raster_input is None:
        return None
    raster = Raster.open(raster_input, None if name in _NO_LENGTHS else about_heights(run))
    if raster.band_count > 1 and not bands:
        run.info(f"'{raster.name}' has {raster.band_count} bands. The first is used.")
    return raster


def open_rasters(run: Run, name: str) -> list[Raster]:
    return [
        Raster.open(raster_input, about_heights(run)) for raster_input in run.inputs.rasters(name)
    ]


def about_heights(run: Run) -> bool:
    """Other runs may map anything, such as rain in millimetres."""
    return run.given("SURFACE") or (run.given("ENSEMBLE") and not run.has("PATCH_AREA"))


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


def on_area(run: Run, raster: Raster, area: Area, nearest: bool = False) -> Any:
    """A raster resampled to the area's grid. Gaps within the mask are logged."""
    values = area.blank(np.float64)
    gaps = 0
    for window, block in raster.in_blocks(run, area.grid, area.crs, nearest):
        values[window] = block
        gaps += np.count_nonzero(np.isnan(block) & area.inside(window))
    if gaps:
        run.info(f"'{raster.name}' has no value in {gaps:,} cells.")
    return values


def surface_and_areas(run: Run, surface: Raster, area: Area, values: Any) -> tuple[Any, Any]:
    """The surface's `values`, completed in place along its rim, and the m² of each cell on it.

    Every volume is a sum over these areas, so that it does not depend on where the cells fall.
    """
    areas = area.blank(np.float64)
    true_areas = cell_areas_by_window(run, area.grid, area.crs)
    for window in area.grid.blocks(2 * TILE_SIDE):
        part = area.grid.part(*window)
        values[window], share = surface.completed(run, part, area.crs, values[window])
        areas[window] = true_areas(window) * share
    return values, areas


def near_features(run: Run, name: str, area: Area, radius: float | None) -> Any:
    """The cells within a radius of the features: by default 0 for polygons, and else 2 cells."""
    features = read_shapes(run, name, area.crs)
    grid = area.grid
    for feature in features:
        shape = feature.geometry()
        thin = shape.constGet().dimension() < 2
        distance = 2 * grid.cell_size * thin if radius is None else radius
        # A point or line always keeps the cell that it lies in.
        feature.setGeometry(shape.buffer(max(distance, 0.72 * grid.cell_size * thin), 8))
    cells = area.blank(bool)
    for window in area.windows():
        cells[window] = rasterize(features, grid.part(*window)) >= 0
    return cells


def _scratch(run: Run) -> Path:
    """A new folder for rasters on disk, which is deleted when the run ends."""
    folder = checkpoint_folder(run)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix="inputs-", dir=folder))
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Choose another folder for checkpoints."
        ) from None
    run.cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
    return scratch


def add_checkpoints(tool: Tool) -> None:
    tool.add(declare.folder("CHECKPOINTS", "Folder for checkpoints"), advanced=True)
