"""The settings of one run of the glacier pipeline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.feedback import require

# The wave speed in dry firn is some 30% above that in ice.
_MAX_WAVE_SPEED_ERROR = 0.3


@dataclass(frozen=True)
class Settings:
    """The arguments of `glacier_bed` that bear the same names."""

    holds: str | None = None
    hint: str | None = None
    realizations: int = 100
    survey_surface: np.ndarray | None = None
    change: np.ndarray | None = None
    wave_speed_error: float = 0.0
    outline_error: float = 0.0
    detail: bool = False
    image: np.ndarray | None = None
    check: bool = True

    def __post_init__(self) -> None:
        require(
            self.realizations >= 1,
            f"{self.realizations} realizations were asked for. Give one or more.",
        )
        require(
            0 <= self.wave_speed_error <= _MAX_WAVE_SPEED_ERROR and self.outline_error >= 0,
            "The wave speed's error must lie from 0 to 30%, and the outline's be 0 m or more.",
        )
