"""The result of kriging."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """Rasters of the expected value and its standard deviation, in the data's units."""

    mean: np.ndarray
    std: np.ndarray
