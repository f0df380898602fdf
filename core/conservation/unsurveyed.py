"""Finds out whether the fastest ice has radar. It often has none, and lies in a deep trough."""

from __future__ import annotations

import math

import numpy as np

from ..common.feedback import log
from ..records.glacier import MAX_UNSURVEYED_FLOW
from ..records.problem import BedProblem

# Judgement: a few stray picks do not survey a trunk. So this share of the radar's cells, but no
# more than this number, is needed to say that the radar reaches a speed.
_STRAY_SHARE = 0.02
_MAX_STRAY_CELLS = 10
# Judgement: ice up to this many times as fast as the radar's is much like it.
_SPEED_ALLOWANCE = 1.25


def unsurveyed_flow(ice_speed: np.ndarray, radar_speed: np.ndarray) -> float:
    """`unsurveyed_share`, with a warning if it is large."""
    share = unsurveyed_share(ice_speed, radar_speed)
    if share > MAX_UNSURVEYED_FLOW:
        log.warning(
            "The fastest ice has no radar, or almost none. The radar reaches ice that moves at "
            f"{_surveyed_speed(radar_speed):,.0f} m/a, but grounded ice moves at up to "
            f"{np.nanmax(ice_speed):,.0f} m/a. A trough under it may be much deeper than the beds "
            "and their uncertainty show. Add radar across the fast ice, or do not rely on the beds "
            "there."
        )
    return share


def unsurveyed_share(ice_speed: np.ndarray, radar_speed: np.ndarray) -> float:
    """The share of the flow that is in ice faster than the radar reaches.

    share = Σ speed over the cells with speed > 1.25 · surveyed speed / Σ speed over all cells

    The speeds are in m/a, in cells of grounded ice and of grounded radar. Those that are unknown
    do not count. Without radar or without flow, the share is 0.
    """
    ice_speed = ice_speed[np.isfinite(ice_speed)]
    if not np.isfinite(radar_speed).any() or not ice_speed.any():
        return 0.0
    is_faster = ice_speed > _SPEED_ALLOWANCE * _surveyed_speed(radar_speed)
    return float(ice_speed[is_faster].sum() / ice_speed.sum())


def speeds_of(problem: BedProblem) -> tuple[np.ndarray, np.ndarray]:
    """The speeds in the region's cells, and at the radar."""
    speed = problem.flow.speed
    radar = problem.radar
    return speed[problem.region], problem.grid.sample(speed, radar.x, radar.y)


def _surveyed_speed(radar_speed: np.ndarray) -> float:
    """The k-th greatest speed, where k is 2% of the radar's cells, from 1 up to 10."""
    radar_speed = radar_speed[np.isfinite(radar_speed)]
    rank = min(math.ceil(_STRAY_SHARE * len(radar_speed)), _MAX_STRAY_CELLS)
    return float(np.sort(radar_speed)[-rank])
