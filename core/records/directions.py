"""A direction for each cell, along which the variogram's range is turned."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..common.feedback import log, require
from .grid import Grid
from .variogram import Variogram


@dataclass(frozen=True)
class Directions:
    """`azimuth` is a raster of degrees clockwise from grid north, with NaN where it is unknown.

    `ratio` sets how many times longer the range is along it than across. None leaves that to the
    variogram.
    """

    grid: Grid
    azimuth: np.ndarray
    ratio: float | None = None

    def __post_init__(self) -> None:
        known = np.isfinite(self.grid.checked(self.azimuth, "raster of azimuths"))
        require(known.any(), "No cell has a direction. Check the azimuths or velocities.")
        require(self.ratio is None or self.ratio > 0, "The anisotropy's ratio must be above zero.")

    @classmethod
    def of_flow(
        cls, grid: Grid, vx: np.ndarray, vy: np.ndarray, ratio: float | None = None
    ) -> Directions:
        moving = np.hypot(vx, vy) > 0
        return cls(grid, np.where(moving, np.degrees(np.arctan2(vx, vy)), np.nan), ratio)

    def filled(self) -> Directions:
        gaps = np.count_nonzero(np.isnan(self.azimuth))
        if gaps:
            log.info(f"{gaps:,} cells have no direction and take that of the nearest cell.")
        return replace(self, azimuth=self.grid.fill(self.azimuth))

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.grid.nearest(self.azimuth, x, y)

    def stretch(self, variogram: Variogram) -> Variogram:
        """The variogram with the anisotropy `ratio` r, if one is set.

        For the geometric mean g of a structure's two ranges, its range becomes g·√r and its minor
        range g / √r. So its ellipse keeps its area.
        """
        if self.ratio is None:
            return variogram
        root = math.sqrt(self.ratio)
        structures = []
        for structure in variogram.structures:
            mean = math.sqrt(structure.range * structure.minor)
            structures.append(
                replace(structure, range=mean * root, minor_range=mean / root, azimuth=0)
            )
        return replace(variogram, structures=tuple(structures))
