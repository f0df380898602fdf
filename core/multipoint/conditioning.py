"""What both multiple-point simulations share: data and bounds in, realizations out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..common.feedback import log, require
from ..compute.distribute import distribute
from ..compute.streams import stream
from ..kriging.bounds import flat_limits, round_inwards, within_limits
from ..records.grid import Grid
from ..records.samples import Samples
from ..records.sampling import Realization
from ..transform.binning import bin_samples

NO_SAMPLES = Samples(np.zeros(0), np.zeros(0), np.zeros(0))
# Data further than this many cells from any cell to simulate are screened by nearer ones.
_SEARCH_CELLS = 32


class Sampled(NamedTuple):
    """The free cells' values and origins, the share that missed the threshold, and with a library
    a raster of the images that were drawn."""

    values: np.ndarray
    origins: np.ndarray
    share_missed: float
    image: np.ndarray | None = None


Draw = Callable[[np.random.Generator], Sampled]


@dataclass(frozen=True)
class Conditioning:
    """`data` has one sample to a cell, and `free` the cells left to simulate within the mask.

    `measured` is a raster of the data within the mask, and `lower` and `upper` are the bounds.
    """

    grid: Grid
    data: Samples
    free: np.ndarray
    measured: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(
        cls,
        samples: Samples,
        grid: Grid,
        mask: np.ndarray | None,
        lower: np.ndarray | None,
        upper: np.ndarray | None,
    ) -> Conditioning:
        """Average the samples by cell, and keep those within the bounds and near free cells."""
        cells = grid.cells(mask)
        data = bin_samples(Samples(samples.x, samples.y, samples.values), grid)
        limits = flat_limits(grid, cells, lower, upper)
        data = within_limits(data, grid, *limits)
        low, high = round_inwards(*limits)
        cell = grid.cell_of(data.x, data.y)
        known = grid.scatter(cell[cell >= 0], data.values[cell >= 0]).ravel()
        free = cells[np.isnan(known[cells])]
        distance = grid.nearest(distance_transform_edt(~grid.mask_of(free)), data.x, data.y)
        return cls(
            grid=grid,
            data=data[distance <= _SEARCH_CELLS + distance.min(initial=np.inf)],
            free=free,
            measured=grid.scatter(cells, known[cells]).astype(np.float32),
            lower=low.reshape(grid.shape),
            upper=high.reshape(grid.shape),
        )

    def realizations(
        self, count: int, seed: int, draw: Draw, threshold: float
    ) -> Iterator[Realization]:
        """Draw each realization from its own stream, and at the end say how much was copied."""
        require(count >= 1, f"{count} realizations were asked for. Give one or more.")
        copied = missed = 0.0
        drawn = distribute(lambda number: draw(stream(seed, "sampling", number)), range(count))
        for values, origins, share_missed, image in drawn:
            raster = self.measured.copy()
            raster.ravel()[self.free] = values
            source = self.grid.scatter(self.free, origins).astype(np.float32)
            copied = copied + _copied(source) / count
            missed = missed + share_missed / count
            yield Realization(raster, source, image)
        log.info(
            f"{copied:.1%} of the cells were copied verbatim, from beside their neighbour's source."
        )
        if threshold:
            log.info(
                f"{missed:.1%} of the cells missed the threshold and took their best candidate."
            )


def _copied(source: np.ndarray) -> float:
    """The share of pairs in a row that are such a pair in the training image too."""
    steps = np.diff(source, axis=1)
    return float(np.count_nonzero(steps == 1) / max(np.count_nonzero(np.isfinite(steps)), 1))
