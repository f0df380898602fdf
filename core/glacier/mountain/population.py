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
    exponents=(-0.338, -0.606, 0.248, 0.32, 1.551, -1.713, 0.06),
    by_slope=(3.099, -0.865),
    by_slope_std=0.49,
    mean=(0.847, 0.047, -0.242, -0.131, 0.334, -0.018, 0.176, 0.068, -0.145, 0.125),
    std=(0.228, 0.083, 0.111, 0.125, 0.124, 0.156, 0.097, 0.095, 0.206, 0.25),
    correlation=(
        (0.142,),
        (-0.02, 0.094),
        (0.093, -0.009, -0.508),
        (0.122, 0.331, 0.053, 0.062),
        (0.07, 0.237, 0.475, -0.517, 0.302),
        (0.248, 0.106, -0.067, 0.179, 0.203, -0.028),
        (-0.101, -0.02, -0.287, 0.26, 0.026, -0.293, -0.065),
        (0.004, 0.001, 0.558, -0.694, -0.138, 0.58, -0.132, -0.419),
    ),
)
