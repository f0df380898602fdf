"""A Gaussian model of measurements."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..common.storage import ADDED, NOT_IN_DIGEST
from .covariates import Drift
from .directions import Directions
from .grid import Extent
from .roughness import Roughness
from .transform import Transform
from .variogram import Variogram
from .zones import Zones

FITS = ("likelihood", "least squares")


@dataclass(frozen=True)
class Model:
    """A transform and the variogram of its variable, which the other fields may vary.

    `explained` says for each covariate by what share the error across gaps would grow without it.
    """

    transform: Transform
    variogram: Variogram
    zones: Zones | None = None
    directions: Directions | None = None
    roughness: Roughness | None = field(default=None, metadata=ADDED)
    explained: dict[str, float] | None = field(default=None, metadata=NOT_IN_DIGEST)

    @property
    def alternatives(self) -> tuple[Variogram, ...]:
        """Variograms that realizations take turns among, where data are few."""
        return self.variogram.alternatives if self.zones is None else ()

    @property
    def freedom(self) -> float:
        """The sill's degrees of freedom."""
        return np.inf if self.variogram.fit is None else self.variogram.fit.freedom

    def without_alternatives(self) -> Model:
        fit = self.variogram.fit and replace(self.variogram.fit, alternatives=())
        return replace(self, variogram=replace(self.variogram, fit=fit))

    def without_short_range(self) -> Model:
        """With only that map of local roughness which was calibrated across gaps."""
        return replace(self, roughness=self.roughness and replace(self.roughness, short_range=None))

    def with_drift(self, change: Callable[[Drift], Drift]) -> Model:
        trend = self.transform.trend
        if trend.drift is None:
            return self
        return replace(
            self, transform=replace(self.transform, trend=replace(trend, drift=change(trend.drift)))
        )

    def local_factor(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """What the local roughness multiplies a standard deviation by."""
        return np.ones(len(x)) if self.roughness is None else self.roughness.at(x, y)

    @property
    def variograms(self) -> tuple[Variogram, ...]:
        """All variograms that kriging may use.

        Without zones, they are the alternatives, or else the one variogram. With zones, there is
        one for each zone and then the global one. The local roughness multiplies the standard
        deviation later, so a zone's variogram is divided by the square of the zone's level of
        roughness.
        """
        if self.zones is None:
            return self.alternatives or (self.variogram,)
        levels = self.zones.levels or (1.0,) * len(self.zones.variograms)
        of_zones = (
            self.variogram if variogram is None else variogram.scaled(level**-2)
            for variogram, level in zip(self.zones.variograms, levels)
        )
        return (*of_zones, self.variogram)

    def azimuth(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The local direction at points, or NaN where the variogram keeps its own."""
        return np.full(len(x), np.nan) if self.directions is None else self.directions.at(x, y)

    def around(self, extent: Extent) -> Model:
        """The same model within an extent, with its rasters cut down to that."""
        directions = self.directions
        if directions is not None:
            window = directions.grid.window(extent)
            part = directions.grid.part(*window)
            directions = replace(directions, grid=part, azimuth=directions.azimuth[window])
        model = self.with_drift(lambda drift: drift.around(extent))
        return replace(model, zones=self.zones and self.zones.around(extent), directions=directions)
