"""The `EXTENT` parameter in the run's CRS."""

from __future__ import annotations

import numpy as np

from ...core.common.feedback import require
from ...core.records.grid import Extent
from ...core.records.samples import Samples
from ..inputs import ExtentInput
from ..layers.crs import Crs
from ..layers.points import features_of
from ..layers.projection import project, transformer
from ..run import Run


def given_extent(run: Run, crs: Crs, points: Samples | None) -> Extent | None:
    """The user's extent in the working `crs`, or None.

    In another CRS, it is the box around a lattice of projected points.
    """
    extent_input = run.inputs.extent("EXTENT")
    if extent_input is None:
        return None
    west, south, east, north = extent_input.corners
    require(
        west != east and north > south and np.isfinite(extent_input.corners).all(),
        "The extent has no area. Give one with width and height, or none.",
    )
    west, east = (
        _longitudes(run, extent_input, crs, points)
        if extent_input.crs.in_degrees
        else sorted((west, east))
    )
    if transformer(run, extent_input.crs, crs) is None:
        return west, south, east, north
    x, y = np.meshgrid(np.linspace(west, east, 65), np.linspace(south, north, 65))
    x, y = project(run, x.ravel(), y.ravel(), extent_input.crs, crs)
    require(np.isfinite(x).any(), f"The extent cannot be put in {crs}. Check its CRS.")
    return np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)


def _longitudes(
    run: Run, extent_input: ExtentInput, crs: Crs, points: Samples | None
) -> tuple[float, float]:
    """West and east. The box of features on both sides of 180° goes the long way round."""
    west, _, east, _ = extent_input.corners
    if west > east:
        return (west, east + 360) if west - east > 180 else (east, west)
    if east - west <= 180 or (extent_input.layer is None and points is None):
        return west, east
    if extent_input.layer is not None:
        shapes = (feature.geometry() for feature in features_of(run, extent_input.layer, []))
        boxes = [part.boundingBox() for shape in shapes for part in shape.constParts()]
        ends = [(box.xMinimum(), box.center().x(), box.xMaximum()) for box in boxes]
        longitudes = np.unique(ends)
    elif points is not None:
        longitudes = np.unique(project(run, points.x, points.y, crs, extent_input.crs)[0])
    longitudes = longitudes[np.isfinite(longitudes)]
    if len(longitudes) < 2 or np.abs(longitudes[[0, -1]] - (west, east)).max() > 0.01:
        return west, east
    widest = np.diff(longitudes).argmax()
    if longitudes[widest + 1] - longitudes[widest] <= 180:
        return west, east
    run.info(
        f"The extent runs from {longitudes[widest + 1]:g}° across 180° to {longitudes[widest]:g}°."
    )
    return longitudes[widest + 1], longitudes[widest] + 360
