"""A trend and covariates as one regression, fitted by generalised least squares."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...records.covariates import Drift
from ...records.samples import Samples
from ...records.trend import Trend
from ...records.variogram import Variogram
from ...transform.trend import fit_trend, spanned_terms
from .design import Design
from .regression import Regression, regress, shrunk, wide_prior
from .scoring import discount

# Judgement: a finer smooth trend is fitted beforehand by least squares, and counts as known.
_MAX_BASES = 150
# The groups of columns. Each covariate at each of its scales is a further one.
_POLYNOMIAL = 0
_BASES = 1
_FIRST_COVARIATE = 2
# Judgement: the prior variance of a smooth basis's weight, as a share of the data's.
_BASIS_VARIANCE = 0.25
# Modes of the trend's uncertainty are dropped below this share of their mean variance.
_MIN_MODE = 1e-5
# Rounds of iteratively reweighted least squares under heavy tails.
_REWEIGHTINGS = 3
# A polynomial's terms are set up from no more samples than this, and then fitted to all.
_MAX_FOR_TERMS = 1_000_000
# What keeps collinear columns from dividing by zero.
_TINY = 1e-9


@dataclass(frozen=True)
class Mean:
    """`columns` are (samples, k), and `known` is a part of the trend that is not fitted here.

    The columns of one `group` are shrunk alike: the polynomial's, the bases', and each covariate's
    at each of its scales. `placing` turns their coefficients into those of the `trend`.
    """

    samples: Samples
    trend: Trend
    columns: np.ndarray
    group: np.ndarray
    placing: np.ndarray

    @classmethod
    def of(cls, samples: Samples, kind: str, scale: float | None, drift: Drift | None) -> Mean:
        """The design matrix of a trend of this `kind` and of any covariates, at the samples."""
        step = 1 + len(samples) // _MAX_FOR_TERMS if kind in ("linear", "quadratic") else 1
        thinned = samples[::step]
        trend = replace(fit_trend(thinned, kind, scale), drift=drift)
        group, placing = _layout(trend, thinned)
        columns = trend.combined(samples.x, samples.y, placing)
        return cls(samples=samples, trend=trend, columns=columns, group=group, placing=placing)

    @cached_property
    def known(self) -> np.ndarray:
        """(samples,) the trend with all fitted coefficients at zero."""
        return self._trend(np.zeros(len(self)))(self.samples.x, self.samples.y)

    def __len__(self) -> int:
        return len(self.group)

    def least_squares_residuals(self) -> np.ndarray:
        """y − X(XᵀX)⁻¹Xᵀy, with both centred, and a slight ridge for collinear columns."""
        residuals = self.samples.values - self.known
        residuals = residuals - residuals.mean()
        columns = self.columns - self.columns.mean(axis=0)
        if len(self):
            ridge = _TINY * len(residuals) * np.eye(len(self))
            residuals -= columns @ np.linalg.solve(
                columns.T @ columns + ridge, columns.T @ residuals
            )
        return np.asarray(residuals)

    def fitted(self, regression: Regression, with_uncertainty: bool = True) -> Trend:
        """The trend with these coefficients, shifted so that its residuals have a mean of zero.

        The modes of its uncertainty are the columns of the regression's covariance root, each
        centred over the samples. Negligible modes are left out.
        """
        trend = self._trend(regression.coefficients)
        level = np.mean(self.samples.values - self.known - self.columns @ regression.coefficients)
        if len(trend.coefficients):
            trend = replace(
                trend, coefficients=trend.coefficients + level * np.eye(len(trend.coefficients))[0]
            )
        if not (len(self) and with_uncertainty):
            return trend
        variances = (regression.root**2).sum(axis=0)
        root = regression.root[:, variances > _MIN_MODE * variances.mean()]
        centre = self.columns.mean(axis=0) @ root
        return replace(trend, doubt=np.vstack([self.placing @ root, -centre]))

    def _trend(self, coefficients: np.ndarray) -> Trend:
        """The trend with these regression coefficients.

        `placing` maps them to the polynomial's terms, the radial bases and the covariates, in that
        order.
        """
        trend = self.trend
        placed = self.placing @ coefficients
        terms = len(trend.coefficients)
        bases = trend.weights.size
        weights = placed[terms : terms + bases].reshape(trend.weights.shape)
        return replace(
            trend,
            coefficients=placed[:terms],
            weights=weights if _fits_bases(trend) else trend.weights,
            effects=None if trend.drift is None else placed[terms + bases :],
        )


def _fits_bases(trend: Trend) -> bool:
    return trend.weights.size <= _MAX_BASES


def _layout(trend: Trend, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Each fitted coefficient's group, and the matrix that turns them into those of the trend.

    The trend's own columns are its polynomial terms, its basis functions and its covariates.
    """
    terms = len(trend.coefficients)
    bases = trend.weights.size
    effects = 0 if trend.drift is None else len(trend.drift.owner)
    polynomial = _orthonormal_terms(trend, samples)
    free_terms = polynomial.shape[1]
    free_bases = bases if _fits_bases(trend) else 0
    of_covariates = range(_FIRST_COVARIATE, _FIRST_COVARIATE + effects)
    group = np.array([*[_POLYNOMIAL] * free_terms, *[_BASES] * free_bases, *of_covariates], int)
    placing = np.zeros((terms + bases + effects, len(group)))
    placing[:terms, :free_terms] = polynomial
    rows = [*range(terms, terms + free_bases), *range(terms + bases, terms + bases + effects)]
    placing[rows, free_terms:] = np.eye(len(rows))
    return group, placing


