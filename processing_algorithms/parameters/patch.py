"""The parameters with which a simulation redoes one area of an existing ensemble."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from qgis.core import QgsFeature

from ...core.common.feedback import require
from ...core.records.grid import Grid, widened
from ...core.records.samples import Samples
from ..checks.guards import DISK_BYTES_PER_VALUE, check_room_for_copy, check_size
from ..layers.polygons import extent_of, rasterize, read_polygons
from ..layers.rasters import Raster
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, Patch, open_raster

# In cells: measurements this near the area always go into its model.
_MIN_MARGIN = 128
# Glaciers that take more are modelled on their part around the area.
_MAX_FOR_GLACIERS = 4e6


def add_patch(tool: Tool, recovers: bool = True) -> None:
    """Declare the ensemble to patch and the area. With `recovers`, its data may be kept."""
    tool.add(
        declare.raster("ENSEMBLE", "Existing ensemble to patch"),
        declare.features("PATCH_AREA", "Area to simulate anew", declare.POLYGONS),
        advanced=True,
    )
    if recovers:
        label = "Keep the ensemble's measured cells in the area"
        tool.add(declare.switch("KEEP_MEASURED", label, True), advanced=True)


def read_patch(run: Run, outlines: str | None = None) -> Area | None:
    """The window to work on, which holds the glaciers in any `outlines` that the area touches."""
    raster = open_raster(run, "ENSEMBLE", bands=True) if run.has("PATCH_AREA") else None
    require(
        (raster is not None) == run.given("PATCH_AREA"),
        "A patch needs both the existing ensemble and the area to simulate anew. Give both.",
    )
    if raster is None:
        return None
    crs = raster.crs
    whole = Grid.covering(*raster.footprint(run, crs))
    require(
        not crs.in_degrees and raster.same_cells(run, whole, crs),
        f"'{raster.name}' is not on a north-up grid in a projected CRS, so its cells cannot be "
        "kept. Put it on one with Raster > Projections > Warp.",
    )
    if any(map(run.given, ("EXTENT", "TARGET_CRS"))) or run.length("CELL_SIZE"):
        run.info("A patch takes its grid from the ensemble, so extent and cell size are not used.")
    check_room_for_copy(run, _copy_bytes(raster, whole))
    run.overrule(REALIZATIONS=raster.band_count, CELL_SIZE=None, EXTENT=None)
    polygons = read_polygons(run, "PATCH_AREA", crs)
    box = whole.window(extent_of(polygons))
    window = widened(box, max(_MIN_MARGIN, max(whole.part(*box).shape) // 4), whole.shape)
    if outlines and (touched := touching(polygons, read_polygons(run, outlines, crs))):
        box = whole.window(extent_of([*polygons, *touched]))
        wider = widened(box, 8 + max(whole.part(*box).shape) // 8, whole.shape)
        window = wider if whole.part(*wider).size <= _MAX_FOR_GLACIERS else window
    grid = whole.part(*window)
    run.more_cell_bytes += 20 * raster.band_count
    check_size(run, grid)
    beds = np.array(list(raster.read_onto(run, grid, crs, compact=True)))
    inside = (rasterize(polygons, grid) >= 0) & np.isfinite(beds).all(axis=0)
    require(inside.any(), "The area holds no cell of the ensemble. Check its place and its CRS.")
    run.info(
        f"In each of the ensemble's {len(beds):,} realizations, {np.count_nonzero(inside):,} "
        "cells are simulated anew. The model is fitted to the measurements in a window around them."
    )
    return Area(grid, crs, patch=Patch(raster, whole, window, beds, inside))


def _copy_bytes(raster: Raster, whole: Grid) -> float:
    """A GeoTIFF is copied, and anything else is written anew."""
    file = Path(raster.stored.given.source)
    if raster.dataset.GetDriver().ShortName == "GTiff" and file.is_file():
        return float(file.stat().st_size)
    return DISK_BYTES_PER_VALUE * whole.size * raster.band_count


def touching(polygons: list[QgsFeature], outlines: list[QgsFeature]) -> list[QgsFeature]:
    """The outlines that the polygons touch, and those that touch these in turn."""
    boxes = [outline.geometry().boundingBox() for outline in outlines]
    reached = set()
    front = [polygon.geometry() for polygon in polygons]
    while front:
        shape = front.pop()
        for k, box in enumerate(boxes):
            if (
                k not in reached
                and box.intersects(shape.boundingBox())
                and shape.intersects(outlines[k].geometry())
            ):
                reached.add(k)
                front.append(outlines[k].geometry())
    return [outlines[k] for k in sorted(reached)]


def within_patch(run: Run, samples: Samples, area: Area, patch: Patch) -> tuple[np.ndarray, Area]:
    """Which samples lie in the window, and the area with the patch, within any mask."""
    inside = patch.inside if area.mask is None else patch.inside & area.mask
    require(inside.any(), "The area to simulate anew lies outside the mask. Check both.")
    cell = area.grid.cell_of(samples.x, samples.y)
    if (cell < 0).any():
        run.info(f"{np.count_nonzero(cell < 0):,} measurements beyond the window are not used.")
    if not inside.take(cell[cell >= 0]).any():
        run.warn("No measurement lies in the area to simulate anew. Check its place.")
    return cell >= 0, replace(area, patch=replace(patch, inside=inside))


def with_earlier_measurements(run: Run, samples: Samples, area: Area) -> Samples:
    """Where all realizations agree, the ensemble had a measurement. A new one takes its place."""
    patch = area.patch
    grid = area.grid
    if patch is None or len(patch.beds) < 2:
        return samples
    agreed = (patch.beds == patch.beds[0]).all(axis=0)
    if agreed[patch.inside].all():
        return samples
    fresh = grid.mask_of(grid.cell_of(samples.x, samples.y))
    agreed &= ~fresh & (~patch.inside | run.switch("KEEP_MEASURED"))
    if agreed.any():
        run.info(
            f"In {np.count_nonzero(agreed):,} more cells all realizations agree, so these count as "
            f"earlier measurements. {np.count_nonzero(agreed & patch.inside):,} lie in the area."
        )
    return samples + Samples.from_raster(np.where(agreed, patch.beds[0], np.nan), grid)
