"""The realizations of an existing ensemble around an area that is simulated anew."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from ..common.feedback import log, require
from ..records.grid import Grid
from ..records.samples import Samples
from ..records.transform import Transform

# Cells this near the area screen all others from it.
RIM = 6
_FARTHEST_SCORE = 6.0


@dataclass(frozen=True)
class Surroundings:
    """`beds` is (realizations, rows, columns), with an `error`, and `inside` is the area."""

    grid: Grid
    beds: np.ndarray
    inside: np.ndarray
    error: float = 0.0

    @classmethod
    def of(
        cls, grid: Grid, beds: np.ndarray | None, mask: np.ndarray | None, realizations: int
    ) -> Surroundings | None:
        if beds is None:
            return None
        require(mask is not None, "An ensemble to patch needs a mask of the area to simulate anew.")
        require(
            np.shape(beds) == (realizations, *grid.shape),
            f"The ensemble to patch has shape {np.shape(beds)}, and not that of {realizations} "
            "realizations on the grid. Give as many as it has.",
        )
        return cls(grid, np.asarray(beds), grid.checked(mask, "mask") > 0)

    @property
    def kept(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.beds).all(axis=0) & ~self.inside)

    @property
    def rim(self) -> np.ndarray:
        """The flat indices of the cells that condition the area."""
        return np.flatnonzero(self.kept & binary_dilation(self.inside, np.ones((3, 3), bool), RIM))

    def unspoken(self, samples: Samples) -> Samples:
        """The samples in cells that the ensemble does not speak for."""
        return samples[self.grid.sample(self.kept, samples.x, samples.y) == 0]

    def as_data(self, transform: Transform) -> tuple[Samples, np.ndarray]:
        """The rim as the transformed variable: its mean, and (realizations, cells) values."""
        rim = self.rim
        x, y = self.grid.centres(rim)
        values = np.array(
            [transform.forward(Samples(x, y, bed.take(rim))).values for bed in self.beds]
        )
        if transform.normal_score is not None and (np.abs(values) > _FARTHEST_SCORE).any():
            log.warning(
                "Around the area, the ensemble lies far beyond all the measurements, so the patch "
                "may not join it. Give the older measurements too, or turn normal scores off."
            )
            values = values.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
        return Samples(x, y, values.mean(axis=0), np.array(self.error)), values

    def patched(self, rasters: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        return (np.where(self.inside, new, old) for new, old in zip(rasters, self.beds))
