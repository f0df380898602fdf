"""What glaciers have in common, and how they differ. These are the prior's fitted constants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Population:
    """`exponents` are those of `expected.predictors`, and `by_slope` those of the slope alone.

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
    exponents=(-0.338, -0.606, 0.248, 0.32, 1.551, -1.713, 0.06),
    by_slope=(3.099, -0.865),
    by_slope_std=0.49,
    mean=(0.85, 0.048, -0.239, -0.366, 0.528, 0.02, 0.176, 0.067, -0.091, 0.125),
    std=(0.226, 0.081, 0.114, 0.182, 0.141, 0.175, 0.098, 0.1, 0.233, 0.25),
    correlation=(
        (0.128,),
        (0.0, 0.058),
        (0.008, 0.005, -0.61),
        (0.11, 0.236, 0.375, -0.426),
        (0.096, 0.141, 0.537, -0.69, 0.628),
        (0.265, 0.104, -0.02, 0.082, 0.137, 0.039),
        (-0.1, -0.003, -0.311, 0.364, -0.184, -0.347, -0.111),
        (0.079, -0.019, 0.59, -0.81, 0.348, 0.666, -0.017, -0.462),
    ),
)
