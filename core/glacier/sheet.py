"""Within an ice sheet: no margin tells the thickness, so the bed follows surface and speed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_laplace

from ..feedback import stage
from ..model import Model, fit_model
from ..samples import Samples
from ..simulation.sgs import iter_sgs
from ..transform.covariates import Covariates
from .records import Site


@dataclass(frozen=True)
class Sheet:
    """It answers as a `Region` does."""

    site: Site
    covariates: Covariates
    cells: np.ndarray

    @classmethod
    def of(cls, site: Site) -> Sheet:
        grid, surface = site.grid, site.surface
        south, east = np.gradient(
            surface, grid.cell_height * site.unit, grid.cell_width * site.unit
        )
        slope = np.hypot(south, east)
        rasters = {"surface": surface, "slope": np.log(slope + 0.1 * slope.mean() + 1e-6)}
        bends = gaussian_laplace(surface, 1, mode="nearest")
        rasters["curvature"] = np.arcsinh(bends / (3 * np.median(np.abs(bends)) + 1e-6))
        if site.speed is not None and np.nanmax(site.speed) > 0:
            speed = grid.fill(site.speed)
            rasters["speed"] = np.log(speed + 0.05 * speed.mean())
            # Ice that is faster than that beside it lies in a trough.
            rasters["fast ice"] = np.sqrt(gaussian_filter(speed, 0.5, mode="nearest"))
        varying = {
            name: r
            for name, r in rasters.items()
            if np.ptp(r) > 1e-6 * np.abs(surface).max() or name == "surface"
        }
        return cls(site, Covariates(grid, tuple(varying.values()), tuple(varying)), grid.cells())

    def fit(self, bed: Samples) -> Model:
        enough = len(bed) >= 2 * len(self.covariates.names) + 3
        return fit_model(bed, covariates=self.covariates if enough else None, normal_score=False)

    def thickness(
        self, radar: Samples, count: int, seed: int, wanted: np.ndarray | None = None
    ) -> np.ndarray:
        grid, surface = self.site.grid, self.site.surface
        wanted = self.cells if wanted is None else wanted
        true = radar.where_measured()
        top = np.minimum(
            grid.interpolate(surface, true.x, true.y),
            grid.sample(surface, radar.x, radar.y) + radar.values,
        )
        bed = replace(radar, values=top - radar.values)
        with stage(0, 0.2):
            model = self.fit(bed)
        thickness, mask = (
            np.empty((count, len(wanted)), np.float32),
            np.isfinite(grid.scatter(wanted, wanted)),
        )
        with stage(0.2, 1):
            beds = iter_sgs(
                bed, grid, model, realizations=count, seed=seed, mask=mask, upper=surface
            )
            for row, drawn in zip(thickness, beds):
                row[:] = (surface.take(wanted) - drawn.take(wanted)).clip(0)
        return thickness
