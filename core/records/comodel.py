"""The joint model of measurements and a secondary raster (MacKie et al. 2021).

With Z1 the transformed measurements, of standard deviation σ, and Z2 the standardised secondary:

- MM2 has Z1 = ρ·σ·Z2 + R, where the residual R is independent of Z2 and has variance (1 − ρ²)·σ².
- MM1 has Z2 = ρ·Z1/σ + noise of variance 1 − ρ², and uses Z2 only in the cell being estimated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..common.feedback import log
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


MARKOV_MODELS = ("MM2", "MM1")
LEAST_UNEXPLAINED = 1e-6


@dataclass(frozen=True)
class CoModel:
    """`primary` describes Z1, and `secondary` is Z2 on the grid, with NaN in its gaps.

    `spread` is σ. Under MM2 the last two fields are the variograms of Z2 and of R.
    """

    primary: Model
    grid: Grid
    secondary: np.ndarray | Standardised
    correlation: float
    spread: float
    markov: str
    secondary_variogram: Variogram | None = None
    residual_variogram: Variogram | None = None

    @property
    def slope(self) -> float:
        return self.correlation * self.spread

    @property
    def unexplained(self) -> float:
        return max(1 - self.correlation**2, LEAST_UNEXPLAINED)

    def part(self, variogram: Variogram | None) -> Model:
        """The model of Z2 or of R. The local roughness is not Z2's."""
        roughness = None if variogram is self.secondary_variogram else self.primary.roughness
        return replace(
            self.primary, variogram=variogram or self.primary.variogram, roughness=roughness
        )

    def collocate(self, variance: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """MM1: the factor on a kriging mean and variance, and what to add to the mean.

        This is the collocated co-kriging system in closed form. For the kriging variance v and
        a = ρ / σ, the gain is k = a·v / (a²·v + 1 − ρ²). The factor is 1 − a·k, and k·Z₂ is added.
        """
        local = self.secondary.take(cells)
        slope = self.correlation / self.spread
        gain = np.isfinite(local) * slope * variance / (slope**2 * variance + self.unexplained)
        return 1 - slope * gain, gain * np.nan_to_num(local)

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
        """MM2: the data inside the grid, which alone have a secondary, and their cells."""
        cell = self.grid.cell_of(data.x, data.y)
        if (cell < 0).any():
            log.info(f"{np.count_nonzero(cell < 0):,} measurements outside the grid are not used.")
        return data[cell >= 0], cell[cell >= 0]

    def gaps(
        self, data: Samples, cell: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, Samples]:
        """MM2: the cells that need a secondary and have none, and what is known about Z2."""
        secondary = self.whole_secondary()
        missing = np.isnan(secondary.ravel())
        gaps = np.union1d(cells[missing[cells]], cell[missing[cell]])
        if len(gaps):
            log.info(f"The secondary is filled from its variogram in {len(gaps):,} cells.")
        return gaps, Samples.from_raster(secondary, self.grid) + self.hints(data[missing[cell]])

    def hints(self, data: Samples) -> Samples:
        """MM2: what measurements in a gap tell of Z2, with the residual as their error."""
        if abs(self.correlation) <= 0.01:
            return data[np.zeros(0, int)]
        error = np.hypot(data.error, self.spread * self.unexplained**0.5) / abs(self.slope)
        return Samples(data.x, data.y, data.values / self.slope, error)
