"""Within an ice sheet: no margin tells the thickness, so the bed follows surface and speed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_laplace

from ..common.feedback import stage
from ..fitting.model import fit_model
from ..records.covariates import Covariates
from ..records.glacier import Site
from ..records.model import Model
from ..records.samples import Samples
from ..simulation.sgs import iter_sgs


@dataclass(frozen=True)
class Sheet:
    """It answers as a `Region` does."""

    site: Site
    covariates: Covariates
    cells: np.ndarray

    @classmethod
    def of(cls, site: Site) -> Sheet:
        rasters, least = signs_of(site), 1e-6 * np.abs(site.surface).max()
        varying = {n: r for n, r in rasters.items() if np.ptp(r) > least or n == "surface"}
        covariates = Covariates(site.grid, tuple(varying.values()), tuple(varying))
        return cls(site, covariates, site.grid.cells())

    def bed_of(self, radar: Samples) -> Samples:
        grid, surface, true = self.site.grid, self.site.surface, radar.where_measured()
        top = np.minimum(
            grid.interpolate(surface, true.x, true.y),
            grid.sample(surface, radar.x, radar.y) + radar.values,
        )
        return replace(radar, values=top - radar.values)

    def fit(self, bed: Samples) -> Model:
        enough = len(bed) >= 2 * len(self.covariates.names) + 3
        return fit_model(bed, covariates=self.covariates if enough else None, normal_score=False)

    def thickness(
        self, radar: Samples, count: int, seed: int, wanted: np.ndarray | None = None
    ) -> np.ndarray:
        grid, surface = self.site.grid, self.site.surface
        wanted = self.cells if wanted is None else wanted
        bed = self.bed_of(radar)
        with stage(0, 0.2):
            model = self.fit(bed)
        thickness, mask = (
            np.empty((count, len(wanted)), np.float32),
            grid.mask_of(wanted),
        )
        with stage(0.2, 1):
            beds = iter_sgs(
                bed, grid, model, realizations=count, seed=seed, mask=mask, upper=surface
            )
            for row, drawn in zip(thickness, beds):
                row[:] = (surface.take(wanted) - drawn.take(wanted)).clip(0)
        return thickness


def signs_of(site: Site, usual: tuple[float, ...] | None = None) -> dict[str, np.ndarray]:
    """What the surface and the speed show of the bed. `usual` is that of `usual_sizes`."""
    slope, bends, speed = _forms(site)
    usual = usual or usual_sizes(site)
    rasters = {"surface": site.surface, "slope": np.log(slope + 0.1 * usual[0] + 1e-6)}
    rasters["curvature"] = np.arcsinh(bends / (3 * usual[1] + 1e-6))
    if usual[2] > 0:
        rasters["speed"] = np.log(speed + 0.05 * usual[2])
        # Ice that is faster than that beside it lies in a trough.
        rasters["fast ice"] = np.sqrt(gaussian_filter(speed, 0.5, mode="nearest"))
    return rasters


def usual_sizes(site: Site) -> tuple[float, ...]:
    """Of slope, curvature and speed."""
    slope, bends, speed = _forms(site)
    return slope.mean(), float(np.median(np.abs(bends))), np.nan_to_num(speed.mean())


def _forms(site: Site) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    grid, surface = site.grid, site.surface
    south, east = np.gradient(surface, grid.cell_height * site.unit, grid.cell_width * site.unit)
    speed = np.full(grid.shape, np.nan) if site.speed is None else site.speed
    speed = grid.fill(speed) if np.isfinite(speed).any() else speed
    return np.hypot(south, east), gaussian_laplace(surface, 1, mode="nearest"), speed
