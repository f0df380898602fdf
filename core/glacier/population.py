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
        0.926, 0.034, -0.223, -0.087, -0.025, 0.224, -0.007,
        0.136, 0.053, -0.005, -0.034, -0.119, 0.05, 0.05,
    ),
    std=(
        0.199, 0.077, 0.106, 0.094, 0.101, 0.093, 0.138,
        0.092, 0.09, 0.065, 0.091, 0.17, 0.3, 0.3,
    ),
    correlation=(
        (0.009,),
        (-0.034, 0.063),
        (0.004, 0.008, -0.298),
        (-0.017, 0.169, -0.112, 0.169),
        (0.096, 0.127, 0.039, -0.013, 0.138),
        (0.098, 0.059, 0.442, -0.371, -0.219, 0.128),
        (0.092, 0.024, -0.121, 0.184, 0.184, 0.136, -0.146),
        (-0.097, -0.008, -0.281, 0.096, 0.202, 0.022, -0.263, 0.025),
        (-0.091, 0.019, 0.006, 0.035, 0.081, 0.072, 0.022, 0.053, 0.164),
        (0.025, 0.011, 0.241, -0.095, -0.084, 0.158, 0.407, -0.044, -0.291, -0.043),
        (0.037, -0.045, 0.497, -0.438, -0.384, -0.051, 0.611, -0.244, -0.364, -0.047, 0.346),
    ),
)  # fmt: skip
