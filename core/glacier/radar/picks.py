"""Radar as bed elevation, whether it was given as that or as thickness."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...common.feedback import log, require
from ...records.flow import IceFlow
from ...records.glacier import Site
from ...records.grid import Grid
from ...records.samples import Samples
from ..stress import thickness_by_slope
from .reading import Reading, UndecidedError, read_as
from .thickness import missing_picks


def as_bed(
    radar: Samples, flow: IceFlow, holds: str | None = None, hint: str | None = None
) -> tuple[np.ndarray, str]:
    """`as_bed_below` the flow's surface."""
    return as_bed_below(radar, flow.grid, flow.surface, flow.unit, holds, hint)


def as_bed_below(
    radar: Samples,
    grid: Grid,
    surface: np.ndarray,
    unit: float,
    holds: str | None = None,
    hint: str | None = None,
) -> tuple[np.ndarray, str]:
    """The beds, which are NaN where a thickness has no surface, and what the radar holds.

    It is taken as bed elevation, unless `holds`, the `hint` or its values clearly say thickness.
    """
    reading = Reading(holds or hint or "bed")
    site = Site(grid, grid.fill(surface), unit=unit)
    if holds != "bed" and np.isfinite(grid.sample(site.surface, radar.x, radar.y)).any():
        with suppress(UndecidedError):
            reading = read_as(radar, site, thickness_by_slope(site), holds, hint)
    if reading.holds == "bed":
        log.info("The measurements are taken as bed elevation.")
        return radar.values, "bed"
    if not (holds or hint):
        log.warning(
            "The values look like ice thickness. If they are bed elevations, set 'The field holds'."
        )
    log.info("The measurements are taken as thickness below the surface.")
    radar = reading.signed(radar)
    require(
        np.median(radar.values) >= 0,
        "Most of the thickness is negative. Check its sign, or say that it is bed elevation.",
    )
    beds = grid.sample(surface, radar.x, radar.y) - radar.values
    if np.isnan(beds).any():
        log.warning(f"{np.isnan(beds).sum():,} measurements have no surface and are left out.")
    return np.where(missing_picks(radar, site), np.nan, beds), "thickness"
