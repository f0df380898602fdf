"""A plan for the next survey."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

GOALS = ("volume", "bed")


@dataclass(frozen=True)
class SurveyPlan:
    """`lines` is (n, 2, 2): the x and y of each one's ends, by worth. A borehole's ends coincide.

    `std` is (n + 1,): the standard deviation now, and after each line. For the goal of the volume
    it is in m³, and for that of the bed it is the root mean square over the uncertain cells, in m.
    `before` and `after` are rasters of the bed's standard deviation. `std_range` is the range in
    which the last of `std` is likely to turn out.
    """

    lines: np.ndarray
    std: np.ndarray
    before: np.ndarray
    after: np.ndarray
    std_range: tuple[float, float] = (0.0, np.inf)

    @property
    def lengths(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.lines[:, 1] - self.lines[:, 0], axis=1))
