"""The link between the Gaussian variable z and a thickness H that ice can physically have.

    h = (s · max(z, 0))²,   H = h / (1 + (h / M)⁴)^¼

s is the usual scale. H follows h where that is well below the limit M, and never reaches M. The
radar enters through the inverse, so the limit is a part of the model and nothing is clipped.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..records.samples import Samples
from .shape import Shape
from .stress import thickness_at_stress


@dataclass(frozen=True)
class Limits:
    # In Pa. At the radar of nine glaciers in ten, 99% of the driving stress lies below 360 kPa.
    driving_stress: float = 5e5
    # Judgement: the most metres of ice for each metre from a margin. It is this multiple of the
    # mean thickness over the mean distance, so that thin ice tapers too, and at most a wall of 63°.
    wall_multiple: float = 8.0
    steepest_wall: float = 2.0
    # Judgement: where radar has found more, the limit is this multiple of what it has found. That
    # fades over so many times √(thickness · distance from the margin), from the nearest few cells.
    above_radar: float = 1.5
    fading: float = 2.0
    nearest: int = 4


LIMITS = Limits()


@dataclass(frozen=True)
class Link:
    """`scale` is s in √m, and `limit` is M in metres, each for some cells."""

    scale: np.ndarray
    limit: np.ndarray

    def __getitem__(self, which: np.ndarray) -> Link:
        return Link(self.scale[which], self.limit[which])

    def thickness(self, variable: np.ndarray) -> np.ndarray:
        """H in metres, for z as (..., cells)."""
        unlimited = np.square(self.scale * variable.clip(0))
        return np.asarray(
            unlimited / np.sqrt(np.sqrt(1 + np.square(np.square(unlimited / self.limit))))
        )

    def variable(self, thickness: np.ndarray, most_share: float = 0.98) -> np.ndarray:
        """z = √(H / (1 − (H / M)⁴)^¼) / s, where H / M counts as no more than `most_share`."""
        share = np.minimum(thickness / self.limit, most_share)
        return np.asarray(np.sqrt(thickness / (1 - share**4) ** 0.25) / self.scale)

    def forward(self, radar: Samples) -> Samples:
        """The radar as z, for a link in its cells. Its error is that of √H / s."""
        error = (np.sqrt(radar.values + radar.error) - np.sqrt(radar.values)) / self.scale
        return replace(radar.where_measured(), values=self.variable(radar.values), error=error)


def link_of(shape: Shape, scale: np.ndarray, level: float, radar: Samples, at: np.ndarray) -> Link:
    """M = min(τ / (ρ·g·sin α), wall slope · distance from the margin), unless radar says more.

    The `radar` is thickness, in the places `at` among the shape's cells, and z is about `level`.
    """
    bearable = thickness_at_stress(LIMITS.driving_stress, shape.slope)
    mean_slope = np.mean(np.square(level * scale)) / np.minimum(shape.margin, shape.length).mean()
    wall_slope = min(LIMITS.wall_multiple * mean_slope, LIMITS.steepest_wall)
    limit = np.minimum(bearable, wall_slope * shape.margin)
    excess = LIMITS.above_radar * radar.values / limit[at] - 1
    if (excess > 0).any():
        limit *= 1 + _faded(shape, radar[excess > 0], at[excess > 0], excess[excess > 0])
    return Link(scale.astype(np.float32), limit.astype(np.float32))


def _faded(shape: Shape, radar: Samples, at: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """(cells,) the greatest of excess · exp(−distance / reach) over the nearest radar cells."""
    centres = np.column_stack(shape.grid.centres(shape.cells))
    ranks = list(range(1, min(LIMITS.nearest, len(at)) + 1))
    distance, near = cKDTree(centres[at]).query(centres, ranks)
    reach = LIMITS.fading * np.sqrt(np.minimum(shape.margin[at], shape.length) * radar.values)
    return np.asarray((excess[near] * np.exp(-distance / reach[near])).max(axis=1))
