"""Bayesian linear regression for the mean's coefficients, with automatic relevance determination.

The rows are prediction errors that have been scaled to variance 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Judgement. Prior variances in units of the data's: where shrinkage starts, its lower
# limit, and what stands for no prior at all.
_WIDE = 25.0
_NARROWEST = 1e-6
_FLAT = 1e10
# Judgement: a lone coefficient vanishes unless its square is this many times its variance.
_EVIDENCE_NEEDED = 3.0
_MAX_ROUNDS = 30
_RELATIVE_TOLERANCE = 0.05
# What keeps a group with no determined coefficient from dividing by zero.
_TINY = 1e-9


@dataclass(frozen=True)
class Regression:
    """`root`·`root`ᵀ is the coefficients' covariance, and `prior` has their prior variances."""

    coefficients: np.ndarray
    root: np.ndarray
    prior: np.ndarray
    penalty: float


def regress(
    columns: np.ndarray, errors: np.ndarray, prior: np.ndarray, weight: np.ndarray | float = 1.0
) -> Regression:
    """The posterior of β in e = Xβ + noise, for (rows, k) columns X and β ~ N(0, diag(prior)).

    With G = XᵀWX for the rows' weights W, its covariance is C = (diag(prior)⁻¹ + G)⁻¹ and its mean
    C·XᵀWe. The `penalty` is what β adds to the negative log marginal likelihood:
    ½ Σ β² / prior + ½ log det(I + diag(prior)·G).
    """
    weighted = columns.T * weight
    precision = weighted @ columns
    information = weighted @ errors
    prior_std = np.sqrt(prior)
    eigenvalues, eigenvectors = np.linalg.eigh(precision * prior_std * prior_std[:, None])
    eigenvalues = eigenvalues.clip(0)
    root = prior_std[:, None] * eigenvectors / np.sqrt(1 + eigenvalues)
    coefficients = root @ (root.T @ information)
    penalty = (np.sum(coefficients**2 / prior) + np.log1p(eigenvalues).sum()) / 2
    return Regression(coefficients=coefficients, root=root, prior=prior, penalty=float(penalty))


def wide_prior(count: int, variance: float, flat: bool = False) -> np.ndarray:
    return np.full(count, variance * (_FLAT if flat else _WIDE))


def shrunk(
    columns: np.ndarray,
    errors: np.ndarray,
    group: np.ndarray,
    variance: float,
    weight: np.ndarray | float = 1.0,
) -> Regression:
    """`regress`, with the prior for each `group` of columns that the data speak for (MacKay 1992).

    A group's prior variance is iterated as Σβ² / (c·γ). There γ = Σ(1 − C_kk / prior) counts its
    well determined coefficients, and c is the evidence needed. So a useless group's prior narrows
    until it does nothing. `variance` is the data's.
    """
    fitted = regress(columns, errors, wide_prior(len(group), variance), weight)
    for _ in range(_MAX_ROUNDS if len(group) else 0):
        determined = np.bincount(group, 1 - (fitted.root**2).sum(axis=1) / fitted.prior)
        squares = np.bincount(group, fitted.coefficients**2)
        prior = squares / np.maximum(_EVIDENCE_NEEDED * determined, _TINY)
        prior = np.clip(prior, _NARROWEST * variance, _WIDE * variance)[group]
        if np.allclose(prior, fitted.prior, rtol=_RELATIVE_TOLERANCE, atol=0):
            break
        fitted = regress(columns, errors, prior, weight)
    return fitted
