"""The lakes that an ensemble of beds holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# What is known of each lake, in m², m³, m and m.
LAKE_MEASURES = ("area", "volume", "depth", "spill")


@dataclass(frozen=True)
class Lakes:
    """`labels` is a raster that numbers the lakes from 0, by expected volume, with -1 elsewhere.

    `measures` is (lakes, 4, realizations) in the order of `LAKE_MEASURES`, with NaN where a
    realization has no lake there. `wet` is a raster of each cell's probability of lying in a lake.
    `totals` is each realization's volume in m³ of all lakes of the `least_area`, however
    improbable. `of_mean_bed` is the same for the ensemble's mean bed.
    """

    labels: np.ndarray
    measures: np.ndarray
    wet: np.ndarray
    totals: np.ndarray
    least_area: float
    of_mean_bed: float = 0.0

    @property
    def probability(self) -> np.ndarray:
        """(lakes,) the share of the realizations that have a lake in each one's outline."""
        return np.asarray(np.isfinite(self.measures[:, 0]).mean(axis=1))
