"""Mass conservation for one body of the glacier model, by randomise-then-optimise.

A draw of the prior is moved to the nearest z whose residual of mass conservation equals a random
target (Bardsley et al. 2014). Thickness is not linear in z, so this takes Gauss-Newton steps.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import binary_dilation

from ...common.threads import in_threads
from ...compute.simd import aligned_zeros
from ...compute.streams import stream
from ...conservation.conditions import Conditions, LinearPrior
from ...records.glacier import MARGIN
from ...records.problem import BedProblem, FlowErrors, RadarError
from ...simulation.canvas import runs
from ...simulation.engine import LANES
from ...simulation.walk import combine_modes
from .draws import BodyDraws
from .shape import Shape

# Judgement: the number of Gauss-Newton steps, and the damping of all but the first.
_ROUNDS = 3
_DAMPING = 0.7
# Judgement: the minimum step in z over which the derivative of thickness is taken.
_MIN_STEP = 0.01
# Judgement: the share of the radar's estimated error that all picks on a body have in common.
# Errors persist along a line, and echoes from off nadir are mostly too shallow.
_COMMON_SHARE = 0.1


def conserved_thickness(
    draws: BodyDraws, problem: BedProblem, sigma: np.ndarray | float, errors: FlowErrors | None
) -> np.ndarray:
    """(count, cells) thickness H in metres, conditioned on mass conservation.

    The residual ∇·(H·u) − (mass balance − ∂H/∂t) is as small as the tolerance `sigma` and the
    `errors` of the flow allow. The problem is on the site's grid, and the draws must be planned for
    all the body's cells.
    """
    shape = draws.body.shape
    problem = _problem_on(shape, problem)
    if not problem.has_residuals:
        return draws.thickness()
    if np.ndim(sigma):
        sigma = np.asarray(sigma)[shape.window]
    errors = errors and errors.on(shape.window)
    conditions = Conditions.of(problem, linearised(draws), sigma, errors)
    conserve = partial(_gauss_newton, draws, conditions)
    thickness = np.concatenate(list(in_threads(conserve, runs(draws.walk.group, LANES))))
    if errors is not None and errors.radar is not None:
        thickness *= _common_radar_factor(draws, errors.radar)
    return thickness


def _common_radar_factor(draws: BodyDraws, error: RadarError) -> np.ndarray:
    """(count, 1) 1 + ξ · 0.1 · mean σ / mean H, for a standard normal ξ, over the body's radar.

    The beds are conditioned as if the errors σ of the picks were independent, so those errors
    would average out in a volume. This factor restores the part that the picks have in common.
    """
    body = draws.body
    radar = body.fitted
    if not len(radar.at):
        return np.ones((1, 1), np.float32)
    std = np.nanmean(error.std.take(body.shape.cells[radar.at]))
    thickness = radar.link[radar.at].thickness(radar.data.values).mean()
    normal = stream(draws.walk.seed, "glacier", 3, body.number).standard_normal(
        len(draws.walk.group)
    )
    return np.asarray(1 + normal[:, None] * _COMMON_SHARE * std / thickness, np.float32)


def linearised(draws: BodyDraws) -> LinearPrior:
    """The body's prior, made linear in its Gaussian variable z.

    The bed's derivative by z is the mean over some draws of −(H(z + σ) − H(z − σ)) / 2σ, where σ is
    the standard deviation of z. The modes are what each random component of the coefficients β adds
    to z, minus the kriging of that effect from the radar.
    """
    shape = draws.body.shape
    order = draws.walk.order
    variable = draws.variable(range(LANES))
    std = variable.std(axis=0).clip(_MIN_STEP)
    thinner, expected, thicker = (
        draws.link.thickness(variable + k * std).mean(axis=0) for k in (-1, 0, 1)
    )
    root = np.hstack([draws.coefficients.individual, draws.coefficients.regional])
    modes = (draws.features @ root).T - draws.walk.expected((draws.at_radar @ root).T)
    return LinearPrior(
        walk=draws.walk,
        sensitivity=((thinner - thicker) / (2 * std))[order],
        modes=modes[:, order],
        thickness=shape.grid.scatter(shape.cells, expected),
    )


def _problem_on(shape: Shape, problem: BedProblem) -> BedProblem:
    """On a body's window. Beyond a divide or a front, an unknown amount of ice goes on."""
    region = problem.region[shape.window] & shape.grid.mask_of(shape.cells)
    return replace(problem.on(shape.window), region=region & ~binary_dilation(shape.edges > MARGIN))


def _gauss_newton(draws: BodyDraws, conditions: Conditions, numbers: range) -> np.ndarray:
    """z ← z + L·Δξ + Mᵀ·Δγ, for the smallest Δξ and Δγ that remove the misfit of the residual.

    L draws the field from its noise ξ, and M holds the modes of the coefficients γ. All steps use
    the derivative that the prior has on average. `linear` is the residual as that linear model has
    it so far, and each further step corrects a share of its difference from the `actual` one.
    """
    walk = draws.walk
    prior = conditions.prior
    in_cell_order = walk.points - conditions.known
    sensitivity = prior.sensitivity[in_cell_order]
    modes = prior.modes[:, in_cell_order]
    expected = prior.thickness.take(draws.body.shape.cells).astype(np.float32)
    at_the_radar = np.zeros((len(numbers), conditions.known))

    def residuals(thickness: np.ndarray) -> np.ndarray:
        return conditions.residuals((expected - thickness).T[walk.order])

    variable = draws.variable(numbers)
    thickness = draws.link.thickness(variable)
    linear = actual = residuals(thickness)
    misfit = conditions.targets(numbers) - actual
    for _ in range(_ROUNDS):
        noise_change = aligned_zeros((len(walk.order), LANES), np.float32)
        mode_change = conditions.correct(misfit, noise_change)
        if mode_change is None:
            break
        step = walk.along_the_plan(at_the_radar, noise_change.T[: len(numbers)])
        step += combine_modes(mode_change.T[: len(numbers)], modes)
        linear = linear + residuals(thickness - sensitivity * step) - actual
        variable += step
        thickness = draws.link.thickness(variable)
        actual = residuals(thickness)
        misfit = _DAMPING * (linear - actual)
        linear = linear - misfit
    return thickness
