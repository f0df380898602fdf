"""What pairs of measurements show: the experimental variogram, and crossovers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .variogram import Variogram

ESTIMATORS = ("matheron", "cressie")
DIRECTIONS = 12
AZIMUTHS = np.arange(DIRECTIONS) * 180 / DIRECTIONS


@dataclass(frozen=True)
class Curve:
    """Mean distance, semivariance and number of pairs per class; NaN where there is no pair."""

    distance: np.ndarray
    semivariance: np.ndarray
    pairs: np.ndarray


@dataclass(frozen=True)
class ExperimentalVariogram:
    """Sums over pairs for 12 directions of 15° and the lag classes between `edges`.

    `sums` is (directions, lags, 4): the number of pairs, Σ distance, Σ d² and Σ √|d|, for their
    differences d. `error_variance` is the samples' mean measurement variance, which the
    semivariances include. `span` is the diagonal of their extent, without any far points.
    """

    edges: np.ndarray
    sums: np.ndarray
    estimator: str
    error_variance: float
    span: float

    def curve(self, azimuth: float | None = None, tolerance: float = 22.5) -> Curve:
        """Over all directions, or over those within the tolerance of an azimuth."""
        chosen = slice(None) if azimuth is None else within(azimuth, tolerance)
        return self._estimate(self.sums[chosen].sum(axis=0))

    def map(self) -> Curve:
        """The variogram map: arrays of (direction, lag)."""
        return self._estimate(self.sums)

    def _estimate(self, sums: np.ndarray) -> Curve:
        """The semivariance γ of each class, from the differences d of its N pairs.

        Matheron (1963):              2γ = Σ d² / N
        Cressie and Hawkins (1980):   2γ = (Σ √|d| / N)⁴ / (0.457 + 0.494 / N)
        """
        count, sum_of_lags, sum_of_squares, sum_of_roots = np.moveaxis(sums, -1, 0)
        pairs = np.where(count > 0, count, np.nan)
        if self.estimator == "matheron":
            two_gamma = sum_of_squares / pairs
        else:
            two_gamma = (sum_of_roots / pairs) ** 4 / (0.457 + 0.494 / pairs)
        return Curve(distance=sum_of_lags / pairs, semivariance=two_gamma / 2, pairs=count)


def within(azimuth: float, tolerance: float = 22.5) -> np.ndarray:
    """Which of `AZIMUTHS` lie within the tolerance of an azimuth."""
    return np.asarray(np.abs((AZIMUTHS - azimuth + 90) % 180 - 90) <= tolerance)


@dataclass(frozen=True)
class VariogramStudy:
    experimental: ExperimentalVariogram
    variogram: Variogram
    explained: dict[str, float] | None = None


@dataclass(frozen=True)
class Crossovers:
    """The places, and the later measurement minus the earlier one."""

    x: np.ndarray
    y: np.ndarray
    difference: np.ndarray

    @property
    def error(self) -> float:
        """√(mean(difference²) / 2): the error of one measurement that explains the differences."""
        return float(np.sqrt(np.mean(self.difference**2) / 2))
