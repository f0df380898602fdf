"""Chooses the projected CRS of a run, and takes coordinates into it."""

from __future__ import annotations

import struct
from contextlib import suppress
from typing import Any

import numpy as np
from osgeo import ogr, osr
from qgis.core import QgsGeometry

from ...core.common.feedback import InputError, require
from ...core.records.grid import Grid
from ..run import Run
from .crs import Crs
from .gdal_calls import quietly

# Polar stereographic serves Greenland and Antarctica, as it does their published data.
_POLAR_LATITUDE = 60


def working_crs(run: Run, crs: Crs, x: np.ndarray, y: np.ndarray) -> Crs:
    """`TARGET_CRS`, or the CRS of the data at x and y, or a projection that suits them."""
    target = run.inputs.crs("TARGET_CRS")
    if target:
        require(
            not target.in_degrees,
            f"The target CRS {target} is in degrees. Choose a projected CRS, or none.",
        )
        return target
    if not crs:
        run.info("The input has no CRS, so its coordinates are taken as plain distances.")
    if not crs.in_degrees:
        return crs
    require_degrees(crs, x, y)
    for raster in run.inputs.rasters_over_the_area():
        if (
            raster.crs
            and not raster.crs.in_degrees
            and _keeps_distances(run, crs, raster.crs, x, y)
        ):
            run.info(
                f"The input is in degrees, so it is projected to {raster.crs}, as "
                f"'{raster.name}' is."
            )
            return raster.crs
    latitude = float(np.mean(y))
    longitude = np.degrees(np.angle(np.exp(1j * np.radians(x)).mean()))
    if abs(latitude) >= _POLAR_LATITUDE:
        code = 3413 if latitude > 0 else 3031
    else:
        code = (32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60
    chosen = Crs.named(f"EPSG:{code}")
    run.info(f"The input is in degrees, so it is projected to {chosen}, {chosen.description}.")
    return chosen


def require_degrees(crs: Crs, x: np.ndarray, y: np.ndarray) -> None:
    # A global raster's rim may lie half a cell beyond the poles.
    require(
        np.abs(y).max() <= 91 and np.abs(x).max() <= 361,
        f"The CRS is {crs}, but the coordinates are not longitude and latitude. Check "
        "their order, or give their true CRS.",
    )


def transformer(run: Run, source: Crs, target: Crs) -> Any:
    """None if nothing is to be done. A layer without a CRS is taken to share the other's."""
    if (source, target) not in run.transformers:
        needed = source and target and not source.same_as(target)
        run.transformers[source, target] = _transformer(run, source, target) if needed else None
    return run.transformers[source, target]


def project(
    run: Run, x: np.ndarray, y: np.ndarray, source: Crs, target: Crs
) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates in the target CRS, and NaN where they have none."""
    transform = transformer(run, source, target)
    if transform is None or not len(x):
        return x, y
    points = np.column_stack([x, y]).astype("<f8")
    moved = np.full(points.shape, np.nan)
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    with quietly():
        for part in np.array_split(known, 1 + len(known) // 100_000) if len(known) else ():
            moved[part] = _project(points[part], transform)
    moved[~np.isfinite(moved).all(axis=1)] = np.nan
    return moved[:, 0], moved[:, 1]


def project_shape(shape: QgsGeometry, transform: Any) -> QgsGeometry | None:
    """None if a part of it has no place in the target CRS."""
    # Straight sides bend in another CRS.
    shape = shape.densifyByDistance(shape.length() / 400) if shape.length() else shape
    moved = ogr.CreateGeometryFromWkb(bytes(shape.asWkb())).GetLinearGeometry()
    moved.FlattenTo2D()
    with quietly(), suppress(RuntimeError):
        if moved.Transform(transform) == 0:
            result = QgsGeometry()
            result.fromWkb(bytes(moved.ExportToWkb(ogr.wkbNDR)))
            return result
    return None


def north_of(run: Run, source: Crs, target: Crs, grid: Grid) -> np.ndarray:
    """Per cell, the azimuth on the grid, in radians, of the source CRS's own north."""
    if transformer(run, source, target) is None:
        return np.zeros(grid.shape)
    x, y = grid.centres(grid.cells())
    projected = project(run, x, y, target, source)
    # A step towards the equator cannot cross the pole.
    step = -1e-5 * np.where(projected[1] > 0, 1, -1) if source.in_degrees else grid.cell_size / 100
    back = project(run, projected[0], projected[1], source, target)
    ahead = project(run, projected[0], projected[1] + step, source, target)
    return np.arctan2((ahead[0] - back[0]) / step, (ahead[1] - back[1]) / step).reshape(grid.shape)


def _keeps_distances(run: Run, degrees: Crs, crs: Crs, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether the CRS is true to a tenth amid the points, which Web Mercator seldom is."""
    middle = np.argsort(y)[len(y) // 2]
    latitude = float(np.clip(y[middle], -89.9, 89.9))
    step = 1e-4
    longitudes = x[middle] + np.array([0, step / np.cos(np.radians(latitude)), 0])
    east, north = project(run, longitudes, latitude + np.array([0, 0, step]), degrees, crs)
    lengths = np.hypot(east[1:] - east[0], north[1:] - north[0]) * crs.metres_per_unit
    return bool((np.abs(lengths / (step * 111_200) - 1) < 0.1).all())


def _transformer(run: Run, source: Crs, target: Crs) -> Any:
    """By the project's datum transformation, if it names one for this pair."""
    forward, back = (
        run.inputs.operations.get(tuple(c.authid for c in pair))
        for pair in ((source, target), (target, source))
    )
    options = osr.CoordinateTransformationOptions()
    ends = [source.reference(), target.reference()]
    if forward or back:
        # QGIS's operations take x before y, so GDAL must not swap any axes around them.
        options.SetOperation(forward or back, not forward)
        ends = [None, None]
    with quietly(), suppress(RuntimeError):
        transform = osr.CreateCoordinateTransformation(*ends, options)
        if transform is not None:
            return transform
    raise InputError(
        f"Coordinates cannot be taken from {source} to {target}. Check the CRS of the layers, and "
        "any datum transformation in the project's properties."
    )


def _project(points: np.ndarray, transform: Any) -> np.ndarray:
    """As one line string, which is far faster than point by point."""
    line = ogr.CreateGeometryFromWkb(struct.pack("<BII", 1, 2, len(points)) + points.tobytes())
    with suppress(RuntimeError):
        if line.Transform(transform) == 0 and line.GetPointCount() == len(points):
            return np.frombuffer(bytes(line.ExportToWkb(ogr.wkbNDR)), "<f8", offset=9).reshape(
                -1, 2
            )
    return np.array([_project_one(x, y, transform) for x, y in points.tolist()])


def _project_one(x: float, y: float, transform: Any) -> tuple[float, ...]:
    try:
        return tuple(transform.TransformPoint(x, y)[:2])
    except RuntimeError:
        return np.nan, np.nan
