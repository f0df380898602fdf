"""The settings and results of direct sampling."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..common.feedback import require
from .kriging import MAX_NEIGHBOURS

_MAX_CLASSES = 16


@dataclass(frozen=True)
class Sampling:
    """How patterns are matched. What is left at None is chosen from the image and the data.

    Attributes
    ----------
    neighbours : the known cells that make up a pattern
    threshold : a distance that is good enough, as a share of the image's range or of the classes
        that may differ; at 0 the best candidate is taken
    scan_fraction : the share of the image that is tried for each cell
    relative : whether patterns are compared and pasted without their mean
    pyramid_levels : how many coarser images are simulated first, each to guide the next
    gradient : whether the slope is simulated too, and compared
    passes : how often cells that missed a threshold above 0 are simulated again
    """

    neighbours: int = 24
    threshold: float = 0.0
    scan_fraction: float | None = None
    categorical: bool | None = None
    relative: bool | None = None
    pyramid_levels: int = 0
    gradient: bool = False
    passes: int = 1

    def __post_init__(self) -> None:
        require(
            1 <= self.neighbours < MAX_NEIGHBOURS,
            f"{self.neighbours} neighbours were asked for. Give 1 to {MAX_NEIGHBOURS - 1}.",
        )
        require(0 <= self.threshold <= 1, f"The threshold is {self.threshold}. Give 0 to 1.")
        require(
            self.scan_fraction is None or 0 < self.scan_fraction <= 1,
            f"The scan fraction is {self.scan_fraction}. Give a share above 0 and up to 1.",
        )
        require(min(self.pyramid_levels, self.passes) >= 0, "Levels and passes cannot be negative.")

    def __str__(self) -> str:
        extras = ["gradient"] * self.gradient + [f"{self.pyramid_levels} levels"] * (
            self.pyramid_levels > 0
        )
        return ", ".join(
            [f"{self.neighbours} neighbours", f"threshold {self.threshold:g}", *extras]
        )

    @property
    def template_side(self) -> int:
        """The side of the square that a pattern fills once all cells around it are known."""
        return 2 * math.ceil(math.sqrt(self.neighbours / math.pi)) + 1


DEFAULT_SAMPLING = Sampling()


@dataclass(frozen=True)
class Realization:
    """`source` is each simulated cell's origin, as row × columns + column of its training image.

    With a library, `image` is the number, from 1, of the image that each cell was simulated from.
    """

    values: np.ndarray
    source: np.ndarray
    image: np.ndarray | None = None


def looks_categorical(image: np.ndarray) -> bool:
    known = image[np.isfinite(image)]
    return bool((known == np.round(known)).all() and len(np.unique(known)) <= _MAX_CLASSES)
