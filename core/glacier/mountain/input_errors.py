"""Errors of the wave speed and of the outlines, each of which moves a whole realization alike."""

from __future__ import annotations

import numpy as np

from ...compute.streams import stream


def wave_speed_factor(error: float, seed: int, realization: int) -> float:
    """exp(error · z − error² / 2) for a standard normal z, which has a mean of 1."""
    return float(np.exp(_deviates(seed, realization)[0] * error - error**2 / 2))


def outline_factor(
    thickness: np.ndarray,
    margin: np.ndarray,
    from_radar: np.ndarray,
    error: float,
    seed: int,
    realization: int,
) -> np.ndarray:
    """What multiplies the `thickness` H if all margins lie error · z farther out. All are metres.

    Near a margin, H grows as the root of the distance d from it, so the factor is
    1 + (√(1 + error · z / (d + error)) − 1) · (1 − exp(−distance from radar / (H + 1 m))).
    """
    outwards = _deviates(seed, realization)[1] * error
    growth = np.sqrt((1 + outwards / (margin + error)).clip(0)) - 1
    return np.asarray(1 + growth * -np.expm1(-from_radar / (thickness + 1)))


def _deviates(seed: int, realization: int) -> np.ndarray:
    return stream(seed, "glacier", 2, realization).standard_normal(2)
