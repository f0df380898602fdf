"""The simulation of one tile, or of the coarse lattice, from all that it needs and no more."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from ..common.feedback import collected, stage
from ..records.comodel import CoModel
from ..records.samples import Samples
from ..simulation.canvas import Canvas, runs
from ..simulation.engine import LANES
from ..simulation.walk import Field, Nodes, plan_walk

# For the progress bar: the share that planning takes, less a share for each realization.
_PLANNING_SHARE = 0.95
_DRAWING_SHARE = 0.002


@dataclass(frozen=True)
class Patch:
    """The `field`'s free cells are yet to be found, from the mask and the `samples` in it.

    The result's values in the cells to `keep` will condition later patches. With a secondary,
    `collocated` is MM1's model on this grid, and `explained` is MM2's (1 or realizations, rows,
    columns) part that the field is added to. `scatter` is the standard deviation of MM2's nugget,
    for each cell.
    """

    field: Field
    seed: int
    group: range
    samples: Samples
    mask: np.ndarray
    keep: np.ndarray
    lower: np.ndarray | None
    upper: np.ndarray | None
    truncate: bool
    collocated: CoModel | None = None
    explained: np.ndarray | None = None
    scatter: np.ndarray | None = None


def simulate_patch(patch: Patch) -> tuple[np.ndarray, Nodes, list[str]]:
    """The (realizations, rows, columns) rasters, the kept nodes, and any warnings."""
    with collected() as lines:
        rasters, nodes = _simulate(patch)
    return rasters, nodes, [text for level, text in lines if level >= logging.WARNING]


def _simulate(patch: Patch) -> tuple[np.ndarray, Nodes]:
    """Sequential Gaussian simulation of one patch: its rasters, and the nodes that it keeps.

    A raster is trend + back-transform(field + offset). The offset is 0, or under MM2 the part that
    the secondary explains plus the scatter. The nodes hold the field, to condition later patches.
    """
    grid = patch.field.grid
    group = patch.group
    transform = patch.field.model.transform
    rasters = np.full((len(group), *grid.shape), np.nan, np.float32)
    if not patch.mask.any():
        return rasters, Nodes.none(len(group))
    canvas = Canvas.of(
        patch.samples,
        grid,
        transform,
        patch.mask,
        patch.lower,
        patch.upper,
        truncate=patch.truncate,
    )
    with stage(0, _PLANNING_SHARE - len(group) * _DRAWING_SHARE):
        walk = plan_walk(patch.field.in_cells(canvas.free), patch.seed, group)
    if patch.collocated is not None:
        patch.collocated.steer(walk.plan, canvas.free[walk.order][walk.plan.node])
    kept = np.flatnonzero(patch.keep.take(canvas.free))
    values = np.empty((len(group), len(kept)), np.float32)
    for numbers in runs(group, LANES):
        rows = slice(numbers.start - group.start, numbers.stop - group.start)
        offset = np.zeros((1, len(canvas.free)), np.float32)
        if patch.explained is not None:
            explained = patch.explained[rows if len(patch.explained) > 1 else slice(1)]
            offset = explained.reshape(len(explained), -1).take(canvas.free, axis=1)
        if patch.scatter is not None:
            offset = walk.with_nugget(offset, patch.scatter.take(canvas.free), numbers)
        drawn = walk.draw(numbers, canvas.bounds_less(offset))
        values[rows] = drawn[:, kept]
        rasters[rows] = canvas.paint(drawn + offset)
    x, y = grid.centres(canvas.free[kept])
    return rasters, Nodes(x, y, error=np.zeros(len(x)), values=values, zones=walk.zones_at(kept))
