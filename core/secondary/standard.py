"""The secondary raster as a standard Gaussian variable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..disk import AnyRaster
from ..feedback import require
from ..grid import WHOLE, Grid, Window
from ..samples import Samples
from ..transform.chain import Transform, transform_about
from ..transform.trend import fit_trend

# With this many pairs, the secondary is scaled by its values at the measurements, so that the two
# transforms match however unevenly the survey covers the area.
PAIRS_TO_SCALE_BY = 200
_CELLS_FROM_DISK = 500_000


@dataclass(frozen=True)
class Standardised:
    """Transforms what is read from the raster, so that the raster may stay on disk."""

    raster: AnyRaster
    grid: Grid
    transform: Transform
    std: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.shape

    def __getitem__(self, window: Window) -> np.ndarray:
        part = self.grid.part(*window)
        return self._of(self.raster[window].ravel(), *part.centres(part.cells())).reshape(
            part.shape
        )

    def take(self, cells: np.ndarray) -> np.ndarray:
        return self._of(self.raster.take(cells), *self.grid.centres(cells))

    def _of(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        known, scores = np.isfinite(values), np.full(len(values), np.nan)
        scores[known] = self.transform.forward(Samples(x[known], y[known], values[known])).values
        return scores / self.std


def standardise(
    secondary: AnyRaster, grid: Grid, samples: Samples, like: Transform, warp: str = "table"
) -> np.ndarray | Standardised:
    """The secondary under the same kind of transform as the measurements, with variance 1."""
    everywhere = cells_of(grid.checked(secondary, "secondary raster"), grid)
    require(
        len(everywhere),
        "The secondary raster has no values inside the grid. Check that it covers the area.",
    )
    require(
        np.ptp(everywhere.values) > 0,
        "The secondary raster is constant, and so tells nothing. Choose another one.",
    )
    beside = grid.sample(secondary, samples.x, samples.y)
    known = np.isfinite(beside)
    paired = np.count_nonzero(known) >= PAIRS_TO_SCALE_BY and np.ptp(beside[known]) > 0
    basis = Samples(samples.x[known], samples.y[known], beside[known]) if paired else everywhere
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
