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

from ...common.feedback import quiet, require, stage
from ...conservation.afloat import find_afloat
from ...conservation.gaussian import GaussianPrior
from ...conservation.posing import checked_region
from ...conservation.prior import TrialSampler
from ...conservation.region import fast_flow_mask
from ...fitting.model import fit_model
from ...records.covariates import Covariates
from ...records.glacier import Site
from ...records.kriging import DEFAULT_SEARCH, Search
from ...records.model import Model
from ...records.problem import PRIOR_SEARCH, BedProblem, Tolerance
from ...records.samples import Samples
from ...records.sea import GROUNDED, ROCK
from ...simulation.canvas import Canvas
from ...simulation.walk import Field, plan_walk
from ..joining import Seam
from ..model import Conservation
from ..mountain.draws import field_model
from ..mountain.prior import Regional
from ..site.sea_floor import soundings_in
from ..stress import thickness_by_slope

# All are judgement. Shares of the typical slope and speed that are added before taking logarithms,
# and the multiple of the typical curvature beyond which that is compressed.
_SLOPE_FLOOR = 0.1
_SPEED_FLOOR = 0.05
_LINEAR_CURVATURE = 3.0
# In cells: the standard deviations of the filters for curvature and for fast ice.
_CURVATURE_WIDTH = 1.0
_SPEED_WIDTH = 0.5
# Keeps a surface that is a plane from dividing by zero, and tells rounding from variation.
_TINY = 1e-6
# In metres: how far above flotation grounded ice stays, which is more than rounding can undo.
_AGROUND = 0.1


class Forms(NamedTuple):
    """The surface's slope, its Laplacian in metres per cell², and the speed in m/a."""

    slope: np.ndarray
    curvature: np.ndarray
    speed: np.ndarray


class KnownBed(NamedTuple):
    """Elevations that were `measured`, and those of `rock`, and with a sea three rasters.

    They are of the `lower` and the `upper` bound, with NaN for none, and of radar `on_shelf`.
    """

    measured: Samples
    rock: Samples
    lower: np.ndarray | None
    upper: np.ndarray | None
    on_shelf: np.ndarray | None


@dataclass(frozen=True)
class IceSheetModel:
    """A `ThicknessModel`, in which all cells are ice. The `search` is for conserving mass."""

    site: Site
    covariates: Covariates
    search: Search = PRIOR_SEARCH

    @classmethod
    def of(cls, site: Site) -> IceSheetModel:
        rasters = covariates_of(site)
        rounding = _TINY * np.abs(site.surface).max()
        varying = {n: r for n, r in rasters.items() if np.ptp(r) > rounding or n == "surface"}
        return cls(site, Covariates(site.grid, tuple(varying.values()), tuple(varying)))

    @property
    def cells(self) -> np.ndarray:
        return self.site.grid.cells()

    def informed_by(self, regional: Regional) -> IceSheetModel:
        return self

    def expected_thickness(self) -> np.ndarray:
        return thickness_by_slope(self.site)

    def margin_distance(self) -> np.ndarray:
        return np.full(self.site.grid.size, np.inf)

    def edges(self) -> np.ndarray:
        return np.zeros(self.site.grid.shape, np.int8)

    def length(self) -> float:
        return math.inf

    def flow_problem(self) -> BedProblem:
        """The region has no buffer. On the slow walls of a fjord, the velocity is mostly error."""
        flow = self.site.flow
        region = checked_region(flow, fast_flow_mask(flow.grid, flow.speed, buffer=0))
        rock = self._rock if self._rock.any() else None
        return BedProblem(flow, Samples.none(), region, bare=rock)

    def bed_of(self, radar: Samples) -> Samples:
        """The surface where the radar was measured, less its thickness, but not above its cell."""
        grid = self.site.grid
        surface = self.site.surface
        measured = radar.where_measured()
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
        """(count, wanted) metres of thickness: surface − simulated bed, and at least 0."""
        grid = self.site.grid
        surface = self.site.surface
        wanted = self.cells if wanted is None else wanted
        if conservation is not None:
            top = surface.take(wanted).astype(np.float32)
            beds = self.beds(
                conservation.with_radar(radar, self.site), conservation.tolerance, count, seed
            )
            return np.array([(top - bed.take(wanted)).clip(0) for bed in beds])
        known = self.known_of_the_bed(radar)
        with stage(0, 0.2):
            model = self.fit(known.measured)
        thickness = np.empty((count, len(wanted)), np.float32)
        mask = grid.mask_of(wanted)
        with stage(0.2, 1):
            beds = self._simulated(known, model, mask, count, seed)
            for row, drawn in zip(thickness, beds):
                row[:] = (surface.take(wanted) - drawn.take(wanted)).clip(0)
        return thickness

    def known_of_the_bed(self, radar: Samples) -> KnownBed:
        """The measured bed, the rock, and the bounds that the sea sets.

        The bound is the base that the ice would have afloat. Under floating ice and open water, the
        bed lies below it. Under ice that a mask calls grounded, the bed lies above it.
        """
        site = self.site
        bed = self.bed_of(radar)
        rock = Samples.from_raster(np.where(self._rock, site.surface, np.nan), site.grid)
        bed = bed[site.grid.sample(self._rock, bed.x, bed.y) != 1]
        if not site.sea.exists:
            return KnownBed(measured=bed, rock=rock, lower=None, upper=None, on_shelf=None)
        afloat = find_afloat(site.grid, site.surface, site.sea, bed, site.classes)
        base = site.sea.base(site.surface)
        lower = None
        on_shelf = site.grid.mask_of(site.grid.cell_of(bed.x, bed.y)[afloat.radar])
        bed = bed[~afloat.radar] + soundings_in(site, afloat.likely)
        require(
            len(bed) > 1,
            "All the radar lies on floating ice, so nothing has measured the bed. Give bathymetry, "
            "or radar on grounded ice.",
        )
        if site.classes is not None:
            lower = np.where(site.classes == GROUNDED, base + _AGROUND, np.nan)
            bed = replace(bed, values=np.fmax(bed.values, site.grid.sample(lower, bed.x, bed.y)))
        upper = np.where(afloat.known, base, np.nan)
        return KnownBed(measured=bed, rock=rock, lower=lower, upper=upper, on_shelf=on_shelf)

    def _simulated(
        self, known: KnownBed, model: Model, mask: np.ndarray, count: int, seed: int
    ) -> Iterator[np.ndarray]:
        """Yield beds by sequential Gaussian simulation, truncated at the bounds that the sea sets.

        Radar on a shelf is visited first, so that its bound informs the cells around it.
        """
        grid = self.site.grid
        samples = known.measured + known.rock
        if known.on_shelf is not None:
            mask = mask | known.on_shelf
        canvas = Canvas.of(samples, grid, model.transform, mask, known.lower, known.upper)
        first = None if known.on_shelf is None else known.on_shelf.take(canvas.free)
        field = Field(
            grid, canvas.free, canvas.data, model, DEFAULT_SEARCH, "ordinary", first=first
        )
        return canvas.realizations(
            count, 0, lambda group: canvas.along(plan_walk(field, seed, group))
        )

    @property
    def _rock(self) -> np.ndarray:
        """Where the DEM shows the bed: on a mask's rock, and well below the sea."""
        site = self.site
        rock = np.zeros(site.grid.shape, bool)
        if site.sea.level is not None:
            rock |= site.surface < site.sea.level - site.sea.ripple
        if site.classes is not None:
            rock |= (site.classes == ROCK) & ~site.sea.is_open_water(site.surface)
        return rock

    def joined(self, radar: Samples, seam: Seam) -> np.ndarray:
        thickness = seam.unjoined
        with quiet():
            field = field_model(self.fit(self.known_of_the_bed(radar).measured).variogram, None)
            free, joined = seam.kriged(self.site.grid, self.cells, field, radar)
        thickness[:, free] = joined.clip(0)
        return thickness

    def beds(
        self, problem: BedProblem, tolerance: Tolerance | None, count: int, seed: int
    ) -> Iterator[np.ndarray]:
        return GaussianPrior(self.fit(problem.radar), self.search).beds(
            problem, tolerance, count, seed
        )

    def sampler(self, problem: BedProblem) -> TrialSampler:
        return GaussianPrior(self.fit(problem.radar), self.search).sampler(problem)


