"""How far the radar's word reaches: the ice whose conditions lie within the range that it spans."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Judgement: the share of the radar at either end of a range that does not count, and the share of
# the ice's own range, between the same quantiles, by which the radar's is widened.
_TAIL = 0.02
_ALLOWANCE = 0.1


class Terrain(NamedTuple):
    """For some cells: the distance from the margin and the height in metres, and the slope."""

    margin: np.ndarray
    slope: np.ndarray
    height: np.ndarray


def beyond_reach(terrain: Terrain, surveyed: np.ndarray) -> np.ndarray:
    """(conditions, cells): how far each lies beyond the range in the `surveyed` places.

    It is counted in allowances, so that up to 1 is within reach. Margin and slope are taken by
    their square roots, since a metre or a degree matters more where they are small.
    """
    conditions = np.sqrt(terrain.margin), np.sqrt(terrain.slope), terrain.height
    return np.array([beyond_range(values, values[surveyed]) for values in conditions])


def beyond_range(values: np.ndarray, surveyed: np.ndarray) -> np.ndarray:
    """How far each value lies beyond the range of the `surveyed` values, in allowances."""
    low, high = np.quantile(surveyed, [_TAIL, 1 - _TAIL])
    allowance = _ALLOWANCE * np.ptp(np.quantile(values, [_TAIL, 1 - _TAIL]))
    outside = np.maximum(low - values, values - high).clip(0)
    return outside / allowance if allowance else np.zeros(len(values))
