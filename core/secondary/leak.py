"""Tells whether a secondary raster was made from the measurements themselves.

Such a raster bends where they are and is bland between them. An independent one, however well it
agrees with them, does not know where they were taken.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, gaussian_laplace

from ..records.disk import AnyRaster
from ..records.grid import Grid
from ..records.samples import Samples

# In cells: the widths at which bends are measured, and the side of the window that is looked at.
_WIDTHS, _SIDE = (0.7, 1.5, 3.0, 6.0), 400
# In the logarithm of the bends. Independent rasters reach half of it, and kriged ones five times.
_EXCESS = 0.22
_AGREEMENT = 0.7


def made_from(secondary: AnyRaster, grid: Grid, samples: Samples) -> bool:
    def count(window: tuple[slice, slice]) -> int:
        return np.count_nonzero(grid.part(*window).cell_of(few.x, few.y) >= 0)

    few = samples[np.arange(0, len(samples), 1 + len(samples) // 5000)]
    window = max(grid.blocks(_SIDE), key=count)
    part, values = grid.part(*window), np.array(secondary[window], float)
    cell = part.cell_of(samples.x, samples.y)
    measured = part.mask_of(cell[cell >= 0])
    if measured.all() or not (measured & np.isfinite(values)).any():
        return False
    # A survey may well follow the edges in a raster of speed, but then the two do not agree.
    beside = part.sample(values, samples.x, samples.y)
    pairs = np.array([beside, samples.values])[:, np.isfinite(beside)]
    if not np.ptp(pairs, axis=1).all() or abs(np.corrcoef(pairs)[0, 1]) < _AGREEMENT:
        return False
    apart, gaps = distance_transform_edt(~measured), np.isnan(values)
    inland = distance_transform_edt(np.pad(~gaps, 1))[1:-1, 1:-1]
    spacing, values = np.median(apart[apart > 0]), part.fill(values - np.nanmean(values))
    for width in _WIDTHS:
        bends, clear = gaussian_laplace(values, width), inland > 2 * width
        if not bends.std():
            return False
        size = np.log(np.abs(bends - bends.mean()) + 1e-3 * bends.std())
        # Surveys seek out rough ground, so each measurement is set against the gaps beside it.
        between = clear & (apart >= max(2, min(spacing, 3 * width)))
        reach = 1.5 * max(3 * width, spacing)
        weight, total = (gaussian_filter(each * between, reach) for each in (1.0, size))
        at = measured & clear & (weight > 0.1)
        excess = size[at] - total[at] / weight[at]
        patches = len(np.unique(np.argwhere(at) // (3 * width), axis=0))
        if patches >= 20 and excess.mean() > max(_EXCESS, 4 * excess.std() / patches**0.5):
            return True
    return False
