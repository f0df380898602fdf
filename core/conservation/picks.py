"""Radar as bed elevation, whether it was given as that or as thickness."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..common.feedback import InputError, collected, log, require
from ..glacier.radar import expected_by_slope, what_it_holds
from ..records.flow import IceFlow
from ..records.glacier import Site
from ..records.samples import Samples


def as_bed(
    radar: Samples, flow: IceFlow, holds: str | None = None, hint: str | None = None
) -> tuple[np.ndarray, str]:
    """The beds, which are NaN where a thickness has no surface, and what the radar held.

    It is taken as bed elevation, unless `holds`, the `hint` or its values clearly say thickness.
    """
    grid = flow.grid
    if holds is None and hint != "bed" and np.isfinite(flow.surface).any():
        site = Site(grid, grid.fill(flow.surface), unit=flow.unit)
        with suppress(InputError), collected():
            holds = what_it_holds(radar, site, expected_by_slope(site), None, hint or "bed")
        if holds == "thickness" and hint is None:
            log.warning("The values suit thickness and no bed. If they are beds, say so.")
    if (holds or hint) != "thickness":
        log.info("The measurements are taken as bed elevation.")
        return radar.values, "bed"
    log.info("The measurements are taken as thickness below the surface.")
    require(
        np.median(radar.values) >= 0,
        "Most of the thickness is negative. Check its sign, or say that it is bed elevation.",
    )
    beds = grid.sample(flow.surface, radar.x, radar.y) - radar.values
    if np.isnan(beds).any():
        log.warning(f"{np.isnan(beds).sum():,} measurements have no surface and are left out.")
    return beds, "thickness"
