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
_PAIRS, _MOST_CELLS = 2e6, 8000


def variogram_curves(
    samples: Samples, grid: Grid, rasters: Sequence[np.ndarray]
) -> tuple[Curve, list[Curve]]:
    """The curve of the samples and one per raster, out to a quarter of the grid's diagonal."""
    west, south, east, north = grid.extent
    reach = float(np.hypot(east - west, north - south)) / 4

    def curve(points: Samples) -> Curve:
        with quiet():
            return experimental_variogram(points, max_lag=reach, most_pairs=_PAIRS).curve()

    sets = [samples, *(_some_cells(raster, grid) for raster in rasters)]
    measured, *simulated = in_threads(curve, sets)
    return measured, simulated


def _some_cells(raster: np.ndarray, grid: Grid) -> Samples:
    cells = np.flatnonzero(np.isfinite(raster))
    if len(cells) > _MOST_CELLS:
        cells = np.sort(np.random.default_rng(0).choice(cells, _MOST_CELLS, replace=False))
    return Samples(*grid.centres(cells), raster.take(cells))
