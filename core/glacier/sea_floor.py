"""Continues the beds of glaciers under their floating tongues and the sea, by simulation.

    depth below sea level = taper · z

The taper takes the depth to nothing at the shore. z is a Gaussian field, known in each realization
under the grounded ice at the front, and at any soundings.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..common.feedback import log
from ..conservation.afloat import find_afloat
from ..records.glacier import Site
from ..records.kriging import Search
from ..records.samples import Samples
from ..records.variogram import Structure, Variogram
from ..simulation.canvas import runs
from ..simulation.engine import LANES
from ..simulation.walk import Field, Walk
from ..transform.binning import bin_samples
from .draws import field_model


@dataclass(frozen=True)
class SeaFloor:
    """All are judgement. The depth is the mean of what is known, and lengths are metres."""

    least_depth: float = 50.0
    # The standard deviation, the range and the width of the shore, in depths.
    std: float = 0.7
    range: float = 60.0
    shore: float = 1.0
    # That standard deviation grows by this multiple of the bed's own at the front, in quadrature.
    beyond_the_front: float = 2.0
    # In cells: how much of the grounded ice conditions the rest.
    rim: int = 2


FLOOR = SeaFloor()
# Keeps this field's random numbers apart from those of every body of ice.
_FIELD_NUMBER = 2**31


def with_sea_floor(
    site: Site, depth: np.ndarray, radar: Samples, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """A raster of the ice and the sea beside it, and (realizations, its cells) surface − bed.

    `depth` is the same on the ice alone, and `radar` is thickness.
    """
    grid, surface, ice = site.grid, site.surface, site.ice
    picks = Samples(radar.x, radar.y, grid.sample(surface, radar.x, radar.y) - radar.values)
    afloat = find_afloat(grid, surface, site.sea, picks, site.classes)
    wet = np.where(ice, afloat.likely, afloat.known) & (site.areas_in(np.s_[:, :]) > 0)
    soundings = soundings_in(site, wet)
    rim = ice & ~wet & ndimage.binary_dilation(wet, iterations=FLOOR.rim)
    seeds = ndimage.binary_dilation(ice) | grid.mask_of(grid.cell_of(soundings.x, soundings.y))
    wet = ndimage.binary_propagation(wet & seeds, mask=wet)
    if not wet.any():
        return ice, depth
    level = site.sea.level or 0.0
    at_rim = level - surface[rim] + depth[:, rim[ice]]
    whole = np.zeros((len(depth), np.count_nonzero(ice | wet)), np.float32)
    whole[:, ice[ice | wet]] = depth
    below_the_sea = _simulated(site, wet, rim, at_rim.clip(0), soundings, seed)
    whole[:, wet[ice | wet]] = surface[wet] - level + below_the_sea
    log.info(f"The bed goes on under {np.count_nonzero(wet):,} cells of sea and floating ice.")
    return ice | wet, whole


def soundings_in(site: Site, wet: np.ndarray) -> Samples:
    """The site's bathymetry where a raster is `wet`, with one elevation to a cell."""
    grid, points = site.grid, site.bathymetry
    if points is None:
        return Samples.none()
    used = grid.sample(wet, points.x, points.y) == 1
    if not used.all():
        log.info(
            f"{np.count_nonzero(~used):,} soundings of the sea floor lie in no sea, and are not "
            "used."
        )
    return bin_samples(points[used], grid) if used.any() else Samples.none()


def _simulated(
    site: Site, wet: np.ndarray, rim: np.ndarray, at_rim: np.ndarray, soundings: Samples, seed: int
) -> np.ndarray:
    """(realizations, wet cells) metres below sea level, which is no less than any ice's draught."""
    grid, level, count = site.grid, site.sea.level or 0.0, len(at_rim)
    sounded = grid.cell_of(soundings.x, soundings.y)
    known = np.append(np.flatnonzero(rim), sounded)
    depths = np.hstack([at_rim, np.tile(level - soundings.values, (count, 1))])
    draught = (level - site.sea.base(site.surface)).clip(0)
    usual = max(float(depths.mean()) if len(known) else 0.0, draught[wet].mean(), FLOOR.least_depth)
    taper = _taper(site, wet | site.ice, FLOOR.shore * usual)
    mean = depths.sum() / (count * taper.take(known).sum()) if depths.any() else usual
    at_the_front = at_rim.var(axis=0).mean() if at_rim.size else 0.0
    sill = (FLOOR.std * usual) ** 2 + FLOOR.beyond_the_front**2 * at_the_front
    structure = Structure("exponential", float(sill), FLOOR.range * usual / site.unit)
    free = np.flatnonzero(wet & ~grid.mask_of(sounded))
    data = Samples(*grid.centres(known), np.zeros(len(known)))
    field = Field(
        grid,
        free,
        data,
        field_model(Variogram((structure,)), None),
        Search(),
        "simple",
        _FIELD_NUMBER,
    )
    walk, cells = Walk(field, seed, range(count)), np.flatnonzero(wet)
    least = (draught.take(free) / taper.take(free) - mean)[None]
    floor = np.empty((count, len(cells)), np.float32)
    floor[:, np.searchsorted(cells, sounded)] = np.maximum(
        level - soundings.values, draught.take(sounded)
    )
    for numbers in runs(range(count), LANES):
        rows = slice(numbers.start, numbers.stop)
        z = walk.draw(numbers, (least, least + np.inf), depths[rows] / taper.take(known) - mean)
        floor[rows, np.searchsorted(cells, free)] = (mean + z) * taper.take(free)
    return floor


def _taper(site: Site, not_land: np.ndarray, width: float) -> np.ndarray:
    """A raster of 1 − exp(−distance from land / width)."""
    land = ~not_land & (site.areas_in(np.s_[:, :]) > 0)
    if not land.any():
        return np.ones(land.shape)
    return np.asarray(
        -np.expm1(-ndimage.distance_transform_edt(~land) * site.grid.cell_size * site.unit / width)
    )
