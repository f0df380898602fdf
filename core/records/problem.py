"""What every mass-conserving method starts from: flow, radar, region and tolerances."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Optional, Union

import numpy as np

from ..common.feedback import require
from ..common.storage import ADDED, NOT_IN_DIGEST
from .covariates import Covariates
from .flow import IceFlow, rms
from .grid import Grid, Window
from .kriging import Search
from .samples import Samples

LEAST_THICKNESS = 1.0
# The direct sampler sweeps its path hundreds of times, so it takes fewer neighbours.
PRIOR_SEARCH = Search(24)
# What Shao et al. found for BedMachine at Denman Glacier.
PAPER_SIGMA_RESIDUAL, PAPER_SIGMA_RADAR = 3.0, 80.0


@dataclass(frozen=True)
class FlowErrors:
    """How wrong the flow may be. `size` is the velocity's smooth error as a share of the speed.

    `noise` is the flux's error from place to place, as a share of it. Residuals count as their
    means over squares of `block` cells a side. Rasters of the standard deviations of the `velocity`
    and the `balance`, in m/a, replace what `size` says of those. `gain` records by what share
    conservation lowered the CRPS of withheld radar, and `gain_error` the 95% margin of error of
    that. `unseen` is the share of the bed's variance that the flow does not feel. With
    `level_only`, the flow corrects the trend's level and not its shape.

    `spread` is an inflation factor on the ensemble's standard deviation in the region, which only
    the chains estimate. With a `size` of 0 there are no errors, and only it counts.
    """

    size: float = 0.05
    noise: float = 0.02
    velocity: np.ndarray | None = None
    balance: np.ndarray | None = None
    spread: float = 1.0
    gain: float = 0.0
    block: int = field(default=1, metadata=ADDED)
    gain_error: float = field(default=0.0, metadata=ADDED)
    unseen: float = field(default=0.0, metadata=ADDED)
    level_only: bool = field(default=False, metadata=ADDED)

    def on(self, window: Window) -> FlowErrors:
        velocity, balance = (r if r is None else r[window] for r in (self.velocity, self.balance))
        return replace(self, velocity=velocity, balance=balance)


# The residual's own standard deviation, and the errors of the flow.
Tolerance = tuple[Union[np.ndarray, float], Optional[FlowErrors]]


@dataclass(frozen=True)
class BedProblem:
    """`radar` has one sample to a cell, below the surface, with its error. Use `pose_problem`.

    Cells are free of ice outside `ice`, and where radar found them `bare`. `base` is a raster of
    the underside of floating ice and of the open sea's surface, with NaN elsewhere.
    """

    flow: IceFlow
    radar: Samples
    region: np.ndarray
    covariates: Covariates | None = field(default=None, metadata=ADDED)
    ice: np.ndarray | None = field(default=None, metadata=ADDED)
    bare: np.ndarray | None = field(default=None, metadata=NOT_IN_DIGEST)
    base: np.ndarray | None = field(default=None, metadata=NOT_IN_DIGEST)

    @property
    def grid(self) -> Grid:
        return self.flow.grid

    @property
    def ceiling(self) -> np.ndarray:
        """The highest that the bed may lie."""
        ceiling = self.flow.surface - LEAST_THICKNESS * ~self.rock
        return ceiling if self.base is None else np.fmin(ceiling, self.base)

    @property
    def rock(self) -> np.ndarray:
        """Where the bed is the surface."""
        rock = np.zeros(self.grid.shape, bool) if self.bare is None else self.bare
        rock = (rock if self.ice is None else rock | ~self.ice) & np.isfinite(self.flow.surface)
        return rock if self.base is None else rock & np.isnan(self.base)

    @property
    def known(self) -> Samples:
        """The radar, and the rock as exact measurements."""
        cells = np.flatnonzero(self.rock)
        rock = Samples(*self.grid.centres(cells), self.flow.surface.take(cells))
        return self.radar + rock if len(cells) else self.radar

    @property
    def has_residuals(self) -> bool:
        """Whether any cell of the region has all that its residual needs."""
        return bool(np.isfinite(self.flow.residual(np.zeros(self.grid.shape)))[self.region].any())

    def on(self, window: Window) -> BedProblem:
        flow = self.flow.on(window)
        radar = self.radar[flow.grid.cell_of(self.radar.x, self.radar.y) >= 0]
        ice, bare, base = (r if r is None else r[window] for r in (self.ice, self.bare, self.base))
        return BedProblem(flow, radar, self.region[window], self.covariates, ice, bare, base)

    def rms_residual(self, bed: np.ndarray, block: int = 1) -> float:
        """In m/a, of the region's residuals, or of their means over squares of `block` cells."""
        residual = self.flow.residual(bed)
        if block == 1:
            return rms(residual[self.region])
        row, column = np.nonzero(self.region & np.isfinite(residual))
        square = row // block * self.grid.columns + column // block
        means = np.bincount(square, residual[row, column]) / np.bincount(square).clip(1)
        return rms(means[square])

    def sigma(self, sigma: np.ndarray | float, cells: np.ndarray) -> np.ndarray:
        """The residual's standard deviation in the given cells, from a number or a raster."""
        values = np.broadcast_to(sigma, self.grid.shape).ravel()[cells]
        require(
            (values > 0).all(),
            "The residual's standard deviation is zero, negative or missing in the region. Give "
            "a value above zero everywhere in it.",
        )
        return values
