"""Finds the reference thickness, on which the errors of the flux and of the radar depend.

Both errors are functions of the true thickness, which is not known. So they are computed from the
posterior mean, and the posterior is found again: iteratively reweighted least squares.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_dilation

from ..common.feedback import quiet, stage
from ..records.problem import BedProblem, FlowErrors, Tolerance
from .prior import BedPrior, TrialSampler
from .radar_error import radar_error_for, reweighted_radar_error

# In cells: differences reach one cell beyond the region, and slopes there reach one more.
_RIM = 2
# Judgement: the passes, as multiples of the final noise. A loose one finds the trough cheaply.
_PASSES = 3.0, 1.0


def with_reference(
    problem: BedProblem, prior: BedPrior, sigma: np.ndarray | float, errors: FlowErrors
) -> FlowErrors:
    """The errors with the reference thickness that all the radar gives. Their constants stay."""
    with quiet():
        posterior = Reweighting(problem, prior, np.ones(problem.grid.shape, bool))
        errors = posterior.first_errors(errors)
    for done, looseness in enumerate(_PASSES):
        with stage(done / len(_PASSES), (done + 1) / len(_PASSES)), quiet():
            draws = posterior.draws((sigma, replace(errors, noise=looseness * errors.noise)))
        errors = posterior.next_errors(errors, draws, fits_constants=False)
    return errors


class Reweighting:
    """Draws of thickness in the flat `cells` of a region and its rim, and the errors they imply.

    The reference thickness is found for an `area`, a raster that includes the region.
    """

    def __init__(self, problem: BedProblem, prior: BedPrior, area: np.ndarray) -> None:
        has_surface = np.isfinite(problem.flow.surface)
        with_rim = binary_dilation(problem.region, iterations=_RIM)
        self.problem = problem
        self.prior = prior
        self.cells = np.flatnonzero(with_rim & has_surface)
        self._area = np.flatnonzero((area | with_rim) & has_surface)

    @cached_property
    def _sampler(self) -> TrialSampler:
        return self.prior.sampler(self.problem)

    @cached_property
    def _prior_draws(self) -> np.ndarray:
        return self._sampler(self._area, None)

    def draws(self, tolerance: Tolerance | None) -> np.ndarray:
        """(realizations, cells) metres, which conserve mass to any `tolerance`."""
        if tolerance is None:
            return self._prior_draws[:, np.searchsorted(self._area, self.cells)]
        return self._sampler(self.cells, tolerance)

    def first_errors(self, errors: FlowErrors) -> FlowErrors:
        """The errors for the prior's mean thickness."""
        thickness = self.problem.grid.scatter(self._area, self._prior_draws.mean(axis=0))
        radar = errors.radar and radar_error_for(self.problem, thickness, errors.radar.constants)
        return replace(errors, thickness=thickness, prior_thickness=thickness, radar=radar)

    def next_errors(
        self, errors: FlowErrors, draws: np.ndarray, fits_constants: bool
    ) -> FlowErrors:
        """The errors for the mean of `draws` that were made under them."""
        thickness = np.array(errors.thickness)
        thickness.flat[self.cells] = draws.mean(axis=0)
        radar = errors.radar and reweighted_radar_error(
            self.problem, errors.radar, thickness, self.cells, draws, fits_constants
        )
        return replace(errors, thickness=thickness, radar=radar)
