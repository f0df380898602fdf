"""Finds where an outline is no margin, so that the ice does not thin to nothing there.

The surface is sampled along the outline's outward normal, at multiples of a step that grows with
the glacier. Each cell votes for a divide or a calving front, and a local majority decides.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_dilation, label, map_coordinates

from ...records.glacier import CALVING, DIVIDE, MARGIN, MARKED, UNMAPPED, Site
from .filters import gaussian_filter


@dataclass(frozen=True)
class EdgeRules:
    """All are judgement. Lengths are metres, and slopes are rise over run."""

    # The step is this share of √area, within these limits.
    step_share: float = 1 / 16
    longest_step: float = 600.0
    min_step_cells: float = 2.0
    # In steps: how far beyond the outline the surface is looked at.
    beyond: float = 1.5
    # A divide: the steepest ice beyond it, the slope that is as good as level, its minimum
    # convexity, and the minimum share of the glacier that lies lower.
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
# What keeps a gradient of zero from dividing by zero.
_TINY = 1e-12


def find_edges(site: Site, ice: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """A raster of the kind of each cell that borders the `ice`, and 0 elsewhere.

    The site's surface has no voids, and is `measured` where it had none. Nunataks are always
    margins, unless they are marked.

    An edge is a margin unless its own slopes, and most of those near it, suggest a divide or a
    calving front. Nodata, open water and marked lines then overrule that, in this order.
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
        majority = gaussian_filter(votes, normals.step / normals.grid.cell_size, "reflect")
        edges[ring & (majority > 0)] = kind
    # An outline is seldom traced on the DEM itself, so it may stop a cell short of either.
    is_low = site.surface < (site.sea.level or 0.0) + RULES.highest_front
    at_nodata = ring & binary_dilation(unmapped)
    edges[at_nodata] = np.where(is_low[at_nodata], CALVING, UNMAPPED)
    edges[ring & binary_dilation(water & measured)] = CALVING
    if site.marked is not None:
        edges[ring & binary_dilation(site.marked, np.ones((3, 3), bool))] = MARKED
    return edges


def _step_length(ice: np.ndarray, cell_size: float) -> float:
    """In metres: √area / 16, but at most 600 m and at least two cells."""
    step = min(np.sqrt(ice.sum()) * cell_size * RULES.step_share, RULES.longest_step)
    return float(max(step, RULES.min_step_cells * cell_size))


def _outward_directions(ice: np.ndarray, ring: np.ndarray, step_cells: float) -> np.ndarray:
    """Unit vectors east + i·north in the ring, along the gradient of the smoothed mask of rock."""
    south, east = np.gradient(gaussian_filter(1.0 * ~ice, step_cells / 2, "nearest"))
    outward = east[ring] - 1j * south[ring]
    return np.asarray(outward / np.maximum(np.abs(outward), _TINY))


class _Normals:
    """The surface along the outward normal of each cell of the `ring` around the ice."""

    def __init__(self, site: Site, ice: np.ndarray, ring: np.ndarray) -> None:
        self.grid = site.grid_in_metres
        self.surface = site.surface
        self.ring = ring
        self.row, self.column = np.nonzero(ring)
        shares = RULES.below_share, RULES.above_share
        self.highest_water, self.lowest_divide = np.quantile(site.surface[ice], shares)
        self.step = _step_length(ice, self.grid.cell_size)
        self.outward = _outward_directions(ice, ring, self.step / self.grid.cell_size)

    @cached_property
    def slope(self) -> np.ndarray:
        return np.hypot(*np.gradient(self.surface, self.grid.cell_height, self.grid.cell_width))

    @cached_property
    def inner(self) -> np.ndarray:
        """The outward rise of the surface, over one step within the outline."""
        return np.asarray((self.at(self.surface, 0) - self.at(self.surface, -1)) / self.step)

    @cached_property
    def outer(self) -> np.ndarray:
        """The outward rise of the surface beyond the outline."""
        rise = self.at(self.surface, RULES.beyond) - self.at(self.surface, 0)
        return np.asarray(rise / (RULES.beyond * self.step))

    def at(self, raster: np.ndarray, steps: float) -> np.ndarray:
        """The raster, interpolated at so many steps outward from each cell of the ring."""
        distance = steps * self.step
        row = self.row - distance / self.grid.cell_height * self.outward.imag
        column = self.column + distance / self.grid.cell_width * self.outward.real
        return np.asarray(map_coordinates(raster, [row, column], float, order=1, mode="nearest"))

    def looks_at(self, mask: np.ndarray) -> np.ndarray:
        """Whether the normal lies in the mask, halfway out and at its end."""
        shares = [self.at(1.0 * mask, steps) for steps in (RULES.beyond / 2, RULES.beyond)]
        return np.asarray(np.min(shares, axis=0) > 0.5)

    def at_a_divide(self) -> np.ndarray:
        """Which cells of the ring lie on a high, convex crest with a gentle slope beyond it.

        At a crest, the surface does not fall towards the outline, and does not rise beyond it.
        """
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
