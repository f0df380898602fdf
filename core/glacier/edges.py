"""Finds where an outline is no margin, so that the ice does not thin to nothing there."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter, label

from ..records.glacier import CALVING, DIVIDE, MARGIN, MARKED
from ..records.grid import Grid

# In metres: the farthest that a slope is taken over, and the highest that counts as the sea.
_REACH, _SEA = 600.0, 70.0
# Slopes: the steepest of ice beyond a divide, that which is as good as level, and that of water.
_GENTLE, _LEVEL, _WATER = 0.15, 0.02, 0.004
_CONVEX = 0.001


def find_edges(
    grid: Grid, surface: np.ndarray, ice: np.ndarray, marked: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """The kind of each cell that borders the ice, and 0 elsewhere. The grid is in metres.

    `seen` is where the surface was measured. Nunataks are always margins, unless `marked`.
    """
    ring = binary_dilation(ice) & ~ice
    edges, (row, column) = np.where(ring, MARGIN, 0).astype(np.int8), np.nonzero(ring)
    if not len(row):
        return edges
    reach = max(min(np.sqrt(ice.sum()) * grid.cell_size / 16, _REACH), 2 * grid.cell_size)
    blur = reach / grid.cell_size / 2
    south, east = np.gradient(gaussian_filter(1.0 * ~ice, blur, mode="nearest"))
    outward = east[ring] - 1j * south[ring]
    outward /= np.maximum(np.abs(outward), 1e-12)
    x, y = grid.centre(row, column)

    def at(raster: np.ndarray, steps: float) -> np.ndarray:
        return grid.interpolate(
            raster, x + steps * reach * outward.real, y + steps * reach * outward.imag
        )

    slope = np.hypot(*np.gradient(surface, grid.cell_height, grid.cell_width))
    inner, outer = (
        (at(surface, 0) - at(surface, -1)) / reach,
        (at(surface, 1.5) - at(surface, 0)) / (1.5 * reach),
    )
    beyond = np.mean([at(slope, steps) for steps in (0.5, 1, 1.5)], axis=0)
    parts = label(~ice)[0]
    outside = np.isin(parts[ring], [*parts[[0, -1]].ravel(), *parts[:, [0, -1]].ravel()])
    outside &= np.min([at(1.0 * (seen & ~ice), steps) for steps in (0.75, 1.5)], axis=0) > 0.5
    low, middle = np.quantile(surface[ice], [0.03, 0.25])
    is_crest = (inner > -_LEVEL) & (outer < _LEVEL) & (inner - outer > _CONVEX)
    divide = is_crest & (beyond < _GENTLE) & (surface[ring] > middle)
    # Water is level, and a front stands above it. Away from the sea, a lake must be quite flat.
    is_water = at(slope, 1.5) < np.where(at(surface, 1.5) < _SEA, _WATER, _WATER / 10)
    calving = is_water & (at(surface, 1.5) < low) & (inner + outer < 0)
    for kind, found in ((DIVIDE, divide), (CALVING, calving)):
        votes = np.zeros(ice.shape)
        votes[ring] = np.where(found & outside, 1, -1)
        edges[ring & (gaussian_filter(votes, 2 * blur) > 0)] = kind
    edges[ring & binary_dilation(marked, np.ones((3, 3), bool))] = MARKED
    return edges
