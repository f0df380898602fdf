"""Joins new draws of an area to an existing ensemble, by conditioning by kriging.

What old and new differ by around the area is kriged into it and added. At the radar that is
nothing.
"""

from __future__ import annotations

import numpy as np

from ..common.feedback import quiet
from ..records.grid import Grid
from ..records.kriging import Search
from ..records.model import Model
from ..records.samples import Samples
from ..simulation.walk import Field, Walk
from .draws import field_model
from .region import Region
from .sheet import Sheet


def joined(
    model: Region | Sheet,
    radar: Samples,
    new: np.ndarray,
    old: np.ndarray,
    inside: np.ndarray,
    rim: np.ndarray,
) -> np.ndarray:
    """Thickness as (realizations, ice cells). `inside` and `rim` mark some of those cells."""
    found = np.where(inside, new, old)
    with quiet():
        if isinstance(model, Sheet):
            grid, field = (
                model.site.grid,
                field_model(model.fit(model.bed_of(radar)).variogram, None),
            )
            free, pull = _kriged(grid, model.cells, field, radar, old - new, inside, rim)
            found[:, free] = (new[:, free] + pull).clip(0)
            return found
        for shape, own, fitted in zip(model.shapes, model.places, model.fits(radar)):
            was, now = (np.sqrt(each[:, own]) / shape.scale for each in (old, new))
            given = field_model(fitted.variogram, shape), fitted.data, was - now
            free, pull = _kriged(shape.grid, shape.cells, *given, inside[own], rim[own])
            found[:, own[free]] = (shape.scale[free] * (now[:, free] + pull).clip(0)) ** 2
    return found


def _kriged(
    grid: Grid,
    cells: np.ndarray,
    model: Model,
    radar: Samples,
    apart: np.ndarray,
    inside: np.ndarray,
    rim: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The places among the cells that change, and by how much in each realization."""
    radar = radar[np.isin(grid.cell_of(radar.x, radar.y), cells[inside])]
    exact = grid.cell_of(radar.x, radar.y)[radar.error == 0]
    free = np.flatnonzero(inside & ~np.isin(cells, exact) & rim.any())
    if not len(free):
        return free, np.zeros((len(apart), 0))
    known = Samples(*grid.centres(cells[rim]), np.zeros(np.count_nonzero(rim))) + radar
    walk = Walk(Field(grid, cells[free], known, model, Search(), "ordinary"), 0, range(1))
    return free, walk.expected(np.pad(apart[:, rim], ((0, 0), (0, len(radar)))))
