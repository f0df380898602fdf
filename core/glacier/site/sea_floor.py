"""Continues the beds of glaciers under floating tongues, the sea and sounded lakes, by simulation.

    depth below the water's level = taper · L / (1 + exp(−z))

The taper takes the depth to nothing at the shore, and L is the greatest depth. z is a Gaussian
field, known in each realization under the grounded ice at the front, and at any soundings.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from ...common.feedback import log
from ...conservation.afloat import find_afloat
from ...records.glacier import Site
from ...records.kriging import Search
from ...records.samples import Samples
from ...records.sea import Sea
from ...records.variogram import Structure, Variogram
from ...simulation.canvas import runs
from ...simulation.engine import LANES
from ...simulation.walk import Field, plan_walk
from ...transform.binning import bin_samples
from ..mountain.draws import field_model


@dataclass(frozen=True)
class SeaFloor:
    """All are judgement. The depth is the mean of what is known, and lengths are metres."""

    min_depth: float = 50.0
    # L. Few fjords are deeper. It is at least this multiple of any depth that is known.
    greatest_depth: float = 1150.0
    beyond_the_known: float = 1.2
    # In the field, a known depth counts as at least this share of the mean.
    shallowest_share: float = 0.2
    # The standard deviation of z, and its Matérn smoothness.
    std: float = 0.7
    smoothness: float = 1.0
    # The error of z where it is known.
    noise: float = 0.03
    range: float = 10_000.0
    # The width of the shore, in depths.
    shore: float = 1.0
    # A lake is level to within this, over at least so many cells.
    lake_ripple: float = 0.5
    min_lake_cells: int = 9
    # In cells: how much of the grounded ice conditions the rest.
    rim: int = 2


FLOOR = SeaFloor()
# Keeps this field's random numbers apart from those of every body of ice.
_FIELD_NUMBER = 2**31
# Keep the logit finite.
_SHARE_LIMITS = 1e-4, 0.95


def with_sea_floor(
    site: Site, depth: np.ndarray, radar: Samples, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Continue the beds under the sea and the floating ice that touch the glaciers or a sounding.

    `depth` is (realizations, ice cells) surface − bed, and `radar` is thickness. Returns a mask of
    the ice and that sea, and surface − bed in its cells.
    """
    grid = site.grid
    surface = site.surface
    ice = site.ice
    picks = Samples(radar.x, radar.y, grid.sample(surface, radar.x, radar.y) - radar.values)
    afloat = find_afloat(grid, surface, site.sea, picks, site.classes)
    wet = np.where(ice, afloat.likely, afloat.known) & (site.areas_in(np.s_[:, :]) > 0)
    soundings = soundings_in(site, wet)
    seeds = ndimage.binary_dilation(ice) | grid.mask_of(grid.cell_of(soundings.x, soundings.y))
    wet = ndimage.binary_propagation(wet & seeds, mask=wet)
    if not wet.any():
        return ice, depth
    log.info(f"The bed continues under {np.count_nonzero(wet):,} cells of sea and floating ice.")
    return _with_floor(site, wet, ice, depth, seed)


