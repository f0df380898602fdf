"""The parameters that describe the ice's flow, and the problem of a mass-conserving bed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.common.feedback import InputError
from ...core.common.units import DAYS, metres_a_year_in
from ...core.records.flow import ICE_DENSITY, WATER_DENSITY, IceFlow
from ...core.records.problem import PAPER_SIGMA_RESIDUAL, BedProblem
from ...core.records.samples import Samples
from ..layers.true_scale import true_scale
from ..run import Run
from ..tool import Tool
from ..worker import remote
from . import declare
from .area import Area, on_area, open_raster, read_raster, required, required_raster
from .fitting import add_covariates, read_covariates
from .ice import add_holds, add_ice, read_classes, read_flags, read_holds, read_ice
from .sea import add_sea, given_sea
from .survey import add_survey, read_survey
from .velocity import read_velocity

# Labels, and what turns each into metres of ice a year.
_VELOCITY_UNITS = {"m/a": 1.0, "m/day": DAYS, "m/s": DAYS * 86400, "km/a": 1000.0}
_BALANCE_UNITS = {
    "m of ice a year": 1.0,
    "m of water a year": WATER_DENSITY / ICE_DENSITY,
    "kg/m² a year (mm of water)": 1 / ICE_DENSITY,
    "kg/m² a second": DAYS * 86400 / ICE_DENSITY,
}


def add_velocity(tool: Tool, optional: bool = False) -> None:
    tool.add(
        declare.raster("VX", "Velocity along x", optional),
        declare.raster("VY", "Velocity along y", optional),
        advanced=optional,
    )
    add_velocity_unit(tool, optional)


def add_velocity_unit(tool: Tool, advanced: bool = False) -> None:
    tool.add(
        declare.choice("VELOCITY_UNIT", "Unit of the velocity", list(_VELOCITY_UNITS)),
        advanced=advanced,
    )


def read_yearly_velocity(run: Run, area: Area) -> tuple[np.ndarray, np.ndarray]:
    velocity = read_velocity(run, area, yearly(run, "VX") if run.given("VX") else 1.0)
    if velocity is None:
        raise InputError("There is no velocity. Choose rasters of both its components.")
    return velocity


def yearly(run: Run, name: str) -> float:
    """What turns a raster of velocity or speed into metres a year."""
    label, factor = list(_VELOCITY_UNITS.items())[run.choice("VELOCITY_UNIT")]
    raster = required(run, name)
    declared = metres_a_year_in(raster.stored.unit) or factor
    if declared != factor:
        # The first choice is also what an untouched dialog gives.
        label, factor = (raster.stored.unit, declared) if factor == 1 else (label, factor)
        run.warn(f"'{raster.name}' declares {raster.stored.unit}. It is read as {label}.")
    return factor


def add_flow(tool: Tool, optional: bool = False) -> None:
    """Where the flow is optional, it goes under Advanced."""
    tool.add(declare.raster("SURFACE", "Ice surface", optional), advanced=optional)
    add_velocity(tool, optional)
    add_balance(tool, optional)
    tool.add(declare.raster("REGION", "Region"), advanced=optional)


def add_balance(tool: Tool, advanced: bool = False) -> None:
    tool.add(
        declare.raster("SMB", "Surface mass balance"),
        declare.choice("SMB_UNIT", "Unit of the mass balance", list(_BALANCE_UNITS)),
        declare.raster("DHDT", "Rate of surface change (m/a)"),
        advanced=advanced,
    )


def read_balance(run: Run, area: Area) -> np.ndarray:
    """The surface mass balance less the rate of thickening, in metres of ice a year."""
    balance: np.ndarray = area.blank(np.float64)
    factor = list(_BALANCE_UNITS.values())[run.choice("SMB_UNIT")]
    for name, times, meaning in (("SMB", factor, "mass balance"), ("DHDT", -1, "surface change")):
        raster = open_raster(run, name)
        if raster is None:
            run.info(f"No {meaning} is given, so it is taken as zero.")
            continue
        declared = metres_a_year_in(raster.stored.unit) or 1.0
        if declared != 1 and abs(times) == 1:
            run.warn(f"'{raster.name}' is in {raster.stored.unit}, and is turned into m/a.")
            times *= declared
        rate = on_area(run, raster, area)
        for window in area.windows():
            balance[window] += times * rate[window]
    return balance


def read_flow(run: Run, area: Area) -> IceFlow:
    balance = read_balance(run, area)
    surface = required_raster(run, "SURFACE", area)
    velocity = read_yearly_velocity(run, area)
    scale = true_scale(run, area.grid, area.crs)
    return IceFlow(area.grid, surface, *velocity, balance, area.crs.metres_per_unit, scale)


def read_region(run: Run, area: Area) -> np.ndarray | None:
    region = read_raster(run, "REGION", area, nearest=True)
    return None if region is None else region > 0


def add_problem(tool: Tool) -> None:
    """Declare the inputs of mass conservation: radar, flow, ice, sea and tolerances."""
    add_survey(tool, mask=False)
    add_flow(tool)
    add_ice(tool)
    add_holds(tool)
    add_sea(tool)
    add_covariates(tool, advanced=True)
    tool.add(
        declare.number(
            "SIGMA_RESIDUAL",
            "Standard deviation of the residual (m/a)",
            PAPER_SIGMA_RESIDUAL,
            low=0,
        ),
    )
    add_sigma_radar(tool)
    tool.add(
        declare.number(
            "SIGMA_GROWTH", "Growth of the residual's standard deviation with speed", low=0
        ),
        declare.raster("SIGMA_RASTER", "Standard deviation of the residual as a raster (m/a)"),
        advanced=True,
    )


def add_sigma_radar(tool: Tool, advanced: bool = False) -> None:
    label = "Standard deviation of the radar (m; empty: estimate it)"
    tool.add(declare.number("SIGMA_RADAR", label, low=0), advanced=advanced)


def estimates_radar_error(run: Run) -> bool:
    """The radar's error and the tolerance are estimated together, or not at all."""
    if run.given("SIGMA_RADAR"):
        return False
    if not tolerance_is_open(run):
        run.info("The tolerance is given, so the radar's error is not estimated.")
    return tolerance_is_open(run)


