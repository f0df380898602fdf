"""What mass conservation asks of a prior for the bed.

The plain Gaussian model, the glacier model and the ice sheet model all stand behind `BedPrior`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..records.grid import Window
from ..records.problem import BedProblem, Tolerance
from .conditions import LinearPrior


class BedPrior(Protocol):
    def beds(
        self, problem: BedProblem, tolerance: Tolerance | None, count: int, seed: int
    ) -> Iterator[np.ndarray]:
        """Yield rasters through the radar, which conserve mass to any `tolerance`."""

    def linearised(
        self, problem: BedProblem, window: Window
    ) -> list[tuple[Window, BedProblem, LinearPrior]]:
        """The prior through the radar, for each independent part of a region that lies in a window.

        A part has a window of its own, and the problem on that.
        """
