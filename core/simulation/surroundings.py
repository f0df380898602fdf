"""The realizations of an existing ensemble around an area that is simulated anew."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, distance_transform_edt

from ..common.feedback import log, require
from ..common.statistics import MIN_FOR_AN_INTERVAL
from ..common.storage import fingerprint
from ..compute.streams import stream
from ..records.grid import Grid
from ..records.samples import Samples
from ..records.transform import Transform

# Judgement: cells this near the area screen all others from it.
RIM = 6
# In normal scores: beyond this, a value is not of the measurements' distribution.
_FARTHEST_SCORE = 6.0
# Judgement: radar is too near the border within this many cells, or where it would explain half
# of the variance beyond. Up to this share of the new radar may be so, as the ends of lines are.
_MIN_CLEARANCE = 2
_MAX_CORRELATION = 0.5**0.5
_STRAY_SHARE = 0.1
# Judgement: surveyed cells have less than this share of the median standard deviation.
_SHARE_OF_A_GAP = 0.7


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
        """The checked surroundings of a patch, or None if no ensemble is being patched."""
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

    def fresh_seed(self, seed: int) -> int:
        """A seed for the patch, from the user's and from the old beds in the area.

        With the random numbers that made the surroundings, or an earlier patch, the new noise would
        be correlated with what it is conditioned on, and the variance would be wrong.
        """
        old = fingerprint(self.beds[0][self.inside].astype(np.float32))
        return int(stream(seed, "patch", int(old, 16)).integers(2**31))

    def warn_of_radar_at_the_border(self, radar: Samples) -> None:
        """Warn if new radar lies so near the border that the patch cannot follow it.

        Radar is new where the old realizations differ by more than its error, and by more than in
        surveyed cells. It is too near if it lies in the rim, within `_MIN_CLEARANCE` cells of a
        kept cell, or in a cell that is strongly correlated with the nearest kept cell.
        """
        cell = self.grid.cell_of(radar.x, radar.y)
        error = radar.error[cell >= 0]
        cell = cell[cell >= 0]
        beds = self.beds.reshape(len(self.beds), -1)
        kept = self.kept
        if len(beds) < 2 or not kept.any():
            return
        typical_std = np.nanmedian(self.beds[:, self.inside].std(axis=0))
        cell = np.unique(
            cell[beds[:, cell].std(axis=0) > np.hypot(error, _SHARE_OF_A_GAP * typical_std)]
        )
        distance, nearest = distance_transform_edt(~kept, return_indices=True)
        inner = cell[self.inside.take(cell)]
        too_near = distance.take(inner) <= _MIN_CLEARANCE
        if len(beds) >= MIN_FOR_AN_INTERVAL:
            outer = np.ravel_multi_index(tuple(nearest), kept.shape).take(inner)
            too_near |= _correlation(beds[:, inner], beds[:, outer]) > _MAX_CORRELATION
        count = np.count_nonzero(too_near) + np.count_nonzero(np.isin(cell, self.rim))
        if count > _STRAY_SHARE * len(inner):
            log.warning(
                f"{count:,} cells of new radar lie so near the border of the area, or just beyond "
                "it, that the patch cannot follow them: the beds outside stay as they are, which "
                "leaves a step or too small an uncertainty. Widen the polygon."
            )

    def in_changing_cells(self, samples: Samples) -> Samples:
        """The samples on the grid, without those in cells that keep their old values."""
        return samples[self.grid.sample(self.kept, samples.x, samples.y) == 0]

    def as_data(self, transform: Transform) -> tuple[Samples, np.ndarray]:
        """The rim as data for the patch, in the transformed variable.

        Returns samples of its mean over the realizations, and its (realizations, cells) values.
        """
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


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's, between each column of (realizations, cells) and the same of the other."""
    covariance = ((first - first.mean(axis=0)) * (second - second.mean(axis=0))).mean(axis=0)
    product = first.std(axis=0) * second.std(axis=0)
    return np.asarray(covariance / np.where(product > 0, product, np.inf))
