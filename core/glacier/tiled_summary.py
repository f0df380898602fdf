"""From thickness on disk to beds, volumes and an overview."""

from __future__ import annotations

import math

import numpy as np

from ..common.feedback import report_progress
from ..records.disk import DiskRaster
from ..records.glacier import GlacierBed, Site
from ..records.grid import widened, within
from ..records.samples import Samples
from .bed import far_from
from .radar import distance_from

_WINDOW, _FARTHEST, _OVERVIEW_VALUES = 768, 256, 1e7


def summarise(
    site: Site,
    seen: np.ndarray,
    radar: Samples,
    thickness: list[DiskRaster],
    scaling: tuple[DiskRaster, np.ndarray],
    edges: DiskRaster,
    mean: DiskRaster,
    std: DiskRaster,
) -> GlacierBed:
    """Turn each thickness into its bed, and fill the `mean` and `std`.

    `scaling` is where the thickness is yet to be multiplied, and by what in each realization.
    """
    grid, count, windows = site.grid, len(thickness), site.grid.blocks(_WINDOW)
    outlines = 1 + max(site.labels_in(window).max() for window in windows)
    sums, far = np.zeros((count + 2, outlines)), far_from(radar, site)
    step = math.ceil(math.sqrt(grid.size * max(count, 20) / _OVERVIEW_VALUES))
    # These cells include one of ice.
    first = [int(index[0]) % step for index in grid.locate(radar.x, radar.y)]
    some = np.s_[first[0] :: step, first[1] :: step]
    coarse = grid.part(*some)
    rims = np.zeros(coarse.shape, np.int8)
    for done, window in enumerate(windows):
        wider = widened(
            window, min(math.ceil(far / grid.cell_size / site.unit), _FARTHEST), grid.shape
        )
        part, labels, own = site.on(wider, None), site.labels_in(window), within(window, wider)
        ice, scaled = labels >= 0, scaling[0][window]
        area = part.areas(part.grid.cells()).reshape(part.grid.shape)[own][ice]
        near = radar[part.grid.cell_of(radar.x, radar.y) >= 0]
        for total, weight in zip(sums[count:], (1, distance_from(near, part)[own][ice] > far)):
            total += np.bincount(labels[ice], area * weight, outlines)
        top = np.where(ice | np.isfinite(seen[window]), part.surface[own], np.nan).astype("f4")
        moments = np.zeros((2, len(area)))
        for raster, factor, total in zip(thickness, scaling[1], sums):
            depth = raster[window]
            depth[scaled] *= factor
            raster[window], values = top - depth, depth[ice].astype(float)
            total += np.bincount(labels[ice], values * area, outlines)
            moments += values, values**2
        variance = (moments[1] - moments[0] ** 2 / count).clip(0) / max(count - 1, 1)
        for raster, values in ((mean, moments[0] / count), (std, np.sqrt(variance))):
            raster[window] = grid.part(*window).scatter(np.flatnonzero(ice), values)
        kinds = edges[window]
        x, y = grid.part(*window).centres(np.flatnonzero(kinds))
        row, column = (i.clip(0, n - 1) for i, n in zip(coarse.locate(x, y), coarse.shape))
        np.maximum.at(rims, (row, column), kinds[kinds > 0])
        report_progress((done + 1) / len(windows))
    ice, label = site.labels_in(some) >= 0, site.labels_at(radar)
    top = np.where(ice, site.surface[some], seen[some])
    depths = np.array([(top - bed[some])[ice].clip(0) for bed in thickness], np.float32)
    volumes, (areas, distant) = sums[:count], sums[count:]
    numbers = areas, np.bincount(label, minlength=outlines), distant / np.maximum(areas, 1e-9), far
    return GlacierBed(
        coarse, top, np.flatnonzero(ice), depths, rims, radar, "", volumes, *numbers, None
    )
