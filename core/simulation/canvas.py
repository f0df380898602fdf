"""What all Gaussian simulations share: from data and bounds in, to finished rasters out."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..common.feedback import report_progress, require, stage
from ..common.threads import in_threads, using_threads
from ..compute.distribute import distribute, in_order, open_pool, scheduler
from ..kriging.bounds import Bounds, flat_limits, round_inwards, within_limits
from ..records.grid import Grid
from ..records.samples import Samples
from ..records.transform import Transform
from .engine import LANES
from .surroundings import Surroundings
from .walk import Walk

Drawer = Callable[[range], np.ndarray]
# Measured: planning a path takes as long as this many draws along it.
_DRAWS_PER_PLAN = 200
# Judgement: the share of a cluster worker's progress that planning gets.
_PLANNING_SHARE = 0.8


@dataclass(frozen=True)
class Canvas:
    """The cells to simulate, and the way from their transformed values to rasters.

    Attributes
    ----------
    data : the samples, one to a cell, and then the rim of any surroundings, as the transformed
        variable
    free : flat indices of the cells to simulate, which are those without an exact datum
    bounds : (1, free) lower and upper limits of the transformed variable, if there are any.
        Without `truncate`, a lone upper one is left out, and finished rasters are cut off at it
    measured : a flat raster of the exact data, with NaN elsewhere
    trend : (free,) the trend, in the data's units
    limits : (free,) lower and upper limits in the data's units, if there are any
    rim : (realizations, cells) the transformed values of any surroundings
    """

    grid: Grid
    transform: Transform
    data: Samples
    free: np.ndarray
    bounds: Bounds | None
    measured: np.ndarray
    trend: np.ndarray
    limits: Bounds | None
    rim: np.ndarray | None

    @classmethod
    def of(
        cls,
        samples: Samples,
        grid: Grid,
        transform: Transform,
        mask: np.ndarray | None,
        lower: np.ndarray | None = None,
        upper: np.ndarray | None = None,
        around: Surroundings | None = None,
        truncate: bool = True,
    ) -> Canvas:
        """Transform the samples and the bounds, and find the cells of the mask that are free.

        Exact samples that break a bound are left out, and so are samples in the kept cells of an
        ensemble `around` the mask. The rim of that ensemble joins the data.
        """
        cells = grid.cells(mask)
        samples = samples if around is None else around.in_changing_cells(samples)
        flat = None if lower is None and upper is None else flat_limits(grid, cells, lower, upper)
        samples = samples if flat is None else within_limits(samples, grid, *flat)
        data = transform.forward(samples)
        rim = None
        if around is not None:
            rim_samples, rim = around.as_data(transform)
            data += rim_samples
        exact = _exact_values(samples, grid)[cells]
        free = cells[np.isnan(exact)]
        trend = transform.trend(*grid.centres(free))
        limits = bounds = None
        if flat is not None:
            low, high = (limit[free] for limit in flat)
            limits = round_inwards(low, high)
            if truncate or lower is not None:
                bounds = transform.limits(low[None] - trend, high[None] - trend)
        return cls(
            grid=grid,
            transform=transform,
            data=data,
            free=free,
            bounds=bounds,
            measured=grid.scatter(cells, exact).astype(np.float32).ravel(),
            trend=trend.astype(np.float32),
            limits=limits,
            rim=rim,
        )

    def known(self, numbers: range) -> np.ndarray:
        """The data's values: the same for all realizations, or else a row for each of these."""
        if self.rim is None:
            return self.data.values
        known = np.tile(self.data.values, (len(numbers), 1))
        known[:, known.shape[1] - self.rim.shape[1] :] = self.rim[numbers.start : numbers.stop]
        return known

    def along(self, walk: Walk) -> Drawer:
        """What draws the field itself."""
        return lambda numbers: walk.draw(numbers, self.bounds, self.known(numbers))

    def level(self) -> np.ndarray:
        """The flat raster where the transformed variable is zero in all free cells, unbounded."""
        level = self.measured.astype(np.float64)
        level[self.free] = self.transform.back(np.zeros(1)) + self.trend
        return level

    def bounds_less(self, offset: np.ndarray) -> Bounds | None:
        """The bounds of a field that a (1 or realizations, free) offset is added to."""
        return self.bounds and (self.bounds[0] - offset, self.bounds[1] - offset)

    def paint(self, values: np.ndarray) -> np.ndarray:
        """(realizations, rows, columns) rasters, from (realizations, free) Gaussian values.

        A free cell gets back-transform(value) + trend, within the limits. Others keep their datum.
        """
        rasters = np.tile(self.measured, (len(values), 1))
        for raster, row in zip(rasters, values):
            simulated = self.transform.back(row) + self.trend
            # For draws that were truncated, this only undoes rounding to float32.
            raster[self.free] = simulated if self.limits is None else simulated.clip(*self.limits)
        return rasters.reshape(-1, *self.grid.shape)

    def realizations(
        self,
        count: int,
        path_every: int,
        walk: Callable[[range], Drawer],
        draws_per_plan: int = _DRAWS_PER_PLAN,
        slow: bool = False,
    ) -> Iterator[np.ndarray]:
        """Yield `count` finished rasters, of which every `path_every` share a path.

        `walk` plans the path of a group of realizations, and returns the function that draws them.
        The other arguments only affect the progress: planning takes as long as `draws_per_plan`
        draws, and `slow` draws report their own progress.
        """
        groups = path_groups(count, path_every)
        if scheduler():
            pieces = [(group, numbers) for group in groups for numbers in runs(group, LANES)]
            for block in distribute(_Painter(self, walk), pieces):
                yield from block
            return
        for group in groups:
            start = group.start / count
            share = len(group) / count
            planned = start + share * draws_per_plan / (draws_per_plan + len(group))
            with stage(start, planned):
                draw = walk(group)
            if slow:
                yield from self._painted_with_progress(draw, group, planned, start + share)
                continue
            for done, raster in enumerate(self._painted(draw, group), 1):
                yield raster
                report_progress(planned + (start + share - planned) * done / len(group))

    def _painted_with_progress(
        self, draw: Drawer, group: range, start: float, end: float
    ) -> Iterator[np.ndarray]:
        """The group's rasters in order, drawn in parallel, with progress from `start` to `end`."""
        pieces = runs(group, LANES)
        with open_pool(lambda numbers: self.paint(draw(numbers))) as pool:
            for block in in_order(
                pool,
                pieces,
                len(pieces),
                lambda done: report_progress(start + done * (end - start)),
            ):
                yield from block

    def _painted(self, draw: Drawer, group: range) -> Iterator[np.ndarray]:
        for block in in_threads(lambda numbers: self.paint(draw(numbers)), runs(group, LANES)):
            yield from block


