"""The library's mass-conserving beds, under a Gaussian model or under that of glaciers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..common.feedback import quiet, require
from ..conservation.estimation import calibrate_errors
from ..conservation.gaussian import GaussianPrior
from ..conservation.prior import BedPrior
from ..records.glacier import Site
from ..records.kriging import Search
from ..records.model import Model
from ..records.problem import PRIOR_SEARCH, BedProblem, FlowErrors
from .glaciers import GlacierModel
from .voids import filled


def mass_conserving_beds(
    problem: BedProblem,
    model: Model | None,
    sigma: np.ndarray | float,
    *,
    realizations: int = 1,
    seed: int = 0,
    search: Search = PRIOR_SEARCH,
    errors: FlowErrors | None = None,
) -> np.ndarray:
    """All of `iter_mass_conserving_beds`'s realizations, as (realizations, rows, columns)."""
    beds = iter_mass_conserving_beds(
        problem,
        model,
        sigma,
        realizations=realizations,
        seed=seed,
        search=search,
        errors=errors,
    )
    return np.stack(list(beds))


def iter_mass_conserving_beds(
    problem: BedProblem,
    model: Model | None,
    sigma: np.ndarray | float,
    *,
    realizations: int = 1,
    seed: int = 0,
    search: Search = PRIOR_SEARCH,
    errors: FlowErrors | None = None,
) -> Iterator[np.ndarray]:
    """Yield beds whose residuals have the standard deviation `sigma`, a number or a raster.

    The prior is the model's simulation through the radar. It may not have normal scores, under
    which the residual would not be linear. A `model` of None is the glacier model, for a problem
    with `ice`. `errors` adds those of the flow to the residuals.
    """
    require(realizations >= 1, f"{realizations} realizations were asked for. Give one or more.")
    return prior_for(problem, model, search).beds(problem, (sigma, errors), realizations, seed)


def estimate_errors(
    problem: BedProblem,
    model: Model | None,
    sigma: float,
    velocity: np.ndarray | None = None,
    balance: np.ndarray | None = None,
) -> FlowErrors:
    """The errors under which the direct sampler has the least CRPS, with a fair 90% interval.

    A `model` of None is the glacier model. `velocity` and `balance` are rasters of standard
    deviations, where those are known.
    """
    return calibrate_errors(problem, prior_for(problem, model), sigma, velocity, balance)


def plain_bed(problem: BedProblem, model: Model | None) -> np.ndarray:
    """A draw of the prior alone."""
    with quiet():
        return next(prior_for(problem, model).beds(problem, None, 1, 0))


def prior_for(problem: BedProblem, model: Model | None, search: Search = PRIOR_SEARCH) -> BedPrior:
    """The prior that a public function's `model` stands for. Only they take None for one."""
    if model is not None:
        return GaussianPrior(model, search)
    require(
        problem.ice is not None, "The glacier model needs the ice's outline. Give it, or a model."
    )
    flow = problem.flow
    balance = np.asarray(flow.balance) if np.any(flow.balance) else None
    site = Site(flow.grid, flow.surface, problem.ice, flow.speed, balance, unit=flow.unit)
    without_voids = replace(site, surface=filled(site.grid, site.surface, site.ice))
    return GlacierModel.of(without_voids, np.isfinite(flow.surface))
