"""The true areas of a grid's cells. Polar stereographic is off by several percent."""

from __future__ import annotations

import numpy as np

from ...core.grid import Grid
from ..run import Run
from .crs import Crs, metres_per_unit, project
from .resample import resample

# WGS 84: the equatorial radius, and the squared eccentricity.
_RADIUS, _ECCENTRICITY = 6_378_137.0, 0.00669437999014
_LATTICE = 65


def cell_areas(run: Run, grid: Grid, crs: Crs) -> np.ndarray:
    """Square metres on the ellipsoid, worked out on a lattice and interpolated."""
    on_map = grid.cell_width * grid.cell_height * metres_per_unit(crs) ** 2
    row, column = np.meshgrid(*(np.linspace(0, n - 1, _LATTICE) for n in grid.shape), indexing="ij")

    def in_space(down: float, right: float) -> np.ndarray:
        x, y = grid.centre(row.ravel() + down, column.ravel() + right)
        longitude, latitude = np.radians(project(run, x, y, crs, Crs("EPSG:4326")))
        normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY * np.sin(latitude) ** 2)
        across = normal * np.cos(latitude)
        height = normal * (1 - _ECCENTRICITY) * np.sin(latitude)
        return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), height])

    areas = np.full(row.size, np.nan)
    if crs.isValid():
        sides = in_space(0.5, 0) - in_space(-0.5, 0), in_space(0, 0.5) - in_space(0, -0.5)
        areas = np.linalg.norm(np.cross(*sides), axis=1)
    if not np.isfinite(areas).all():
        run.warn("The grid has no known place on the Earth, so cell areas are those on the map.")
        return np.full(grid.shape, on_map)
    run.info(
        f"True cell areas are {areas.min() / on_map:.4f} to {areas.max() / on_map:.4f} of those on "
        "the map."
    )
    down, right = (
        index * (_LATTICE - 1) / max(n - 1, 1) + 0.5
        for index, n in zip(np.indices(grid.shape), grid.shape)
    )
    return resample(areas.reshape(row.shape), down, right, across=1, nearest=False)
