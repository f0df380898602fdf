"""The expected thickness of a glacier, by a regression on what a DEM and an outline show.

Its form is that of perfectly plastic ice, H = τ / (ρ·g·f·sin α). The basal stress τ grows with a
glacier's range of height (Haeberli and Hoelzle 1995), and the shape factor f, by which the walls
bear a part of the weight, changes with the distance from them (Nye 1965). The exponents are fitted.
"""

from __future__ import annotations

import numpy as np

# Judgement: what is added before a logarithm is taken, so that thin ice, level ice, the margin
# itself and a level patch do not dominate. All but the slope, in radians, are metres.
THICKNESS_OFFSET = 10.0
_SLOPE_OFFSET = 0.05
_MARGIN_OFFSET = 30.0
_MIN_RANGE = 20.0
# Judgement, in metres: thinner ice is not mapped as a glacier, and would not last a summer.
MINIMUM_THICKNESS = 5.2
# The greatest distance from a margin, in metres, and area, in m², that the exponents were fitted
# to.
_FARTHEST = 8000.0
_LARGEST = 7.5e9
# Judgement, in metres: below this range of height, large ice is thicker than its relief suggests.
_LOW_RELIEF = 1200.0


def predictors(
    slope: np.ndarray,
    margin: np.ndarray,
    height_range: float,
    relative_height: np.ndarray,
    area: float,
) -> np.ndarray:
    """(cells, 7): 1, ln(α + 0.05), ln(d + 30 m), ln(Δz), r, r², ln⁺(A / km²) · ln⁺(1200 m / Δz).

    α is the `slope` in radians, d the distance from the `margin`, Δz the glacier's `height_range`,
    and r the `relative_height`, from 0 at its lowest to 1 at its highest. A is the `area` in m²,
    and ln⁺ is the logarithm where that is positive, and else 0. The last term is for large, flat
    ice.
    """
    log_range = np.full(len(slope), np.log(max(height_range, _MIN_RANGE)))
    log_margin = np.log(np.minimum(margin, _FARTHEST) + _MARGIN_OFFSET)
    large_and_flat = max(np.log(min(area, _LARGEST) / 1e6), 0) * (
        np.log(_LOW_RELIEF) - log_range
    ).clip(0)
    heights = relative_height, relative_height**2
    return np.column_stack(
        [slope_predictors(slope), log_margin, log_range, *heights, large_and_flat]
    )


def slope_predictors(slope: np.ndarray) -> np.ndarray:
    """(cells, 2): the first two `predictors`, which are all there are where no outline is known."""
    return np.column_stack([np.ones(len(slope)), np.log(slope + _SLOPE_OFFSET)])


def expected_thickness(columns: np.ndarray, exponents: tuple[float, ...]) -> np.ndarray:
    """(cells,) metres of H, where ln(H + 10 m) = `columns` · `exponents`."""
    thickness = np.exp(columns @ exponents) - THICKNESS_OFFSET
    return np.asarray(np.maximum(thickness, 2 * MINIMUM_THICKNESS))
