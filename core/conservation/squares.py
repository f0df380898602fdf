"""Where radar is withheld to test mass conservation: a checkerboard in the best surveyed window."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter

from ..records.grid import Window
from ..records.problem import BedProblem

# All are judgement. In cells: the side of the window that is tested, and the least of a square.
_WINDOW, _LEAST_SQUARE = 200, 10
# A square is so many times the distance within which this share of the region has radar.
_GAPS_A_SQUARE, _GAP_QUANTILE = 4.0, 0.95


def squares_of(problem: BedProblem) -> tuple[np.ndarray, int]:
    """(2, radar) the row and column of each pick's square, and their side in cells.

    The squares imitate the survey's larger gaps, but are at most a quarter of the region's box.
    """
    grid, radar = problem.grid, problem.radar
    rows, columns = (np.flatnonzero(problem.region.any(axis=axis)) for axis in (1, 0))
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    part = grid.part(*box)
    cell = part.cell_of(radar.x, radar.y)
    distance = distance_transform_edt(~part.mask_of(cell[cell >= 0]))
    gap = np.quantile(distance[problem.region[box]], _GAP_QUANTILE)
    side = int(
        np.clip(_GAPS_A_SQUARE * gap, _LEAST_SQUARE, max(_LEAST_SQUARE, min(part.shape) // 4))
    )
    return np.array(grid.locate(radar.x, radar.y)) // side, side


def checkerboard(problem: BedProblem) -> tuple[np.ndarray, int]:
    """Which radar is on black, and the squares' side in cells."""
    squares, side = squares_of(problem)
    return squares.sum(axis=0) % 2 == 1, side


def densest_part(problem: BedProblem, side: int = _WINDOW) -> Window:
    """The window with the most radar in the region, or with none, the most of the region."""
    grid = problem.grid
    if grid.size <= side**2:
        return np.s_[0 : grid.rows, 0 : grid.columns]
    cell = grid.cell_of(problem.radar.x, problem.radar.y)
    useful = grid.mask_of(cell[cell >= 0]) & problem.region
    density = uniform_filter(useful + 1e-6 * problem.region, side, mode="constant")
    middle = np.unravel_index(density.argmax(), grid.shape)
    top, left = (
        int(np.clip(at - side // 2, 0, max(n - side, 0))) for at, n in zip(middle, grid.shape)
    )
    return np.s_[top : min(top + side, grid.rows), left : min(left + side, grid.columns)]
