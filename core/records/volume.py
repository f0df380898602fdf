"""Ice volume, and what it means for sea level."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .flow import ICE_DENSITY, SEA_DENSITY, WATER_DENSITY
from .sea import NO_SEA, Sea

OCEAN_AREA = 3.618e14  # m²


def bare_where_level(bed: np.ndarray, surface: np.ndarray) -> np.ndarray:
    """The bed, equal to the surface where they differ only by the rounding of a Float32 file."""
    rounding = 2 * np.finfo(np.float32).eps * np.abs(surface)
    return np.where(np.abs(surface - bed) <= rounding, surface, bed)


def ice_volumes(
    bed: np.ndarray,
    surface: np.ndarray,
    cell_area: np.ndarray,
    labels: np.ndarray,
    count: int,
    ice_density: float = ICE_DENSITY,
    sea_density: float = SEA_DENSITY,
    sea: Sea = NO_SEA,
) -> np.ndarray:
    """(2, count) volume and volume above flotation in m³, for the labels from 0 up.

    Each is Σ thickness · cell area over the cells of a label. Gaps and negative thickness count as
    no ice. With the level of a `sea`, nor does the water under floating ice. Without it, elevations
    are in metres above sea level.
    """
    sea = replace(sea, ice_density=ice_density, sea_density=sea_density)
    inside = labels >= 0
    layers = np.nan_to_num(sea.thickness(surface, bed)), sea.above_flotation(surface, bed)
    return np.array(
        [np.bincount(labels[inside], (layer * cell_area)[inside], count) for layer in layers]
    )


def sea_level(above_flotation: np.ndarray, ice_density: float = ICE_DENSITY) -> np.ndarray:
    """Metres of sea level: the ice above flotation, as fresh water over the present ocean."""
    return above_flotation * ice_density / WATER_DENSITY / OCEAN_AREA
