"""What mass conservation asks of a prior for the bed.

The plain Gaussian model, the glacier model and the ice sheet model all stand behind `BedPrior`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Optional, Protocol

import numpy as np

from ..records.grid import Window
from ..records.problem import BedProblem, Tolerance

# From tolerances to (tolerances, members, cells) beds in metres. None stands for no conservation.
Predictor = Callable[[Sequence[Optional[Tolerance]]], np.ndarray]


@dataclass(frozen=True)
class TrialArea:
    """Where and how a prior is tested on withheld radar.

    `testable` marks those radar cells of the `window` that may be withheld. `predictor` takes the
    problem on that window without them, and their flat cells. A prior `is_calibrated` if its own
    coverage rests on other surveys too, which one test should not overrule.
    """

    window: Window
    testable: np.ndarray
    predictor: Callable[[BedProblem, np.ndarray], Predictor]
    is_calibrated: bool


class BedPrior(Protocol):
    def beds(
        self, problem: BedProblem, tolerance: Tolerance | None, count: int, seed: int
    ) -> Iterator[np.ndarray]:
        """Yield rasters through the radar, which conserve mass to any `tolerance`."""

    def trial_area(self, problem: BedProblem) -> TrialArea: ...
