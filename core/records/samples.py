"""Measurements at points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common import deferred
from ..common.feedback import require
from ..common.storage import NOT_IN_DIGEST
from .grid import Extent, Grid

# Judgement: gaps are measured on a grid with this many cells along its longer side, and this
# quantile of their distances describes them.
_GAP_CELLS = 64
_GAP_QUANTILE = 0.9


@dataclass(frozen=True)
class Samples:
    """Values at points. `error` is the standard deviation of measurement, one or one each.

    The means of `bin_samples` lie at cell centres. Their `shift`, as x + iy, leads from there to
    the middle of the points that were averaged.

    >>> len(Samples([0, 1], [0, 0], [5.0, 7.0]))
    2
    """

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    error: np.ndarray = field(default_factory=lambda: np.zeros(()))
    shift: np.ndarray | None = field(default=None, metadata=NOT_IN_DIGEST)

    def __post_init__(self) -> None:
        shape = np.shape(self.values)
        if np.ndim(self.error) == 0:
            object.__setattr__(self, "error", np.full(shape, self.error))
        for name in ("x", "y", "values", "error"):
            column = np.ascontiguousarray(getattr(self, name), dtype=np.float64)
            require(
                column.ndim == 1 and column.shape == shape,
                "The samples' x, y, values and errors must be flat arrays of one length.",
            )
            require(
                np.isfinite(column).all(),
                f"The samples' {name} hold NaN or infinity. Leave those samples out.",
            )
            object.__setattr__(self, name, column)
        require((self.error >= 0).all(), "A measurement error is negative. Give zero or more.")

    @classmethod
    def none(cls) -> Samples:
        return cls(np.zeros(0), np.zeros(0), np.zeros(0))

    @classmethod
    def from_raster(cls, raster: np.ndarray, grid: Grid) -> Samples:
        """A sample at the centre of every cell that is not NaN."""
        flat = grid.checked(raster, "raster").ravel()
        cells = np.flatnonzero(np.isfinite(flat))
        return cls(*grid.centres(cells), flat[cells])

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Samples:
        """The samples of all parts, one after the other."""
        if len(parts) == 1:
            return parts[0]
        columns = zip(*((part.x, part.y, part.values, part.error) for part in parts))
        shifts = [np.zeros(len(part)) if part.shift is None else part.shift for part in parts]
        shifted = any(part.shift is not None for part in parts)
        x, y, values, error = map(np.concatenate, columns)
        return cls(x, y, values, error, np.concatenate(shifts) if shifted else None)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray | slice) -> Samples:
        shift = None if self.shift is None else self.shift[which]
        return Samples(self.x[which], self.y[which], self.values[which], self.error[which], shift)

    def where_measured(self) -> Samples:
        """The samples moved from their cell centres to the middle of the averaged points."""
        if self.shift is None:
            return self
        return Samples(self.x + self.shift.real, self.y + self.shift.imag, self.values, self.error)

    def __add__(self, other: Samples) -> Samples:
        return Samples.joined([self, other])

    @property
    def extent(self) -> Extent:
        return float(self.x.min()), float(self.y.min()), float(self.x.max()), float(self.y.max())

    @property
    def diagonal(self) -> float:
        west, south, east, north = self.extent
        return math.hypot(east - west, north - south)

    def gap_distance(self) -> float:
        """The distance from the nearest sample within which 90% of the enclosed area lies.

        A cell of a coarse grid is enclosed if its row and its column each have a sample on both
        sides of it.
        """
        west, south, east, north = self.extent
        grid = Grid.covering(self.extent, (max(east - west, north - south) or 1.0) / _GAP_CELLS)
        occupied = grid.mask_of(grid.cell_of(self.x, self.y))
        in_column = (np.maximum.accumulate(occupied[::k], axis=0)[::k] for k in (1, -1))
        in_row = (np.maximum.accumulate(occupied[:, ::k], axis=1)[:, ::k] for k in (1, -1))
        enclosed = np.logical_and.reduce([*in_column, *in_row])
        distance = deferred.distance_transform_edt(~occupied)
        return float(np.quantile(distance[enclosed], _GAP_QUANTILE) * grid.cell_size)


@dataclass(frozen=True)
class CellStatistics:
    """Rasters of the samples' mean or median, their number and their standard deviation."""

    value: np.ndarray
    count: np.ndarray
    spread: np.ndarray


def morton_keys(samples: Samples) -> np.ndarray:
    """Each sample's place on the Z-order curve (Morton 1966), along which most neighbours are near.

    x and y are scaled to 16-bit integers, and their bits are interleaved. The masks spread the 16
    bits over every second place.
    """
    west, south, _, _ = samples.extent
    key = np.zeros(len(samples), np.uint32)
    for shift, (along, start) in enumerate(((samples.x, west), (samples.y, south))):
        bits = ((along - start) * (65535 / (samples.diagonal or 1))).astype(np.uint32)
        for width, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
            bits = (bits | bits << np.uint32(width)) & np.uint32(mask)
        key |= bits << np.uint32(shift)
    return key
