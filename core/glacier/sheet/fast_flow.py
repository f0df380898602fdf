"""Conserves mass in an ice sheet on disk, one fast-flowing region at a time.

A region and a collar around it are drawn anew, conditioned on the slow ice beyond. A large one goes
block by block. Each block is conditioned on those that are done, and drawn with a margin of those
that are not.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...common.feedback import InputError, collected, log, stage
from ...compute.streams import stream
from ...conservation.estimation import errors_by_withheld_radar, helps
from ...conservation.gaussian import GaussianPrior
from ...conservation.posing import checked_region
from ...conservation.reference import with_reference
from ...conservation.region import fast_flow_mask
from ...records.disk import DiskRaster
from ...records.glacier import Site
from ...records.grid import Window, widened, within
from ...records.model import Model
from ...records.problem import PAPER_SIGMA_RESIDUAL, BedProblem, FlowErrors
from ...records.samples import Samples
from ...simulation.surroundings import RIM
from ..model import with_radar

# Judgement, in cells: the side of a block, and the margin that is drawn with it.
_BLOCK = 256
_MARGIN = 24
# In cells: the side of what is read at once, and how far the fast-flow mask looks.
_SIDE = 1024
_HALO = 16
# Judgement, in cells: the collar. A fixed bed beside a region would set the flux at its outflow.
_COLLAR = 6
# The bits of a cell's state: it is fast, it is fast or in a collar, and it has been drawn anew.
_FAST = 1
_MOVES = 2
_DONE = 4


@dataclass(frozen=True)
class FastFlow:
    """`ice` is where the `thickness` rasters follow the `model` of the bed. `state` is scratch.

    The estimated error of the radar is written to `radar_error` wherever beds are drawn anew.
    """

    site: Site
    ice: DiskRaster
    thickness: Sequence[DiskRaster]
    radar: Samples
    model: Model
    state: DiskRaster
    radar_error: DiskRaster

    def conserve(self, seed: int) -> bool:
        """Draw each fast-flowing region with radar anew so that it conserves mass, if that helps.

        It helps if it predicts the region's withheld radar better. Returns whether it did in any
        region.
        """
        step, regions = self._regions()
        boxes = ndimage.find_objects(regions)
        used = 0
        ends = np.cumsum([0, *np.bincount(regions.ravel())[1:]]) / max(np.count_nonzero(regions), 1)
        row, column = self.site.grid.locate(self.radar.x, self.radar.y)
        owner = regions[row // step, column // step]
        for number, box in enumerate(boxes, 1):
            if not (owner == number).any():
                continue
            region = _Region(self, regions, step, number)
            with collected() as lines, stage(ends[number - 1], ends[number]):
                conserved = region.conserve(
                    box, row[owner == number], column[owner == number], seed
                )
            used += conserved
            for text in {t for level, t in lines if conserved and level >= logging.WARNING}:
                log.warning(f"In a fast-flowing region: {text}")
        log.info(
            f"The beds conserve mass in {used:,} of {len(boxes):,} fast-flowing regions, which are "
            "those where that predicts withheld radar better."
        )
        return used > 0

    def _regions(self) -> tuple[int, np.ndarray]:
        """Mark the fast ice and its collar in `state`, and number their connected regions.

        Returns a step in cells, and a raster of the regions' numbers that is so many times coarser.
        """
        grid = self.site.grid
        step = math.ceil(max(grid.shape) / (2 * _SIDE))
        coarse = np.zeros([-(-size // step) for size in grid.shape], bool)
        for window in grid.blocks(_SIDE):
            wider = widened(window, _HALO + _COLLAR, grid.shape)
            speed = np.hypot(*(part[wider] for part in self.site.velocity or ()))
            with collected(), suppress(InputError):
                fast = fast_flow_mask(grid.part(*wider), speed, buffer=0, grounded=self.ice[wider])
                moves = ndimage.binary_dilation(fast, iterations=_COLLAR) & self.ice[wider]
                self.state[window] = (_FAST * fast + _MOVES * moves)[within(window, wider)]
                row, column = np.nonzero(moves[within(window, wider)])
                coarse[(row + window[0].start) // step, (column + window[1].start) // step] = True
        return step, ndimage.label(coarse)[0]


@dataclass(frozen=True)
class _Region:
    """One connected fast-flowing region: its `number` in `regions`, a grid `step` times coarser."""

    fast: FastFlow
    regions: np.ndarray
    step: int
    number: int

    def conserve(self, box: Window, row: np.ndarray, column: np.ndarray, seed: int) -> bool:
        """Test conserving mass on the region's best surveyed block. If it helps, redraw all blocks.

        `box` is on the coarse grid, and the rows and columns are those of the region's radar.
        Returns whether it helped.
        """
        grid = self.fast.site.grid
        down, across = (_cuts(part, self.step, size) for part, size in zip(box, grid.shape))
        blocks = [(i, j) for i in down for j in across if self._cells((i, j)).any()]
        counts = [
            np.count_nonzero(
                (i.start <= row) & (row < i.stop) & (j.start <= column) & (column < j.stop)
            )
            for i, j in blocks
        ]
        try:
            with stage(0, 1 / (len(blocks) + 1)):
                problem, prior, _ = self._posed(
                    widened(blocks[np.argmax(counts)], _MARGIN, grid.shape)
                )
                checked_region(problem.flow, problem.region)
                errors = errors_by_withheld_radar(
                    problem, prior, PAPER_SIGMA_RESIDUAL, FlowErrors(), estimates_radar=True
                )
        except InputError:
            return False
        for done, block in enumerate(blocks if helps(errors) else (), 1):
            block_seed = int(stream(seed, "glacier", 4, self.number, done).integers(2**31))
            with stage(done / (len(blocks) + 1), (done + 1) / (len(blocks) + 1)):
                self._redraw(block, errors, block_seed)
        return helps(errors)

    def _cells(self, window: Window) -> np.ndarray:
        """A window's raster of the cells in the region or its collar."""
        rows, columns = (np.arange(part.start, part.stop) // self.step for part in window)
        in_region = self.regions[np.ix_(rows, columns)] == self.number
        return np.asarray(in_region & (self.fast.state[window] > 0))

    def _posed(self, window: Window) -> tuple[BedProblem, GaussianPrior, np.ndarray]:
        """A window's problem and prior, and a raster of the grounded cells that may move."""
        site = self.fast.site.on(window, None)
        radar = self.fast.radar
        radar = radar[site.grid.cell_of(radar.x, radar.y) >= 0]
        with_collar = with_radar(BedProblem(site.flow, radar, self._cells(window)), radar, site)
        is_fast = self.fast.state[window] & _FAST > 0
        problem = replace(with_collar, region=with_collar.region & is_fast)
        return problem, GaussianPrior(self.fast.model.around(site.grid.extent)), with_collar.region

    def _redraw(self, block: Window, errors: FlowErrors, seed: int) -> None:
        """Draw a `block` anew under mass conservation, and store it.

        Its margin is drawn with it, and then discarded. Both are conditioned on the slow ice and on
        the blocks that are done.
        """
        fast = self.fast
        shape = self.fast.site.grid.shape
        window = widened(block, _MARGIN + RIM, shape)
        try:
            problem, prior, moves = self._posed(window)
        except InputError:  # All of the block is afloat.
            return
        if not problem.has_residuals:
            return
        with stage(0, 0.4):
            errors = with_reference(problem, prior, PAPER_SIGMA_RESIDUAL, errors)
        state = fast.state[window]
        surface = problem.flow.surface
        in_block = within(block, window)
        waiting = moves & (state & _DONE == 0)
        inside = np.zeros(state.shape, bool)
        inside[within(widened(block, _MARGIN, shape), window)] = True
        unknown = waiting | ~fast.ice[window]
        beds = np.array(
            [np.where(unknown, np.nan, surface - raster[window]) for raster in fast.thickness], "f4"
        )
        tolerance = PAPER_SIGMA_RESIDUAL, errors
        with stage(0.4, 1):
            drawn = prior.redrawn_within(problem, tolerance, beds, inside & waiting, seed)
            for bed, raster in zip(drawn, fast.thickness):
                new = (surface - bed)[in_block].clip(0)
                raster[block] = np.where(waiting[in_block] & np.isfinite(new), new, raster[block])
        if errors.radar is not None:
            before = fast.radar_error[block]
            std = errors.radar.std[in_block]
            fast.radar_error[block] = np.where(waiting[in_block], std, before)
        fast.state[block] = (state + _DONE * waiting)[in_block]


def _cuts(coarse: slice, step: int, size: int) -> list[slice]:
    """Equal stretches of at most a block, over the cells under a stretch of the coarse grid."""
    start, stop = coarse.start * step, min(coarse.stop * step, size)
    ends = np.linspace(start, stop, -(-(stop - start) // _BLOCK) + 1).astype(int).tolist()
    return [slice(*pair) for pair in zip(ends, ends[1:])]
