"""The library's mass-conserving beds, under a Gaussian model or under that of glaciers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..common.feedback import log, quiet, require
from ..conservation.estimation import calibrate_errors
from ..conservation.gaussian import GaussianPrior
from ..conservation.prior import BedPrior
from ..conservation.reference import with_reference
from ..conservation.weighting import block_for
from ..fitting.model import fit_model
from ..records.glacier import Site
from ..records.kriging import Search
from ..records.model import Model
from ..records.problem import PRIOR_SEARCH, BedProblem, FlowErrors
from .mountain.glaciers import GlacierModel
from .sheet.ice_sheet import IceSheetModel
from .site.voids import filled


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
    which the residual would not be linear. A `model` of None is that of `glacier_bed`: the
    glacier model for a problem with `ice`, and else the ice sheet model. `errors` adds those of the
    flow to the residuals, and any estimated one to the radar.
    """
    require(realizations >= 1, f"{realizations} realizations were asked for. Give one or more.")
    prior = prior_for(problem, model, search)
    if errors is not None:
        errors = _brought_up_to_date(problem, prior, sigma, errors)
    return prior.beds(problem, (sigma, errors), realizations, seed)


def _brought_up_to_date(
    problem: BedProblem, prior: BedPrior, sigma: np.ndarray | float, errors: FlowErrors
) -> FlowErrors:
    """The errors, with a reference thickness found anew if it is missing or of another grid."""
    if errors.spread != 1 or errors.unseen or errors.level_only:
        log.warning(
            "The errors' `spread`, `unseen` and `level_only` have no effect any more. Estimate the "
            "errors again with `estimate_errors`."
        )
    is_of_another_grid = (
        errors.thickness is not None and errors.thickness.shape != problem.grid.shape
    )
    if is_of_another_grid or (errors.radar is not None and errors.thickness is None):
        return with_reference(problem, prior, sigma, errors)
    return errors


def estimate_errors(
    problem: BedProblem,
    model: Model | None,
    sigma: float,
    velocity: np.ndarray | None = None,
    balance: np.ndarray | None = None,
    *,
    radar_error: bool = False,
) -> FlowErrors:
    """The tightest errors of the flow that withheld radar does not reject.

    A `model` of None is that of `glacier_bed`. `velocity` and `balance` are rasters of standard
    deviations, where those are known. With `radar_error`, the radar's error is estimated too, and
    adds to any that it has. That lets the beds conserve mass much more closely.
    """
    block = 1 if radar_error else block_for(problem)
    stated = FlowErrors(velocity=velocity, balance=balance, block=block)
    return calibrate_errors(problem, prior_for(problem, model), sigma, stated, radar_error)


def plain_bed(problem: BedProblem, model: Model | None) -> np.ndarray:
    """A draw of the prior alone."""
    with quiet():
        return next(prior_for(problem, model).beds(problem, None, 1, 0))


def prior_for(problem: BedProblem, model: Model | None, search: Search = PRIOR_SEARCH) -> BedPrior:
    """The prior that a public function's `model` stands for. Only they take None for one."""
    if model is not None:
        return GaussianPrior(model, search)
    site = _site_of(problem)
    if problem.ice is None:
        return replace(IceSheetModel.of(site), search=search)
    return GlacierModel.of(site, np.isfinite(problem.flow.surface))


def default_model(problem: BedProblem) -> Model:
    """The Gaussian model for a problem. Without outlines or covariates, it is the ice sheet's."""
    with quiet():
        if problem.ice is None and problem.covariates is None:
            return IceSheetModel.of(_site_of(problem)).fit(problem.radar)
        return fit_model(problem.known, normal_score=False, covariates=problem.covariates)


def _site_of(problem: BedProblem) -> Site:
    """With the voids of the surface filled."""
    flow = problem.flow
    balance = np.asarray(flow.balance) if np.any(flow.balance) else None
    site = Site(
        grid=flow.grid,
        surface=flow.surface,
        outlines=problem.ice,
        speed=flow.speed,
        balance=balance,
        unit=flow.unit,
    )
    return replace(site, surface=filled(site.grid, site.surface, site.ice))
