"""Grids and checks the inputs of a mass-conserving method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.feedback import log, require
from ..hydrology.sea_level import find_sea, sea_by_flotation
from ..records.covariates import Covariates
from ..records.flow import IceFlow, rms
from ..records.problem import (
    MIN_THICKNESS,
    BedProblem,
)
from ..records.samples import Samples
from ..records.sea import GROUNDED, NO_SEA, Sea
from ..transform.binning import bin_samples
from .afloat import grounded_part
from .region import fast_flow_mask
from .unsurveyed import speeds_of, unsurveyed_flow

# All are judgement. In metres: a pick that lies farther above the surface is no bare rock.
_ON_THE_SURFACE = 2.0
# In m/a: the range of a glacier's top speed, below which it is m/s, and that of an RMS balance.
_TOP_SPEEDS = (20, 25_000)
_PER_SECOND = 1e-3
_BALANCES = (1e-4, 15)
# Flow is uphill along an axis if its net rise is this share of all its rise and fall, and the axis
# has the second share of that of both.
_UPHILL_SHARE = 0.2
_AXIS_SHARE = 0.1


def pose_problem(
    flow: IceFlow,
    radar: Samples,
    region: np.ndarray | None = None,
    sigma_radar: float = 0.0,
    covariates: Covariates | None = None,
    ice: np.ndarray | None = None,
    sea: Sea = NO_SEA,
    classes: np.ndarray | None = None,
) -> BedProblem:
    """Grid and check the inputs. The region is by default all `ice`, or else the fast ice.

    A `sigma_radar` of 0 honours the radar exactly. Radar at the surface means bare rock, and so
    does any cell outside `ice`. Radar well above the surface is left out.
    The mean of every prior that is fitted to the radar follows the `covariates`.

    The level of the `sea` is looked for unless it is given. Floating ice, by a mask's `classes` or
    by the radar, is left out of the region, but a `region` that is given counts as grounded.
    """
    grid = flow.grid
    said_to_be_grounded = region
    require(sigma_radar >= 0, f"The radar's standard deviation is {sigma_radar}. Give 0 or more.")
    if ice is not None:
        ice = grid.checked(ice, "ice") > 0
        require(ice.any(), "No cell of the grid is ice. Check the outlines and their CRS.")
        region = ice if region is None else ice & (grid.checked(region, "region") > 0)
        flow = flow.within(ice)
    if region is None:
        region = fast_flow_mask(grid, flow.speed)
        log.info("No region was given, so this fast-flowing area is the region.")
    region = checked_region(flow, region)
    radar = bin_samples(replace(radar, error=np.hypot(radar.error, sigma_radar)), grid)
    if ice is not None:
        off = grid.sample(ice, radar.x, radar.y) == 0
        require(not off.all(), "No measurement lies on the ice. Check the outlines and their CRS.")
        if off.any():
            log.info(
                f"{np.count_nonzero(off):,} radar cells lie outside the ice, and are replaced by "
                "the surface."
            )
        radar = radar[~off]
    radar, bare = _below_the_surface(radar, flow)
    problem = BedProblem(flow, radar, region, covariates=covariates, ice=ice, bare=bare)
    sea = _sea_of(problem, sea, classes)
    if classes is None and said_to_be_grounded is not None:
        classes = GROUNDED * (np.asarray(said_to_be_grounded) > 0)
    problem = grounded_part(problem, sea, classes)
    unsurveyed_flow(*speeds_of(problem))
    return problem


def _sea_of(problem: BedProblem, sea: Sea, classes: np.ndarray | None) -> Sea:
    grid = problem.grid
    surface = problem.flow.surface
    metres = problem.flow.cell_metres
    cell = grid.cell_of(problem.radar.x, problem.radar.y)
    thickness = surface - grid.scatter(cell[cell >= 0], problem.radar.values[cell >= 0])
    sea = find_sea(sea, surface, metres, classes, problem.ice)
    return sea_by_flotation(sea, surface, metres, thickness, classes)


def _below_the_surface(radar: Samples, flow: IceFlow) -> tuple[Samples, np.ndarray | None]:
    """The radar that found ice, and a raster of the cells where it found bare rock, if any."""
    grid = flow.grid
    height = radar.values - grid.sample(flow.surface, radar.x, radar.y)
    no_ice = height > -MIN_THICKNESS
    above = height > _ON_THE_SURFACE
    require(
        above.mean() < 0.5 and not no_ice.all(),
        "Most of the radar lies above the surface. Check that it holds bed elevations, and not "
        "thicknesses, and that both are in metres above one datum.",
    )
    if above.any():
        log.warning(
            f"{np.count_nonzero(above):,} radar cells lie above the surface by more than "
            f"{_ON_THE_SURFACE:g} m, and are left out."
        )
    bare = None
    on_rock = radar[no_ice & ~above]
    if len(on_rock):
        log.info(f"{len(on_rock):,} radar cells lie at the surface, and count as free of ice.")
        bare = grid.mask_of(grid.cell_of(on_rock.x, on_rock.y))
    return radar[~no_ice], bare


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
        log.warning(
            f"{gaps:,} cells have no residual, because a raster has a gap there or in a "
            "neighbouring cell."
        )
    _warn_of_units(flow, region)
    _warn_of_uphill_flow(flow, region)
    return region


def _warn_of_units(flow: IceFlow, region: np.ndarray) -> None:
    """Warn if the speed or the mass balance is too large or too small to be in m/a."""
    fastest = np.nanmax(flow.speed[region], initial=0)
    if not _TOP_SPEEDS[0] <= fastest <= _TOP_SPEEDS[1]:
        guess = "mm/a"
        if fastest < _TOP_SPEEDS[0]:
            guess = "m/s" if fastest < _PER_SECOND else "m/day or km/a"
        log.warning(
            f"The top speed is {fastest:.3g} m/a, which looks like {guess}. Check the unit."
        )
    balance = rms(np.asarray(flow.balance)[region])
    if balance > _BALANCES[1] or 0 < balance < _BALANCES[0]:
        guess = "kg/m² or mm a year" if balance > _BALANCES[1] else "a rate per second"
        log.warning(f"A mass balance of {balance:.3g} m/a looks like {guess}. Check the unit.")


def _warn_of_uphill_flow(flow: IceFlow, region: np.ndarray) -> None:
    """Warn if Σ v·∂s/∂x over the region is clearly positive, for the surface s.

    Each axis is judged alone, to catch one wrong sign. An axis with little flow is not judged.
    """
    rises = (
        np.gradient(flow.surface, flow.grid.cell_width, axis=1) * flow.vx,
        np.gradient(flow.surface, -flow.grid.cell_height, axis=0) * flow.vy,
    )
    gross_of_both = np.nansum(np.abs(rises)[:, region])
    for name, rise in zip("xy", rises):
        net = np.nansum(rise[region])
        gross = np.nansum(np.abs(rise[region]))
        if net > _UPHILL_SHARE * gross and gross > _AXIS_SHARE * gross_of_both:
            log.warning(
                f"Along {name}, the velocity points mostly uphill. Check that component's sign, "
                "and that the two are not swapped."
            )
