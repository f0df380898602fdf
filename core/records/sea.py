"""The one rule of flotation, by Archimedes' principle."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from ..common.feedback import require
from ..common.storage import NOT_IN_DIGEST
from .flow import ICE_DENSITY, SEA_DENSITY

# What a mask may say of a cell. `ICE` leaves open whether it floats, and 0 says nothing.
OCEAN = 1
ROCK = 2
GROUNDED = 3
FLOATING = 4
ICE = 5
LAKE = 6
# Judgement, in metres: tides and the noise of a good DEM.
MIN_RIPPLE = 2.0
# In metres: a bed that was cut off at the base of floating ice may be stored this far above it.
_ROUNDING = 0.01
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class Sea:
    """`level` is in metres on the DEM's datum, and None where no sea is known, so nothing floats.

    `firn` is the metres of air in the ice's column. A surface within the `ripple` of the level is
    open water. Densities are in kg/m³.

    `error` is the standard deviation of the freeboard of floating ice, which the level and the firn
    leave. One realization's freeboard has an `offset`. A level that nothing shows `is_assumed`.

    >>> Sea(0.0).thickness(np.array([111.0, 111.0, 0.0]), np.array([-500.0, -2000, -500])).round()
    array([ 611., 1028.,    0.])
    """

    level: float | None = None
    firn: float = 0.0
    ripple: float = MIN_RIPPLE
    ice_density: float = ICE_DENSITY
    sea_density: float = SEA_DENSITY
    error: float = field(default=0.0, metadata=NOT_IN_DIGEST)
    offset: float = field(default=0.0, metadata=NOT_IN_DIGEST)
    is_assumed: bool = field(default=False, metadata=NOT_IN_DIGEST)

    def __post_init__(self) -> None:
        require(self.firn >= 0, "The firn correction is negative. Give metres of air, or 0.")
        require(
            self.level is None or self.ice_density < self.sea_density,
            "Ice that is as dense as the sea cannot float. Check both densities.",
        )

    @property
    def exists(self) -> bool:
        return self.level is not None

    def of_realization(self, number: int) -> Sea:
        """The sea of one realization, whose freeboard has the offset `error` · z.

        z = ±Φ⁻¹(k·φ mod 1) for the k-th pair of realizations and the golden ratio φ, which spreads
        the z evenly over a standard normal distribution. They depend on the realization's number
        alone, so every tool finds the same.
        """
        z = NormalDist().inv_cdf((number // 2 + 1) * _GOLDEN_RATIO % 1)
        return replace(self, offset=self.error * z * (-1) ** number)

    def level_that_floats(self, surface: np.ndarray, thickness: np.ndarray) -> np.ndarray:
        """surface − δ − (H − δ)·(1 − ρi / ρw): the sea level at which this ice is just afloat."""
        above_water = 1 - self.ice_density / self.sea_density
        return np.asarray(surface - self.firn - (thickness - self.firn) * above_water)

    def flotation_thickness(self, surface: np.ndarray) -> np.ndarray:
        """The thickness in metres at which ice with this surface floats.

            H = (f + offset − δ)·ρw / (ρw − ρi) + δ

        f is the freeboard, δ the air in the firn, and ρw and ρi the densities of the sea and the
        ice. H is at least f. It is 0 on open water, and infinite if there is no sea.
        """
        if self.level is None:
            return np.full(np.shape(surface), np.inf)
        freeboard = surface - self.level
        ratio = self.sea_density / (self.sea_density - self.ice_density)
        afloat = np.maximum((freeboard + self.offset - self.firn) * ratio + self.firn, freeboard)
        return np.where(freeboard <= self.ripple, 0.0, afloat)

    def base(self, surface: np.ndarray) -> np.ndarray:
        """The elevation of the ice's underside, if it floats."""
        return np.asarray(surface - self.flotation_thickness(surface))

    def thickness(self, surface: np.ndarray, bed: np.ndarray) -> np.ndarray:
        """min(surface − bed, flotation thickness), and not below 0. The water beneath is no ice."""
        return np.asarray(np.minimum(surface - bed, self.flotation_thickness(surface)).clip(0))

    def without_water(self, surface: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """The thickness of ice, for a `depth` of surface − bed."""
        return np.minimum(depth, self.flotation_thickness(surface)) if self.exists else depth

    def is_afloat(self, surface: np.ndarray, bed: np.ndarray) -> np.ndarray:
        """Whether there is sea water on the bed, with ice on it or without."""
        return np.asarray(surface - bed >= self.flotation_thickness(surface) - _ROUNDING)

    def is_open_water(self, surface: np.ndarray) -> np.ndarray:
        if self.level is None:
            return np.zeros(np.shape(surface), bool)
        return np.asarray(np.abs(surface - self.level) <= self.ripple)

    def above_flotation(self, surface: np.ndarray, bed: np.ndarray) -> np.ndarray:
        """H − (δ + depth·ρw / ρi) for a bed below the sea, which is at 0 if none is known."""
        depth = np.fmax((self.level or 0.0) - bed, 0)
        displacing = depth * self.sea_density / self.ice_density + self.firn * (depth > 0)
        return np.asarray(np.fmax(self.thickness(surface, bed) - displacing, 0))


NO_SEA = Sea()