def with_lake_floors(
    site: Site, cells: np.ndarray, depth: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Continue the beds under each lake that has soundings. A lake is level ground off the ice.

    `depth` is (realizations, cells) surface − bed, in the mask `cells`. Returns both, with the
    lakes added. A lake does not float the ice.
    """
    if site.bathymetry is None:
        return cells, depth
    off_the_ice = ~cells & ~site.sea.is_open_water(site.surface) & (site.areas_in(np.s_[:, :]) > 0)
    relief = ndimage.maximum_filter(site.surface, 3) - ndimage.minimum_filter(site.surface, 3)
    parts = ndimage.label(off_the_ice & (relief <= FLOOR.lake_ripple))[0]
    sounded = site.grid.sample(parts, site.bathymetry.x, site.bathymetry.y)
    for number in np.unique(sounded[sounded > 0]).astype(int):
        heights = site.surface[parts == number]
        water = Sea(float(np.median(heights)), ripple=FLOOR.lake_ripple)
        at_its_level = off_the_ice & ~cells & water.is_open_water(site.surface)
        lake = ndimage.binary_propagation(at_its_level & (parts == number), mask=at_its_level)
        is_flat = np.ptp(heights) <= 2 * FLOOR.lake_ripple
        if is_flat and np.count_nonzero(lake) >= FLOOR.min_lake_cells:
            log.info(
                f"The bed continues under a lake at {water.level:,.0f} m, which has soundings."
            )
            cells, depth = _with_floor(replace(site, sea=water), lake, cells, depth, seed + number)
    return cells, depth


def soundings_in(site: Site, wet: np.ndarray) -> Samples:
    """The site's bathymetry where a raster is `wet`, with one elevation to a cell."""
    grid = site.grid
    points = site.bathymetry
    if points is None:
        return Samples.none()
    used = grid.sample(wet, points.x, points.y) == 1
    return bin_samples(points[used], grid) if used.any() else Samples.none()


def _with_floor(
    site: Site, wet: np.ndarray, cells: np.ndarray, depth: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mask `cells` and their `depth` below the surface, with the `wet` cells simulated anew.

    The floor is conditioned on the soundings, and on the bed of the grounded ice beside it.
    """
    level = site.sea.level or 0.0
    surface = site.surface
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
    """(realizations, wet cells) depth of the floor below sea level, in metres.

        depth = taper · limit · expit(mean + field), and at least the draught of any ice

    The taper falls to 0 at the shore. The limit is a fixed depth, or a multiple of the greatest
    known depth if that is more. The Gaussian field is conditioned on the `soundings` and on the bed
    `at_rim` of the grounded ice, and the mean is that of their depths.
    """
    grid = site.grid
    level = site.sea.level or 0.0
    count = len(at_rim)
    sounded = grid.cell_of(soundings.x, soundings.y)
    draught = (level - site.sea.base(site.surface)).clip(0)
    cells = np.flatnonzero(wet)
    free = np.flatnonzero(wet & ~grid.mask_of(sounded))
    floor = np.empty((count, len(cells)), np.float32)
    at_soundings = np.maximum(level - soundings.values, draught.take(sounded))
    floor[:, np.searchsorted(cells, sounded)] = at_soundings
    if not len(free):
        return floor

    known = np.append(np.flatnonzero(rim), sounded)
    depths = np.hstack([at_rim, np.tile(at_soundings, (count, 1))])
    typical = max(depths.mean() if len(known) else 0.0, draught[wet].mean(), FLOOR.min_depth)
    taper = _taper(site, wet | site.ice, FLOOR.shore * typical)
    deepest = np.maximum(depths.max(axis=1, initial=0), draught[wet].max())
    limit = np.maximum(FLOOR.beyond_the_known * deepest, FLOOR.greatest_depth)[:, None]
    untapered = np.maximum(depths / taper.take(known), FLOOR.shallowest_share * typical)
    mean_depth = untapered.mean(axis=1, keepdims=True) if len(known) else typical
    mean = _logit(np.maximum(mean_depth, max(draught[wet].mean(), FLOOR.min_depth)) / limit)
    anomalies = _logit(untapered / limit) - mean
    walk = plan_walk(_field(site, free, known), seed, range(count))
    for numbers in runs(range(count), LANES):
        rows = slice(numbers.start, numbers.stop)
        lower = _logit(draught.take(free) / taper.take(free) / limit[rows]) - mean[rows]
        z = mean[rows] + walk.draw(numbers, (lower, lower + np.inf), anomalies[rows])
        depth = taper.take(free) * limit[rows] * expit(z)
        floor[rows, np.searchsorted(cells, free)] = np.maximum(depth, draught.take(free))
    return floor


def _logit(share: np.ndarray) -> np.ndarray:
    return np.asarray(logit(np.clip(share, *_SHARE_LIMITS)))


def _field(site: Site, free: np.ndarray, known: np.ndarray) -> Field:
    variogram_range = FLOOR.range / site.unit
    structure = Structure("matern", FLOOR.std**2, variogram_range, smoothness=FLOOR.smoothness)
    # The ice's bed is rougher than the field, which must not carry its slopes out to sea.
    data = Samples(*site.grid.centres(known), np.zeros(len(known)), np.array(FLOOR.noise))
    model = field_model(Variogram((structure,)), None)
    return Field(site.grid, free, data, model, Search(), "simple", _FIELD_NUMBER)


def _taper(site: Site, not_land: np.ndarray, width: float) -> np.ndarray:
    """A raster of 1 − exp(−distance from land / width)."""
    land = ~not_land & (site.areas_in(np.s_[:, :]) > 0)
    if not land.any():
        return np.ones(land.shape)
    return np.asarray(
        -np.expm1(-ndimage.distance_transform_edt(~land) * site.grid.cell_size * site.unit / width)
    )
