"""What glaciers have in common, and how they differ. These are the prior's fitted constants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Population:
    """`exponents` are those of `usual.predictors`, and `by_slope` those of the slope alone.

    The latter miss a glacier's mean of ln(H + 10 m) with the standard deviation `by_slope_std`. The
    rest describes the coefficients of `features.FEATURES`: their `mean`, their `std`, and the rows
    of their `correlation` below its diagonal.
    """

    exponents: tuple[float, ...]
    by_slope: tuple[float, ...]
    by_slope_std: float
    mean: tuple[float, ...]
    std: tuple[float, ...]
    correlation: tuple[tuple[float, ...], ...]

    @property
    def covariance(self) -> np.ndarray:
        correlation = np.eye(len(self.std))
        for row, values in enumerate(self.correlation, 1):
            correlation[row, :row] = correlation[:row, row] = values
        return np.asarray(correlation * np.outer(self.std, self.std))


# `make accuracy BENCH=population` fits these to glaciers of GlaThiDa, and prints them.
POPULATION = Population(
    exponents=(-0.509, -0.645, 0.268, 0.34, 1.2, -1.542),
    by_slope=(3.092, -0.875),
    by_slope_std=0.491,
    mean=(
        0.924, 0.036, -0.225, -0.073, -0.02, 0.209, -0.011,
        0.136, 0.053, -0.005, -0.034, -0.124, 0.05, 0.05,
    ),
    std=(
        0.198, 0.077, 0.105, 0.092, 0.1, 0.094, 0.137,
        0.092, 0.09, 0.065, 0.091, 0.166, 0.3, 0.3,
    ),
    correlation=(
        (0.012,),
        (-0.045, 0.056),
        (0.015, 0.01, -0.281),
        (-0.005, 0.176, -0.1, 0.139),
        (0.097, 0.136, -0.0, 0.015, 0.167),
        (0.089, 0.065, 0.431, -0.347, -0.189, 0.091),
        (0.09, 0.026, -0.145, 0.194, 0.19, 0.155, -0.169),
        (-0.09, -0.003, -0.279, 0.086, 0.198, 0.045, -0.26, 0.046),
        (-0.084, 0.026, 0.007, 0.034, 0.085, 0.08, 0.027, 0.06, 0.164),
        (0.02, 0.014, 0.238, -0.085, -0.073, 0.134, 0.406, -0.058, -0.291, -0.041),
        (0.02, -0.048, 0.493, -0.411, -0.359, -0.104, 0.599, -0.275, -0.365, -0.048, 0.346),
    ),
)  # fmt: skip
