"""Volumes and areas for each outline, summed window by window."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..common.feedback import log, report_progress
from ..records.glacier import CALVING, DIVIDE, GlacierBed, Site
from ..records.grid import Window, widened, within
from ..records.samples import Samples
from .division import Division
from .radar import distance_from
from .workspace import Workspace

# Judgement: radar says little of the bed beyond so many of its median thicknesses, or two cells.
_FAR_THICKNESSES, _FAR_CELLS = 3.0, 2
# A window looks no more cells than this beyond itself for radar.
_MOST_MARGIN = 256


def summarise(division: Division, workspace: Workspace, radar: Samples, edges: Any) -> GlacierBed:
    """volume = Σ thickness · true area, over an outline's cells. The check is left empty."""
    site, windows = division.site, workspace.windows
    count = 1 + max(site.labels_in(window).max() for window in windows)
    cell_metres = site.grid.cell_size * site.unit
    typical = float(np.median(radar.values)) if len(radar) else 0.0
    far_distance = max(_FAR_THICKNESSES * typical, _FAR_CELLS * cell_metres)
    volumes: Any = 0.0
    greatest: Any = 0.0
    areas, far_areas, edge_cells = np.zeros(count), np.zeros(count), np.zeros(2)
    for done, window in enumerate(windows):
        labels = site.labels_in(window)
        ice = labels >= 0
        outline, area = labels[ice], site.areas_in(window)[ice]
        is_far = _is_far(radar, site, window, far_distance)[ice]
        areas += np.bincount(outline, area, count)
        far_areas += np.bincount(outline, area * is_far, count)
        sums, maxima = zip(
            *(
                (np.bincount(outline, row * area, count), row.max(initial=0))
                for row in workspace.thickness_in(window, ice)
            )
        )
        volumes, greatest = volumes + np.array(sums), np.maximum(greatest, maxima)
        edge_cells += [np.count_nonzero(edges[window] == kind) for kind in (DIVIDE, CALVING)]
        report_progress((done + 1) / len(windows))
    for name, length in zip(("divides", "calving fronts"), edge_cells * cell_metres):
        if length:
            log.info(
                f"About {length / 1000:.2g} km of the outlines are {name}, where the ice stays "
                "thick."
            )
    return GlacierBed(
        **vars(workspace.overview(division, radar, edges)),
        radar=radar,
        holds="",
        volumes=volumes,
        areas=areas,
        radar_cells=np.bincount(site.labels_at(radar), minlength=count),
        far=far_areas / np.where(areas > 0, areas, 1),
        far_distance=far_distance,
        check=None,
        greatest=greatest,
    )


def _is_far(radar: Samples, site: Site, window: Window, far_distance: float) -> np.ndarray:
    margin = min(math.ceil(far_distance / site.grid.cell_size / site.unit), _MOST_MARGIN)
    wider = widened(window, margin, site.grid.shape)
    distance = distance_from(radar, site.grid.part(*wider), site.unit)
    return distance[within(window, wider)] > far_distance
