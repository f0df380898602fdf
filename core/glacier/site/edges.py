"""Finds where an outline is no margin, so that the ice does not thin to nothing there.

The surface is sampled along the outline's outward normal, at multiples of a reach that grows with
the glacier. Each cell votes for a divide or a calving front, and a local majority decides.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, label, map_coordinates

from ...records.glacier import CALVING, DIVIDE, MARGIN, MARKED, UNMAPPED, Site
from .filters import gaussian_filter


@dataclass(frozen=True)
class EdgeRules:
    """All are judgement. Lengths are metres, and slopes are rise over run."""

    # The reach is this share of √area, within these limits.
    reach_share: float = 1 / 16
    longest_reach: float = 600.0
    least_reach_cells: float = 2.0
    # In reaches: how far beyond the outline the surface is looked at.
    beyond: float = 1.5
    # A divide: the steepest ice beyond it, the slope that is as good as level, its least convexity,
    # and the share of the glacier that lies lower at least.
    gentle: float = 0.15
    level: float = 0.02
    convex: float = 0.001
    above_share: float = 0.25
    # Water: its steepest slope below the highest sea, that above, and the share of ice below it.
    sea_slope: float = 0.004
    highest_sea: float = 70.0
    lake_slope: float = 0.0004
    below_share: float = 0.03
    # Ice that ends at nodata within this height of sea level ends in the sea.
    highest_front: float = 150.0


RULES = EdgeRules()


def find_edges(site: Site, ice: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """A raster of the kind of each cell that borders the `ice`, and 0 elsewhere.

    The site's surface has no voids, and is `measured` where it had none. Nunataks are always
    margins, unless they are marked.
    """
    ring = binary_dilation(ice) & ~ice
    edges = np.where(ring, MARGIN, 0).astype(np.int8)
    if not ring.any():
        return edges
    normals = _Normals(site, ice, ring)
    water = site.sea.is_open_water(site.surface) & ~ice
    unmapped = site.areas_in(np.s_[:, :]) == 0
    can_be_judged = _is_outer(ice, ring) & normals.looks_at(measured & ~ice & ~water)
    for kind, seems in ((DIVIDE, normals.at_a_divide()), (CALVING, normals.at_water())):
        if not (seems & can_be_judged).any():
            continue
        votes = np.zeros(ice.shape)
        votes[ring] = np.where(seems & can_be_judged, 1, -1)
        majority = gaussian_filter(votes, normals.reach / normals.grid.cell_size, "reflect")
        edges[ring & (majority > 0)] = kind
    # An outline is seldom traced on the DEM itself, so it may stop a cell short of either.
    is_low = site.surface < (site.sea.level or 0.0) + RULES.highest_front
    at_nodata = ring & binary_dilation(unmapped)
    edges[at_nodata] = np.where(is_low[at_nodata], CALVING, UNMAPPED)
    edges[ring & binary_dilation(water & measured)] = CALVING
    if site.marked is not None:
        edges[ring & binary_dilation(site.marked, np.ones((3, 3), bool))] = MARKED
    return edges


class _Normals:
    """The surface along the outward normal of each cell of the `ring` around the ice."""

    def __init__(self, site: Site, ice: np.ndarray, ring: np.ndarray) -> None:
        self.grid = grid = site.grid_in_metres
        self.surface = site.surface
        self.ring = ring
        shares = RULES.below_share, RULES.above_share
        self.highest_water, self.lowest_divide = np.quantile(site.surface[ice], shares)
        reach = min(np.sqrt(ice.sum()) * grid.cell_size * RULES.reach_share, RULES.longest_reach)
        self.reach = max(reach, RULES.least_reach_cells * grid.cell_size)
        smooth_rock = gaussian_filter(1.0 * ~ice, self.reach / grid.cell_size / 2, "nearest")
        south, east = np.gradient(smooth_rock)
        outward = east[ring] - 1j * south[ring]
        self.outward = outward / np.maximum(np.abs(outward), 1e-12)
        self.row, self.column = np.nonzero(ring)
        self.slope = np.hypot(*np.gradient(self.surface, grid.cell_height, grid.cell_width))
        # The outward rise of the surface, within the outline and beyond it.
        at_outline = self.at(self.surface, 0)
        self.inner = (at_outline - self.at(self.surface, -1)) / self.reach
        self.outer = (self.at(self.surface, RULES.beyond) - at_outline) / (
            RULES.beyond * self.reach
        )

    def at(self, raster: np.ndarray, reaches: float) -> np.ndarray:
        step = reaches * self.reach
        row = self.row - step / self.grid.cell_height * self.outward.imag
        column = self.column + step / self.grid.cell_width * self.outward.real
        return np.asarray(map_coordinates(raster, [row, column], float, order=1, mode="nearest"))

    def looks_at(self, mask: np.ndarray) -> np.ndarray:
        """Whether the normal lies in the mask, halfway out and at its end."""
        shares = [self.at(1.0 * mask, reaches) for reaches in (RULES.beyond / 2, RULES.beyond)]
        return np.asarray(np.min(shares, axis=0) > 0.5)

    def at_a_divide(self) -> np.ndarray:
        """A convex crest, high on the glacier, with a gentle slope beyond it."""
        slope_beyond = np.mean(
            [self.at(self.slope, RULES.beyond * k / 3) for k in (1, 2, 3)], axis=0
        )
        is_crest = (self.inner > -RULES.level) & (self.outer < RULES.level)
        is_convex = self.inner - self.outer > RULES.convex
        is_high = self.surface[self.ring] > self.lowest_divide
        return np.asarray(is_crest & is_convex & (slope_beyond < RULES.gentle) & is_high)

    def at_water(self) -> np.ndarray:
        """Level ground below the lowest ice, towards which the surface falls."""
        height = self.at(self.surface, RULES.beyond)
        steepest = np.where(height < RULES.highest_sea, RULES.sea_slope, RULES.lake_slope)
        is_low = height < self.highest_water
        return np.asarray(
            (self.at(self.slope, RULES.beyond) < steepest) & is_low & (self.inner + self.outer < 0)
        )


def _is_outer(ice: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """For each cell of the ring, whether its rock reaches the grid's rim and so is no nunatak."""
    parts = label(~ice)[0]
    return np.isin(parts[ring], [*parts[[0, -1]].ravel(), *parts[:, [0, -1]].ravel()])
