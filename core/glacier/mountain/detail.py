"""Takes the beds' fine detail from exposed terrain by direct sampling (Neven et al. 2021)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.ndimage import binary_erosion, gaussian_filter

from ...common.feedback import log, require
from ...multipoint.direct import iter_direct_sampling
from ...records.glacier import Site
from ...records.samples import Samples
from ...records.sampling import Sampling

# Judgement, in cells: forms narrower than the first are detail, and it takes the second of terrain.
_WIDTH = 2.0
_MIN_TERRAIN = 1000
# What keeps a thickness in metres, and a sum of weights, from dividing by zero.
_TINY_THICKNESS = 1e-6
_TINY_WEIGHT = 1e-9


def add_detail(
    thickness: np.ndarray,
    site: Site,
    measured_surface: np.ndarray,
    radar: Samples,
    image: np.ndarray | None,
    seed: int,
) -> None:
    """Replace the detail of (realizations, ice cells) metres of thickness H, in place.

    The rock around the ice is the training image, unless an `image` is given. With c the sampled
    detail less the bed's own, H becomes H · (1 − tanh(c / H)), which is H − c for thick ice.
    """
    grid = site.grid
    ice = site.ice
    rock = np.where(measured_surface & ~ice, site.surface, np.nan)
    image = _detail(rock if image is None else image, trim=True)
    require(
        np.count_nonzero(np.isfinite(image)) >= _MIN_TERRAIN,
        "The DEM shows too little terrain outside the outlines to take the detail from. Give a "
        "wider DEM or a training image, or leave the detail to the model.",
    )
    log.info(f"The detail comes from {np.count_nonzero(np.isfinite(image)):,} cells of terrain.")

    def bed_of(row: np.ndarray) -> np.ndarray:
        bed = site.surface.copy()
        bed[ice] -= row
        return bed

    cell = grid.cell_of(radar.x, radar.y)
    has_radar = grid.mask_of(cell)
    known = np.where(
        has_radar,
        _detail(bed_of(thickness.mean(axis=0))),
        _detail(np.where(ice, np.nan, rock), trim=True),
    )
    known = known.clip(np.nanmin(image), np.nanmax(image))
    sampling = Sampling(relative=False, categorical=False)
    options: dict[str, Any] = {"realizations": len(thickness), "seed": seed, "mask": ice}
    realizations = iter_direct_sampling(
        image, grid, Samples.from_raster(known, grid), sampling=sampling, **options
    )
    for row, realization in zip(thickness, realizations):
        change = (realization.values - _detail(bed_of(row)))[ice]
        # A valley's floor is hollow, and other terrain on average is not.
        change = np.where(
            has_radar[ice], 0, change - np.average(change, weights=row + _TINY_THICKNESS)
        )
        # Thin ice has no room for bumps, and the bed must still join the rock.
        row -= row * np.tanh(change / np.maximum(row, _TINY_THICKNESS))


def _detail(raster: np.ndarray, trim: bool = False) -> np.ndarray:
    """The raster less its Gaussian mean over the cells that have values, in metres.

    Beside a gap a slope would pass for detail, so `trim` leaves that out.
    """
    known = np.isfinite(raster)
    smoothed, weight = (
        gaussian_filter(layer, _WIDTH, mode="nearest")
        for layer in (np.nan_to_num(raster), 1.0 * known)
    )
    detail = raster - smoothed / np.maximum(weight, _TINY_WEIGHT)
    return (
        np.where(binary_erosion(known, np.ones((3, 3), bool), int(2 * _WIDTH)), detail, np.nan)
        if trim
        else detail
    )
