"""The driving stress τ = ρ·g·H·sin(α), which ties the thickness H to the surface's slope α."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter

from ..records.flow import ICE_DENSITY
from ..records.glacier import Site

GRAVITY = 9.81  # m/s²
# In Pa: most glaciers have 50 to 150 kPa (Cuffey and Paterson 2010).
_TYPICAL_STRESS = 8e4
# Judgement: the slope of an ice sheet's interior, and in cells, the width that it is smoothed over.
_MIN_SLOPE = 0.003
_SMOOTHING = 5


def thickness_by_slope(site: Site) -> np.ndarray:
    """A raster in metres of H = τ / (ρ·g·(slope + its minimum)), where nothing else is known."""
    grid = site.grid
    smooth = gaussian_filter(site.surface, _SMOOTHING, mode="nearest")
    slope = np.hypot(
        *np.gradient(smooth, grid.cell_height * site.unit, grid.cell_width * site.unit)
    )
    return np.asarray(_TYPICAL_STRESS / (ICE_DENSITY * GRAVITY * (slope + _MIN_SLOPE)))


def thickness_at_stress(stress: float, slope: np.ndarray) -> np.ndarray:
    """H = τ / (ρ·g·sin α) in metres, for a `stress` in Pa and a `slope` in radians."""
    return np.asarray(stress / (ICE_DENSITY * GRAVITY * np.sin(np.maximum(slope, _MIN_SLOPE))))
