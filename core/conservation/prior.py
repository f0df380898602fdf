"""What mass conservation asks of a prior for the bed.

The plain Gaussian model, the glacier model and the ice sheet model all stand behind `BedPrior`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Optional, Protocol

import numpy as np

from ..records.problem import BedProblem, Tolerance

# From flat cells, which include the region and its rim, and a tolerance, or None for no
# conservation, to (16, cells) metres of thickness.
TrialSampler = Callable[[np.ndarray, Optional[Tolerance]], np.ndarray]


class BedPrior(Protocol):
    def beds(
        self, problem: BedProblem, tolerance: Tolerance | None, count: int, seed: int
    ) -> Iterator[np.ndarray]:
        """Yield rasters through the radar, which conserve mass to any `tolerance`."""

    def sampler(self, problem: BedProblem) -> TrialSampler:
        """Quick draws through the radar. All tolerances get the same random numbers."""
