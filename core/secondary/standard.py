"""The secondary raster as a standard Gaussian variable."""

from __future__ import annotations

import numpy as np

from ..common.feedback import require
from ..records.comodel import Standardised
from ..records.disk import AnyRaster
from ..records.grid import WHOLE, Grid
from ..records.samples import Samples
from ..records.transform import Transform
from ..transform.chain import transform_about
from ..transform.trend import fit_trend

# Judgement: with this many pairs, the secondary is scaled by its values at the measurements, so
# that the two transforms match however unevenly the survey covers the area.
PAIRS_TO_SCALE_BY = 200
# Judgement: ample for a histogram and a variogram.
_CELLS_FROM_DISK = 500_000


def standardise(
    secondary: AnyRaster, grid: Grid, samples: Samples, like: Transform, warp: str = "table"
) -> np.ndarray | Standardised:
    """The secondary, transformed `like` the measurements, and scaled to variance 1.

    Its transform is fitted to its values at the measurements if there are enough of those, and else
    to all its cells. A raster on disk is transformed as it is read.
    """
    everywhere = cells_of(grid.checked(secondary, "secondary raster"), grid)
    require(
        len(everywhere),
        "The secondary raster has no values inside the grid. Check that it covers the area.",
    )
    require(
        np.ptp(everywhere.values) > 0,
        "The secondary raster is constant, so it holds no information. Choose another one.",
    )
    at_samples = grid.sample(secondary, samples.x, samples.y)
    known = np.isfinite(at_samples)
    paired = np.count_nonzero(known) >= PAIRS_TO_SCALE_BY and np.ptp(at_samples[known]) > 0
    basis = Samples(samples.x[known], samples.y[known], at_samples[known]) if paired else everywhere
    trend = fit_trend(basis, like.trend.kind, like.trend.scale)
    transform = transform_about(
        basis, trend, None if like.normal_score is None else warp.replace("log", "ranks")
    )
    standard = Standardised(
        secondary, grid, transform, float(transform.forward(basis).values.std())
    )
    return standard[WHOLE] if isinstance(secondary, np.ndarray) else standard


def cells_of(raster: AnyRaster | Standardised, grid: Grid) -> Samples:
    """All cells of an array that have values, or a random share of those of a raster on disk."""
    if isinstance(raster, np.ndarray):
        return Samples.from_raster(raster, grid)
    rng = np.random.default_rng(0)
    cells = np.unique(rng.integers(grid.size, size=min(_CELLS_FROM_DISK, 3 * grid.size)))
    values = raster.take(cells)
    return Samples(*grid.centres(cells[np.isfinite(values)]), values[np.isfinite(values)])
