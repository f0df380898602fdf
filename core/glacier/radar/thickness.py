"""From the radar as it is given to thickness on the ice, with what may be wrong on the way."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import cKDTree

from ...common.feedback import log
from ...records.glacier import Site
from ...records.grid import Grid
from ...records.samples import Samples
from .corrections import correction
from .reading import Reading

# Judgement, in metres: ice that may end at the next trace, and how far off an outline may be.
_THIN_ICE = 15.0
_OUTLINE_ERROR = 25.0
# Ice is looked for in this many directions around a point.
_DIRECTIONS = 8


@dataclass(frozen=True)
class _OffsetRules:
    """When radar and DEM seem to be offset. All are judgement."""

    # The quantiles of thickness that are looked at: of all the radar, and of that near a margin.
    thinnest: float = 0.03
    thinnest_at_margin: float = 0.1
    # Near a margin is within this share of the typical thickness, and it takes so many cells there.
    near_margin: float = 0.5
    min_cells: int = 8
    # By how much the ice is taken to thicken in each metre from a margin.
    wall_slope: float = 0.5
    # The minimum offset of a bed above the DEM and below it: in metres, and as a share of the
    # typical thickness.
    above: tuple[float, float] = (3.0, 0.05)
    below: tuple[float, float] = (8.0, 0.1)


_OFFSET = _OffsetRules()


def as_thickness(
    radar: Samples,
    site: Site,
    reading: Reading,
    survey_surface: np.ndarray | None = None,
    change: np.ndarray | None = None,
) -> Samples:
    """The radar as ice thickness in metres, at the measurements that lie on the DEM.

    A thickness is value + correction, and a bed gives surface − (value + correction). The
    correction brings the radar to the DEM's date and datum. Zeros that stand for missing picks are
    left out.
    """
    used = site.grid.cell_of(radar.x, radar.y) >= 0
    if not used.all():
        log.warning(
            f"{np.count_nonzero(~used):,} measurements lie beyond the grid and are left out."
        )
    if site.cell_area is not None:
        unmapped = used & (site.grid.sample(site.cell_area, radar.x, radar.y) == 0)
        if unmapped.any():
            log.warning(
                f"{np.count_nonzero(unmapped):,} measurements lie beyond the DEM's values, and are "
                "left out."
            )
        used &= ~unmapped
    radar = reading.signed(radar)
    if reading.holds == "thickness":
        used[used] = ~missing_picks(radar[used], site)
    radar = radar[used]
    survey_surface = None if survey_surface is None else survey_surface[used]
    values = radar.values + correction(radar, site, reading.holds, survey_surface, change)
    if reading.holds == "bed":
        values = site.grid.interpolate(site.surface, radar.x, radar.y) - values
    return replace(radar, values=values)


def missing_picks(thickness: Samples, site: Site) -> np.ndarray:
    """Which points have a thickness of 0 only because no bed was picked there. They are logged.

    A zero is missing if the nearest positive pick exceeds `_THIN_ICE`. With outlines, it must also
    lie well inside them. Without outlines it may be an outcrop, so the ice beside it must also be
    thicker than it is far away, which would need a cliff.
    """
    zero = np.flatnonzero(thickness.values == 0)
    missing = np.zeros(len(thickness), bool)
    ice = thickness[thickness.values > 0]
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
    tolerance = max(site.grid.cell_size, _OUTLINE_ERROR / site.unit)
    inside = site.labels_at(points) >= 0
    for angle in np.arange(_DIRECTIONS) * 2 * math.pi / _DIRECTIONS:
        x, y = points.x + tolerance * math.cos(angle), points.y + tolerance * math.sin(angle)
        inside &= site.labels_at(replace(points, x=x, y=y)) >= 0
    return inside


def on_the_ice(
    cells: Samples, site: Site, margin_distance: Callable[[Samples], np.ndarray]
) -> Samples:
    """The `cells` of thickness that lie on the ice, with negative values set to 0.

    `margin_distance` gives metres from the margin, for the warning of an offset.
    """
    on_ice = site.labels_at(cells) >= 0
    if not on_ice.all():
        log.warning(
            f"{np.count_nonzero(~on_ice):,} radar cells lie outside the outlines, where the beds "
            f"equal the DEM. Their median thickness is {np.median(cells.values[~on_ice]):.0f} m."
        )
    if not on_ice.any():
        return cells[on_ice]
    distance = np.zeros(len(cells))
    distance[on_ice] = margin_distance(cells[on_ice])
    _warn_of_an_offset(cells.values, distance, float(np.median(cells.values[on_ice])), site)
    cells = cells[on_ice]
    if (cells.values < 0).any():
        log.warning(
            f"In {np.count_nonzero(cells.values < 0):,} radar cells the bed lies above the "
            f"surface, by up to {-cells.values.min():.3g} m. They count as free of ice."
        )
    return replace(cells, values=cells.values.clip(0))


def _warn_of_an_offset(
    thickness: np.ndarray, margin_distance: np.ndarray, typical: float, site: Site
) -> None:
    """Warn if the radar and the DEM seem to have different datums. All lengths are metres.

    There are two signs. A low quantile of the thickness is clearly negative. Or a low quantile of
    thickness − wall slope · distance, near the margins, is clearly positive.
    """
    near = margin_distance <= max(site.grid.cell_size * site.unit, _OFFSET.near_margin * typical)
    at_margin = 0.0
    if np.count_nonzero(near) >= _OFFSET.min_cells:
        extrapolated = thickness[near] - _OFFSET.wall_slope * margin_distance[near]
        at_margin = float(np.quantile(extrapolated, _OFFSET.thinnest_at_margin))
    lowest = float(np.quantile(thickness, _OFFSET.thinnest))
    if lowest < -max(_OFFSET.above[0], _OFFSET.above[1] * abs(typical)):
        finding = (
            f"The radar's bed lies {-lowest:.0f} m or more above the DEM in "
            f"{_OFFSET.thinnest:.0%} of its cells."
        )
    elif at_margin > max(_OFFSET.below[0], _OFFSET.below[1] * typical):
        finding = (
            f"Even at the margins, the radar has {at_margin:.0f} m of ice or more below the DEM."
        )
    else:
        return
    log.warning(
        f"{finding} That suggests an offset between them, as from another datum or year, or an "
        "outline that is too small. Give the survey's own surface or the elevation change to "
        "correct it."
    )


def distance_from(radar: Samples, grid: Grid, unit: float) -> np.ndarray:
    """A raster of the distance in metres from the nearest radar cell on the grid."""
    cell = grid.cell_of(radar.x, radar.y)
    if not (cell >= 0).any():
        return np.full(grid.shape, np.inf)
    sides = grid.cell_height, grid.cell_width
    return np.asarray(distance_transform_edt(~grid.mask_of(cell[cell >= 0]), sides) * unit)
