"""The measures of one body of ice: its margins, its size, and its surface at several scales."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...records.glacier import CALVING, MARGIN, Site, typical_thickness
from .edges import find_edges
from .membrane import NEIGHBOURS, Membrane


@dataclass(frozen=True)
class Scales:
    """Widths are standard deviations of Gaussian filters, in typical thicknesses."""

    # Judgement: ice that branches counts as no longer than so many mean distances from its margin.
    longest: float = 25.0
    # Judgement: no ice lies farther from a margin than this share of its length, as on a disc.
    widest: float = 0.5
    # Judgement: the widths for the usual thickness and for the direction of flow.
    local_width: float = 0.6
    direction_width: float = 2.5
    # Longitudinal stresses even out the slope over a few thicknesses (Kamb and Echelmeyer 1986).
    driving_width: float = 2.0
    # Judgement: the range of height leaves out this share of the ice at either end.
    height_tail: float = 0.002


SCALES = Scales()
# In metres: stands for the distance from a margin where there is none.
_NO_MARGIN = 1e9
# In cells: from this width on, box filters are the quicker.
_WIDE_FILTER = 5


class Geometry:
    """Of the `ice` on a site with no voids. Arrays are (cells,) on the ice, and lengths metres."""

    def __init__(self, site: Site, ice: np.ndarray, measured: np.ndarray) -> None:
        self.site, self.ice, self.grid = site, ice, site.grid_in_metres
        self.edges = find_edges(site, ice, measured)
        self.closed = self.edges == MARGIN
        self.height, self.margin = site.surface[ice], self._margin_distance()
        root_area = float(np.sqrt(len(self.height))) * self.grid.cell_size
        self.area = root_area**2
        self.length = min(root_area, SCALES.longest * float(self.margin.mean()))
        self.bounded_margin = np.minimum(self.margin, SCALES.widest * root_area)
        self.depth = float(typical_thickness(self.length**2))
        lowest, highest = np.quantile(self.height, [SCALES.height_tail, 1 - SCALES.height_tail])
        self.height_range = float(highest - lowest)
        self.relative_height = ((self.height - lowest) / max(self.height_range, 1.0)).clip(0, 1)
        south, east = np.gradient(
            self._without_cliffs(), self.grid.cell_height, self.grid.cell_width
        )
        self.south, self.east = south[ice], east[ice]
        self._weights: dict[float, np.ndarray] = {}
        # Noise in the DEM would add to the size of the gradient, so its parts are smoothed first.
        self.slope = np.hypot(
            *(self.smooth(part, SCALES.local_width) for part in (self.south, self.east))
        )

    def smooth(self, values: np.ndarray, depths: float) -> np.ndarray:
        """G(values·ice) / G(ice), for a Gaussian filter G over so many typical thicknesses."""
        raster, width = np.zeros(self.ice.shape), depths * self.depth / self.grid.cell_size
        if depths not in self._weights:
            self._weights[depths] = _blurred(1.0 * self.ice, width)[self.ice]
        raster[self.ice] = values
        return np.asarray(_blurred(raster, width)[self.ice] / self._weights[depths])

    @cached_property
    def local_slope(self) -> np.ndarray:
        """In radians."""
        return np.asarray(np.arctan(self.slope))

    @property
    def driving_slope(self) -> np.ndarray:
        """In radians: that of the smoothed gradient, in which opposite slopes cancel."""
        south, east = (self.smooth(part, SCALES.driving_width) for part in (self.south, self.east))
        return np.asarray(np.arctan(np.hypot(south, east)))

    @property
    def azimuth(self) -> np.ndarray:
        """Degrees. Directions are averaged as axes, since ice flows both ways from a divide."""
        doubled = (-self.south + 1j * self.east) ** 2 / np.maximum(
            np.hypot(self.south, self.east), 1e-9
        )
        sine, cosine = (
            self.smooth(part, SCALES.direction_width) for part in (doubled.imag, doubled.real)
        )
        return np.asarray(np.degrees(np.arctan2(sine, cosine)) / 2)

    @cached_property
    def half_width(self) -> np.ndarray:
        """√(2u), where ∇²u = −1 and u = 0 at margins. In a channel it peaks at half the width."""
        deflection = self._membrane.solve(1.0 * self.ice)[self.ice].clip(0.01)
        return np.asarray(np.sqrt(2 * deflection) * self.grid.cell_width)

    def on_the_ice(self, raster: np.ndarray | None) -> np.ndarray | None:
        """A raster's values, with gaps filled from the nearest ice. None if it has none there."""
        if raster is None or not np.isfinite(raster[self.ice]).any():
            return None
        return np.asarray(self.grid.fill(np.where(self.ice, raster, np.nan))[self.ice])

    @cached_property
    def _membrane(self) -> Membrane:
        aspect = self.grid.cell_height / self.grid.cell_width
        return Membrane(self.ice, _at_the_sides(1.0 * self.closed), aspect)

    def _without_cliffs(self) -> np.ndarray:
        """The surface, with that of the nearest ice beyond a front, whose cliff drives no ice."""
        front, surface = self.edges == CALVING, self.site.surface
        if not front.any():
            return surface
        return np.where(front, self.grid.fill(np.where(self.ice, surface, np.nan)), surface)

    def _margin_distance(self) -> np.ndarray:
        """To the side of the nearest cell of rock."""
        if not self.closed.any():
            return np.full(len(self.height), _NO_MARGIN)
        sides = self.grid.cell_height, self.grid.cell_width
        return np.asarray(
            ndimage.distance_transform_edt(~self.closed, sides)[self.ice] - min(sides) / 2
        )


def _at_the_sides(rock: np.ndarray) -> np.ndarray:
    """The sum over each cell's four neighbours, doubled since a margin is half a cell away."""
    return np.asarray(ndimage.convolve(rock, 2 * NEIGHBOURS, mode="constant"))


def _blurred(raster: np.ndarray, width: float) -> np.ndarray:
    """Three box filters are nearly a Gaussian one, at a cost that does not grow with the width."""
    if width < _WIDE_FILTER:
        return np.asarray(ndimage.gaussian_filter(raster, width, mode="constant"))
    for _ in range(3):
        raster = ndimage.uniform_filter(raster, 2 * round(width) + 1, mode="constant")
    return raster
