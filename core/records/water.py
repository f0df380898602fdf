"""The settings and results of routing water."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.feedback import require
from .flow import ICE_DENSITY, WATER_DENSITY

# Of a tile, in cells.
ROUTING_SIDE = 1024


@dataclass(frozen=True)
class Routing:
    """With `multiple`, water is shared among all lower neighbours by slope; without, it is D8.

    `overburden` is the water pressure as a share of the ice's weight.
    """

    multiple: bool = True
    fill: bool = True
    overburden: float = 1.0
    ice_density: float = ICE_DENSITY
    water_density: float = WATER_DENSITY

    def __post_init__(self) -> None:
        require(min(self.ice_density, self.water_density) > 0, "Densities must be above zero.")
        require(self.overburden >= 0, "The share of overburden is negative. Give 0 or more.")

    def head(self, bed: np.ndarray, surface: np.ndarray | None) -> np.ndarray:
        """Shreve's (1972) hydraulic potential in metres of water: bed + k·(ρi / ρw)·H.

        k is the share of `overburden`, and H = max(surface − bed, 0). With no surface, it is the
        bed.
        """
        bed = np.asarray(bed, np.float64)
        if surface is None:
            return bed
        return bed + self.overburden * self.ice_density / self.water_density * np.maximum(
            surface - bed, 0
        )


DEFAULT_ROUTING = Routing()
NEVEN_ROUTING = Routing(multiple=False, fill=False)


@dataclass(frozen=True)
class Flow:
    """Rasters of one bed, and the water that ends at its rim or in its pits.

    `ponding` is the depth of depressions in metres of head. `drained` is the share of each cell's
    water that passes the outlet, if one was given.
    """

    accumulation: np.ndarray
    ponding: np.ndarray
    drained: np.ndarray | None
    outflow: float
