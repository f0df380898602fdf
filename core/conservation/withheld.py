"""Withholds radar in the region, predicts it from the rest, and scores the predictions.

Squares of a checkerboard imitate the survey's gaps. The radar under the fastest ice is withheld
too, since small gaps hardly tell tolerances apart, and radar often fails in a trunk.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter
from scipy.special import ndtr, stdtr

from ..records.grid import Window
from ..records.problem import BedProblem, RadarError
from ..records.samples import Samples
from .prior import BedPrior
from .reference import Reweighting


@dataclass(frozen=True)
class WithholdingRules:
    """All are judgement."""

    # In cells: the side of the window that is tested, and the minimum side of a square.
    window: int = 200
    minimum_square: int = 10
    # A square is so many times the distance within which this share of the region has radar.
    gaps_per_square: float = 4.0
    gap_quantile: float = 0.95
    # The share of the region's radar, under the fastest ice, that is withheld on both colours.
    fastest_share: float = 0.1
    # Radar cells: the minimum on each colour, and the number for which one colour is enough.
    minimum_tested: int = 30
    enough_for_one_fold: int = 300


RULES = WithholdingRules()
NOMINAL_COVERAGE = 0.9
# In m²: keeps a prediction that is certain from dividing by zero.
_MINIMUM_VARIANCE = 1e-12
# With so many degrees of freedom, Student's distribution is the normal one.
_MAX_FREEDOM = 1e6
# In m/a: added to the speeds, so that a region without radar still has a best window.
_TINY_SPEED = 1e-6


@dataclass(frozen=True)
class Prediction:
    """For each withheld pick: its `misfit` to the mean of some draws in metres, and variances.

    The variances are those of the draws, of the pick's given error, and of its estimated error.
    """

    misfit: np.ndarray
    bed_variance: np.ndarray
    given_variance: np.ndarray
    estimated_variance: np.ndarray
    draws: int

    def __getitem__(self, picks: np.ndarray) -> Prediction:
        arrays = {name: a[picks] for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        return replace(self, **arrays)

    def where(self, picks: np.ndarray, other: Prediction) -> Prediction:
        """This prediction for some picks, and the other for the rest."""
        arrays: dict[str, Any] = {
            name: np.where(picks, array, getattr(other, name))
            for name, array in vars(self).items()
            if isinstance(array, np.ndarray)
        }
        return replace(self, **arrays)

    def with_radar_factor(self, factor: float) -> Prediction:
        return replace(self, estimated_variance=factor**2 * self.estimated_variance)

    @property
    def variance(self) -> np.ndarray:
        """Of the misfit, in which the mean of n draws adds 1/n of their variance."""
        of_the_bed = self.bed_variance * (1 + 1 / self.draws)
        total = of_the_bed + self.given_variance + self.estimated_variance
        return np.asarray(total + _MINIMUM_VARIANCE)

    def crps(self) -> np.ndarray:
        """σ·(z·(2Φ(z) − 1) + 2φ(z) − 1/√π), for a misfit z·σ (Gneiting and Raftery 2007)."""
        std = np.sqrt(self.variance)
        z = self.misfit / std
        density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        return np.asarray(std * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / math.sqrt(math.pi)))

    def is_covered(self, level: float = NOMINAL_COVERAGE) -> np.ndarray:
        """Whether the central interval covers each pick, by Student's t (Satterthwaite 1946)."""
        freedom = (self.draws - 1) * (self.variance / (self.bed_variance + _MINIMUM_VARIANCE)) ** 2
        z = np.abs(self.misfit) / np.sqrt(self.variance)
        return np.asarray(stdtr(freedom.clip(max=_MAX_FREEDOM), z) <= (1 + level) / 2)


