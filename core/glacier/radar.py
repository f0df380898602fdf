"""From the radar as it is given to thickness on the ice, with what may be wrong on the way."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter
from scipy.spatial import cKDTree

from ..common.feedback import log
from ..fitting.binning import bin_samples
from ..records.glacier import Site
from ..records.samples import Samples
from .corrections import correction
from .reading import Reading

# In Pa: the driving stress of ice whose size is unknown.
_STRESS = 8e4
# Judgement, in metres: ice that may end at the next trace, and how far off an outline may be.
_THIN_ICE, _OUTLINE_ERROR = 15.0, 25.0


def expected_by_slope(site: Site) -> np.ndarray:
    """The thickness at which the surface's broad slope gives a usual driving stress."""
    grid, broad = site.grid, gaussian_filter(site.surface, 5, mode="nearest")
    slope = np.hypot(*np.gradient(broad, grid.cell_height * site.unit, grid.cell_width * site.unit))
    return np.asarray(_STRESS / (9000 * (slope + 0.003)))


def as_thickness(
    radar: Samples,
    site: Site,
    reading: Reading,
    survey_surface: np.ndarray | None = None,
    change: np.ndarray | None = None,
) -> Samples:
    """Thickness below the site's surface, at the measurements that lie in the grid."""
    used = site.grid.cell_of(radar.x, radar.y) >= 0
    if not used.all():
        log.warning(
            f"{np.count_nonzero(~used):,} measurements lie beyond the grid and are left out."
        )
    radar = reading.signed(radar)
    if reading.holds == "thickness":
        used[used] = ~missing_picks(radar[used], site)
    radar, survey_surface = radar[used], None if survey_surface is None else survey_surface[used]
    values = radar.values + correction(radar, site, reading.holds, survey_surface, change)
    if reading.holds == "bed":
        values = site.grid.interpolate(site.surface, radar.x, radar.y) - values
    return replace(radar, values=values)


def missing_picks(thickness: Samples, site: Site) -> np.ndarray:
    """Which points hold 0 only because no bed was picked there. The log names them.

    Zeros along an outline are data, and so are those towards which the ice thins. Without outlines,
    zeros may be outcrops, unless the ice beside one would have to end in a cliff.
    """
    zero = np.flatnonzero(thickness.values == 0)
    missing, ice = np.zeros(len(thickness), bool), thickness[thickness.values > 0]
    if site.outlines is not None:
        zero = zero[_well_inside(thickness[zero], site)]
    if not len(zero) or not len(ice):
        return missing
    places = np.column_stack([thickness.x[zero], thickness.y[zero]])
    distance, nearest = cKDTree(np.column_stack([ice.x, ice.y])).query(places)
    beside = ice.values[nearest]
    missing[zero] = beside > _THIN_ICE
    if site.outlines is None:
        # A run of zeros shares the pick beside it, and so the cliff.
        missing[zero] &= np.isin(nearest, nearest[beside > distance * site.unit])
    if missing.any():
        first = int(missing.argmax())
        log.warning(
            f"{np.count_nonzero(missing):,} points have a thickness of 0 amid thick ice, the first "
            f"at {thickness.x[first]:.10g}, {thickness.y[first]:.10g}. These zeros are taken to "
            "mean that no bed was picked, and are left out. If they are rock, cut it out of the "
            "outlines."
        )
    if not missing[zero].all():
        log.info(f"{np.count_nonzero(~missing[zero]):,} zeros on the ice count as bare rock.")
    return missing


def _well_inside(points: Samples, site: Site) -> np.ndarray:
    """Whether there is ice all around each point, at a cell's distance or an outline's error."""
    reach = max(site.grid.cell_size, _OUTLINE_ERROR / site.unit)
    inside = site.labels_at(points) >= 0
    for angle in np.arange(8) * math.pi / 4:
        x, y = points.x + reach * math.cos(angle), points.y + reach * math.sin(angle)
        inside &= site.labels_at(replace(points, x=x, y=y)) >= 0
    return inside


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
        "that is too small. Give the survey's own surface or the elevation change to correct it."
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
