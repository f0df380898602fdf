"""Reads directions and vectors, which must be turned as well as moved when the CRS changes."""

from __future__ import annotations

import numpy as np

from ...core.common.feedback import require
from ..layers.projection import north_of
from ..run import Run
from .area import Area, on_area, open_raster


def read_velocity(
    run: Run, area: Area, factor: float = 1.0
) -> tuple[np.ndarray, np.ndarray] | None:
    """`VX` and `VY` along the grid's x and y, from components along those of their own CRS."""
    east, north = open_raster(run, "VX"), open_raster(run, "VY")
    if east is None or north is None:
        require(east is north, "Only one component of the velocity is given. Give both.")
        return None
    require(
        east.crs.same_as(north.crs), "The velocity components differ in CRS. Give a matching pair."
    )
    vx, vy = (on_area(run, raster, area) for raster in (east, north))
    same = True
    varies = False
    turned = False
    for window in area.windows():
        u, v = vx[window] * factor, vy[window] * factor
        same = same and np.array_equal(u, v, equal_nan=True)
        varies = varies or bool(np.fmax.reduce(u, axis=None) > np.fmin.reduce(u, axis=None))
        turn = north_of(run, east.crs, area.crs, area.grid.part(*window))
        vx[window] = u * np.cos(turn) + v * np.sin(turn)
        vy[window] = v * np.cos(turn) - u * np.sin(turn)
        turned = turned or bool(turn.any())
    if same and varies:
        run.warn(
            f"'{east.name}' and '{north.name}' hold the same values, so all ice flows one way. "
            "Check that they are the two components, and not copies of the speed."
        )
    if turned:
        run.info(f"The velocity was turned from the axes of {east.crs} to those of the grid.")
    return vx, vy


def read_azimuth(run: Run, area: Area) -> np.ndarray | None:
    """`AZIMUTH_RASTER` from the grid's north. Angles do not average, so the nearest is taken."""
    raster = open_raster(run, "AZIMUTH_RASTER")
    if raster is None:
        return None
    azimuth = raster.on_grid(run, area.grid, area.crs, nearest=True)
    return azimuth + np.degrees(north_of(run, raster.crs, area.crs, area.grid))