def _exact_values(samples: Samples, grid: Grid) -> np.ndarray:
    """A flat raster of the samples that have no error, with NaN elsewhere."""
    cell = grid.cell_of(samples.x, samples.y)
    is_exact = (cell >= 0) & (samples.error == 0)
    return grid.scatter(cell[is_exact], samples.values[is_exact]).ravel()


class _Painter:
    """On a cluster, each worker plans a path for itself, which is quicker than being sent it."""

    def __init__(self, canvas: Canvas, walk: Callable[[range], Drawer]) -> None:
        self.canvas = canvas
        self.walk = walk
        self.lock = threading.Lock()
        self.planned: dict[range, Drawer] = {}

    def __reduce__(self) -> tuple[type, tuple[Canvas, Callable[[range], Drawer]]]:
        return _Painter, (self.canvas, self.walk)

    def __call__(self, piece: tuple[range, range]) -> np.ndarray:
        """The rasters of some realizations of a group, whose path is planned on first use."""
        group, numbers = piece
        with self.lock, using_threads(0), stage(0, _PLANNING_SHARE):
            if group not in self.planned:
                self.planned.clear()
                self.planned[group] = self.walk(group)
            draw = self.planned[group]
        return self.canvas.paint(draw(numbers))


def path_groups(count: int, path_every: int) -> list[range]:
    """The realizations that share each path."""
    require(count >= 1, f"{count} realizations were asked for. Give one or more.")
    require(path_every >= 0, "The number of realizations per path is negative. Give 0 or more.")
    return runs(range(count), path_every or count)


def runs(numbers: range, length: int) -> list[range]:
    return [numbers[start : start + length] for start in range(0, len(numbers), length)]
