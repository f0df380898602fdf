"""Joins the search and the solver: from points and targets to kriging weights."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..common.feedback import log, require
from ..common.threads import for_each, slices
from ..records.grid import Grid
from ..records.kriging import METHODS, Search
from ..records.variogram import Variogram
from .assembly import NO_LATTICE, ByOffset
from .covariance import Covariances
from .lattice import Lattice
from .neighbours import find_neighbours
from .solver import solve_weights
from .tree import Tree

_TARGETS_PER_PIECE = 4096
# In targets, and in cells.
_MIN_FOR_A_LATTICE = 2000
_FARTHEST_LOOKED_UP = 96
# Judgement: with more cells than this for each target, a lattice costs more than it saves.
_MAX_CELLS_PER_TARGET = 20


@dataclass(frozen=True)
class Targets:
    """Places to krige, with one entry each in every array.

    A target sees the points whose index is below `visible`, and uses the variogram numbered
    `model`. Where `azimuth` is not NaN, that variogram is turned to have its major range there.
    """

    x: np.ndarray
    y: np.ndarray
    visible: np.ndarray
    model: np.ndarray
    azimuth: np.ndarray

    @classmethod
    def at(
        cls,
        x: np.ndarray,
        y: np.ndarray,
        visible: np.ndarray | int,
        model: np.ndarray | int = 0,
        azimuth: np.ndarray | float = np.nan,
    ) -> Targets:
        """Targets where single numbers stand for all."""
        return cls(*np.broadcast_arrays(x, y, visible, model, azimuth))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, which: np.ndarray) -> Targets:
        return Targets(*(column[which] for column in vars(self).values()))


@dataclass(frozen=True)
class Weights:
    """(n, k) neighbours and weights, and (n,) variances. Unused places have -1 and zero."""

    neighbours: np.ndarray
    weights: np.ndarray
    variance: np.ndarray


class KrigingSystem:
    """Points, their error variances and the variograms, ready to give weights for any target."""

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        error_variance: np.ndarray,
        variograms: Sequence[Variogram],
        search: Search,
        method: str,
    ) -> None:
        require(method in METHODS, f"The method is {method!r}. Use one of {METHODS}.")
        # The tree comes first, so that its scratch is freed before the points are copied.
        self.tree = Tree(x, y)
        self.points = np.column_stack([x, y, error_variance])
        self.covariances = Covariances.of(variograms)
        self.search = search
        self.ordinary = method == "ordinary"
        self.alone = self.regularised = 0
        self._lattice: Lattice | None = None
        self._by_offset = NO_LATTICE

    @property
    def x(self) -> np.ndarray:
        return self.points[:, 0]

    @property
    def y(self) -> np.ndarray:
        return self.points[:, 1]

    def expect(self, grid: Grid, count: int, turned: bool) -> None:
        """Prepare faster look-ups for `count` targets at a grid's cell centres. No result changes.

        One is a lattice for finding neighbours, and the other a table of covariances by offset,
        with about as many entries as there are targets, or fewer. Neither is made for few targets,
        or where the variograms are `turned` from cell to cell.
        """
        self._lattice = None
        self._by_offset = NO_LATTICE
        ellipses = self.covariances.ellipses
        if turned or count < max(_MIN_FOR_A_LATTICE, grid.size / _MAX_CELLS_PER_TARGET):
            return
        # Each model's table has about (4 · radius)² entries.
        radius = min(max(grid.shape), int((count / len(ellipses)) ** 0.5 / 4), _FARTHEST_LOOKED_UP)
        lattice = Lattice.of(grid, self.points, ellipses[0], self.search)
        if lattice.is_useful:
            self._lattice = lattice if (ellipses == ellipses[0]).all() else None
            self._by_offset = ByOffset.of(
                self.covariances, grid.cell_width, grid.cell_height, radius
            )

    def solve(
        self,
        targets: Targets,
        use: Callable[[np.ndarray, Weights], None],
        order: np.ndarray | None = None,
    ) -> None:
        """Call `use`, from several threads, with the indices and weights of pieces of targets.

        An `order` that keeps nearby targets together is faster, and changes no result.
        """
        sequence = np.arange(len(targets)) if order is None else order

        def work(piece: slice) -> tuple[int, int]:
            of_piece = targets[sequence[piece]]
            weights, jitter = self.weigh(of_piece, self.neighbours(of_piece))
            use(sequence[piece], weights)
            return np.count_nonzero(weights.neighbours[:, 0] < 0), np.count_nonzero(jitter)

        for alone, regularised in for_each(work, slices(len(targets), _TARGETS_PER_PIECE)):
            self.alone += alone
            self.regularised += regularised

    def neighbours(self, targets: Targets) -> np.ndarray:
        """(targets, k) indices of each target's neighbours, padded with -1.

        The search ellipse is that of the target's variogram, turned to the target's azimuth. k is
        the largest number of neighbours that any target has.
        """
        ellipse = turned(self.covariances.ellipses[:, None], self.covariances, targets)[:, 0]
        x, y = np.array(targets.x, np.float64), np.array(targets.y, np.float64)
        nearest = find_neighbours(
            self.tree, x, y, targets.visible, ellipse, self.search, self._lattice
        )
        if nearest[:, -1].max() >= 0:
            return nearest
        return np.ascontiguousarray(
            nearest[:, : max(1, np.count_nonzero(nearest.max(axis=0) >= 0))]
        )

    def weigh(self, targets: Targets, neighbours: np.ndarray) -> tuple[Weights, np.ndarray]:
        """The kriging weights and variances of targets with these neighbours.

        The second result is the jitter that each system needed on its diagonal, which is mostly 0.
        """
        x, y = np.array(targets.x, np.float64), np.array(targets.y, np.float64)
        models = (
            self.covariances,
            targets.model,
            turned(self.covariances.metrics, self.covariances, targets),
        )
        weights, variance, jitter = solve_weights(
            self.points, x, y, neighbours, *models, self.ordinary, self._by_offset
        )
        return Weights(neighbours, weights, variance), jitter

    def report(self) -> None:
        """Warn of targets that had no neighbour, and of systems that had to be regularised."""
        if self.alone and self.search.radius is not None:
            log.warning(
                f"{self.alone:,} cells have no neighbour within the search radius, so only the "
                "overall mean and sill inform them. A larger radius, or none, avoids that."
            )
        if self.regularised:
            log.warning(
                f"{self.regularised:,} kriging systems were nearly singular and were regularised "
                "with a tiny nugget. The variogram is very smooth for points this close: give it "
                "a nugget, or use the Matérn or exponential model."
            )


def turned(metrics: np.ndarray, covariances: Covariances, targets: Targets) -> np.ndarray:
    """(targets, structures, 2, 2) M·R(θ): each target's metrics M, turned by a rotation R.

    θ is the target's azimuth minus that of its variogram, and 0 if the target has none.
    """
    of_targets = metrics.take(targets.model, axis=0)
    if np.isnan(targets.azimuth).all():
        return of_targets
    angle = np.radians(np.nan_to_num(targets.azimuth - covariances.azimuths[targets.model]))
    sin, cos = np.sin(angle), np.cos(angle)
    return np.asarray(of_targets @ np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 1, 2, 2))
