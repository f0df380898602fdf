"""The ice sheet model: simulation of the bed with an external drift on the surface and the speed.

Within an ice sheet no margin tells the thickness, but the surface shows the bed beneath it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_laplace

from ..common.feedback import quiet, stage
from ..conservation.gaussian import GaussianPrior
from ..conservation.posing import checked_region
from ..conservation.prior import TrialArea
from ..conservation.region import fast_flow_mask
from ..fitting.model import fit_model
from ..records.covariates import Covariates
from ..records.glacier import Site
from ..records.model import Model
from ..records.problem import BedProblem, Tolerance
from ..records.samples import Samples
from ..simulation.sgs import iter_sgs
from .draws import field_model
from .joining import Seam
from .model import Conservation
from .prior import Regional
from .stress import thickness_by_slope

# All are judgement. Shares of the usual slope and speed that are added before taking logarithms,
# and the multiple of the usual curvature beyond which that is compressed.
_SLOPE_FLOOR, _SPEED_FLOOR, _LINEAR_CURVATURE = 0.1, 0.05, 3.0
# In cells: the standard deviations of the filters for curvature and for fast ice.
_CURVATURE_WIDTH, _SPEED_WIDTH = 1.0, 0.5
# Keeps a surface that is a plane from dividing by zero, and tells rounding from variation.
_TINY = 1e-6


class Forms(NamedTuple):
    """The surface's slope, its Laplacian in metres per cell², and the speed in m/a."""

    slope: np.ndarray
    curvature: np.ndarray
    speed: np.ndarray


@dataclass(frozen=True)
class IceSheetModel:
    """A `ThicknessModel`, in which all cells are ice."""

    site: Site
    covariates: Covariates

    @classmethod
    def of(cls, site: Site) -> IceSheetModel:
        rasters, rounding = covariates_of(site), _TINY * np.abs(site.surface).max()
        varying = {n: r for n, r in rasters.items() if np.ptp(r) > rounding or n == "surface"}
        return cls(site, Covariates(site.grid, tuple(varying.values()), tuple(varying)))

    @property
    def cells(self) -> np.ndarray:
        return self.site.grid.cells()

    def informed_by(self, regional: Regional) -> IceSheetModel:
        return self

    def usual_thickness(self) -> np.ndarray:
        return thickness_by_slope(self.site)

    def margin_distance(self) -> np.ndarray:
        return np.full(self.site.grid.size, np.inf)

    def edges(self) -> np.ndarray:
        return np.zeros(self.site.grid.shape, np.int8)

    def length(self) -> float:
        return math.inf

    def flow_problem(self) -> BedProblem:
        flow = self.site.flow
        region = checked_region(flow, fast_flow_mask(flow.grid, flow.speed))
        return BedProblem(flow, Samples.none(), region)

    def bed_of(self, radar: Samples) -> Samples:
        """The surface where the radar was measured, less its thickness, but not above its cell."""
        grid, surface, measured = self.site.grid, self.site.surface, radar.where_measured()
        highest = grid.sample(surface, radar.x, radar.y) + radar.values
        top = np.minimum(grid.interpolate(surface, measured.x, measured.y), highest)
        return replace(radar, values=top - radar.values)

    def fit(self, bed: Samples) -> Model:
        """Each covariate takes two measurements to fit, beyond three for the rest."""
        enough = len(bed) >= 2 * len(self.covariates.names) + 3
        return fit_model(bed, covariates=self.covariates if enough else None, normal_score=False)

    def thickness(
        self,
        radar: Samples,
        count: int,
        seed: int,
        wanted: np.ndarray | None = None,
        conservation: Conservation | None = None,
    ) -> np.ndarray:
        grid, surface = self.site.grid, self.site.surface
        wanted = self.cells if wanted is None else wanted
        if conservation is not None:
            top = surface.take(wanted).astype(np.float32)
            beds = self.beds(conservation.with_radar(radar), conservation.tolerance, count, seed)
            return np.array([(top - bed.take(wanted)).clip(0) for bed in beds])
        bed = self.bed_of(radar)
        with stage(0, 0.2):
            model = self.fit(bed)
        thickness, mask = np.empty((count, len(wanted)), np.float32), grid.mask_of(wanted)
        with stage(0.2, 1):
            beds = iter_sgs(
                bed, grid, model, realizations=count, seed=seed, mask=mask, upper=surface
            )
            for row, drawn in zip(thickness, beds):
                row[:] = (surface.take(wanted) - drawn.take(wanted)).clip(0)
        return thickness

    def joined(self, radar: Samples, seam: Seam) -> np.ndarray:
        thickness = seam.unjoined
        with quiet():
            field = field_model(self.fit(self.bed_of(radar)).variogram, None)
            free, joined = seam.kriged(self.site.grid, self.cells, field, radar)
        thickness[:, free] = joined.clip(0)
        return thickness

    def beds(
        self, problem: BedProblem, tolerance: Tolerance | None, count: int, seed: int
    ) -> Iterator[np.ndarray]:
        return GaussianPrior(self.fit(problem.radar)).beds(problem, tolerance, count, seed)

    def trial_area(self, problem: BedProblem) -> TrialArea:
        with quiet():
            return GaussianPrior(self.fit(problem.radar)).trial_area(problem)


def covariates_of(site: Site, usual: tuple[float, ...] | None = None) -> dict[str, np.ndarray]:
    """Rasters of the surface, ln(slope), asinh(curvature), and with a speed ln(speed) and √speed.

    `usual` is that of `usual_sizes`, by which windows of a large site are scaled alike.
    """
    forms = _forms(site)
    usual_slope, usual_curvature, usual_speed = usual or usual_sizes(site)
    rasters = {
        "surface": site.surface,
        "slope": np.log(forms.slope + _SLOPE_FLOOR * usual_slope + _TINY),
        "curvature": np.arcsinh(forms.curvature / (_LINEAR_CURVATURE * usual_curvature + _TINY)),
    }
    if usual_speed > 0:
        rasters["speed"] = np.log(forms.speed + _SPEED_FLOOR * usual_speed)
        # Ice that is faster than that beside it lies in a trough.
        rasters["fast ice"] = np.sqrt(gaussian_filter(forms.speed, _SPEED_WIDTH, mode="nearest"))
    return rasters


def usual_sizes(site: Site) -> tuple[float, ...]:
    """The mean slope, the median size of the curvature, and the mean speed or 0."""
    slope, curvature, speed = _forms(site)
    return slope.mean(), float(np.median(np.abs(curvature))), np.nan_to_num(speed.mean())


def _forms(site: Site) -> Forms:
    grid, surface = site.grid, site.surface
    south, east = np.gradient(surface, grid.cell_height * site.unit, grid.cell_width * site.unit)
    speed = np.full(grid.shape, np.nan) if site.speed is None else site.speed
    return Forms(
        slope=np.hypot(south, east),
        curvature=gaussian_laplace(surface, _CURVATURE_WIDTH, mode="nearest"),
        speed=grid.fill(speed) if np.isfinite(speed).any() else speed,
    )
