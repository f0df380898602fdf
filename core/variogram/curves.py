"""Variograms of rasters beside that of the measurements."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.feedback import quiet
from ..common.threads import in_threads
from ..records.experimental import Curve
from ..records.grid import Grid
from ..records.samples import Samples
from .experimental import experimental_variogram

# A drawn curve is smooth with so many pairs, among so many random cells of a raster.
_PAIRS = 2e6
_MAX_CELLS = 8000


def curves_of(sets: Sequence[Samples], grid: Grid) -> list[Curve]:
    """The experimental variogram of each set, out to a quarter of the grid's diagonal."""
    west, south, east, north = grid.extent
    max_lag = float(np.hypot(east - west, north - south)) / 4

    def curve(points: Samples) -> Curve:
        with quiet():
            return experimental_variogram(points, max_lag=max_lag, most_pairs=_PAIRS).curve()

    return list(in_threads(curve, sets))


def some_cells(raster: np.ndarray, grid: Grid) -> Samples:
    cells = np.flatnonzero(np.isfinite(raster))
    if len(cells) > _MAX_CELLS:
        cells = np.sort(np.random.default_rng(0).choice(cells, _MAX_CELLS, replace=False))
    return Samples(*grid.centres(cells), raster.take(cells))