def read_picks(run: Run) -> tuple[Samples, Area]:
    """The radar as it comes, and the area, which by default is that of the surface."""
    run.stage(3)
    return read_survey(run, required(run, "SURFACE"))


def read_beds(run: Run, picks: Samples, flow: IceFlow) -> tuple[np.ndarray, str]:
    """Each pick's bed or NaN, and what the picks hold."""
    beds, holds = run.call(remote.as_bed, picks, flow, **read_holds(run))
    return beds, holds


def pose(
    run: Run, picks: Samples, beds: np.ndarray, flow: IceFlow, area: Area, sigma_radar: float = 0.0
) -> BedProblem:
    """`sigma_radar` stands in for a `SIGMA_RADAR` that is empty."""
    if run.given("SIGMA_RADAR"):
        sigma_radar = run.number("SIGMA_RADAR")
    known = np.isfinite(beds)
    radar = replace(picks[known], values=beds[known])
    arguments = flow, radar, read_region(run, area), sigma_radar
    more = read_covariates(run, area, radar), read_ice(run, area)
    return run.call(
        remote.pose_problem, *arguments, *more, given_sea(run), _flagged_classes(run, area)
    )


def _flagged_classes(run: Run, area: Area) -> np.ndarray | None:
    """A plain mask says nothing of the sea."""
    return read_classes(run, area) if read_flags(run) else None


def read_problem(run: Run) -> tuple[BedProblem, Area]:
    picks, area = read_picks(run)
    flow = read_flow(run, area)
    return pose(run, picks, read_beds(run, picks, flow)[0], flow, area), area


def _growth(run: Run) -> float | None:
    """What is given, or else what was given to the tool that made the starting beds."""
    beds = open_raster(run, "BED", bands=True) if run.has("BED") else None
    if beds is None or run.given("SIGMA_GROWTH"):
        prescribed: float | None = run.optional(run.number, "SIGMA_GROWTH")
        return prescribed
    recorded = beds.dataset.GetMetadataItem("BEDSIM_SIGMA_GROWTH")
    return float(recorded) if recorded else None


def tolerance_is_open(run: Run) -> bool:
    """Whether the user left the tolerance to be estimated."""
    return _growth(run) is None and not run.given("SIGMA_RASTER")


def read_sigma(run: Run, problem: BedProblem, area: Area) -> np.ndarray:
    """The residual's standard deviation, as far as it is given."""
    sigma = read_raster(run, "SIGMA_RASTER", area)
    if sigma is not None:
        run.info("The residual's standard deviation comes from its raster.")
        return sigma
    growth = _growth(run) or 0.0
    if not tolerance_is_open(run) and not run.given("SIGMA_GROWTH"):
        run.info(f"The starting beds were made with a growth of {growth:g}, which is kept.")
    return run.call(remote.residual_sigma, problem, run.number("SIGMA_RESIDUAL"), growth)
