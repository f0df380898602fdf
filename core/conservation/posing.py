"""Grids and checks the inputs of a mass-conserving method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.feedback import log, require
from ..fitting.binning import bin_samples
from ..records.covariates import Covariates
from ..records.flow import IceFlow, rms
from ..records.problem import (
    LEAST_THICKNESS,
    BedProblem,
)
from ..records.samples import Samples
from .region import fast_flow_mask

# In metres: a pick that lies farther above the surface is no bare rock.
_ON_THE_SURFACE = 2.0


def pose_problem(
    flow: IceFlow,
    radar: Samples,
    region: np.ndarray | None = None,
    sigma_radar: float = 0.0,
    covariates: Covariates | None = None,
    ice: np.ndarray | None = None,
) -> BedProblem:
    """Grid and check the inputs. The region is by default all `ice`, or else the fast ice.

    A `sigma_radar` of 0 honours the radar exactly. Radar at the surface means bare rock, and so
    does any cell outside `ice`. Radar well above the surface is left out.
    The mean of every prior that is fitted to the radar follows the `covariates`.
    """
    grid = flow.grid
    require(sigma_radar >= 0, f"The radar's standard deviation is {sigma_radar}. Give 0 or more.")
    if ice is not None:
        ice = grid.checked(ice, "ice") > 0
        require(ice.any(), "No cell of the grid is ice. Check the outlines and their CRS.")
        region = ice if region is None else ice & (grid.checked(region, "region") > 0)
        flow = flow.within(ice)
    if region is None:
        region = fast_flow_mask(grid, flow.speed)
        log.info("No region was given, so that is used. It may include floating ice.")
    region = checked_region(flow, region)
    radar = bin_samples(replace(radar, error=np.hypot(radar.error, sigma_radar)), grid)
    if ice is not None:
        off = grid.sample(ice, radar.x, radar.y) == 0
        require(not off.all(), "No measurement lies on the ice. Check the outlines and their CRS.")
        if off.any():
            log.info(f"{np.count_nonzero(off):,} radar cells off the ice give way to the surface.")
        radar = radar[~off]
    height = radar.values - grid.sample(flow.surface, radar.x, radar.y)
    dry, above = height > -LEAST_THICKNESS, height > _ON_THE_SURFACE
    require(
        above.mean() < 0.5 and not dry.all(),
        "Most of the radar lies above the surface. Check that it holds bed elevations, and not "
        "thicknesses, and that both are in metres above one datum.",
    )
    if above.any():
        log.warning(
            f"{np.count_nonzero(above):,} radar cells lie above the surface by more than "
            f"{_ON_THE_SURFACE:g} m, and are left out."
        )
    bare, found = None, radar[dry & ~above]
    if len(found):
        log.info(f"{len(found):,} radar cells lie at the surface, and count as free of ice.")
        bare = grid.mask_of(grid.cell_of(found.x, found.y))
    return BedProblem(flow, radar[~dry], region, covariates, ice, bare)


def checked_region(flow: IceFlow, region: np.ndarray) -> np.ndarray:
    """The region as booleans, after warnings about whatever looks wrong with the flow in it."""
    region = flow.grid.checked(region, "region") > 0
    require(
        region.any(),
        "The region is empty: its raster has no value above zero in the grid. Check its extent, "
        "or make it with 'Fast-flow mask'.",
    )
    gaps = np.count_nonzero(np.isnan(flow.residual(np.zeros(flow.grid.shape)))[region])
    if gaps:
        log.warning(f"{gaps:,} cells have no residual, for a gap in the rasters at or beside them.")
    _warn_of_units(flow, region)
    _warn_of_uphill_flow(flow, region)
    return region


def _warn_of_units(flow: IceFlow, region: np.ndarray) -> None:
    fastest = np.nanmax(flow.speed[region], initial=0)
    if not 20 <= fastest <= 25_000:
        guess = "m/s" if fastest < 1e-3 else "m/day or km/a" if fastest < 20 else "mm/a"
        log.warning(
            f"The top speed is {fastest:.3g} m/a, which looks like {guess}. Check the unit."
        )
    balance = rms(np.asarray(flow.balance)[region])
    if balance > 15 or 0 < balance < 1e-4:
        guess = "kg/m² or mm a year" if balance > 15 else "a rate per second"
        log.warning(f"A mass balance of {balance:.3g} m/a looks like {guess}. Check the unit.")


def _warn_of_uphill_flow(flow: IceFlow, region: np.ndarray) -> None:
    """Each axis is judged alone, so that one reversed component is caught too."""
    rises = (
        np.gradient(flow.surface, flow.grid.cell_width, axis=1) * flow.vx,
        np.gradient(flow.surface, -flow.grid.cell_height, axis=0) * flow.vy,
    )
    for name, rise in zip("xy", rises):
        net, whole = np.nansum(rise[region]), np.nansum(np.abs(rise[region]))
        if net > 0.2 * whole and whole > 0.1 * np.nansum(np.abs(rises)[:, region]):
            log.warning(
                f"Along {name}, the velocity points mostly uphill. Check that component's sign, "
                "and that the two are not swapped."
            )
