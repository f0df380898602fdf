"""The settings of the neighbour search, and the result of kriging."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.feedback import require

MAX_NEIGHBOURS = 256
METHODS = ("ordinary", "simple")


@dataclass(frozen=True)
class Search:
    """Up to `neighbours` points within `radius`, shared equally among `sectors` directions.

    Places that a sector cannot fill go to the nearest other points. Under anisotropy the
    radius holds along the major range and shrinks across it. `None` sets no limit.
    """

    neighbours: int = 48
    radius: float | None = None
    sectors: int = 8

    def __post_init__(self) -> None:
        require(
            1 <= self.neighbours <= MAX_NEIGHBOURS,
            f"{self.neighbours} neighbours were asked for. Give 1 to {MAX_NEIGHBOURS}.",
        )
        require(
            self.radius is None or self.radius > 0,
            f"The search radius is {self.radius}. Give a length above zero, or none.",
        )
        require(self.sectors in (1, 4, 8), f"There are {self.sectors} sectors. Give 1, 4 or 8.")

    @property
    def usable_sectors(self) -> int:
        return self.sectors if self.neighbours >= self.sectors else 1

    @property
    def squared_reach(self) -> float:
        """The squared radius, with a margin for rounding. It is huge if there is no radius."""
        return 1e300 if self.radius is None else min(self.radius, 1e150) ** 2 * (1 + 1e-12)

    def __str__(self) -> str:
        within = "at any distance" if self.radius is None else f"within {self.radius:g} map units"
        search = "nearest" if self.sectors == 1 else f"in {self.sectors} sectors"
        return f"{self.neighbours} neighbours, {search}, {within}"


DEFAULT_SEARCH = Search()


@dataclass(frozen=True)
class Estimate:
    """Rasters of the expected value and its standard deviation, in the data's units."""

    mean: np.ndarray
    std: np.ndarray
