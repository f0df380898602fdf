"""The fast-flowing, grounded ice in which surface velocity stands for the whole column's."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter

from ..common.feedback import log, require
from ..records.flow import ICE_DENSITY, SEA_DENSITY
from ..records.grid import Grid

# Shao et al.'s 10 km and 5 km, on their grid of 1 km.
_FILTER_CELLS = 10
_BUFFER_CELLS = 5
_ROUNDING = 1e-9


def fast_flow_mask(
    grid: Grid,
    speed: np.ndarray,
    *,
    threshold: float = 50.0,
    filter_size: float | None = None,
    buffer: float | None = None,
    grounded: np.ndarray | None = None,
) -> np.ndarray:
    """Where ice moves at the threshold or faster: smoothed, widened, and kept to grounded ice.

    `filter_size` is the side of the mode filter. It and `buffer` are lengths, by default 10 and
    5 cells. Cells without a speed are left out.
    """
    filter_size = _FILTER_CELLS * grid.cell_size if filter_size is None else filter_size
    buffer = _BUFFER_CELLS * grid.cell_size if buffer is None else buffer
    fast = grid.checked(speed, "speed") >= threshold
    require(
        fast.any(),
        f"The region is empty: no ice moves at {threshold:g} m/a, and the fastest does "
        f"{np.nanmax(speed, initial=0):.3g} m/a. Check the velocity's unit, or lower the "
        "threshold.",
    )
    sides = grid.cell_height, grid.cell_width
    # An even window would shift the outline by half a cell.
    window = [int(filter_size / side + _ROUNDING) // 2 * 2 + 1 for side in sides]
    votes = uniform_filter(np.where(np.isnan(speed), 0.0, 2.0 * fast - 1), window, mode="nearest")
    require(
        (votes > _ROUNDING).any(),
        f"The region is empty: the fast ice is narrower than the mode filter of {filter_size:g} "
        "map units. Use a smaller filter or smaller cells.",
    )
    mask = (
        distance_transform_edt(votes <= _ROUNDING, sides) <= buffer * (1 + _ROUNDING)
    ) & ~np.isnan(speed)
    mask &= True if grounded is None else grid.checked(grounded, "grounded ice") > 0
    require(mask.any(), "The region is empty: none of the fast ice is grounded. Check that raster.")
    log.info(
        f"Fast flow: {np.count_nonzero(mask):,} cells, from {threshold:g} m/a, a mode filter of "
        f"{filter_size:g} and a buffer of {buffer:g} map units."
    )
    return np.asarray(mask)


def is_grounded(surface: np.ndarray, bed: np.ndarray) -> np.ndarray:
    """Where there is ice, and too much of it to float. Elevations count from sea level."""
    return (surface > bed) & ((surface - bed) * ICE_DENSITY > -bed * SEA_DENSITY)
