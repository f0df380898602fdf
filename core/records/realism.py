"""How realizations compare with the measurements in their roughness and their histogram."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .experimental import Curve

# Judgement: the factors beyond which realizations are far rougher or smoother than the
# measurements. Surveys seek out special terrain, so more is allowed away from them.
_FACTOR_NEAR = 2.0
_FACTOR_AWAY = 4.0


@dataclass(frozen=True)
class Realism:
    """`roughness_near` and `roughness_away` are ratios of the realizations' mean absolute increment
    to the measurements', beside the measurements and anywhere. They are NaN if they are not known.

    `values` and `variograms` have one entry for the measurements, and one for each set of cells in
    the realizations.
    """

    roughness_near: float
    roughness_away: float
    values: dict[str, np.ndarray]
    variograms: dict[str, Curve]

    @property
    def is_too_rough(self) -> bool:
        return self.roughness_near > _FACTOR_NEAR or self.roughness_away > _FACTOR_AWAY

    @property
    def is_too_smooth(self) -> bool:
        return self.roughness_near < 1 / _FACTOR_NEAR or self.roughness_away < 1 / _FACTOR_AWAY
