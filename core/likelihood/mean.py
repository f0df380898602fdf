"""A trend and covariates as one regression, fitted under a covariance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..records.covariates import Drift
from ..records.samples import Samples
from ..records.trend import Trend
from ..records.variogram import Variogram
from ..transform.trend import fit_trend, spanned_terms
from .design import Design
from .regression import Regression, regress, shrunk, wide_prior
from .scoring import discount

# A finer smooth trend is fitted beforehand by least squares, and counts as known.
_MOST_BASES = 150


class Mean:
    """`columns` are (samples, k), and `known` is a part of the trend that is not fitted here.

    The columns of one `group` are shrunk alike: the polynomial's, the bases', and each covariate's
    at each of its scales.
    """

    def __init__(
        self, samples: Samples, kind: str, scale: float | None, drift: Drift | None
    ) -> None:
        self.trend = trend = replace(fit_trend(samples, kind, scale), drift=drift)
        terms, bases = len(trend.coefficients), trend.weights.size
        self.fits_bases = bases <= _MOST_BASES
        spanned = spanned_terms(trend, samples) if terms else np.zeros((0, 0))
        if terms:
            # Ordinary kriging takes out the constant.
            spread = trend.terms(samples.x, samples.y) @ spanned
            _, sizes, turn = np.linalg.svd(spread - spread.mean(axis=0), full_matrices=False)
            spanned = spanned @ turn[:-1].T * math.sqrt(len(samples)) / np.maximum(sizes[:-1], 1e-9)
        fitted, effects = bases * self.fits_bases, 0 if drift is None else len(drift.owner)
        self.group = np.array([0] * spanned.shape[1] + [1] * fitted + [*range(2, 2 + effects)], int)
        # From the regression's coefficients to those of the trend's own columns.
        self.placing = np.zeros((terms + bases + effects, len(self.group)))
        self.placing[:terms, : spanned.shape[1]] = spanned
        own = [*range(terms, terms + fitted), *range(terms + bases, terms + bases + effects)]
        self.placing[own, spanned.shape[1] :] = np.eye(len(own))
        self.columns = trend.combined(samples.x, samples.y, self.placing)
        self.samples = samples
        self.known = self._trend(np.zeros(len(self.group)))(samples.x, samples.y)

    def __len__(self) -> int:
        return len(self.group)

    def least_squares_residuals(self) -> np.ndarray:
        left = self.samples.values - self.known
        left, columns = left - left.mean(), self.columns - self.columns.mean(axis=0)
        if len(self):
            gram = columns.T @ columns
            left -= columns @ np.linalg.solve(
                gram + 1e-9 * len(left) * np.eye(len(self)), columns.T @ left
            )
        return np.asarray(left)

    def fitted(self, found: Regression, with_doubt: bool = True) -> Trend:
        """The trend, which leaves residuals with a mean of zero."""
        trend = self._trend(found.coefficients)
        level = np.mean(self.samples.values - self.known - self.columns @ found.coefficients)
        if len(trend.coefficients):
            trend = replace(
                trend, coefficients=trend.coefficients + level * np.eye(len(trend.coefficients))[0]
            )
        if not (len(self) and with_doubt):
            return trend
        root = found.root[:, (found.root**2).sum(axis=0) > 1e-5 * (found.root**2).sum() / len(self)]
        centre = self.columns.mean(axis=0) @ root
        return replace(trend, doubt=np.vstack([self.placing @ root, -centre]))

    def _trend(self, coefficients: np.ndarray) -> Trend:
        trend, own = self.trend, self.placing @ coefficients
        terms, bases = len(trend.coefficients), trend.weights.size
        weights = own[terms : terms + bases].reshape(trend.weights.shape)
        return replace(
            trend,
            coefficients=own[:terms],
            weights=weights if self.fits_bases else trend.weights,
            effects=None if trend.drift is None else own[terms + bases :],
        )


@dataclass(frozen=True)
class Errors:
    """A design's errors as a function of a variogram's parameters; a `scoring.Problem`."""

    design: Design
    data: Samples
    columns: np.ndarray
    group: np.ndarray
    variogram: Callable[[np.ndarray], Variogram]
    weight: np.ndarray
    tails: float
    shrink: bool = True

    def profiled(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, Regression]:
        return self.regressed(self.variogram(parameters), wide=True)

    def regressed(
        self, variogram: Variogram, wide: bool = False
    ) -> tuple[np.ndarray, np.ndarray, Regression]:
        """With `wide`, the priors do not depend on the variogram, so costs can be compared."""
        design, values = self.design, self.data.values
        weights, variance = design.solve(variogram, design.points(self.data.error))
        errors, std = design.errors(weights, values), np.sqrt(variance)
        columns = design.errors(weights, self.columns)
        scaled, size = (columns / std[:, None], errors / std), float(values.var()) or variogram.sill
        weight = self.weight
        for _ in range(1 if math.isinf(self.tails) or not len(self.group) else 3):
            if self.shrink and not wide:
                found = shrunk(*scaled, self.group, size, weight)
            else:
                prior = wide_prior(len(self.group), size, not self.shrink)
                found = regress(*scaled, np.where(self.group == 1, size / 4, prior), weight)
            left = errors - columns @ found.coefficients
            weight = self.weight * discount(left, variance, self.tails)
        return left, variance, found

    def root(self, variogram: Variogram, prior: np.ndarray) -> np.ndarray:
        """That of the coefficients' covariance under a prior."""
        weights, variance = self.design.solve(variogram, self.design.points(self.data.error))
        columns = self.design.errors(weights, self.columns) / np.sqrt(variance)[:, None]
        return regress(columns, 0 * variance, prior, self.weight).root

    def under(self, mean: Regression) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        design, points = self.design, self.design.points(self.data.error)
        values = self.data.values - self.columns @ mean.coefficients
        own, near = values[design.target], values[design.neighbours]

        def errors(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weights, variance = design.solve(self.variogram(parameters), points)
            return own - np.einsum("tk,tk->t", weights, near), variance

        return errors
