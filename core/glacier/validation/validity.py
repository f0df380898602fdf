"""The check's range of validity: the ice whose conditions are like those at the tested radar."""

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


def beyond_validity(terrain: Terrain, surveyed: np.ndarray) -> np.ndarray:
    """(3, cells) how far each cell's conditions lie beyond their range in the `surveyed` cells.

    The conditions are √(distance from the margin), √slope and height. The roots are taken because a
    metre or a degree matters more where they are small. A result of up to 1 is within the range of
    validity.
    """
    conditions = np.sqrt(terrain.margin), np.sqrt(terrain.slope), terrain.height
    return np.array([beyond_range(values, values[surveyed]) for values in conditions])


def beyond_range(values: np.ndarray, surveyed: np.ndarray) -> np.ndarray:
    """max(low − value, value − high, 0) / allowance, for each value.

    Low and high are the `_TAIL` quantiles of the `surveyed` values. The allowance is the share
    `_ALLOWANCE` of the same range of all `values`.
    """
    low, high = np.quantile(surveyed, [_TAIL, 1 - _TAIL])
    allowance = _ALLOWANCE * np.ptp(np.quantile(values, [_TAIL, 1 - _TAIL]))
    outside = np.maximum(low - values, values - high).clip(0)
    return outside / allowance if allowance else np.zeros(len(values))
