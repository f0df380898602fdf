"""The true sides and areas of a grid's cells. Polar stereographic is off by several percent."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core.records.grid import WHOLE, Grid, Window
from ..run import Run
from .crs import Crs
from .projection import project
from .resample import resample

# WGS 84: the equatorial radius, and the squared eccentricity.
_RADIUS = 6_378_137.0
_ECCENTRICITY = 0.00669437999014
_LATTICE = 65


def cell_areas_by_window(run: Run, grid: Grid, crs: Crs) -> Callable[[Window], np.ndarray]:
    """Square metres on the ellipsoid."""
    on_map = grid.cell_width * grid.cell_height * crs.metres_per_unit**2
    scale = _scale(run, grid, crs)
    if scale is None:
        run.warn("The grid has no known place on the Earth, so cell areas are those on the map.")
        return lambda window: np.full(grid.part(*window).shape, on_map)
    run.info(f"True cell areas are {_range_of(scale[2])} times the areas on the map.")
    return lambda window: on_map * _in_cells(scale[2], grid, window)


def true_scale(run: Run, grid: Grid, crs: Crs) -> np.ndarray | None:
    """(3, rows, columns) true width, height and area of the cells, over those on the map."""
    scale = _scale(run, grid, crs)
    if scale is None:
        run.info("The grid has no known place on the Earth, so distances are those on the map.")
        return None
    run.info(f"True distances are {_range_of(scale[:2])} times the distances on the map.")
    skew = np.degrees(np.arccos(min((scale[2] / (scale[0] * scale[1])).min(), 1)))
    if skew > 5:
        run.warn(
            f"The axes of {crs} are up to {skew:.0f}° from square here, so the components of a "
            "velocity are ill defined. Choose UTM or polar stereographic as the target CRS."
        )
    return np.array([_in_cells(part, grid) for part in scale])


def _scale(run: Run, grid: Grid, crs: Crs) -> np.ndarray | None:
    """`true_scale` on a lattice over the grid."""
    if not crs or crs.reference().IsLocal():
        return None
    row, column = np.meshgrid(*(np.linspace(0, n - 1, _LATTICE) for n in grid.shape), indexing="ij")
    degrees = Crs.named("EPSG:4326")

    def in_space(down: float, right: float) -> np.ndarray:
        x, y = grid.centre(row.ravel() + down, column.ravel() + right)
        longitude, latitude = np.radians(project(run, x, y, crs, degrees))
        normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY * np.sin(latitude) ** 2)
        across = normal * np.cos(latitude)
        height = normal * (1 - _ECCENTRICITY) * np.sin(latitude)
        return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), height])

    along_x = (in_space(0, 0.5) - in_space(0, -0.5)) / (grid.cell_width * crs.metres_per_unit)
    along_y = (in_space(0.5, 0) - in_space(-0.5, 0)) / (grid.cell_height * crs.metres_per_unit)
    scale = np.linalg.norm([along_x, along_y, np.cross(along_x, along_y)], axis=2)
    return scale.reshape(3, *row.shape) if (scale > 0).all() else None


def _in_cells(on_lattice: np.ndarray, grid: Grid, window: Window = WHOLE) -> np.ndarray:
    places = (np.arange(n)[part] for n, part in zip(grid.shape, window))
    down, right = (
        index * (_LATTICE - 1) / max(n - 1, 1) + 0.5
        for index, n in zip(np.meshgrid(*places, indexing="ij"), grid.shape)
    )
    return resample(on_lattice, down, right, across=1, nearest=False)


def _range_of(factors: np.ndarray) -> str:
    low, high = f"{factors.min():.4f}", f"{factors.max():.4f}"
    return low if low == high else f"{low} to {high}"
