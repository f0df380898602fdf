"""Maximises a composite likelihood of kriging errors by Fisher's method of scoring."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ...common.threads import in_threads
from .regression import Regression

# In the parameters, which are logarithms. Judgement: the step of a finite difference, and the
# longest step over which the likelihood is trusted to be quadratic.
_DIFFERENCE_STEP = 0.02
_LONGEST_STEP = 1.5
# Levenberg and Marquardt's shares of the diagonal, tried in turn until a step gains.
_DAMPINGS = (0.0, 0.1, 1.0)


class Parameter(NamedTuple):
    """One parameter's normal prior, with its limits, and the size of its steps if it has any."""

    mean: float
    std: float
    low: float
    high: float
    spacing: float = 0.0


@dataclass(frozen=True)
class Prior:
    """Normal, with limits. A parameter with a `spacing` moves in whole steps of that size."""

    mean: np.ndarray
    std: np.ndarray
    low: np.ndarray
    high: np.ndarray
    spacing: np.ndarray

    @classmethod
    def of(cls, parameters: list[Parameter]) -> Prior:
        return cls(*np.array(parameters, float).T)

    def allowed(self, parameters: np.ndarray) -> np.ndarray:
        on_the_grid = (
            np.round(parameters / np.where(self.spacing > 0, self.spacing, 1)) * self.spacing
        )
        return np.clip(np.where(self.spacing > 0, on_the_grid, parameters), self.low, self.high)

    def cost(self, parameters: np.ndarray) -> float:
        """The negative log prior, ½ Σ ((θ − mean) / std)²."""
        return float(np.sum(((parameters - self.mean) / self.std) ** 2) / 2)


class Problem(Protocol):
    """Prediction errors as a function of parameters. `weight` discounts each, and `tails` is the
    number of degrees of freedom of their distribution."""

    @property
    def weight(self) -> np.ndarray: ...

    @property
    def tails(self) -> float: ...

    def profiled(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, Regression]:
        """The errors and their variances, under the mean that suits these parameters."""

    def under(self, mean: Regression) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """The same as a function, with the mean fixed."""


@dataclass(frozen=True)
class Optimum:
    """`information` is the inverse of the parameters' covariance."""

    parameters: np.ndarray
    cost: float
    mean: Regression
    errors: np.ndarray
    variance: np.ndarray
    information: np.ndarray


def maximise(
    problem: Problem, prior: Prior, start: np.ndarray, rounds: int, enough: float = 0.3
) -> Optimum:
    """The parameters θ of greatest posterior density, by Fisher's method of scoring.

    The cost to minimise is Σ weight · (negative log density of an error), plus the mean's penalty
    and the negative log prior. Each round takes the step θ ← θ + I⁻¹·g, for the score g and the
    information I, and damps it until the cost falls. The search stops after so many `rounds`, or
    when a round gains less than `enough`.
    """

    def evaluated(parameters: np.ndarray) -> Optimum:
        errors, variance, mean = problem.profiled(parameters)
        cost = float(problem.weight @ surprise(errors, variance, problem.tails))
        cost += mean.penalty + prior.cost(parameters)
        return Optimum(parameters, cost, mean, errors, variance, np.diag(prior.std**-2))

    best = evaluated(prior.allowed(start))
    for _ in range(rounds):
        score, information = _score(problem, prior, best)
        previous_cost = best.cost
        best = replace(best, information=information)
        for damping in _DAMPINGS:
            damped = information + damping * np.diag(np.diag(information))
            trial = evaluated(_stepped(prior, best.parameters, score, damped))
            if trial.cost < best.cost:
                best = replace(trial, information=information)
                break
        if previous_cost - best.cost < enough:
            break
    return best


def surprise(errors: np.ndarray, variance: np.ndarray, tails: float) -> np.ndarray:
    """The negative log density of errors e with variance v, less a constant.

    Under Student's distribution with ν `tails` it is ½ (log v + (ν + 1)·log(1 + e² / νv)), and
    under the normal one, which has infinite ν, it is ½ (log v + e² / v).
    """
    squares = errors**2 / variance
    misfit = squares if math.isinf(tails) else (tails + 1) * np.log1p(squares / tails)
    return np.asarray((np.log(variance) + misfit) / 2)


def discount(errors: np.ndarray, variance: np.ndarray, tails: float) -> np.ndarray | float:
    """How much each error counts under heavy tails: (ν + 1) / (ν + e² / v)."""
    return 1.0 if math.isinf(tails) else (tails + 1) / (tails + errors**2 / variance)


def _score(problem: Problem, prior: Prior, at: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """The score g, (parameters,), and the information I, (parameters, parameters).

    With z = e / √v, its discount u, and by finite differences a = ∂e/∂θ / √v and b = ∂log v/∂θ,

        g = Σ weight·(½ b·(u·z² − 1) − a·u·z) − (θ − mean) / std²
        I = (ν + 1) / (ν + 3) · Σ weight·(a·aᵀ + ½ b·bᵀ) + diag(1 / std²)

    The factor for heavy tails is that of Lange et al. (1989).
    """
    steps = np.where(prior.spacing > 0, prior.spacing, _DIFFERENCE_STEP)
    steps = np.where(at.parameters + steps > prior.high, -steps, steps)
    moved = list(in_threads(problem.under(at.mean), list(at.parameters + np.diag(steps))))
    std = np.sqrt(at.variance)
    tails = problem.tails
    weight = problem.weight
    a = np.array([(errors - at.errors) / std for errors, _ in moved]) / steps[:, None]
    b = np.array([np.log(variance / at.variance) for _, variance in moved]) / steps[:, None]
    z = at.errors / std
    discounted = discount(at.errors, at.variance, tails) * z
    score = (b * (discounted * z - 1) / 2 - a * discounted) @ weight
    information = (a * weight) @ a.T + (b * weight) @ b.T / 2
    information *= 1.0 if math.isinf(tails) else (tails + 1) / (tails + 3)
    precision = prior.std**-2
    return score - (at.parameters - prior.mean) * precision, information + np.diag(precision)


def _stepped(
    prior: Prior, start: np.ndarray, score: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """θ + I⁻¹·g, shortened to the longest step.

    Where a limit or a spacing fixes the steps δ of some parameters, the free ones f are solved for
    again, as I_ff⁻¹·(g_f − I_fc·δ).
    """
    step = np.linalg.solve(information, score)
    shortened = _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
    wanted = start + shortened * step
    step = prior.allowed(wanted) - start
    free = prior.allowed(wanted) == wanted
    free_score = shortened * score[free] - information[np.ix_(free, ~free)] @ step[~free]
    step[free] = np.linalg.solve(information[np.ix_(free, free)], free_score)
    return prior.allowed(start + step.clip(-_LONGEST_STEP, _LONGEST_STEP))
