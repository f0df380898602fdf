"""The predictions whose errors make up the likelihood, and those that test it across gaps.

By Vecchia (1988), the likelihood is the product of each sample's density given its nearest earlier
ones, and each of those is a kriging prediction.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...common.threads import in_threads
from ...kriging.covariance import Covariances
from ...kriging.solver import solve_weights
from ...kriging.system import KrigingSystem, Targets, turned
from ...records.grid import Grid
from ...records.kriging import Search
from ...records.samples import Samples, morton_keys
from ...records.variogram import Structure, Variogram

# Judgement: more neighbours, or more folds, no longer change the fit.
NEIGHBOURS = 24
FOLDS = 5
# Judgement, as multiples of the number of withheld samples that are tested: how many of the most
# evenly spread ones they are picked from, and how many they are predicted from.
_CANDIDATES = 6
_PREDICTORS = 20
# Judgement: a block's side in gap distances, and its limits as shares of the survey's width.
_GAPS_TO_A_SIDE = 4
_SIDE_LIMITS = (1 / 12, 1 / 4)
# A survey along one line counts as this share of its length broad.
_MIN_BREADTH = 0.1
# As a share of the sill: what keeps the logarithm of a variance finite.
_MIN_VARIANCE = 1e-10
_KEY_BITS = 16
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
        rows = (
            np.concatenate([getattr(design, name) for design in (self, other)]) for name in names
        )
        return Design(self.x, self.y, self.azimuth, *rows)

    def points(self, error: np.ndarray) -> np.ndarray:
        """(samples, 3) x, y and the variance of the measurement's error."""
        return np.column_stack([self.x, self.y, error**2])

    def solve(self, variogram: Variogram, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(targets, k) kriging weights, and the variances of the prediction errors.

        A variance is the kriging variance plus the target's own error variance. Ordinary kriging
        makes the likelihood a restricted one.
        """
        at_targets = points[self.target]
        covariances = Covariances.of([variogram])
        x, y = np.ascontiguousarray(at_targets[:, :2].T)
        targets = Targets.at(x, y, 0, 0, self.azimuth[self.target])
        models = covariances, targets.model, turned(covariances.metrics, covariances, targets)
        weights, variance, _ = solve_weights(points, x, y, self.neighbours, *models, self.ordinary)
        return weights, variance + at_targets[:, 2] + _MIN_VARIANCE * variogram.sill

    def errors(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """e = value − Σ weight·neighbour, for (samples,) or (samples, columns) values."""
        return values[self.target] - np.einsum("tk,tk...->t...", weights, values[self.neighbours])


class Planner:
    """Lays out designs for samples that have one position each."""

    def __init__(self, samples: Samples, azimuth: np.ndarray) -> None:
        self.samples = samples
        self.azimuth = azimuth
        self.rng = np.random.default_rng(0)
        lot = self.rng.random(len(samples))
        level = _levels(morton_keys(samples), lot)
        self.order = np.argsort(level + lot)
        self.level = level[self.order]
        self.system = self._system(self.order, NEIGHBOURS)

    def sequence(
        self, max_targets: int, neighbours: int = NEIGHBOURS, ordinary: bool = True
    ) -> Design:
        """Vecchia's sequence: samples from coarse to fine, each predicted from earlier samples.

        Up to `max_targets` are taken, equally many from each level of the quadtree. So the few
        steps that bridge the gaps between lines count as much as the many along them.
        """
        rank_in_level = np.arange(len(self.order)) - np.searchsorted(self.level, self.level)
        first = int(ordinary)
        steps = np.sort(np.argsort(rank_in_level[first:], kind="stable")[:max_targets] + first)
        self.system.search = Search(neighbours)
        design = self._design(self.system, self.order, self.order[steps], steps, -1)
        return replace(design, ordinary=ordinary)

    @cached_property
    def block(self) -> np.ndarray:
        """Each sample's block, counted among those that hold any."""
        samples = self.samples
        cell = Grid.covering(samples.extent, gap_side(samples)).cell_of(samples.x, samples.y)
        return np.asarray(np.unique(cell, return_inverse=True)[1])

    def across_gaps(self, max_targets: int) -> tuple[Design, np.ndarray]:
        """Block cross-validation: samples predicted from the other folds, and each one's fold.

        Blocks are dealt into `FOLDS` folds at random. Up to `max_targets` evenly spread samples are
        tested.
        """
        fold = self.rng.permutation(self.block.max() + 1)[self.block] % FOLDS
        # The first of the sequence are spread evenly, so dense lines do not outvote sparse ones.
        tested = self.rng.permutation(self.order[: _CANDIDATES * max_targets])[:max_targets]
        predictors = self.order[: max(_PREDICTORS * max_targets, 1)]

        def withheld(number: int) -> Design:
            kept = predictors[fold[predictors] != number]
            out = tested[fold[tested] == number]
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
        """Each `target` sample with its nearest neighbours among the first `visible` of `known`."""
        x, y = self.samples.x, self.samples.y
        near = system.neighbours(Targets.at(x[target], y[target], np.asarray(visible)))
        near = np.where(near < 0, -1, known[near]).astype(np.int32)
        near = np.pad(
            near, ((0, 0), (0, system.search.neighbours - near.shape[1])), constant_values=-1
        )
        return Design(x, y, self.azimuth, target, near, np.full(len(target), fold))


def gap_side(samples: Samples) -> float:
    """The side of blocks that are as hard to predict as the survey's own larger gaps.

    It is four times the distance to data in those gaps, within limits that are shares of the
    survey's width, √(length·breadth).
    """
    west, south, east, north = samples.extent
    length = max(east - west, north - south)
    width = math.sqrt(length * max(min(east - west, north - south), length * _MIN_BREADTH))
    return float(np.clip(_GAPS_TO_A_SIDE * samples.gap_distance(), *width * np.array(_SIDE_LIMITS)))


def _levels(keys: np.ndarray, lot: np.ndarray) -> np.ndarray:
    """Each sample's level in a quadtree, which orders the samples from coarse to fine.

    The level is how often the area must be quartered until the sample has the lowest random `lot`
    in its square. `keys` are Morton keys.
    """
    level = np.zeros(len(keys), np.int64)
    contenders = np.argsort(keys)
    for depth in range(_KEY_BITS, -1, -1):
        square = keys[contenders].astype(np.int64) >> 2 * (_KEY_BITS - depth)
        starts = np.flatnonzero(np.diff(square, prepend=-1))
        lowest = np.repeat(
            np.minimum.reduceat(lot[contenders], starts), np.diff(starts, append=len(contenders))
        )
        level[contenders[lot[contenders] > lowest]] = depth + 1
        contenders = contenders[lot[contenders] <= lowest]
    return level
