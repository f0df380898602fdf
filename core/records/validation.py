"""How a method did on withheld measurements."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.statistics import coverage
from .samples import Samples

METHODS = (
    "kriging",
    "sgs",
    "cosimulation",
    "directsampling",
    "massconservingbed",
    "glacierbed",
    "nonstationarymps",
    "mcmcensemble",
)
PARTITIONS = ("k-means", "quadtree")


@dataclass(frozen=True)
class Validation:
    """Per withheld cell: fold, prediction and its standard deviation, fair CRPS, rank share, and
    value by IDW.

    `roughness` is the realizations' mean absolute difference between neighbouring withheld cells,
    divided by that of the measurements.
    """

    observed: Samples
    fold: np.ndarray
    predicted: np.ndarray
    std: np.ndarray
    crps: np.ndarray
    rank_share: np.ndarray
    by_idw: np.ndarray
    roughness: float = np.nan

    def summary(self) -> dict[str, float]:
        """The scores over all withheld points. An error is predicted minus observed."""
        error = self.predicted - self.observed.values
        return {
            "rmse": float(np.sqrt(np.mean(error**2))),
            "bias": float(error.mean()),
            "crps": float(self.crps.mean()),
            "coverage": coverage(self.rank_share),
            "rmse_idw": float(np.sqrt(np.mean((self.by_idw - self.observed.values) ** 2))),
            "roughness": self.roughness,
        }