@dataclass(frozen=True)
class WithheldRadar:
    """Radar is withheld on one colour, or where it is sparse, on each in turn.

    Attributes
    ----------
    folds : for each fold, the posterior without its radar, and that radar
    square : (withheld,) the number of each pick's square, from 0
    in_first_half : (withheld,) which picks lie in every other row of squares
    """

    folds: list[tuple[Reweighting, Samples]]
    square: np.ndarray
    in_first_half: np.ndarray

    @classmethod
    def of(cls, problem: BedProblem, prior: BedPrior) -> WithheldRadar:
        """Lay a checkerboard on the region's best surveyed window, and withhold by colour."""
        in_window = np.zeros(problem.grid.shape, bool)
        in_window[_best_surveyed_window(problem)] = True
        problem = replace(problem, region=problem.region & in_window)
        radar = problem.radar
        row, column = _squares_of(problem)
        masks = _folds(problem, is_black=(row + column) % 2 == 1)
        folds = [
            (Reweighting(replace(problem, radar=radar[~mask]), prior, in_window), radar[mask])
            for mask in masks
        ]
        picks = np.concatenate([np.flatnonzero(mask) for mask in masks] or [np.zeros(0, int)])
        _, square = np.unique(
            row[picks] * problem.grid.columns + column[picks], return_inverse=True
        )
        in_even_row = row[picks] % 2 == 0
        in_first_half = in_even_row if len(set(in_even_row)) > 1 else square % 2 == 0
        return cls(folds=folds, square=square, in_first_half=in_first_half)

    @property
    def is_enough(self) -> bool:
        return len(np.unique(self.square)) > 1

    def prediction(
        self, draws: Sequence[np.ndarray], errors: Sequence[RadarError | None] = ()
    ) -> Prediction:
        """The misfit of each withheld pick, measured − mean drawn thickness, and its variances.

        `draws` has each fold's (realizations, cells) thicknesses, and `errors` any estimated error
        of its radar.
        """
        columns = []
        for (posterior, radar), thickness, error in zip_longest(self.folds, draws, errors):
            cell = posterior.problem.grid.cell_of(radar.x, radar.y)
            at_picks = thickness[:, np.searchsorted(posterior.cells, cell)].astype(float)
            measured = posterior.problem.flow.surface.take(cell) - radar.values
            estimated = np.zeros(len(cell)) if error is None else error.std.take(cell)
            misfit = measured - at_picks.mean(axis=0)
            columns.append([misfit, at_picks.var(axis=0, ddof=1), radar.error**2, estimated**2])
        misfit, of_bed, of_given_error, estimated = np.hstack(columns)
        return Prediction(misfit, of_bed, of_given_error, estimated, draws=len(draws[0]))


def _folds(problem: BedProblem, is_black: np.ndarray) -> list[np.ndarray]:
    """Which radar each fold withholds, of the black and white squares of a checkerboard.

    The first fold has the black squares and the fastest radar, and the second the rest. The first
    is enough if it is large. There is no fold if either colour has too little radar.
    """
    grid = problem.grid
    radar = problem.radar
    has_surface = np.isfinite(problem.flow.surface)
    inside = grid.sample(problem.region & has_surface, radar.x, radar.y) == 1
    colours = [inside & is_black, inside & ~is_black]
    if min(np.count_nonzero(colour) for colour in colours) < RULES.minimum_tested:
        return []
    speed = np.nan_to_num(grid.sample(problem.flow.speed, radar.x, radar.y))
    is_fastest = inside & (speed > np.quantile(speed[inside], 1 - RULES.fastest_share))
    folds = [colours[0] | is_fastest, colours[1] & ~is_fastest]
    is_enough = np.count_nonzero(folds[0]) >= RULES.enough_for_one_fold
    return folds[:1] if is_enough or not folds[1].any() else folds


def _squares_of(problem: BedProblem) -> np.ndarray:
    """(2, radar) the row and column of each pick's square.

    The squares imitate the survey's larger gaps, but are at most a quarter of the region's box.
    """
    grid = problem.grid
    radar = problem.radar
    rows, columns = (np.flatnonzero(problem.region.any(axis=axis)) for axis in (1, 0))
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    part = grid.part(*box)
    cell = part.cell_of(radar.x, radar.y)
    distance = distance_transform_edt(~part.mask_of(cell[cell >= 0]))
    gap = np.quantile(distance[problem.region[box]], RULES.gap_quantile)
    side = max(min(int(RULES.gaps_per_square * gap), min(part.shape) // 4), RULES.minimum_square)
    return np.array(grid.locate(radar.x, radar.y)) // side


def _best_surveyed_window(problem: BedProblem) -> Window:
    """The window with the greatest sum of speeds at the region's radar.

    With no radar, it is the window that holds the largest part of the region.
    """
    grid = problem.grid
    side = RULES.window
    if grid.size <= side**2:
        return np.s_[0 : grid.rows, 0 : grid.columns]
    cell = grid.cell_of(problem.radar.x, problem.radar.y)
    speed_at_radar = grid.mask_of(cell[cell >= 0]) * np.nan_to_num(problem.flow.speed)
    density = uniform_filter((speed_at_radar + _TINY_SPEED) * problem.region, side, mode="constant")
    middle = np.unravel_index(density.argmax(), grid.shape)
    top, left = (
        int(np.clip(at - side // 2, 0, max(n - side, 0))) for at, n in zip(middle, grid.shape)
    )
    return np.s_[top : min(top + side, grid.rows), left : min(left + side, grid.columns)]
