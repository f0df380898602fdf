"""From the radar as it is given to thickness on the ice, with what may be wrong on the way."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from ..common.feedback import InputError, log, require
from ..fitting.binning import bin_samples
from ..records.glacier import HOLDS, Site
from ..records.samples import Samples

# In Pa: the driving stress of ice whose size is unknown.
_STRESS = 8e4
_COARSE_SIDE = 1000
# In standard deviations: a thickness too far from the expected one, and a lead that decides.
_IMPLAUSIBLE, _LEAD = 3.5, 2.5


def expected_by_slope(site: Site) -> np.ndarray:
    """The thickness at which the surface's broad slope gives a usual driving stress."""
    grid, broad = site.grid, gaussian_filter(site.surface, 5, mode="nearest")
    slope = np.hypot(*np.gradient(broad, grid.cell_height * site.unit, grid.cell_width * site.unit))
    return np.asarray(_STRESS / (9000 * (slope + 0.003)))


def what_it_holds(
    radar: Samples, site: Site, expected: np.ndarray, given: str | None, hint: str | None
) -> str:
    """`expected` is a raster of thickness, NaN off the ice. A `hint` decides a close case."""
    require(given in (None, *HOLDS), f"The radar holds {given!r}. Use one of {HOLDS}.")
    guess = site.grid.sample(expected, radar.x, radar.y)
    own, guess = radar[np.isfinite(guess)], guess[np.isfinite(guess)]
    require(
        len(own), "No measurement lies on the ice. Check the outlines, and the CRS of all inputs."
    )
    readings = dict(
        zip(HOLDS, (own.values, site.grid.interpolate(site.surface, own.x, own.y) - own.values))
    )
    spread = 0.7 if site.outlines is None else 0.45
    apart = {}
    for name, thickness in readings.items():
        ratio = max(thickness.mean(), 1e-3) / guess.mean()
        apart[name] = abs(np.log(ratio)) / spread + 10 * np.mean(thickness < -0.1 * guess.mean())
    means = " or ".join(f"{readings[name].mean():,.0f} m as {name}" for name in HOLDS)
    text = f"The measurements mean ice of {means}, where some {guess.mean():,.0f} m is usual."
    best, other = sorted(HOLDS, key=apart.__getitem__)
    if given is not None:
        require(
            np.mean(readings[given] > 0) > 0.5,
            f"{text} Most would lie above the surface. Check what the field holds, its sign and "
            "its unit.",
        )
        if apart[given] > _IMPLAUSIBLE or apart[given] ** 2 > apart[best] ** 2 + _LEAD**2:
            log.warning(
                f"{text} They are taken as {given}, as you said. Check that, and their unit."
            )
        return given
    if apart[best] < _IMPLAUSIBLE and apart[other] ** 2 - apart[best] ** 2 > _LEAD**2:
        log.info(f"{text} So they are {'thickness' if best == 'thickness' else 'bed elevation'}.")
        return best
    if hint is not None and apart[hint] < 1.5 * _IMPLAUSIBLE:
        log.info(f"{text} By the field's name, they are {hint}.")
        return hint
    raise InputError(
        f"{text} That does not tell which they are. Check their unit, and say what the field holds."
    )


