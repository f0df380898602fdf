"""The predictions whose errors make up the likelihood, and that test it across gaps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.threads import in_threads
from ..kriging.covariance import Covariances
from ..kriging.solver import solve_weights
from ..kriging.system import KrigingSystem, Targets, turned
from ..records.grid import Grid
from ..records.kriging import Search
from ..records.samples import Samples, morton_keys
from ..records.variogram import Structure, Variogram

NEIGHBOURS = 24
FOLDS = 5
# The search is the same in every direction, so that neighbours stay as the variogram changes.
_ROUND = Variogram((Structure("exponential", 1.0, 1.0),))


@dataclass(frozen=True)
class Design:
    """Each `target` sample is predicted from its (targets, k) `neighbours`, padded with -1.

    `fold` is -1 for a step of Vecchia's sequence, and else the fold that the target was withheld
    in.
    """

    x: np.ndarray
    y: np.ndarray
    azimuth: np.ndarray
    target: np.ndarray
    neighbours: np.ndarray
    fold: np.ndarray
    ordinary: bool = True

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, which: np.ndarray | slice) -> Design:
        rows = self.target[which], np.ascontiguousarray(self.neighbours[which]), self.fold[which]
        return replace(self, target=rows[0], neighbours=rows[1], fold=rows[2])

    def __add__(self, other: Design) -> Design:
        names = "target", "neighbours", "fold"
        rows = (np.concatenate([getattr(each, name) for each in (self, other)]) for name in names)
        return Design(self.x, self.y, self.azimuth, *rows)

    def points(self, error: np.ndarray) -> np.ndarray:
        return np.column_stack([self.x, self.y, error**2])

    def solve(self, variogram: Variogram, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weights and variances. Ordinary kriging makes the likelihood a restricted one."""
        own, covariances = points[self.target], Covariances([variogram])
        x, y = np.ascontiguousarray(own[:, :2].T)
        targets = Targets.at(x, y, 0, 0, self.azimuth[self.target])
        models = covariances, targets.model, turned(covariances.metrics, covariances, targets)
        weights, variance, _ = solve_weights(points, x, y, self.neighbours, *models, self.ordinary)
        return weights, variance + own[:, 2] + 1e-10 * variogram.sill

    def errors(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each target's value less its prediction, for (samples,) or (samples, columns) values."""
        return values[self.target] - np.einsum("tk,tk...->t...", weights, values[self.neighbours])


class Planner:
    """Lays out designs for samples that have one position each."""

    def __init__(self, samples: Samples, azimuth: np.ndarray) -> None:
        self.samples, self.azimuth = samples, azimuth
        self.rng = np.random.default_rng(0)
        lot = self.rng.random(len(samples))
        level = _levels(morton_keys(samples), lot)
        self.order = np.argsort(level + lot)
        self.level = level[self.order]
        self.system = self._system(self.order, NEIGHBOURS)

    def sequence(self, most: int, neighbours: int = NEIGHBOURS, ordinary: bool = True) -> Design:
        """Steps from coarse to fine, each from earlier samples, with as many for each scale.

        So the few that bridge the gaps between lines count as much as the many along them.
        """
        place = np.arange(len(self.order)) - np.searchsorted(self.level, self.level)
        first = int(ordinary)
        steps = np.sort(np.argsort(place[first:], kind="stable")[:most] + first)
        self.system.search = Search(neighbours)
        design = self._design(self.system, self.order, self.order[steps], steps, -1)
        return replace(design, ordinary=ordinary)

    @cached_property
    def block(self) -> np.ndarray:
        """Each sample's, counted among those that hold any."""
        samples = self.samples
        cell = Grid.covering(samples.extent, gap_side(samples)).cell_of(samples.x, samples.y)
        return np.asarray(np.unique(cell, return_inverse=True)[1])

    def across_gaps(self, most: int) -> tuple[Design, np.ndarray]:
        """Samples in withheld blocks, each from the other blocks, and every sample's fold."""
        fold = self.rng.permutation(self.block.max() + 1)[self.block] % FOLDS
        # The first of the sequence are spread evenly, so dense lines do not outvote sparse ones.
        tested = self.rng.permutation(self.order[: 6 * most])[:most]
        kept_too = self.order[: max(20 * most, 1)]

        def withheld(number: int) -> Design:
            kept, out = kept_too[fold[kept_too] != number], tested[fold[tested] == number]
            system = self._system(kept, NEIGHBOURS)
            return self._design(system, kept, out, np.full(len(out), len(kept)), number)

        parts = list(in_threads(withheld, np.unique(fold[tested]).tolist()))
        return sum(parts[1:], parts[0]), fold

    def _system(self, which: np.ndarray, neighbours: int) -> KrigingSystem:
        x, y = self.samples.x[which], self.samples.y[which]
        return KrigingSystem(x, y, 0 * x, [_ROUND], Search(neighbours), "ordinary")

    def _design(
        self,
        system: KrigingSystem,
        known: np.ndarray,
        target: np.ndarray,
        visible: Sequence[int] | np.ndarray,
        fold: int,
    ) -> Design:
        x, y = self.samples.x, self.samples.y
        near = system.neighbours(Targets.at(x[target], y[target], np.asarray(visible)))
        near = np.where(near < 0, -1, known[near]).astype(np.int32)
        near = np.pad(
            near, ((0, 0), (0, system.search.neighbours - near.shape[1])), constant_values=-1
        )
        return Design(x, y, self.azimuth, target, near, np.full(len(target), fold))


def gap_side(samples: Samples) -> float:
    """That of blocks which are as hard to predict as the survey's own larger gaps."""
    west, south, east, north = samples.extent
    length = max(east - west, north - south)
    width = math.sqrt(length * max(min(east - west, north - south), length / 10))
    return float(np.clip(4 * samples.gap_distance(), width / 12, width / 4))


def _levels(keys: np.ndarray, lot: np.ndarray) -> np.ndarray:
    """How often the area must be quartered until each sample has the lowest lot in its square."""
    level, left = np.zeros(len(keys), np.int64), np.argsort(keys)
    for depth in range(16, -1, -1):
        square = keys[left].astype(np.int64) >> 2 * (16 - depth)
        starts = np.flatnonzero(np.diff(square, prepend=-1))
        lowest = np.repeat(
            np.minimum.reduceat(lot[left], starts), np.diff(starts, append=len(left))
        )
        level[left[lot[left] > lowest]] = depth + 1
        left = left[lot[left] <= lowest]
    return level
