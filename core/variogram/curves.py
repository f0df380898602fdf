"""Variograms of rasters beside that of the measurements."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.feedback import quiet
from ..records.experimental import Curve
from ..records.grid import Grid
from ..records.samples import Samples
from .experimental import experimental_variogram

_PAIRS = 2e6


def variogram_curves(
    samples: Samples, grid: Grid, rasters: Sequence[np.ndarray]
) -> tuple[Curve, list[Curve]]:
    """The curve of the samples and one per raster, out to a quarter of the grid's diagonal."""
    west, south, east, north = grid.extent
    reach = float(np.hypot(east - west, north - south)) / 4
    sets = [samples, *(Samples.from_raster(raster, grid) for raster in rasters)]
    curves = []
    for points in sets:
        with quiet():
            curves.append(experimental_variogram(points, max_lag=reach, most_pairs=_PAIRS).curve())
    return curves[0], curves[1:]
