"""A glacier's model that also conserves mass, if withheld radar says that this helps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..common.feedback import InputError, log, quiet
from ..conservation.calibration import estimate_errors
from ..conservation.direct import iter_mass_conserving_beds
from ..conservation.posing import checked_region
from ..conservation.region import fast_flow_mask
from ..records.flow import IceFlow
from ..records.glacier import Site
from ..records.problem import PAPER_SIGMA_RESIDUAL, BedProblem, FlowErrors
from ..records.samples import Samples
from .region import Region
from .sheet import Sheet

# A smaller gain in CRPS may be chance.
LEAST_GAIN = 0.01


@dataclass(frozen=True)
class Conserving:
    """It answers as its `model` does."""

    model: Region | Sheet
    problem: BedProblem
    errors: FlowErrors

    def thickness(
        self, radar: Samples, count: int, seed: int, wanted: np.ndarray | None = None
    ) -> np.ndarray:
        model, problem = self.model, with_radar(self.problem, radar)
        if isinstance(model, Region):
            draw = model.planned(radar, count, seed, problem, wanted)
            return np.asarray(draw([(PAPER_SIGMA_RESIDUAL, self.errors)])[0])
        beds = iter_mass_conserving_beds(
            problem,
            model.fit(problem.radar),
            PAPER_SIGMA_RESIDUAL,
            realizations=count,
            seed=seed,
            errors=self.errors,
        )
        cells = model.cells if wanted is None else wanted
        top = model.site.surface.take(cells).astype(np.float32)
        return np.array([(top - bed.take(cells)).clip(0) for bed in beds])


def best_of(model: Region | Sheet, radar: Samples) -> Region | Sheet | Conserving:
    """`radar` is thickness on the ice, one value to a cell."""
    site = model.site
    if site.velocity is None:
        return model
    ice = site.ice if isinstance(model, Region) else None
    try:
        flow = flow_of(site).within(site.ice)
        region = checked_region(flow, fast_flow_mask(site.grid, flow.speed) if ice is None else ice)
        problem = with_radar(BedProblem(flow, radar, region, None, ice), radar)
        with quiet():
            prior = model.fit(problem.radar) if isinstance(model, Sheet) else None
        errors = estimate_errors(problem, prior, PAPER_SIGMA_RESIDUAL)
    except InputError as error:
        log.info(f"Mass conservation is not used. {error}")
        return model
    if errors.gain < LEAST_GAIN:
        log.info("Mass conservation does not predict withheld radar better, so it is not used.")
        return model
    log.info("The beds conserve mass, since that predicts withheld radar better.")
    return Conserving(model, problem, errors)


def flow_of(site: Site) -> IceFlow:
    if site.velocity is None:
        raise ValueError("A flow needs a velocity.")
    balance = 0.0 if site.balance is None else site.balance
    return IceFlow(site.grid, site.surface, *site.velocity, balance, site.unit)


def with_radar(problem: BedProblem, thickness: Samples) -> BedProblem:
    top = problem.grid.sample(problem.ceiling, thickness.x, thickness.y)
    surface = problem.grid.sample(problem.flow.surface, thickness.x, thickness.y)
    bed = replace(thickness, values=np.minimum(surface - thickness.values, top))
    return replace(problem, radar=bed)
