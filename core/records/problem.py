"""What every mass-conserving method starts from: flow, radar, region and tolerances."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Optional, Union

import numpy as np

from ..common.feedback import require
from ..common.storage import ADDED, NOT_IN_DIGEST
from .covariates import Covariates
from .flow import IceFlow, rms
from .grid import Grid, Window
from .kriging import Search
from .samples import Samples

MIN_THICKNESS = 1.0
# The direct sampler sweeps its path hundreds of times, so it takes fewer neighbours.
PRIOR_SEARCH = Search(24)
# What Shao et al. found for BedMachine at Denman Glacier.
PAPER_SIGMA_RESIDUAL = 3.0
PAPER_SIGMA_RADAR = 80.0

# The floor, the share and the offset of a `RadarError`.
RadarConstants = tuple[float, float, float]


@dataclass(frozen=True)
class RadarError:
    """The scatter of a radar pick about the bed of its cell.

    σ = √(`floor`² + (`share` · H)² + (`offset` · H · |∇H|)²)

    H is the ice thickness in metres, and `offset` is the distance of an echo from nadir, in
    thicknesses. `std` is a raster of σ in metres. `outlier_factor` is a raster that multiplies σ
    for picks that contradict their neighbours and the flow, and is 1 elsewhere. Both rasters are
    empty until H is known.
    """

    floor: float
    share: float
    offset: float
    std: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    outlier_factor: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def constants(self) -> RadarConstants:
        return self.floor, self.share, self.offset

    def on(self, window: Window) -> RadarError:
        return replace(self, std=self.std[window], outlier_factor=self.outlier_factor[window])

    def added_to(self, radar: Samples, grid: Grid) -> Samples:
        """The radar, with this error in quadrature. Picks beyond the grid get the median."""
        error = grid.sample(self.std * self.outlier_factor, radar.x, radar.y)
        error = np.where(np.isnan(error), np.nanmedian(self.std), error)
        return replace(radar, error=np.hypot(radar.error, error))


@dataclass(frozen=True)
class FlowErrors:
    """How wrong the flow and the radar may be.

    `size` is the velocity's smooth error as a share of the speed. `noise` is the flux's error from
    cell to cell, as a share of the flux. If both are 0, the flow has no errors. Rasters of the
    standard deviations of the `velocity` and the `balance`, in m/a, replace what `size` says of
    those two. Residuals count as their means over squares of `block` cells a side.

    The errors of the flux grow with the `thickness`, a raster in metres, which by default is the
    prior mean. Where it differs from that mean, the `prior_thickness`, the bed's standard deviation
    changes in proportion. `radar` is the estimated error of the radar, if any. `gain` records by
    what share conservation lowered the CRPS of withheld radar, and `gain_error` is its 95% margin
    of error.

    `spread`, `unseen` and `level_only` belong to the error model of BedSim 0.3, and have no effect.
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
    thickness: np.ndarray | None = field(default=None, metadata=ADDED)
    prior_thickness: np.ndarray | None = field(default=None, metadata=ADDED)
    radar: RadarError | None = field(default=None, metadata=ADDED)

    def on(self, window: Window) -> FlowErrors:
        parts = _in_window(self, ("velocity", "balance", "thickness", "prior_thickness"), window)
        radar = None if self.radar is None else self.radar.on(window)
        return replace(self, radar=radar, **parts)


# The residual's own standard deviation, and the errors of the flow.
Tolerance = tuple[Union[np.ndarray, float], Optional[FlowErrors]]


def errors_of(tolerance: Tolerance | None) -> FlowErrors | None:
    """The errors of the flow in a tolerance, or None if there is no tolerance."""
    if tolerance is None:
        return None
    _, errors = tolerance
    return errors


@dataclass(frozen=True)
class BedProblem:
    """`radar` has one sample to a cell, below the surface, with its error. Use `pose_problem`.

    Cells are free of ice outside `ice`, and where radar found them `bare`. `base` is a raster of
    the underside of floating ice and of the open sea's surface, with NaN elsewhere. Ice that is
    `afloat` includes what only probably is.
    """

    flow: IceFlow
    radar: Samples
    region: np.ndarray
    covariates: Covariates | None = field(default=None, metadata=ADDED)
    ice: np.ndarray | None = field(default=None, metadata=ADDED)
    bare: np.ndarray | None = field(default=None, metadata=NOT_IN_DIGEST)
    base: np.ndarray | None = field(default=None, metadata=NOT_IN_DIGEST)
    afloat: np.ndarray | None = field(default=None, metadata=NOT_IN_DIGEST)

    @property
    def grid(self) -> Grid:
        return self.flow.grid

    @property
    def ceiling(self) -> np.ndarray:
        """The highest that the bed may lie."""
        ceiling = self.flow.surface - MIN_THICKNESS * ~self.rock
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
    def conserved(self) -> np.ndarray:
        """The region, less the cells whose differences would reach into floating ice."""
        if self.afloat is None:
            return self.region
        padded = np.pad(self.afloat, 1)
        beside = padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
        return np.asarray(self.region & ~beside)

    @property
    def has_residuals(self) -> bool:
        """Whether any cell of the region has all that its residual needs."""
        residual = self.flow.residual(np.zeros(self.grid.shape))
        return bool(np.isfinite(residual)[self.conserved].any())

    def on(self, window: Window) -> BedProblem:
        flow = self.flow.on(window)
        radar = self.radar[flow.grid.cell_of(self.radar.x, self.radar.y) >= 0]
        parts = _in_window(self, ("region", "ice", "bare", "base", "afloat"), window)
        return replace(self, flow=flow, radar=radar, **parts)

    def with_radar_error(self, errors: FlowErrors | None) -> BedProblem:
        """With any estimated error added to the radar's own."""
        if errors is None or errors.radar is None:
            return self
        return replace(self, radar=errors.radar.added_to(self.radar, self.grid))

    def rms_residual(self, bed: np.ndarray, block: int = 1) -> float:
        """The root mean square of the mass conservation residual in the region, in m/a.

        With a `block` above 1, each cell first takes the mean residual of its square of so many
        cells a side.
        """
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


def _in_window(record: object, names: tuple[str, ...], window: Window) -> dict[str, Any]:
    """Those of a record's named rasters that it has, cut to a window."""
    rasters = {name: getattr(record, name) for name in names}
    return {name: raster[window] for name, raster in rasters.items() if raster is not None}
