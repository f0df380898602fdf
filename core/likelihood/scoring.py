"""Maximises a composite likelihood of kriging errors by Fisher's method of scoring."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..common.threads import in_threads
from .regression import Regression

_NUDGE, _LONGEST_STEP = 0.02, 1.5


@dataclass(frozen=True)
class Prior:
    """Normal, with limits. A parameter with a `rung` moves in whole steps of that size."""

    mean: np.ndarray
    std: np.ndarray
    low: np.ndarray
    high: np.ndarray
    rung: np.ndarray

    @classmethod
    def of(cls, rows: list[tuple[float, float, float, float, float]]) -> Prior:
        return cls(*np.array(rows, float).T)

    def allowed(self, parameters: np.ndarray) -> np.ndarray:
        rungs = np.round(parameters / np.where(self.rung > 0, self.rung, 1)) * self.rung
        return np.clip(np.where(self.rung > 0, rungs, parameters), self.low, self.high)

    def cost(self, parameters: np.ndarray) -> float:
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
        """The same as a function, with the mean held."""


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
    """Stops after so many rounds, or once one gains less than `enough` in log likelihood."""

    def at(parameters: np.ndarray) -> Optimum:
        errors, variance, mean = problem.profiled(parameters)
        cost = float(problem.weight @ surprise(errors, variance, problem.tails))
        cost += mean.penalty + prior.cost(parameters)
        return Optimum(parameters, cost, mean, errors, variance, np.diag(prior.std**-2))

    best = at(prior.allowed(start))
    for _ in range(rounds):
        slope, information = _score(problem, prior, best)
        best, before = replace(best, information=information), best.cost
        for damping in (0.0, 0.1, 1.0):
            damped = information + damping * np.diag(np.diag(information))
            trial = at(_stepped(prior, best.parameters, slope, damped))
            if trial.cost < best.cost:
                best = replace(trial, information=information)
                break
        if before - best.cost < enough:
            break
    return best


def surprise(errors: np.ndarray, variance: np.ndarray, tails: float) -> np.ndarray:
    """The negative log density, less a constant, under Student's distribution or the normal one."""
    squares = errors**2 / variance
    misfit = squares if math.isinf(tails) else (tails + 1) * np.log1p(squares / tails)
    return np.asarray((np.log(variance) + misfit) / 2)


def discount(errors: np.ndarray, variance: np.ndarray, tails: float) -> np.ndarray | float:
    """How much each error counts under heavy tails."""
    return 1.0 if math.isinf(tails) else (tails + 1) / (tails + errors**2 / variance)


def _score(problem: Problem, prior: Prior, at: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """The slope of the log posterior and its expected curvature, by differences."""
    nudges = np.where(prior.rung > 0, prior.rung, _NUDGE)
    nudges = np.where(at.parameters + nudges > prior.high, -nudges, nudges)
    moved = list(in_threads(problem.under(at.mean), list(at.parameters + np.diag(nudges))))
    std, tails = np.sqrt(at.variance), problem.tails
    shift = np.array([(errors - at.errors) / std for errors, _ in moved]) / nudges[:, None]
    growth = np.array([np.log(variance / at.variance) for _, variance in moved]) / nudges[:, None]
    scaled = at.errors / std
    pull = discount(at.errors, at.variance, tails) * scaled
    slope = (growth * (pull * scaled - 1) / 2 - shift * pull) @ problem.weight
    information = (shift * problem.weight) @ shift.T + (growth * problem.weight) @ growth.T / 2
    information *= 1.0 if math.isinf(tails) else (tails + 1) / (tails + 3)
    precision = prior.std**-2
    return slope - (at.parameters - prior.mean) * precision, information + np.diag(precision)


def _stepped(
    prior: Prior, start: np.ndarray, slope: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """Newton's step. What a limit or a rung does to one parameter, the others allow for."""
    step = np.linalg.solve(curvature, slope)
    shortened = min(1.0, _LONGEST_STEP / max(np.abs(step).max(), 1e-9))
    wanted = start + shortened * step
    step, free = prior.allowed(wanted) - start, prior.allowed(wanted) == wanted
    rest = shortened * slope[free] - curvature[np.ix_(free, ~free)] @ step[~free]
    step[free] = np.linalg.solve(curvature[np.ix_(free, free)], rest)
    return prior.allowed(start + step.clip(-_LONGEST_STEP, _LONGEST_STEP))
