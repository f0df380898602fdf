"""The link between the Gaussian variable z and a thickness H that ice can physically have.

    g = (z + √(z² + 4b²)) / 2,   h = (s · g)²,   H = m + h / (1 + (h / (M − m))⁴)^¼

g is positive, and follows z where that is well above the small constant b. s is the scale of the
prior mean. H lies between a minimum m and a maximum M. The radar enters through the inverse, so
both limits are a part of the model and nothing is clipped.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ...records.samples import Samples
from ..stress import thickness_at_stress
from .expected import MINIMUM_THICKNESS
from .shape import Shape


@dataclass(frozen=True)
class Limits:
    # In Pa. At the radar of nine glaciers in ten, 99% of the driving stress lies below 360 kPa.
    driving_stress: float = 3.6e5
    # In metres. The thickest ice that radar found on 375 large glaciers was 1,132 m.
    greatest_thickness: float = 1350.0
    # Judgement: the maximum and the minimum metres of ice for each metre from a margin.
    steepest_wall: float = 3.5
    gentlest_wall: float = 0.15
    # Judgement: the minimum grows by this share of the expected thickness.
    minimum_share: float = 0.06
    # Judgement: b, as a share of the level of z. Radar counts as g ≥ this multiple of b.
    bend: float = 0.15
    min_root: float = 0.1
    # Judgement: where radar lies beyond a limit, the limit moves past it by this factor. That fades
    # over so many times √(thickness · distance from the margin), from the nearest few cells.
    beyond_radar: float = 1.5
    fading: float = 2.0
    nearest: int = 4
    # Judgement: this quantile of the radar moves the limits of the whole body.
    radar_quantile: float = 0.95


LIMITS = Limits()
# A thickness counts as no more than this share of the way from the minimum to the maximum.
_GREATEST_SHARE = 0.98
# `_raised` can put a radar cell exactly on a limit. Rounding must not put it beyond.
_NEGLIGIBLE_SHARE = 1e-5


@dataclass(frozen=True)
class Link:
    """`scale` is s in √m, and `minimum` and `limit` are m and M in metres, each for some cells."""

    scale: np.ndarray
    minimum: np.ndarray
    limit: np.ndarray
    bend: float

    def __getitem__(self, which: np.ndarray) -> Link:
        return Link(self.scale[which], self.minimum[which], self.limit[which], self.bend)

    def thickness(self, variable: np.ndarray) -> np.ndarray:
        """H in metres, for z as (..., cells)."""
        root = (variable + np.sqrt(np.square(variable) + 4 * self.bend**2)) / 2
        unlimited = np.square(self.scale * root)
        fourth_power = np.square(np.square(unlimited / (self.limit - self.minimum)))
        return np.asarray(self.minimum + unlimited / np.sqrt(np.sqrt(1 + fourth_power)))

    def variable(self, thickness: np.ndarray) -> np.ndarray:
        """z = g − b² / g, with g = √h / s and h = (H − m) / (1 − ((H − m) / (M − m))⁴)^¼."""
        excess = (thickness - self.minimum).clip(0)
        share = np.minimum(excess / (self.limit - self.minimum), _GREATEST_SHARE)
        root = np.sqrt(excess / (1 - share**4) ** 0.25) / self.scale
        root = np.maximum(root, LIMITS.min_root * self.bend)
        return np.asarray(root - self.bend**2 / root)

    def forward(self, radar: Samples) -> Samples:
        """The radar as z, for a link in its cells. Its error is that of √H / s."""
        error = (np.sqrt(radar.values + radar.error) - np.sqrt(radar.values)) / self.scale
        return replace(radar.where_measured(), values=self.variable(radar.values), error=error)


def link_of(shape: Shape, scale: np.ndarray, level: float, radar: Samples, at: np.ndarray) -> Link:
    """The link between z and thickness on one body: its scale, minimum and maximum in each cell.

    The `radar` is thickness, in the places `at` among the cells. z has the mean `level`, so the
    expected thickness is (level · scale)².
    """
    limit = _maximum(shape, radar, at)
    minimum = _minimum(shape, np.square(level * scale), limit, radar, at)
    return Link(
        scale=scale.astype(np.float32),
        minimum=minimum.astype(np.float32),
        limit=limit.astype(np.float32),
        bend=float(LIMITS.bend * level),
    )


def _maximum(shape: Shape, radar: Samples, at: np.ndarray) -> np.ndarray:
    """M = min(τ / (ρ·g·sin α), 3.5 · distance from the margin, 1,350 m), unless radar says more."""
    bearable = thickness_at_stress(LIMITS.driving_stress, shape.slope)
    greatest = np.full(len(bearable), LIMITS.greatest_thickness)
    limit = np.minimum(*(_raised(general, radar, at) for general in (bearable, greatest)))
    limit = np.minimum(limit, LIMITS.steepest_wall * shape.margin)
    excess = LIMITS.beyond_radar * radar.values / limit[at] - 1
    return np.asarray(limit * (1 + _faded(shape, at, excess, radar.values)))


def _raised(limit: np.ndarray, radar: Samples, at: np.ndarray) -> np.ndarray:
    """limit · max(1, 1.5 · the 95% quantile of radar / limit).

    A body that comes near a limit along its radar lines may pass that limit between them.
    """
    if not len(at):
        return limit
    nearness = np.quantile(radar.values / limit[at], LIMITS.radar_quantile)
    return np.asarray(limit * max(1.0, LIMITS.beyond_radar * nearness))


def _minimum(
    shape: Shape, expected: np.ndarray, limit: np.ndarray, radar: Samples, at: np.ndarray
) -> np.ndarray:
    """m = min(5.2 m + 0.06 · `expected`, 0.15 · distance from the margin, `limit` / 2).

    Where radar / 1.5 is less, m is lowered to that. The lowering fades with distance.
    """
    minimum = MINIMUM_THICKNESS + LIMITS.minimum_share * expected
    minimum = np.minimum(minimum, np.minimum(LIMITS.gentlest_wall * shape.margin, limit / 2))
    deficit = 1 - radar.values / LIMITS.beyond_radar / minimum[at]
    return np.asarray(minimum * (1 - _faded(shape, at, deficit, minimum[at])))


def _faded(shape: Shape, at: np.ndarray, share: np.ndarray, thickness: np.ndarray) -> np.ndarray:
    """(cells,) the greatest of share · exp(−distance / length) over the nearest radar cells.

    Only those of the places `at` count whose `share` is positive, by more than rounding.

    The length is a multiple of √(thickness · distance from the margin) at that radar cell.
    """
    counts = share > _NEGLIGIBLE_SHARE
    at = at[counts]
    thickness = thickness[counts]
    share = share[counts]
    if not len(at):
        return np.zeros(len(shape.cells))
    centres = np.column_stack(shape.grid.centres(shape.cells))
    ranks = list(range(1, min(LIMITS.nearest, len(at)) + 1))
    distance, near = cKDTree(centres[at]).query(centres, ranks)
    length = LIMITS.fading * np.sqrt(np.minimum(shape.margin[at], shape.length) * thickness)
    return np.asarray((share[near] * np.exp(-distance / length[near])).max(axis=1))
