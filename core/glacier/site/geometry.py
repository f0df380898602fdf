"""The measures of one body of ice: its margins, its size, and its surface at several scales."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...records.glacier import CALVING, MARGIN, Site, typical_thickness
from .edges import find_edges
from .filters import blurred
from .membrane import NEIGHBOURS, Membrane


@dataclass(frozen=True)
class Scales:
    """Widths are standard deviations of Gaussian filters, in typical thicknesses."""

    # Judgement: ice that branches counts as no longer than so many mean distances from its margin.
    longest: float = 25.0
    # Judgement: no ice lies farther from a margin than this share of its length, as on a disc.
    widest: float = 0.5
    # Judgement: the widths for the expected thickness and for the direction of flow.
    local_width: float = 0.6
    direction_width: float = 2.5
    # Longitudinal stresses even out the slope over a few thicknesses (Kamb and Echelmeyer 1986).
    driving_width: float = 2.0
    # Judgement: the range of height leaves out this share of the ice at either end.
    height_tail: float = 0.002


SCALES = Scales()
# In metres: stands for the distance from a margin where there is none.
_NO_MARGIN = 1e9
# What keeps a level surface from dividing by zero, and in cells², the smallest u of `half_width`.
_TINY_SLOPE = 1e-9
_MIN_DEFLECTION = 0.01


class Geometry:
    """Of the `ice` on a site with no voids. Arrays are (cells,) on the ice, and lengths metres."""

    def __init__(self, site: Site, ice: np.ndarray, measured: np.ndarray) -> None:
        self.site = site
        self.ice = ice
        self.measured = measured
        self.grid = site.grid_in_metres
        self.height = site.surface[ice]
        self._weights: dict[float, np.ndarray] = {}

    @cached_property
    def edges(self) -> np.ndarray:
        return find_edges(self.site, self.ice, self.measured)

    @property
    def area(self) -> float:
        return len(self.height) * self.grid.cell_size**2

    @cached_property
    def margin(self) -> np.ndarray:
        """The distance to the side of the nearest cell of rock."""
        is_rock = self.edges == MARGIN
        if not is_rock.any():
            return np.full(len(self.height), _NO_MARGIN)
        sides = self.grid.cell_height, self.grid.cell_width
        to_centres = ndimage.distance_transform_edt(~is_rock, sides)[self.ice]
        return np.asarray(to_centres - min(sides) / 2)

    @cached_property
    def bounded_margin(self) -> np.ndarray:
        """min(distance from the margin, ½ √area)."""
        return np.asarray(np.minimum(self.margin, SCALES.widest * self.area**0.5))

    @cached_property
    def length(self) -> float:
        """min(√area, 25 · mean distance from the margin)."""
        return float(min(self.area**0.5, SCALES.longest * self.margin.mean()))

    @cached_property
    def depth(self) -> float:
        """The typical thickness of a glacier of this length, by volume-area scaling."""
        return float(typical_thickness(self.length**2))

    @cached_property
    def _height_limits(self) -> np.ndarray:
        return np.asarray(np.quantile(self.height, [SCALES.height_tail, 1 - SCALES.height_tail]))

    @property
    def height_range(self) -> float:
        return float(self._height_limits[1] - self._height_limits[0])

    @property
    def relative_height(self) -> np.ndarray:
        """From 0 at the lowest ice to 1 at the highest."""
        above_lowest = self.height - self._height_limits[0]
        return np.asarray((above_lowest / max(self.height_range, 1.0)).clip(0, 1))

    @cached_property
    def gradient(self) -> tuple[np.ndarray, np.ndarray]:
        """The rise of the surface towards the south, and towards the east."""
        sides = self.grid.cell_height, self.grid.cell_width
        south, east = np.gradient(self._without_cliffs(), *sides)
        return south[self.ice], east[self.ice]

    @cached_property
    def slope(self) -> np.ndarray:
        """|∇surface|. Noise in the DEM would add to it, so the components are smoothed first."""
        south, east = (self.smooth(part, SCALES.local_width) for part in self.gradient)
        return np.asarray(np.hypot(south, east))

    def smooth(self, values: np.ndarray, depths: float) -> np.ndarray:
        """G(values·ice) / G(ice), for a Gaussian filter G over so many typical thicknesses."""
        raster = np.zeros(self.ice.shape)
        width = depths * self.depth / self.grid.cell_size
        if depths not in self._weights:
            self._weights[depths] = blurred(1.0 * self.ice, width)[self.ice]
        raster[self.ice] = values
        return np.asarray(blurred(raster, width)[self.ice] / self._weights[depths])

    @cached_property
    def local_slope(self) -> np.ndarray:
        """In radians."""
        return np.asarray(np.arctan(self.slope))

    @property
    def driving_slope(self) -> np.ndarray:
        """In radians: that of the smoothed gradient, in which opposite slopes cancel."""
        south, east = (self.smooth(part, SCALES.driving_width) for part in self.gradient)
        return np.asarray(np.arctan(np.hypot(south, east)))

    @property
    def azimuth(self) -> np.ndarray:
        """The axis of flow, in degrees clockwise from north.

        It is ½·arg(smoothed |∇s|·exp(2iθ)), for the direction θ of the surface's gradient ∇s.
        Doubling θ averages the directions as axes, since ice flows both ways from a divide.
        """
        south, east = self.gradient
        doubled = (-south + 1j * east) ** 2 / np.maximum(np.hypot(south, east), _TINY_SLOPE)
        sine, cosine = (
            self.smooth(part, SCALES.direction_width) for part in (doubled.imag, doubled.real)
        )
        return np.asarray(np.degrees(np.arctan2(sine, cosine)) / 2)

    @cached_property
    def half_width(self) -> np.ndarray:
        """√(2u), where ∇²u = −1 and u = 0 at margins. In a channel it peaks at half the width."""
        deflection = self._membrane.solve(1.0 * self.ice)[self.ice].clip(_MIN_DEFLECTION)
        return np.asarray(np.sqrt(2 * deflection) * self.grid.cell_width)

    def on_the_ice(self, raster: np.ndarray | None) -> np.ndarray | None:
        """A raster's values, with gaps filled from the nearest ice. None if it has none there."""
        if raster is None or not np.isfinite(raster[self.ice]).any():
            return None
        return np.asarray(self.grid.fill(np.where(self.ice, raster, np.nan))[self.ice])

    @cached_property
    def _membrane(self) -> Membrane:
        aspect = self.grid.cell_height / self.grid.cell_width
        return Membrane.of(self.ice, _at_the_sides(1.0 * (self.edges == MARGIN)), aspect)

    def _without_cliffs(self) -> np.ndarray:
        """The surface, with that of the nearest ice beyond a front, whose cliff drives no ice."""
        front = self.edges == CALVING
        surface = self.site.surface
        if not front.any():
            return surface
        return np.where(front, self.grid.fill(np.where(self.ice, surface, np.nan)), surface)


def _at_the_sides(rock: np.ndarray) -> np.ndarray:
    """The sum over each cell's four neighbours, doubled since a margin is half a cell away."""
    return np.asarray(ndimage.convolve(rock, 2 * NEIGHBOURS, mode="constant"))
