"""Passes water down a filled raster, and the share that reaches an outlet up it."""

from __future__ import annotations

import math

import numpy as np

from ..compute.jit import helper, kernel
from ..records.grid import Grid
from .flood import AROUND, offsets_in, step_of


class Slopes:
    """A raster of levels with a border, and its `route`s. Other arrays are flat, like those."""

    def __init__(self, level: np.ndarray, route: np.ndarray, grid: Grid, multiple: bool) -> None:
        steepness = [1 / math.hypot(i * grid.cell_height, j * grid.cell_width) for i, j in AROUND]
        ways = offsets_in(level.shape), np.array(steepness), multiple, np.empty(8)
        self.parts = level.ravel(), route.ravel(), *ways

    def order(self, wanted: np.ndarray) -> np.ndarray:
        """The wanted cells, each after all those that it gives water to."""
        order, stack = np.empty((2, wanted.size), np.int32)
        return order[: _order(self.parts, wanted.ravel().astype(np.int8), order, stack)]

    def pass_down(self, order: np.ndarray, source: np.ndarray, water: np.ndarray) -> float:
        """Add each cell's `source` to the `water` below, the last first. Returns what ends."""
        return float(_pass_down(self.parts, order, source, water))

    def pass_up(self, order: np.ndarray, drained: np.ndarray) -> None:
        _pass_up(self.parts, order, drained)


@kernel
def _order(parts: tuple, lower: np.ndarray, order: np.ndarray, stack: np.ndarray) -> int:
    """Sort the wanted cells topologically, so that each follows all that it gives water to.

    `lower` is 1 in the wanted cells at first. It then holds 1 + the number of a cell's receivers
    that are not yet in `order`. Returns the number of cells.
    """
    level, route, offsets, _, _, _ = parts
    waiting = count = 0
    for cell in range(len(level)):
        if lower[cell]:
            before = 1
            for k in range(len(AROUND)):
                other = np.uint64(cell + offsets[k])
                before += (lower[other] > 0) & _gives(level, route, cell, other, k)
            lower[cell] = before
            stack[waiting] = cell
            waiting += before == 1
    while waiting:
        waiting -= 1
        cell = order[count] = stack[waiting]
        count += 1
        for k in range(len(AROUND)):
            other = np.uint64(cell - offsets[k])
            if (lower[other] > 1) & _gives(level, route, other, cell, k):
                lower[other] -= 1
                stack[waiting] = other
                waiting += lower[other] == 1
    return count


@helper
def _gives(level: np.ndarray, route: np.ndarray, cell: int, other: int, step: int) -> bool:
    """Whether a cell gives water to the `other`, which lies at this `step` around it."""
    here = level[np.uint64(cell)]
    other_level = level[np.uint64(other)]
    its_route = route[np.uint64(cell)]
    return (other_level < here) | (
        (other_level == here) & (its_route > 0) & (step_of(its_route) == step)
    )


@kernel
def _pass_down(parts: tuple, order: np.ndarray, source: np.ndarray, water: np.ndarray) -> float:
    """Add each cell's `source` to the `water` of its lower neighbours, in their shares.

    `order` is walked backwards. Returns the water of the cells that have no lower neighbour.
    """
    _, _, offsets, _, _, shares = parts
    outflow = 0.0
    for n in range(len(order) - 1, -1, -1):
        cell = order[n]
        discharge = source[np.uint64(cell)]
        if _shares(parts, cell):
            for k in range(len(AROUND)):
                water[np.uint64(cell + offsets[k])] += shares[k] * discharge
        else:
            outflow += discharge
    return outflow


@kernel
def _pass_up(parts: tuple, order: np.ndarray, drained: np.ndarray) -> None:
    """drained = Σ share · drained(neighbour), from the lowest cell up, except in the outlet."""
    _, _, offsets, _, _, shares = parts
    for cell in order:
        if drained[cell] == 0 and _shares(parts, cell):
            for k in range(len(AROUND)):
                drained[cell] += shares[k] * drained[cell + offsets[k]]


@helper
def _shares(parts: tuple, cell: int) -> bool:
    """How a cell's water is shared among its neighbours. Returns False where it ends.

    With `multiple` directions, a neighbour gets its downward slope / Σ downward slopes. Otherwise
    the steepest gets all (D8). On level ground, the water follows the `route`.
    """
    level, route, offsets, steepness, multiple, shares = parts
    here = level[np.uint64(cell)]
    total = 0.0
    steepest = 0.0
    way = 0
    for k in range(len(AROUND)):
        fall = (here - level[np.uint64(cell + offsets[k])]) * steepness[k]
        shares[k] = fall = fall if fall > 0 else 0.0
        total = total + fall
        way = k if fall > steepest else way
        steepest = max(steepest, fall)
    if total > 0:
        for k in range(len(AROUND)):
            shares[k] = shares[k] * (1 / total) if multiple else 1.0 * (k == way)
        return True
    way = step_of(route[cell])
    shares[way] = 1.0
    return route[cell] > 0 and level[cell + offsets[way]] == here
