"""The variables that a flow model starts from, which agree with each other and have no gaps."""

from __future__ import annotations

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...core.records.grid import Window, widened, within
from ...core.records.sea import LAKE, Sea
from ...core.records.volume import bare_where_level
from ..layers.netcdf import Variable
from ..parameters.ensemble import Ensemble
from ..worker import remote

_ATTRIBUTES = {
    "topg": {"standard_name": "bedrock_altitude", "long_name": "bed", "units": "m"},
    "usurf": {"standard_name": "surface_altitude", "long_name": "surface", "units": "m"},
    "thk": {"standard_name": "land_ice_thickness", "long_name": "thickness of ice", "units": "m"},
    "icemask": {"standard_name": "land_ice_area_fraction", "long_name": "1 on ice", "units": "1"},
}
# In metres. Multiples of this are exact in Float32, and so is their difference.
_RESOLUTION = 2.0**-10
# In cells: what is read around a window, to fill its gaps from.
_FRAME = 48
# Judgement: a model's vertical grid is this many times as high as the thickest ice.
_HEADROOM = 1.5


class FlowModelStart:
    """Where the ensemble has no bed there is no ice, and the ground is the surface.

    Where the surface has nodata that reaches its rim, there is no ice either.
    """

    def __init__(self, ensemble: Ensemble, surface: Any, sea: Sea) -> None:
        self.ensemble = ensemble
        self.sea = sea
        self.is_unmapped = _unmapped(ensemble, surface)
        self.surface = _without_gaps(ensemble, surface)
        # Of what has been read so far, in metres.
        self.thickest = 0.0
        self.deepest = np.inf

    @property
    def attributes(self) -> dict[str, str]:
        """What a model needs in order to float the same ice."""
        return {
            "sea_level": f"{self.sea.level:g}" if self.sea.exists else "none",
            "ice_density": f"{self.sea.ice_density:g}",
            "sea_water_density": f"{self.sea.sea_density:g}",
        }

    def pism_command(self, file: str) -> str:
        """For the files that have been written. With no sea, the sea lies below all the bed."""
        level = min(math.floor(self.deepest) - 1, 0) if self.sea.level is None else self.sea.level
        height = 100 * math.ceil((_HEADROOM * self.thickest + 1) / 100)
        return (
            f"pism -i {file} -bootstrap -Mz 101 -Lz {height} -sea_level constant "
            f"-sea_level.constant.value {level:g} -constants.ice.density {self.sea.ice_density:g} "
            f"-constants.sea_water.density {self.sea.sea_density:g} -y 10 -o out.nc"
        )

    def variables(self, numbers: list[int]) -> list[Variable]:
        """Their bands are the realizations of these numbers, counted from 0."""

        @lru_cache(maxsize=1)
        def state(band: int, *corners: int) -> dict[str, np.ndarray]:
            return self._state(numbers[band], (slice(*corners[:2]), slice(*corners[2:])))

        def read(name: str, band: int, window: Window) -> np.ndarray:
            self.ensemble.run.progress(numbers[band] / len(self.ensemble))
            return state(band, *(end for part in window for end in (part.start, part.stop)))[name]

        return [Variable(name, partial(read, name), tags) for name, tags in _ATTRIBUTES.items()]

    def _state(self, number: int, window: Window) -> dict[str, np.ndarray]:
        """usurf − thk is topg wherever the ice is grounded or absent, but in the open sea."""
        surface = self.surface[window]
        bed = self.ensemble.band_in(number, window)
        is_bare = self.is_unmapped[window] & np.isfinite(bed)
        level = -np.inf if self.sea.level is None else self.sea.level
        surface = np.where(is_bare, np.maximum(bed, level), surface)
        if self.ensemble.classes is not None:
            surface = np.where(
                self.ensemble.classes[window] == LAKE, np.fmin(bed, surface), surface
            )
        bed = np.fmin(bare_where_level(bed, surface), surface)
        surface = _rounded(surface)
        bed = _rounded(bed)
        thickness = _rounded(self.sea.of_realization(number).thickness(surface, bed))
        self.thickest = max(self.thickest, float(thickness.max()))
        self.deepest = min(self.deepest, float(bed.min()))
        return {"topg": bed, "usurf": surface, "thk": thickness, "icemask": 1.0 * (thickness > 0)}


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.round(values / _RESOLUTION) * _RESOLUTION


def _unmapped(ensemble: Ensemble, surface: Any) -> Any:
    """A raster of the surface's nodata that reaches the rim of the grid."""
    area = ensemble.area
    unmapped = area.blank(bool)
    for window in area.windows():
        if np.isnan(surface[window]).any():
            wider = widened(window, _FRAME, area.grid.shape)
            outside = ensemble.run.call(remote.reaching_the_rim, np.isnan(surface[wider]))
            unmapped[window] = outside[within(window, wider)]
    return unmapped


def _without_gaps(ensemble: Ensemble, surface: Any) -> Any:
    """Voids over a bed are spanned, as when it was made. Others take the nearest value."""
    run = ensemble.run
    area = ensemble.area
    whole = area.blank(np.float64)
    gaps = 0
    lowest = np.inf
    for window in area.windows():
        lowest = np.fmin.reduce(surface[window], axis=None, initial=lowest)
    for window in area.windows():
        wider = widened(window, _FRAME, area.grid.shape)
        values = surface[wider]
        gaps += np.count_nonzero(np.isnan(surface[window]))
        if np.isnan(values).all():
            values = np.full(values.shape, lowest)
        elif np.isnan(values).any():
            values = run.call(
                remote.filled, area.grid.part(*wider), values, ensemble.covered(wider)
            )
        whole[window] = values[within(window, wider)]
    if gaps:
        run.info(
            f"Flow models take no gaps, so the surface is filled in {gaps:,} cells. Gaps that "
            "reach its rim get no ice."
        )
    return whole