def _orthonormal_terms(trend: Trend, samples: Samples) -> np.ndarray:
    """(terms, k) mixtures of the polynomial's terms: uncorrelated, with variance 1 at the samples.

    The constant is left out, since ordinary kriging takes it out.
    """
    if not len(trend.coefficients):
        return np.zeros((0, 0))
    spanned = spanned_terms(trend, samples)
    columns = trend.terms(samples.x, samples.y) @ spanned
    _, singular, rotation = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return np.asarray(
        spanned @ rotation[:-1].T * math.sqrt(len(samples)) / np.maximum(singular[:-1], _TINY)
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
        """Generalised least squares: the residual kriging errors, their variances, and the fit.

        The values and the columns go through the same kriging predictions, and their errors are
        divided by √variance. That makes them independent, so ordinary regression applies. Under
        heavy tails, the rows are reweighted a few times. With `wide`, the coefficients' priors do
        not depend on the variogram, so that the costs of different variograms can be compared.
        """
        design = self.design
        values = self.data.values
        weights, variance = design.solve(variogram, design.points(self.data.error))
        errors = design.errors(weights, values)
        std = np.sqrt(variance)
        columns = design.errors(weights, self.columns)
        scaled = (columns / std[:, None], errors / std)
        data_variance = float(values.var()) or variogram.sill
        weight = self.weight
        for _ in range(1 if math.isinf(self.tails) or not len(self.group) else _REWEIGHTINGS):
            if self.shrink and not wide:
                regression = shrunk(*scaled, self.group, data_variance, weight)
            else:
                prior = wide_prior(len(self.group), data_variance, not self.shrink)
                regression = regress(
                    *scaled,
                    np.where(self.group == _BASES, data_variance * _BASIS_VARIANCE, prior),
                    weight,
                )
            residuals = errors - columns @ regression.coefficients
            weight = self.weight * discount(residuals, variance, self.tails)
        return residuals, variance, regression

    def root(self, variogram: Variogram, prior: np.ndarray) -> np.ndarray:
        """The root of the coefficients' covariance under these `prior` variances."""
        weights, variance = self.design.solve(variogram, self.design.points(self.data.error))
        columns = self.design.errors(weights, self.columns) / np.sqrt(variance)[:, None]
        return regress(columns, 0 * variance, prior, self.weight).root

    def under(self, mean: Regression) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """A function from variogram parameters to each target's kriging error and variance.

        With the residuals r = z − Xβ of this mean, the error at a target is r₀ − Σ λᵢ rᵢ.
        """
        design = self.design
        points = self.design.points(self.data.error)
        values = self.data.values - self.columns @ mean.coefficients
        at_targets = values[design.target]
        at_neighbours = values[design.neighbours]

        def errors(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weights, variance = design.solve(self.variogram(parameters), points)
            return at_targets - np.einsum("tk,tk->t", weights, at_neighbours), variance

        return errors
