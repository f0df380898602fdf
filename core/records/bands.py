"""Ice by the elevation of its surface."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# In metres: the heights that a band may have. The smallest that needs at most
# `_MAX_BANDS` bands is chosen.
_HEIGHTS = (10, 20, 50, 100, 200, 500, 1000)
_MAX_BANDS = 25
# In metres: ice lies between these elevations on any datum.
_LOWEST = -10_000
_HIGHEST = 10_000
_SLICES = (_HIGHEST - _LOWEST) // _HEIGHTS[0]


@dataclass(frozen=True)
class Bands:
    """`limits` are (bands + 1,) metres, `areas` (bands,) m², and `volumes` (realizations, bands)
    m³.
    """

    limits: np.ndarray
    areas: np.ndarray
    volumes: np.ndarray


class BandSums:
    """Sums in thin slices, window by window, since the range of height is known only at the end."""

    def __init__(self) -> None:
        self.areas = np.zeros(_SLICES)
        self.volumes: dict[int, np.ndarray] = {}

    def start(self, surface: np.ndarray) -> None:
        """Find the slice of each cell to which the next areas and volumes belong."""
        slices = np.nan_to_num((surface - _LOWEST) // _HEIGHTS[0])
        self._slice = slices.clip(0, _SLICES - 1).astype(np.intp)

    def add_area(self, area: np.ndarray) -> None:
        self.areas += np.bincount(self._slice, area, _SLICES)

    def add_volume(self, realization: int, volume: np.ndarray) -> None:
        so_far = self.volumes.get(realization, 0.0)
        self.volumes[realization] = so_far + np.bincount(self._slice, volume, _SLICES)

    def bands(self) -> Bands | None:
        """The areas and volumes in bands of the smallest height in `_HEIGHTS` that needs at most
        `_MAX_BANDS` bands. The result is None if there is no ice.
        """
        used = np.flatnonzero(self.areas)
        if not len(used):
            return None
        for height in _HEIGHTS:
            slices_per_band = height // _HEIGHTS[0]
            first = used[0] // slices_per_band
            end = used[-1] // slices_per_band + 1
            if end - first <= _MAX_BANDS:
                break
        sums = np.array([self.areas, *(self.volumes[k] for k in sorted(self.volumes))])
        sums = sums.reshape(len(sums), -1, slices_per_band).sum(axis=2)[:, first:end]
        return Bands(
            limits=_LOWEST + height * np.arange(first, end + 1.0), areas=sums[0], volumes=sums[1:]
        )
