"""The residual of mass conservation as a linear function of the bed, with its standard deviation.

An error of the velocity leaves a residual in proportion to the thickness H, so the easiest way to
conserve mass would be to have no ice. The residual r therefore counts per metre of ice. The ratio
r / H is linearised about a reference thickness H*, whose own residual is r*:

    H* · r / H ≈ r + w · (r* / H*) · (bed − bed*)

w is the share of the residual's noise that lies in the flux, and not in the mass balance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..records.problem import BedProblem, FlowErrors
from .errors import mean_residual, possible_thickness, white_noise
from .weighting import share_from_the_flux


@dataclass(frozen=True)
class LinearResiduals:
    """r = `by_bed` · bed + `constant` in m/a, in the region's flat `cells` that have a residual.

    For the true bed, r has white noise of `std` m/a. `thickness` is the raster of H* in metres.
    """

    cells: np.ndarray
    by_bed: sparse.csr_matrix
    constant: np.ndarray
    std: np.ndarray
    thickness: np.ndarray

    def of(self, bed: np.ndarray) -> np.ndarray:
        """(cells,) r for a raster of the bed."""
        return np.asarray(self.by_bed @ np.nan_to_num(bed).ravel() + self.constant)


def residual_sigma(problem: BedProblem, sigma: np.ndarray | float, growth: float) -> np.ndarray:
    """A raster of √(`sigma`² + (`growth` · speed)²), in m/a."""
    return np.hypot(sigma, growth * np.nan_to_num(problem.flow.speed))


def linear_residuals(
    problem: BedProblem,
    thickness: np.ndarray,
    sigma: np.ndarray | float,
    errors: FlowErrors | None,
) -> LinearResiduals:
    """r = r* + A·(b − b*) + w·(r* − r̄) / H* · (b − b*) − r̄, as a linear function of the bed b.

    H* is the thickness that the `errors` hold, or else the prior's `thickness`. b* is its bed, r*
    its residual, and A the residual's derivative by the bed. r̄ is the mean residual of the true
    bed, and w the share of the noise that lies in the flux.

    If the flow has no errors, r is the plain residual, with the standard deviation `sigma`.
    """
    grid = problem.grid
    flow = problem.flow
    cells, by_bed, constant = flow.linear_form(problem.conserved)
    std = problem.sigma(sigma, cells)
    if errors is not None and errors.thickness is not None:
        thickness = errors.thickness
    thickness = np.nan_to_num(thickness).clip(0)
    if errors is None or not (errors.size or errors.noise):
        return LinearResiduals(
            cells=cells, by_bed=by_bed, constant=constant, std=std, thickness=thickness
        )

    reference_bed = np.nan_to_num(flow.surface - thickness).ravel()
    reference_residual = by_bed @ reference_bed + constant
    balance = np.asarray(flow.balance).take(cells)
    share = share_from_the_flux(grid, cells, reference_residual, balance)
    bias = mean_residual(balance)
    per_metre = share * (reference_residual - bias) / possible_thickness(thickness, cells)
    in_own_cell = sparse.csr_matrix((per_metre, (np.arange(len(cells)), cells)), by_bed.shape)
    return LinearResiduals(
        cells=cells,
        by_bed=by_bed + in_own_cell,
        constant=constant - bias - per_metre * reference_bed[cells],
        std=np.hypot(std, white_noise(problem, cells, thickness, errors.noise)),
        thickness=thickness,
    )
