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
    mean=(0.772, 0.025, -0.212, -0.397, 0.526, 0.024, 0.16, 0.067, -0.13, 0.125),
    std=(0.206, 0.084, 0.108, 0.142, 0.116, 0.161, 0.091, 0.098, 0.243, 0.25),
    correlation=(
        (0.144,),
        (0.034, 0.104),
        (0.045, -0.044, -0.534),
        (0.176, 0.296, 0.189, -0.152),
        (0.087, 0.199, 0.502, -0.61, 0.399),
        (0.207, 0.136, 0.01, 0.104, 0.209, 0.036),
        (-0.077, -0.054, -0.369, 0.384, -0.128, -0.42, -0.056),
        (0.003, 0.051, 0.583, -0.756, 0.16, 0.707, -0.07, -0.517),
    ),
)
