"""An ensemble's covariance between places, shrunk towards an isotropic model of itself.

A hundred realizations show a chance correlation of 0.1 between any two places, which a planner
would chase. So C = (1 − λ)·S + λ·σσᵀ∘ρ(distance), for the sample covariance S (Ledoit and Wolf
2004).
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

# Judgement: λ is a half with this many realizations.
HALF_SHRUNK = 100
# Judgement: the ranges that ρ is a mixture of, as shares of the greatest distance, the classes of
# distance that it is fitted in, and the places whose pairs are used for that.
_RANGES = np.geomspace(0.005, 2, 10)
_CLASSES = 40
_PLACES = 500
# ρ is tabulated at so many roots of the distance, up to just beyond the greatest.
_TABLE_SIZE = 2048
_TABLE_END = 1.001
_MAX_ITERATIONS = 10_000


class ShrunkCovariance:
    """`anomalies` is (realizations, places) about their mean, at `points`, (places, 2)."""

    def __init__(self, anomalies: np.ndarray, points: np.ndarray) -> None:
        self.share = HALF_SHRUNK / (HALF_SHRUNK + len(anomalies))
        self.std = anomalies.std(axis=0, ddof=1)
        self.span = float(np.hypot(*np.ptp(points, axis=0))) or 1.0
        self.points = ((points - points.mean(axis=0)) / self.span).astype(np.float32)
        self.lags = np.linspace(0, _TABLE_END, _TABLE_SIZE) ** 2
        self.correlation = _basis(self.lags) @ self._mixture(anomalies / self.std)

    def model(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The model's covariance σᵢ·σⱼ·ρ(distance), between the places `rows` and `columns`."""
        position = np.sqrt(self._distance(rows, columns)) * (_TABLE_SIZE - 1) / _TABLE_END
        correlation = self.correlation[(position + 0.5).astype(np.intp)]
        return np.asarray(correlation * self.std[rows, None] * self.std[columns])

    def shrunk(
        self, anomalies: np.ndarray, rows: np.ndarray, columns: np.ndarray, model: np.ndarray
    ) -> np.ndarray:
        """C between those places, given their `model`, with the S of some realizations."""
        sample = anomalies[:, rows].T @ anomalies[:, columns] / len(anomalies)
        return np.asarray((1 - self.share) * sample + self.share * model)

    def _distance(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        x, y = self.points.T
        return np.asarray(np.hypot(x[rows, None] - x[columns], y[rows, None] - y[columns]))

    def _mixture(self, scores: np.ndarray) -> np.ndarray:
        """Weights of `_basis`, by non-negative least squares to the correlation by distance.

        The correlation of a class of distance is Σ σᵢσⱼ·ρᵢⱼ / Σ σᵢσⱼ over its pairs of places.
        """
        sample = np.random.default_rng(0).permutation(scores.shape[1])[:_PLACES]
        distance = self._distance(sample, sample).ravel()
        weight = np.outer(self.std[sample], self.std[sample]).ravel()
        correlation = (scores[:, sample].T @ scores[:, sample]).ravel() / (len(scores) - 1)
        lag_class = np.ceil(np.sqrt(distance) * _CLASSES).astype(int)
        total = np.bincount(lag_class, weight)
        lag, mean = (
            np.bincount(lag_class, weight * v)[total > 0] / total[total > 0]
            for v in (distance, correlation)
        )
        mixture = nnls(_basis(lag), mean, maxiter=_MAX_ITERATIONS)[0]
        return np.asarray(mixture / mixture.sum())


def _basis(lag: np.ndarray) -> np.ndarray:
    """(lags, k) correlations: a constant, and for each range an exponential and a Matérn 1.5."""
    scaled = 3 * lag[:, None] / _RANGES
    return np.column_stack([np.ones(len(lag)), np.exp(-scaled), (1 + scaled) * np.exp(-scaled)])
