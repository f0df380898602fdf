"""Chooses the projected CRS of a run, and takes coordinates into it."""

from __future__ import annotations

import struct

import numpy as np
from osgeo import osr
from qgis.core import QgsCoordinateReferenceSystem as Crs
from qgis.core import (
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsPointXY,
)

from ...core.feedback import require
from ...core.grid import Grid
from ..run import Run

# Polar stereographic serves Greenland and Antarctica, as it does their published data.
_POLAR_LATITUDE = 60


def working_crs(run: Run, crs: Crs, x: np.ndarray, y: np.ndarray) -> Crs:
    """`TARGET_CRS`, or the CRS of the data at x and y, or a projection that suits them."""
    target = run.optional("Crs", "TARGET_CRS")
    if target is not None and target.isValid():
        require(
            not target.isGeographic(),
            f"The target CRS {target.authid()} is in degrees. Choose a projected CRS, or none.",
        )
        return target
    if not crs.isValid():
        run.info("The input has no CRS, so its coordinates are taken as plain distances.")
    if not crs.isGeographic():
        return crs
    require_degrees(crs, x, y)
    latitude = float(np.mean(y))
    longitude = np.degrees(np.angle(np.exp(1j * np.radians(x)).mean()))
    if abs(latitude) >= _POLAR_LATITUDE:
        code = 3413 if latitude > 0 else 3031
    else:
        code = (32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60
    chosen = Crs(f"EPSG:{code}")
    run.info(f"The input is in degrees, so it is projected to EPSG:{code}, {chosen.description()}.")
    return chosen


def require_degrees(crs: Crs, x: np.ndarray, y: np.ndarray) -> None:
    # A global raster's rim may lie half a cell beyond the poles.
    require(
        np.abs(y).max() <= 91 and np.abs(x).max() <= 361,
        f"The CRS is {crs.authid()}, but the coordinates are not longitude and latitude. Check "
        "their order, or give their true CRS.",
    )


def transformer(run: Run, source: Crs, target: Crs) -> QgsCoordinateTransform | None:
    """None if nothing is to be done. A layer without a CRS is taken to share the other's."""
    if not source.isValid() or not target.isValid() or source == target:
        return None
    return QgsCoordinateTransform(source, target, run.context.transformContext())


def project(
    run: Run, x: np.ndarray, y: np.ndarray, source: Crs, target: Crs
) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates in the target CRS, and NaN where they have none."""
    transform = transformer(run, source, target)
    if transform is None or not len(x):
        return x, y
    points = np.column_stack([x, y]).astype("<f8")
    parts = np.array_split(points, 1 + len(points) // 100_000)
    moved = np.concatenate([_project(part, transform) for part in parts])
    moved[~np.isfinite(moved).all(axis=1)] = np.nan
    return moved[:, 0], moved[:, 1]


def north_of(run: Run, source: Crs, target: Crs, grid: Grid) -> np.ndarray:
    """Per cell, the azimuth on the grid, in radians, of the source CRS's own north."""
    if transformer(run, source, target) is None:
        return np.zeros(grid.shape)
    x, y = grid.centres(grid.cells())
    there = project(run, x, y, target, source)
    # A step towards the equator cannot cross the pole.
    step = -1e-5 * np.where(there[1] > 0, 1, -1) if source.isGeographic() else grid.cell_size / 100
    back = project(run, there[0], there[1], source, target)
    ahead = project(run, there[0], there[1] + step, source, target)
    return np.arctan2((ahead[0] - back[0]) / step, (ahead[1] - back[1]) / step).reshape(grid.shape)


def metres_per_unit(crs: Crs) -> float:
    """Without a CRS, coordinates are taken to be metres."""
    return float(osr.SpatialReference(wkt(crs)).GetLinearUnits()) if crs.isValid() else 1.0


def wkt(crs: Crs) -> str:
    return str(crs.toWkt(Crs.WktVariant.WKT_PREFERRED_GDAL)) if crs.isValid() else ""


def _project(points: np.ndarray, transform: QgsCoordinateTransform) -> np.ndarray:
    """As one line string, which is far faster than point by point."""
    line = QgsGeometry()
    line.fromWkb(struct.pack("<BII", 1, 2, len(points)) + points.tobytes())
    try:
        line.transform(transform)
    except QgsCsException:
        return np.array([_project_one(x, y, transform) for x, y in points.tolist()])
    return np.frombuffer(bytes(line.asWkb()), "<f8", offset=9).reshape(-1, 2)


def _project_one(x: float, y: float, transform: QgsCoordinateTransform) -> tuple[float, float]:
    try:
        point = transform.transform(QgsPointXY(x, y))
    except QgsCsException:
        return np.nan, np.nan
    return point.x(), point.y()
