"""Continues the beds of glaciers under floating tongues, the sea and sounded lakes, by simulation.

    depth below sea level = taper · z

The taper takes the depth to nothing at the shore. z is a Gaussian field, known in each realization
under the grounded ice at the front, and at any soundings.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..common.feedback import log
from ..conservation.afloat import find_afloat
from ..records.glacier import Site
from ..records.kriging import Search
from ..records.samples import Samples
from ..records.sea import Sea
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
    # A lake is level to within this, over at least so many cells.
    lake_ripple: float = 0.5
    least_lake_cells: int = 9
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
    seeds = ndimage.binary_dilation(ice) | grid.mask_of(grid.cell_of(soundings.x, soundings.y))
    wet = ndimage.binary_propagation(wet & seeds, mask=wet)
    if not wet.any():
        return ice, depth
    log.info(f"The bed goes on under {np.count_nonzero(wet):,} cells of sea and floating ice.")
    return _with_floor(site, wet, ice, depth, seed)


def with_lake_floors(
    site: Site, cells: np.ndarray, depth: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same for each lake that has soundings, given the `cells` that have a `depth` so far.

    A lake is level ground off the ice. It does not float the ice.
    """
    if site.bathymetry is None:
        return cells, depth
    off_the_ice = ~cells & ~site.sea.is_open_water(site.surface) & (site.areas_in(np.s_[:, :]) > 0)
    is_level = ndimage.maximum_filter(site.surface, 3) - ndimage.minimum_filter(site.surface, 3)
    parts = ndimage.label(off_the_ice & (is_level <= FLOOR.lake_ripple))[0]
    sounded = site.grid.sample(parts, site.bathymetry.x, site.bathymetry.y)
    for number in np.unique(sounded[sounded > 0]).astype(int):
        heights = site.surface[parts == number]
        water = Sea(float(np.median(heights)), ripple=FLOOR.lake_ripple)
        at_its_level = off_the_ice & ~cells & water.is_open_water(site.surface)
        lake = ndimage.binary_propagation(at_its_level & (parts == number), mask=at_its_level)
        is_flat = np.ptp(heights) <= 2 * FLOOR.lake_ripple
        if is_flat and np.count_nonzero(lake) >= FLOOR.least_lake_cells:
            log.info(f"The bed goes on under a lake at {water.level:,.0f} m, which has soundings.")
            cells, depth = _with_floor(replace(site, sea=water), lake, cells, depth, seed + number)
    return cells, depth


def soundings_in(site: Site, wet: np.ndarray) -> Samples:
    """The site's bathymetry where a raster is `wet`, with one elevation to a cell."""
    grid, points = site.grid, site.bathymetry
    if points is None:
        return Samples.none()
    used = grid.sample(wet, points.x, points.y) == 1
    return bin_samples(points[used], grid) if used.any() else Samples.none()


def _with_floor(
    site: Site, wet: np.ndarray, cells: np.ndarray, depth: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The `cells` and their `depth`, with those that are `wet` drawn anew below the site's sea."""
    level, surface = site.sea.level or 0.0, site.surface
    rim = site.ice & ~wet & ndimage.binary_dilation(wet, iterations=FLOOR.rim)
    at_rim = level - surface[rim] + depth[:, rim[cells]]
    whole = np.zeros((len(depth), np.count_nonzero(cells | wet)), np.float32)
    whole[:, cells[cells | wet]] = depth
    below_the_water = _simulated(site, wet, rim, at_rim.clip(0), soundings_in(site, wet), seed)
    whole[:, wet[cells | wet]] = surface[wet] - level + below_the_water
    return cells | wet, whole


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
    cells = np.flatnonzero(wet)
    floor = np.empty((count, len(cells)), np.float32)
    floor[:, np.searchsorted(cells, sounded)] = np.maximum(
        level - soundings.values, draught.take(sounded)
    )
    if not len(free):
        return floor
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
    walk = Walk(field, seed, range(count))
    least = (draught.take(free) / taper.take(free) - mean)[None]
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
