"""Volumes and areas for each outline, summed window by window."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..common.feedback import log, report_progress
from ..records.bands import BandSums
from ..records.glacier import CALVING, DIVIDE, UNMAPPED, GlacierBed, Marine, Site
from ..records.grid import Window, widened, within
from ..records.samples import Samples
from ..records.sea import ROCK, Sea
from .radar.thickness import distance_from
from .site.division import Division
from .workspace import Overview, Workspace

# Judgement: radar says little of the bed beyond so many of its median thicknesses, or two cells.
_FAR_THICKNESSES = 3.0
_FAR_CELLS = 2
# A window looks no more cells than this beyond itself for radar.
_MAX_MARGIN = 256


def summarise(division: Division, workspace: Workspace, radar: Samples, edges: Any) -> GlacierBed:
    """The result of a run, with each outline's area and volumes. The check is left empty.

    A volume is Σ thickness · true cell area, over the outline's cells. Ice is far from radar beyond
    `_FAR_THICKNESSES` times the radar's median thickness.
    """
    site = division.site
    windows = workspace.windows
    typical = float(np.median(radar.values)) if len(radar) else 0.0
    far_distance = max(_FAR_THICKNESSES * typical, _FAR_CELLS * site.grid.cell_size * site.unit)
    sums = _Sums(site, outlines=1 + max(site.labels_in(window).max() for window in windows))
    for done, window in enumerate(windows):
        sums.add(window, workspace, _is_far(radar, site, window, far_distance))
        report_progress((done + 1) / len(windows))
    _report_open_edges(site, edges, windows)
    overview = workspace.overview(division, radar, edges)
    lakes = _lakes(overview, site.sea)
    marine = _afloat(overview, site.sea, sums) if site.sea.exists else None
    return GlacierBed(
        grid=overview.grid,
        surface=overview.surface,
        cells=overview.cells[overview.is_ice],
        thickness=overview.depth if overview.is_ice.all() else overview.depth[:, overview.is_ice],
        edges=overview.edges,
        radar=radar,
        holds="",
        volumes=sums.volumes,
        areas=sums.areas,
        radar_cells=np.bincount(site.labels_at(radar), minlength=len(sums.areas)),
        far=sums.far_areas / np.where(sums.areas > 0, sums.areas, 1),
        far_distance=far_distance,
        check=None,
        greatest=sums.greatest,
        marine=marine,
        lakes=lakes,
        model="glacier" if site.outlines is not None and division.tiled is None else "ice sheet",
        bands=sums.by_height.bands(),
    )


class _Sums:
    """Areas in m² for each outline, and for each realization volumes in m³ and its thickest ice."""

    def __init__(self, site: Site, outlines: int) -> None:
        self.site = site
        self.by_height = BandSums()
        self.areas = np.zeros(outlines)
        self.far_areas = np.zeros(outlines)
        self.volumes: Any = 0.0
        self.greatest: Any = 0.0
        # (realizations, 2): afloat, and above flotation.
        self.marine: Any = 0.0

    def add(self, window: Window, workspace: Workspace, is_far: np.ndarray) -> None:
        """Add a window to each sum. A volume is Σ thickness · cell area, without sea water."""
        site = self.site
        sea = self.site.sea
        labels = self.site.labels_in(window)
        count = len(self.areas)
        ice = (labels >= 0) & (site.areas_in(window) > 0)
        outline = labels[ice]
        surface = site.surface[window][ice]
        flotation = sea.flotation_thickness(surface)
        area = site.areas_in(window)[ice] * (flotation > 0)
        if site.classes is not None:
            area *= site.classes[window][ice] != ROCK
        self.areas += np.bincount(outline, area, count)
        self.far_areas += np.bincount(outline, area * is_far[ice], count)
        self.by_height.start(surface)
        self.by_height.add_area(area)
        volumes = []
        greatest = []
        marine = []
        for number, depth in enumerate(workspace.depth_in(window, ice)):
            sea = site.sea.of_realization(number)
            thickness = sea.without_water(surface, depth)
            volume = thickness * area
            self.by_height.add_volume(number, volume)
            volumes.append(np.bincount(outline, volume, count))
            greatest.append(thickness.max(initial=0))
            if sea.exists:
                marine.append(
                    [
                        volume @ sea.is_afloat(surface, surface - depth),
                        sea.above_flotation(surface, surface - depth) @ area,
                    ]
                )
        self.volumes = self.volumes + np.array(volumes)
        self.marine = self.marine + np.array(marine)
        self.greatest = np.maximum(self.greatest, greatest)


def _lakes(overview: Overview, sea: Sea) -> tuple[np.ndarray, np.ndarray] | None:
    """The cells with a bed of their own that are neither ice nor sea, and that bed."""
    surface = overview.surface.take(overview.cells)
    is_lake = ~overview.is_ice & (sea.flotation_thickness(surface) > 0)
    if not is_lake.any():
        return None
    return overview.cells[is_lake], surface[is_lake].astype(np.float32) - overview.depth[:, is_lake]


def _afloat(overview: Overview, sea: Sea, sums: _Sums) -> Marine:
    """The sea floor and the floating volumes. The overview's depth is changed in place.

    That depth is surface − bed. It becomes the thickness of ice: min(depth, flotation thickness).
    """
    surface = overview.surface.take(overview.cells)
    seas = [sea.of_realization(number) for number in range(len(overview.depth))]
    thinnest = min(seas, key=lambda one_sea: one_sea.offset).flotation_thickness(surface)
    wet = overview.depth.max(axis=0) > thinnest.astype(np.float32)
    floor = surface[wet].astype(np.float32) - overview.depth[:, wet]
    for depth, of_realization in zip(overview.depth, seas):
        depth[wet] = np.fmin(depth[wet], of_realization.flotation_thickness(surface[wet]))
    floating, above_flotation = sums.marine.T
    return Marine(
        sea=sea,
        cells=overview.cells[wet],
        floor=floor,
        floating=floating,
        above_flotation=above_flotation,
    )


def _report_open_edges(site: Site, edges: Any, windows: list[Window]) -> None:
    """Log the length of the outlines along which the ice does not thin to zero."""
    cells = sum(
        np.bincount(edges[window].ravel(), minlength=UNMAPPED + 1)
        for window in windows
        if site.outlines is not None
    )
    for kind, name in (DIVIDE, "divides"), (CALVING, "calving fronts"), (UNMAPPED, "along nodata"):
        length = np.take(cells, kind, mode="clip") * site.grid.cell_size * site.unit
        if length:
            log.info(
                f"About {length / 1000:.2g} km of the outlines are {name}, where the ice stays "
                "thick."
            )


def _is_far(radar: Samples, site: Site, window: Window, far_distance: float) -> np.ndarray:
    margin = min(math.ceil(far_distance / site.grid.cell_size / site.unit), _MAX_MARGIN)
    wider = widened(window, margin, site.grid.shape)
    distance = distance_from(radar, site.grid.part(*wider), site.unit)
    return distance[within(window, wider)] > far_distance
