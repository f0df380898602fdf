"""Measurements at points, and the ways of merging them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .feedback import log, require
from .grid import Extent, Grid
from .storage import NOT_IN_DIGEST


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
    def from_raster(cls, raster: np.ndarray, grid: Grid) -> Samples:
        """A sample at the centre of every cell that is not NaN."""
        flat = grid.checked(raster, "raster").ravel()
        cells = np.flatnonzero(np.isfinite(flat))
        return cls(*grid.centres(cells), flat[cells])

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Samples:
        columns = zip(*((part.x, part.y, part.values, part.error) for part in parts))
        shifts = [np.zeros(len(part)) if part.shift is None else part.shift for part in parts]
        shifted = any(part.shift is not None for part in parts)
        x, y, values, error = map(np.concatenate, columns)
        return cls(x, y, values, error, np.concatenate(shifts) if shifted else None)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray) -> Samples:
        shift = None if self.shift is None else self.shift[which]
        return Samples(self.x[which], self.y[which], self.values[which], self.error[which], shift)

    def where_measured(self) -> Samples:
        """On a slope, a cell's mean is the height where its points lie, and not at its centre."""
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
        """Nine tenths of the area between the samples lie within this distance of one."""
        from scipy.ndimage import distance_transform_edt  # here, since QGIS imports this module

        west, south, east, north = self.extent
        grid = Grid.covering(self.extent, (max(east - west, north - south) or 1.0) / 64)
        held = np.isfinite(grid.scatter(grid.cell_of(self.x, self.y), np.zeros(1)))
        sides = (np.maximum.accumulate(held[::k], axis=0)[::k] for k in (1, -1))
        ends = (np.maximum.accumulate(held[:, ::k], axis=1)[:, ::k] for k in (1, -1))
        enclosed = np.logical_and.reduce([*sides, *ends])
        return float(np.quantile(distance_transform_edt(~held)[enclosed], 0.9) * grid.cell_size)


@dataclass(frozen=True)
class CellStatistics:
    """Rasters of the samples' mean or median, their number and their standard deviation."""

    value: np.ndarray
    count: np.ndarray
    spread: np.ndarray


def merge_duplicates(samples: Samples) -> Samples:
    """Average samples that share a position, which would make a kriging system singular."""
    first, group = _groups(samples.x, samples.y)
    if len(first) == len(samples):
        return samples
    log.info(f"{len(samples) - len(first):,} points repeat a position and were averaged.")
    return Samples(samples.x[first], samples.y[first], *_average(samples, group))


def bin_samples(samples: Samples, grid: Grid) -> Samples:
    """Average the samples of each cell at its centre. Cells beyond the grid's rim count too.

    The result runs row by row from the north. Neighbouring soundings share most of their error, so
    averaging them does not shrink it.
    """
    row, column = grid.locate(samples.x, samples.y)
    first, group = _groups(row, column)
    if len(first) < len(samples):
        log.info(f"{len(samples):,} points were averaged into {len(first):,} cells.")
    mean, error = _average(samples, group)
    x, y = grid.centre(row[first], column[first])
    true, shift = samples.where_measured(), []
    for own, centre, side in ((true.x, x, grid.cell_width), (true.y, y, grid.cell_height)):
        off = _average(samples, group, (own - centre[group]) / side)[0]
        shift.append(side * off.clip(-0.499, 0.499).round(6))
    moved = shift[0] + 1j * shift[1] if np.any(shift) else None
    return Samples(x, y, mean, error * np.sqrt(np.bincount(group)), moved)


def grid_points(samples: Samples, grid: Grid, median: bool = False) -> CellStatistics:
    """Summarise the samples of each cell. The spread is NaN where a cell has fewer than two."""
    cell = grid.cell_of(samples.x, samples.y)
    inside = cell >= 0
    require(inside.any(), "No point lies inside the extent. Check the extent and the CRS.")
    if not inside.all():
        log.info(f"{np.count_nonzero(~inside):,} points lie outside the grid and were left out.")
    cell, values = cell[inside], samples.values[inside]
    count = np.bincount(cell, minlength=grid.size)
    with np.errstate(invalid="ignore", divide="ignore"):
        value = np.bincount(cell, values, grid.size) / count
        squares = np.bincount(cell, (values - value[cell]) ** 2, grid.size)
        spread = np.where(count > 1, np.sqrt(squares / (count - 1)), np.nan)
    if median:
        ordered = values[np.lexsort((values, cell))]
        held = count[count > 0]
        start = np.cumsum(held) - held
        value[count > 0] = (ordered[start + (held - 1) // 2] + ordered[start + held // 2]) / 2
    return CellStatistics(*(raster.reshape(grid.shape) for raster in (value, count, spread)))


def choose_cell_size(samples: Samples, extent: Extent) -> float:
    """A round cell size near half the samples' spacing, for 50 to 400 cells along the extent."""
    from scipy.spatial import cKDTree  # here, since QGIS imports this module

    side = max(extent[2] - extent[0], extent[3] - extent[1])
    require(side > 0, "All points lie in one place. Give an extent, or more points.")
    probe = samples[np.arange(0, len(samples), math.ceil(len(samples) / 100_000))]
    positions = np.unique(probe.x + 1j * probe.y).view(np.float64).reshape(-1, 2)
    step = math.ceil(len(positions) / 2000)
    tree = cKDTree(positions, balanced_tree=False)
    spacing = np.median(tree.query(positions[::step], k=2)[0][:, 1])
    size = float(np.clip(spacing / 2, side / 400, side / 50))
    decade = 10.0 ** math.floor(math.log10(size))
    return next(m * decade for m in (1, 1.5, 2, 2.5, 4, 5, 7.5, 10) if m * decade >= size * 0.999)


def morton_keys(samples: Samples) -> np.ndarray:
    """Keys in whose order most points follow a near one. Each two bits name a quarter."""
    west, south, _, _ = samples.extent
    key = np.zeros(len(samples), np.uint32)
    for shift, along in enumerate((samples.x - west, samples.y - south)):
        bits = (along * (65535 / (samples.diagonal or 1))).astype(np.uint32)
        for width, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
            bits = (bits | bits << np.uint32(width)) & np.uint32(mask)
        key |= bits << np.uint32(shift)
    return key


def _groups(major: np.ndarray, minor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One member of each group of equal pairs, and every pair's group."""
    order = np.lexsort((minor, major))
    opens = np.ones(len(order), bool)
    opens[1:] = (np.diff(major[order]) != 0) | (np.diff(minor[order]) != 0)
    group = np.empty(len(order), np.int64)
    group[order] = np.cumsum(opens) - 1
    return order[opens], group


def _average(
    samples: Samples, group: np.ndarray, values: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Precision-weighted means and their errors. Exact samples overrule uncertain ones."""
    exact = samples.error == 0
    has_exact = np.bincount(group, exact) > 0
    precision = np.where(exact, 1.0, samples.error) ** -2.0
    weight = np.where(has_exact[group], exact, precision)
    total = np.bincount(group, weight)
    mean = np.bincount(group, weight * (samples.values if values is None else values)) / total
    return mean, np.where(has_exact, 0.0, total**-0.5)
