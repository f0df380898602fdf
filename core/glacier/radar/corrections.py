"""Brings radar to the date and datum of the DEM, and screens whatever corrects it for blunders."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...common.feedback import log, require
from ...records.glacier import Site
from ...records.samples import Samples


@dataclass(frozen=True)
class Screening:
    """What counts as a blunder in a correction. All are judgement, and lengths are metres."""

    # More than any glacier's surface has moved since it was first sounded.
    impossible: float = 600.0
    # From the survey's median: the minimum distance, and the same in robust standard deviations.
    far_from_all: float = 150.0
    deviations: float = 6.0
    # A value is a spike unless `support` of its `neighbours` lie within `spike` of it.
    spike: float = 20.0
    neighbours: int = 12
    support: int = 3
    # A run of up to so many rows without a value is a dropout within a line.
    dropout: int = 10
    # A correction that is smaller everywhere is no more than the DEM's interpolation error.
    nil: float = 1.0
    # A zero is suspect where the nearest other value, or for a surface the DEM, is larger than
    # this.
    far_from_zero: float = 5.0


SCREENING = Screening()
# The median absolute value of a standard normal variable.
_MEDIAN_DEVIATE = 0.6745
_COARSE_SIDE = 1000


def correction(
    radar: Samples,
    site: Site,
    holds: str,
    survey_surface: np.ndarray | None,
    change: np.ndarray | None,
) -> np.ndarray:
    """(points,) metres to add to the radar's values, to bring them to the DEM's date and datum.

    The survey's own surface is used if it is given, and else the elevation `change`, which applies
    only to thickness. All the points lie on the grid.
    """
    if change is not None and (holds == "bed" or survey_surface is not None):
        log.warning(
            "The elevation change is not used: a bed does not change, and the survey's own "
            "surface says more."
        )
    if survey_surface is not None:
        return _by_survey_surface(radar, site, holds, survey_surface)
    if change is not None and holds == "thickness":
        return _by_elevation_change(radar, site, change)
    return np.zeros(len(radar))


def _by_survey_surface(radar: Samples, site: Site, holds: str, surface: np.ndarray) -> np.ndarray:
    """DEM − survey `surface`: at each point for a thickness, and its median for a bed.

    A bed does not change with time, and a thickness does not depend on the datum. Zeros, outliers
    and short dropouts take the correction of the nearest valid point. A long run of rows without a
    surface gets none.
    """
    name = "the survey's own surface"
    dem = site.grid.interpolate(site.surface, radar.x, radar.y)
    no_fix = (surface == 0) & (np.abs(dem) > SCREENING.far_from_zero)
    _warn(
        radar,
        no_fix,
        f"{name} is 0, as where a GPS has no fix. They are corrected like the nearest valid point",
    )
    offset = _without_blunders(radar, np.where(no_fix, np.nan, dem - surface), name)
    is_valid = np.isfinite(offset)
    offset = (
        _from_nearest(radar, offset)
        if holds == "thickness"
        else np.full(len(dem), np.median(offset[is_valid]))
    )
    missing = np.isnan(surface)
    other_survey = missing & (_run_lengths(missing) > SCREENING.dropout)
    _warn(
        radar,
        missing & ~other_survey,
        f"{name} is missing for a few rows. They are corrected like the nearest valid point",
    )
    if np.abs(offset).max() >= SCREENING.nil:
        cause = "a change of the ice since then" if holds == "thickness" else "another datum"
        say = log.warning if np.median(np.abs(offset[is_valid])) >= SCREENING.nil else log.info
        say(f"The DEM lies {_range(offset[is_valid])} from {name}. That is corrected, as {cause}.")
        _warn(
            radar,
            other_survey,
            f"{name} is missing. They may be of another survey, and are given no correction",
        )
    return np.where(other_survey, 0.0, offset)


def _by_elevation_change(radar: Samples, site: Site, change: np.ndarray) -> np.ndarray:
    """(points,) the elevation `change` in each point's cell, in metres.

    A point in a gap of the raster takes the nearest plausible cell, and an outlier takes the value
    of the nearest valid point. Exact zeros are kept, with a warning if they may mark gaps.
    """
    grid = site.grid
    name = "the elevation change"
    at_radar = grid.sample(grid.checked(change, "elevation change"), radar.x, radar.y)
    in_gap = np.isnan(at_radar)
    values = _without_blunders(radar, at_radar, name)
    if in_gap.any():
        step = math.ceil(max(grid.shape) / _COARSE_SIDE) if site.on_disk else 1
        coarse = grid.part(*np.s_[::step, ::step])
        raster = change[::step, ::step]
        far = ~(np.abs(raster - np.nanmedian(values)) <= SCREENING.far_from_all)
        if not far.all():
            nearest = coarse.sample(coarse.fill(np.where(far, np.nan, raster)), radar.x, radar.y)
            values = np.where(in_gap, nearest, values)
    values = _from_nearest(radar, values)
    if in_gap.any():
        _warn(
            radar,
            in_gap,
            f"{name} has a gap. They are given the nearest value, {_range(values[in_gap])}, whose "
            "error is not in the uncertainty",
        )
    if (at_radar == 0).any() and values.any():
        beside = _from_nearest(radar, np.where(values == 0, np.nan, values))
        abrupt = (at_radar == 0) & (np.abs(beside) > SCREENING.far_from_zero)
        _warn(
            radar,
            abrupt,
            f"{name} is exactly 0, unlike that nearby. They get no correction. If 0 marks gaps, "
            "make it the layer's nodata",
        )
    if np.abs(values).max() >= SCREENING.nil:
        log.info(f"The thickness has changed by {_range(values)} since the survey.")
    return values


def _without_blunders(radar: Samples, values: np.ndarray, name: str) -> np.ndarray:
    """The `values` with NaN for those that are impossible, far from all the others, or spikes.

    A value is far if it differs from the median by more than a fixed limit, and by more than
    several robust standard deviations, which are MAD / 0.6745.
    """
    is_valid = np.abs(values) <= SCREENING.impossible
    require(
        2 * np.count_nonzero(is_valid) > np.count_nonzero(np.isfinite(values)),
        f"At most of the radar, {name} has no value, or one that would move it by over "
        f"{SCREENING.impossible:g} m. Check that it is the right one, in metres, or leave it out.",
    )
    deviation = np.abs(values - np.median(values[is_valid]))
    robust_std = np.median(deviation[is_valid]) / _MEDIAN_DEVIATE
    is_valid &= deviation <= max(SCREENING.far_from_all, SCREENING.deviations * robust_std)
    is_valid[is_valid] = ~_spikes(radar[is_valid], values[is_valid])
    blunder = np.isfinite(values) & ~is_valid
    if blunder.any():
        _warn(
            radar,
            blunder,
            f"{name} is an outlier, which would move them by {_range(values[blunder])}. They are "
            "corrected like the nearest valid point",
        )
    return np.where(is_valid, values, np.nan)


def _spikes(points: Samples, values: np.ndarray) -> np.ndarray:
    """Values that agree neither with the nearest points nor with the rows before and after.

    The rows count because lines of two dates may cross, and then rightly differ. Two values agree
    if they differ by no more than a tolerance: some robust standard deviations of the differences
    between near points, or at least a fixed number of metres.
    """
    if len(values) <= SCREENING.neighbours:
        return np.zeros(len(values), bool)
    places = np.column_stack([points.x, points.y])
    nearest = cKDTree(places).query(places, SCREENING.neighbours + 1)[1][:, 1:]
    in_space = np.abs(values[nearest] - values[:, None])
    typical_step = np.median(in_space[:, : SCREENING.support]) / _MEDIAN_DEVIATE
    tolerance = max(SCREENING.spike, SCREENING.deviations * typical_step)
    steps = [k for k in range(-SCREENING.support, SCREENING.support + 1) if k]
    in_order = np.abs(np.transpose([np.roll(values, k) for k in steps]) - values[:, None])
    agreeing = np.maximum(*((apart <= tolerance).sum(axis=1) for apart in (in_space, in_order)))
    return np.asarray(agreeing < SCREENING.support)


def _from_nearest(points: Samples, values: np.ndarray) -> np.ndarray:
    """With each NaN replaced by the value of the nearest point that has one."""
    known = np.isfinite(values)
    places = np.column_stack([points.x, points.y])
    filled = values.copy()
    if not known.all():
        filled[~known] = values[known][cKDTree(places[known]).query(places[~known])[1]]
    return filled


def _run_lengths(flags: np.ndarray) -> np.ndarray:
    """For each entry, the length of the run of equal entries that it is in."""
    run = np.cumsum(np.append(False, flags[1:] != flags[:-1]))
    return np.bincount(run)[run]


def _range(values: np.ndarray) -> str:
    low, high = f"{values.min():+.1f}", f"{values.max():+.1f}"
    return f"{low} m" if low == high else f"{low} to {high} m"


def _warn(radar: Samples, which: np.ndarray, finding: str) -> None:
    if which.any():
        first = int(which.argmax())
        log.warning(
            f"At {np.count_nonzero(which):,} of {len(which):,} points ({which.mean():.0%}), the "
            f"first at {radar.x[first]:.10g}, {radar.y[first]:.10g}, {finding}."
        )