def covariates_of(site: Site, typical: tuple[float, ...] | None = None) -> dict[str, np.ndarray]:
    """The rasters that the mean bed may follow, by name.

    They are the surface, ln(slope + floor) and asinh(curvature / scale). With a speed, there are
    also ln(speed + floor) and √speed. The floors and the scale are multiples of the `typical`
    slope, curvature and speed, which by default are the site's own.
    """
    site = _over_the_sea(site)
    forms = _forms(site)
    typical_slope, typical_curvature, typical_speed = typical or typical_sizes(site)
    rasters = {
        "surface": site.surface,
        "slope": np.log(forms.slope + _SLOPE_FLOOR * typical_slope + _TINY),
        "curvature": np.arcsinh(forms.curvature / (_LINEAR_CURVATURE * typical_curvature + _TINY)),
    }
    if typical_speed > 0:
        rasters["speed"] = np.log(forms.speed + _SPEED_FLOOR * typical_speed)
        # Ice that is faster than that beside it lies in a trough.
        rasters["fast ice"] = np.sqrt(gaussian_filter(forms.speed, _SPEED_WIDTH, mode="nearest"))
    return rasters


def typical_sizes(site: Site) -> tuple[float, ...]:
    """The mean slope, the median size of the curvature, and the mean speed or 0."""
    slope, curvature, speed = _forms(_over_the_sea(site))
    return slope.mean(), float(np.median(np.abs(curvature))), np.nan_to_num(speed.mean())


def _over_the_sea(site: Site) -> Site:
    """The site with the nearest ice's surface, and no speed, on open water and outside the map.

    Neither the level water nor a speed of zero there says anything about the bed.
    """
    no_ice = site.sea.is_open_water(site.surface) | (site.areas_in(np.s_[:, :]) == 0)
    if no_ice.all() or not no_ice.any():
        return site
    speed = None if site.speed is None else np.where(no_ice, np.nan, site.speed)
    return replace(
        site, surface=site.grid.fill(np.where(no_ice, np.nan, site.surface)), speed=speed
    )


def _forms(site: Site) -> Forms:
    """Rasters of the surface's slope |∇s|, its smoothed curvature ∇²s, and the gap-filled speed."""
    grid = site.grid
    surface = site.surface
    south, east = np.gradient(surface, grid.cell_height * site.unit, grid.cell_width * site.unit)
    speed = np.full(grid.shape, np.nan) if site.speed is None else site.speed
    return Forms(
        slope=np.hypot(south, east),
        curvature=gaussian_laplace(surface, _CURVATURE_WIDTH, mode="nearest"),
        speed=grid.fill(speed) if np.isfinite(speed).any() else speed,
    )
