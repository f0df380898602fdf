"""The coefficients of the mean, from prediction errors that have been scaled to variance 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Prior variances, in units of the data's: where shrinkage starts, the least it ends at, and none.
_WIDE, _NARROWEST, _FLAT = 25.0, 1e-6, 1e10
# A lone coefficient vanishes unless its square is this many times its variance.
_PROOF = 3.0
_ROUNDS = 30


@dataclass(frozen=True)
class Regression:
    """`root` times its transpose is their covariance, and `penalty` the cost of their prior."""

    coefficients: np.ndarray
    root: np.ndarray
    prior: np.ndarray
    penalty: float


def regress(
    columns: np.ndarray, errors: np.ndarray, prior: np.ndarray, weight: np.ndarray | float = 1.0
) -> Regression:
    """Under independent normal priors with these variances. `weight` discounts rows."""
    gram, along = (columns.T * weight) @ columns, (columns.T * weight) @ errors
    scale = np.sqrt(prior)
    sizes, axes = np.linalg.eigh(gram * scale * scale[:, None])
    root = scale[:, None] * axes / np.sqrt(1 + sizes.clip(0))
    coefficients = root @ (root.T @ along)
    penalty = (np.sum(coefficients**2 / prior) + np.log1p(sizes.clip(0)).sum()) / 2
    return Regression(coefficients, root, prior, float(penalty))


def wide_prior(count: int, variance: float, flat: bool = False) -> np.ndarray:
    return np.full(count, variance * (_FLAT if flat else _WIDE))


def shrunk(
    columns: np.ndarray,
    errors: np.ndarray,
    group: np.ndarray,
    variance: float,
    weight: np.ndarray | float = 1.0,
) -> Regression:
    """Each group of columns gets the prior that the data speak for (MacKay 1992).

    That of a useless group narrows until it does nothing. `variance` is the data's.
    """
    found = regress(columns, errors, wide_prior(len(group), variance), weight)
    for _ in range(_ROUNDS if len(group) else 0):
        settled = np.bincount(group, 1 - (found.root**2).sum(axis=1) / found.prior)
        prior = np.bincount(group, found.coefficients**2) / np.maximum(_PROOF * settled, 1e-9)
        prior = np.clip(prior, _NARROWEST * variance, _WIDE * variance)[group]
        if np.allclose(prior, found.prior, rtol=0.05, atol=0):
            break
        found = regress(columns, errors, prior, weight)
    return found