def as_thickness(
    radar: Samples,
    site: Site,
    holds: str,
    survey_surface: np.ndarray | None,
    change: np.ndarray | None,
) -> Samples:
    """Thickness below the site's surface, at the measurements that lie in the grid."""
    grid = site.grid
    dem, values = grid.interpolate(site.surface, radar.x, radar.y), radar.values
    shift = np.zeros(len(radar))
    if survey_surface is not None:
        known = np.isfinite(survey_surface) & (grid.cell_of(radar.x, radar.y) >= 0)
        require(known.any(), "The survey's surface has no value on the grid. Check its field.")
        offset = float(np.median((dem - survey_surface)[known]))
        # A bed does not change with time, and a thickness does not depend on the datum.
        shift = (
            np.where(known, dem - survey_surface, offset)
            if holds == "thickness"
            else shift + offset
        )
        cause = "a change of the ice since then" if holds == "thickness" else "another datum"
        log.warning(
            f"The DEM lies {offset:+.1f} m from the survey's own surface. That is mended, as "
            f"{cause}."
        )
    elif change is not None and holds == "thickness":
        step = math.ceil(max(grid.shape) / _COARSE_SIDE) if site.on_disk else 1
        some, shift = (
            np.s_[::step, ::step],
            grid.sample(grid.checked(change, "elevation change"), radar.x, radar.y),
        )
        coarse = grid.part(*some)
        shift = np.where(
            np.isnan(shift), coarse.sample(coarse.fill(change[some]), radar.x, radar.y), shift
        )
        log.info(f"The thickness has changed by {np.nanmean(shift):+.1f} m since the survey.")
    if change is not None and (holds == "bed" or survey_surface is not None):
        log.warning(
            "The elevation change is not used: a bed does not change, and the survey's own "
            "surface says more."
        )
    thickness = values + np.nan_to_num(shift) if holds == "thickness" else dem - values - shift
    inside = grid.cell_of(radar.x, radar.y) >= 0
    if not inside.all():
        log.warning(
            f"{np.count_nonzero(~inside):,} measurements lie beyond the grid and are left out."
        )
    return replace(radar, values=thickness)[inside]


def on_the_ice(thickness: Samples, site: Site, margin: np.ndarray | None) -> Samples:
    """One value to a cell, none negative. `margin` is a raster of the distance from one."""
    cells = bin_samples(thickness, site.grid)
    on_ice = site.labels_at(cells) >= 0
    if not on_ice.all():
        log.warning(
            f"{np.count_nonzero(~on_ice):,} radar cells lie outside the outlines and are left out. "
            f"Their median thickness is {np.median(cells.values[~on_ice]):.0f} m."
        )
    _warn_of_an_offset(cells, on_ice, site, margin)
    cells = cells[on_ice]
    if (cells.values < 0).any():
        log.warning(
            f"In {np.count_nonzero(cells.values < 0):,} radar cells the bed lies above the "
            "surface, by "
            f"up to {-cells.values.min():.3g} m. They count as free of ice."
        )
    return replace(cells, values=cells.values.clip(0))


def _warn_of_an_offset(
    cells: Samples, on_ice: np.ndarray, site: Site, margin: np.ndarray | None
) -> None:
    """At a margin there is no ice, so the thinnest tenth there should be near zero."""
    typical, offset = float(np.median(cells.values[on_ice])), 0.0
    if margin is not None:
        distance = np.where(on_ice, site.grid.sample(margin, cells.x, cells.y), 0)
        near = distance <= max(site.grid.cell_size * site.unit, 0.5 * typical)
        if np.count_nonzero(near) >= 8:
            offset = float(np.quantile(cells.values[near] - 0.5 * distance[near], 0.1))
    lowest = float(np.quantile(cells.values, 0.03))
    if lowest < -max(3.0, 0.05 * abs(typical)):
        where = f"The radar's bed lies {-lowest:.0f} m or more above the DEM in 3% of its cells."
    elif offset > max(8.0, 0.1 * typical):
        where = f"Even at the margins, the radar has {offset:.0f} m of ice or more below the DEM."
    else:
        return
    log.warning(
        f"{where} That suggests an offset between them, as from another datum or year, or an "
        "outline "
        "that is too small. Give the survey's own surface or the elevation change to mend it."
    )


def distance_from(radar: Samples, site: Site) -> np.ndarray:
    """A raster, in metres."""
    grid = site.grid
    if not len(radar):
        return np.full(grid.shape, np.inf)
    empty = ~grid.mask_of(grid.cell_of(radar.x, radar.y))
    return np.asarray(
        distance_transform_edt(empty, (grid.cell_height, grid.cell_width)) * site.unit
    )
