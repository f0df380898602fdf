"""Tells whether a secondary raster was made from the measurements themselves.

Such a raster bends where they are and is bland between them. An independent one, however well it
agrees with them, does not know where they were taken.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, gaussian_laplace

from ..records.disk import AnyRaster
from ..records.grid import Grid, Window
from ..records.samples import Samples


@dataclass(frozen=True)
class LeakTest:
    """All are judgement. Lengths are in cells."""

    # The widths at which bends are measured, and the side of the window that is looked at.
    widths: tuple[float, ...] = 0.7, 1.5, 3.0, 6.0
    side: int = 400
    samples_to_place_the_window: int = 5000
    # A survey may well follow the edges in a raster of speed, but then the two do not agree.
    min_correlation: float = 0.7
    # In the logarithm of bends. Independent rasters reach half of it, and kriged ones five times.
    min_excess: float = 0.22
    min_standard_errors: float = 4.0
    # Bends are independent at so many widths apart, and so many independent patches are needed.
    widths_to_a_patch: float = 3.0
    min_patches: int = 20
    # A measurement is compared with gaps within so many patches or line spacings, if they make up
    # this share of the ground there.
    radius: float = 1.5
    min_share_of_gaps: float = 0.1
    # In standard deviations of the bends: what keeps their logarithm finite.
    min_bend: float = 1e-3


_TEST = LeakTest()


def made_from(secondary: AnyRaster, grid: Grid, samples: Samples) -> bool:
    """Whether the raster agrees with the samples, and at any width bends more where they are."""
    window = _best_surveyed(grid, samples)
    part = grid.part(*window)
    values = np.array(secondary[window], float)
    cell = part.cell_of(samples.x, samples.y)
    measured = part.mask_of(cell[cell >= 0])
    known = ~np.isnan(values)
    if measured.all() or not (measured & known).any():
        return False
    if not _agree(part.sample(values, samples.x, samples.y), samples.values):
        return False
    from_samples = distance_transform_edt(~measured)
    from_nodata = distance_transform_edt(np.pad(known, 1))[1:-1, 1:-1]
    values = part.fill(values - np.nanmean(values))
    return any(
        _bends_at_the_samples(values, from_samples, from_nodata > 2 * width, width)
        for width in _TEST.widths
    )


def _best_surveyed(grid: Grid, samples: Samples) -> Window:
    few = samples[np.arange(0, len(samples), 1 + len(samples) // _TEST.samples_to_place_the_window)]
    return max(
        grid.blocks(_TEST.side),
        key=lambda window: np.count_nonzero(grid.part(*window).cell_of(few.x, few.y) >= 0),
    )


def _agree(of_raster: np.ndarray, measured: np.ndarray) -> bool:
    pairs = np.array([of_raster, measured])[:, np.isfinite(of_raster)]
    return bool(
        np.ptp(pairs, axis=1).all() and abs(np.corrcoef(pairs)[0, 1]) >= _TEST.min_correlation
    )


def _bends_at_the_samples(
    values: np.ndarray, from_samples: np.ndarray, clear: np.ndarray, width: float
) -> bool:
    """Whether the raster's curvature is significantly larger at the samples than between them.

    The size of a bend is ln|∇²(values smoothed over `width` cells)|. Surveys seek out rough ground,
    so each measured cell is compared with the mean of the gaps around it. The mean excess must
    exceed both a minimum and several standard errors, which count independent patches and not
    cells. `from_samples` is the distance to a sample in cells. Only cells that are `clear` of
    nodata count.
    """
    bends = gaussian_laplace(values, width)
    if not bends.std():
        return False
    size = np.log(np.abs(bends - bends.mean()) + _TEST.min_bend * bends.std())
    spacing = np.median(from_samples[from_samples > 0])
    patch = _TEST.widths_to_a_patch * width
    between = clear & (from_samples >= max(2, min(spacing, patch)))
    radius = _TEST.radius * max(patch, spacing)
    weight = gaussian_filter(1.0 * between, radius)
    total = gaussian_filter(size * between, radius)
    compared = (from_samples == 0) & clear & (weight > _TEST.min_share_of_gaps)
    patches = len(np.unique(np.argwhere(compared) // patch, axis=0))
    if patches < _TEST.min_patches:
        return False
    excess = size[compared] - total[compared] / weight[compared]
    standard_error = excess.std() / patches**0.5
    return bool(excess.mean() > max(_TEST.min_excess, _TEST.min_standard_errors * standard_error))
