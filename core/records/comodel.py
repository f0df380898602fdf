"""The joint model of measurements and a secondary raster (MacKie et al. 2021).

With Z1 the transformed measurements, of standard deviation σ, and Z2 the standardised secondary:

- MM2 has Z1 = ρ·σ·Z2 + R, where the residual R is independent of Z2 and has variance (1 − ρ²)·σ².
- MM1 has Z2 = ρ·Z1/σ + noise of variance 1 − ρ², and uses Z2 only in the cell being estimated.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..common.feedback import log
from ..common.storage import ADDED
from .disk import AnyRaster
from .grid import WHOLE, Grid, Window
from .model import Model
from .plan import Plan
from .samples import Samples
from .transform import Transform
from .variogram import Variogram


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
        known = np.isfinite(values)
        scores = np.full(len(values), np.nan)
        scores[known] = self.transform.forward(Samples(x[known], y[known], values[known])).values
        return scores / self.std


@dataclass(frozen=True)
class Scatter:
    """A nugget effect with the standard deviation δ·min(g, `steepest`), for a `displacement` δ.

    g = |ρσ·∇Z2| is the slope of what the secondary explains, and δ is in map units.
    """

    displacement: float
    steepest: float

    def std(self, slope: np.ndarray) -> np.ndarray:
        return np.asarray(self.displacement * np.minimum(slope, self.steepest))


def steepness(raster: np.ndarray | Standardised, grid: Grid, cells: np.ndarray) -> np.ndarray:
    """(cells,) |∇Z| by central differences, which are one-sided on the rim and 0 beside a gap."""
    row, column = np.divmod(cells, grid.columns)
    derivatives = []
    for index, count, stride, side in (
        (row, grid.rows, grid.columns, grid.cell_height),
        (column, grid.columns, 1, grid.cell_width),
    ):
        back = 1 * (index > 0)
        ahead = 1 * (index < count - 1)
        difference = raster.take(cells + stride * ahead) - raster.take(cells - stride * back)
        derivatives.append(np.nan_to_num(difference) / (np.maximum(back + ahead, 1) * side))
    return np.asarray(np.hypot(*derivatives))


MARKOV_MODELS = ("MM2", "MM1")
# The minimum of 1 − ρ², which keeps a perfect correlation from dividing by zero.
MIN_UNEXPLAINED = 1e-6
# Judgement: with a smaller |ρ|, a measurement says nothing about the secondary.
_MIN_CORRELATION = 0.01


@dataclass(frozen=True)
class CoModel:
    """`primary` describes Z1, and `secondary` is Z2 on the grid, with NaN in its gaps.

    `spread` is σ. The other fields are for MM2: the variograms of Z2 and of R, and any
    `scatter` of R on the secondary's slopes.
    """

    primary: Model
    grid: Grid
    secondary: np.ndarray | Standardised
    correlation: float
    spread: float
    markov: str
    secondary_variogram: Variogram | None = None
    residual_variogram: Variogram | None = None
    scatter: Scatter | None = field(default=None, metadata=ADDED)

    @property
    def slope(self) -> float:
        """ρσ, the slope of the regression of Z1 on Z2."""
        return self.correlation * self.spread

    @property
    def unexplained(self) -> float:
        """1 − ρ², the share of the variance of Z1 that the secondary does not explain."""
        return max(1 - self.correlation**2, MIN_UNEXPLAINED)

    def part(self, variogram: Variogram | None) -> Model:
        """The model of Z2 or of R. The local roughness is not Z2's."""
        roughness = None if variogram is self.secondary_variogram else self.primary.roughness
        return replace(
            self.primary, variogram=variogram or self.primary.variogram, roughness=roughness
        )

    def nugget_std(self, cells: np.ndarray) -> np.ndarray:
        """MM2: (cells,) the standard deviation of the scatter."""
        if self.scatter is None:
            return np.zeros(len(cells))
        return self.scatter.std(abs(self.slope) * steepness(self.secondary, self.grid, cells))

    def collocate(self, variance: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """MM1: the factor on a simple kriging mean and variance, and the shift of the mean.

        This is the collocated co-kriging system in closed form. For the kriging variance v and
        a = ρ / σ, the gain is

            k = a·v / (a²·v + 1 − ρ²).

        The factor is 1 − a·k, and the shift is k·Z2. In a gap of the secondary, k is 0.
        """
        secondary = self.secondary.take(cells)
        slope = self.correlation / self.spread
        gain = np.isfinite(secondary) * slope * variance / (slope**2 * variance + self.unexplained)
        return 1 - slope * gain, gain * np.nan_to_num(secondary)

    def steer(self, plan: Plan, cells: np.ndarray) -> None:
        """MM1: make each step of a plan use the secondary in its own cell too."""
        factor, shift = self.collocate(plan.std.astype(float) ** 2, cells)
        plan.weights[:] *= factor.astype(np.float32)[:, None]
        plan.std[:] *= np.sqrt(factor.clip(0))
        plan.shift[:] = shift

    def on(self, window: Window) -> CoModel:
        """The model on a window of its grid, with the secondary there in memory."""
        return replace(self, grid=self.grid.part(*window), secondary=self.secondary[window])

    def whole_secondary(self) -> np.ndarray:
        return self.secondary[WHOLE]

    def on_grid(self, data: Samples) -> tuple[Samples, np.ndarray]:
        """MM2: the data inside the grid, where the secondary is defined, and their cells.

        A datum's error e becomes √(e² + s²), for the standard deviation s of the scatter in its
        cell.
        """
        cell = self.grid.cell_of(data.x, data.y)
        if (cell < 0).any():
            log.info(f"{np.count_nonzero(cell < 0):,} measurements outside the grid are not used.")
        data = data[cell >= 0]
        cell = cell[cell >= 0]
        return replace(data, error=np.hypot(data.error, self.nugget_std(cell))), cell

    def gaps(
        self, data: Samples, cell: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, Samples]:
        """MM2: the cells in which the secondary Z2 must be filled, and the samples to fill it from.

        They are those of the target `cells`, and of the data's `cell`s, that have no secondary. The
        samples are the known cells of Z2, and the `hints` from data in its gaps.
        """
        secondary = self.whole_secondary()
        missing = np.isnan(secondary.ravel())
        gaps = np.union1d(cells[missing[cells]], cell[missing[cell]])
        if len(gaps):
            log.info(f"The secondary is filled from its variogram in {len(gaps):,} cells.")
        return gaps, Samples.from_raster(secondary, self.grid) + self.hints(data[missing[cell]])

    def hints(self, data: Samples) -> Samples:
        """MM2: measurements Z1 as noisy values of the secondary, Z2 = Z1 / ρσ.

        For a measurement error e, their error is √(e² + (1 − ρ²)·σ²) / |ρσ|.
        """
        if abs(self.correlation) <= _MIN_CORRELATION:
            return data[np.zeros(0, int)]
        error = np.hypot(data.error, self.spread * self.unexplained**0.5) / abs(self.slope)
        return Samples(data.x, data.y, data.values / self.slope, error)
