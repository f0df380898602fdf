"""What the surface and the outline say of a body of ice, before any radar."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..records.glacier import MARGIN, Site
from ..records.grid import Grid, Window
from .edges import find_edges
from .membrane import Membrane

FEATURES = (
    *("level", "slope", "broad slope", "width", "relative width", "near width", "broad width"),
    *("flux", "height", "height squared", "bulge", "speed", "broad speed"),
)
_SIDES = np.array([[0, 2.0, 0], [2, 0, 2], [0, 2, 0]])
# Added to slopes, so that level ice is not endlessly thick.
_LEAST_SLOPE = 0.03
# In typical thicknesses: the width of the wall over which ice thins to its margin.
_WALL = 0.15
_MOST_OFFSETS = 40


@dataclass(frozen=True)
class Shape:
    """A body of ice: outlines that touch. The arrays have one entry for each of its `cells`.

    Its `grid` is the `window` of the site's, in metres. √thickness is `scale` times a variable
    whose mean is linear in the (cells, k) `features`. Those beyond `FEATURES` are a level for each
    outline. `length` is a typical outline's, and `margin` the distance from one.
    """

    window: Window
    grid: Grid
    cells: np.ndarray
    scale: np.ndarray
    features: np.ndarray
    azimuth: np.ndarray
    margin: np.ndarray
    length: float
    edges: np.ndarray


def typical_thickness(area: np.ndarray | float) -> np.ndarray:
    """Metres, from an area in m², by the scaling of Bahr et al. (1997)."""
    return 34 * (np.asarray(area) / 1e6) ** 0.375


def shape_of(site: Site, seen: np.ndarray, window: Window, outlines: np.ndarray) -> Shape:
    """The site's surface has no voids, and `seen` is where it had none."""
    part, surface, labels = site.grid.part(*window), site.surface[window], site.labels[window]
    grid = Grid(0.0, 0.0, part.cell_width * site.unit, part.cell_height * site.unit, *part.shape)
    ice = np.isin(labels, outlines)
    edges = find_edges(site.on(window, None), ice, seen[window])
    own = np.unique(labels[ice], return_inverse=True)[1]
    area = np.bincount(own)[own] * grid.cell_size**2
    depth = float(typical_thickness(area).mean())

    def smooth(values: np.ndarray, depths: float) -> np.ndarray:
        """Over the ice alone, and over so many typical thicknesses."""
        raster, width = np.zeros(ice.shape), depths * depth / grid.cell_size
        raster[ice] = values
        return np.asarray(_blurred(raster, width)[ice] / _blurred(1.0 * ice, width)[ice])

    def joined(values: np.ndarray) -> np.ndarray:
        """So that nothing steps at a border between outlines."""
        return smooth(values, 1.5) if own.any() else values

    closed = edges == MARGIN
    aspect = grid.cell_height / grid.cell_width
    membrane = Membrane(ice, ndimage.convolve(1.0 * closed, _SIDES, mode="constant"), aspect)
    width = np.sqrt(2 * membrane.solve(1.0 * ice)[ice].clip(0.01)) * grid.cell_width
    spanned = membrane.solve(
        ndimage.convolve(closed * (surface - surface[ice].mean()), _SIDES, mode="constant")
    )
    margin = np.full(len(own), 1e9)
    if closed.any():
        sides = grid.cell_height, grid.cell_width
        margin = ndimage.distance_transform_edt(~closed, sides)[ice] - min(sides) / 2
    south, east = (slope[ice] for slope in np.gradient(surface, grid.cell_height, grid.cell_width))
    slope, height = np.hypot(south, east), surface[ice]
    balance = None if site.balance is None else _filled(grid, site.balance[window], ice)
    relative, flux = np.zeros((2, len(own)))
    broad = smooth(slope, 5) + _LEAST_SLOPE
    for members in np.split(np.argsort(own, kind="stable"), np.cumsum(np.bincount(own))[:-1]):
        z = height[members]
        relative[members] = (z - z.mean()) / max(z.std(), 1.0)
        flux[members] = _log_flux(z, z if balance is None else balance[members], broad[members])
    speed = None if site.speed is None else _filled(grid, site.speed[window], ice)
    speeds = [0 * slope] * 2
    if speed is not None and speed.any():
        speeds = [np.log(smooth(speed, depths) + 0.2 * speed.mean()) for depths in (0.6, 3)]
    bulge = (height - height.mean() - spanned[ice]) / depth if closed.any() else 0 * slope
    columns = [
        *(np.log(smooth(slope, depths) + _LEAST_SLOPE) for depths in (0.6, 1.5)),
        np.log(width),
        width / width.mean(),
        *(np.log(smooth(width, depths)) for depths in (1.2, 3)),
        smooth(flux, 1),
        joined(relative),
        joined(relative**2).clip(0, 6),
        bulge.clip(-3, 3),
        *speeds,
    ]
    level = joined(typical_thickness(area))
    wall = -np.expm1(-margin / (_WALL * level))
    form = (width / joined(np.bincount(own, width)[own] / np.bincount(own)[own])) ** 0.5 * wall
    offsets = (
        [joined(1.0 * (own == k)) for k in np.argsort(-np.bincount(own))[:_MOST_OFFSETS]]
        if own.any()
        else []
    )
    features = [np.ones(len(own)), *(column - column.mean() for column in columns), *offsets]
    # Directions are averaged as axes, since the ice flows both ways from a divide.
    axis = (-south + 1j * east) ** 2 / np.maximum(slope, 1e-9)
    azimuth = np.degrees(np.arctan2(smooth(axis.imag, 2.5), smooth(axis.real, 2.5))) / 2
    scale = np.sqrt(level * form / form.mean())
    return Shape(
        window,
        grid,
        np.flatnonzero(ice),
        scale,
        np.array(features, np.float32).T,
        azimuth,
        margin,
        float(np.sqrt(area).mean()),
        edges,
    )


def _log_flux(height: np.ndarray, balance: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Of the ice that must pass each contour, per unit of its length (Huss and Farinotti 2012).

    The balance is shifted to sum to zero. Only the flux's form counts, and not its size.
    """
    count, edges = np.histogram(height, 20)
    gained = np.histogram(height, edges, weights=balance - balance.mean())[0]
    passing = np.interp(height, edges, np.append(np.cumsum(gained[::-1])[::-1], 0)).clip(0)
    band = np.interp(
        height, (edges[1:] + edges[:-1]) / 2, ndimage.gaussian_filter1d(1.0 * count, 1)
    )
    flux = passing / (band * slope)
    return np.log(flux / flux.mean() + 0.2) if flux.any() else flux


def _filled(grid: Grid, raster: np.ndarray, ice: np.ndarray) -> np.ndarray | None:
    own = np.where(ice, raster, np.nan)
    return grid.fill(own)[ice] if np.isfinite(own).any() else None


def _blurred(raster: np.ndarray, width: float) -> np.ndarray:
    """Three box filters are nearly a Gaussian one, at a cost that does not grow with the width."""
    if width < 5:
        return np.asarray(ndimage.gaussian_filter(raster, width, mode="constant"))
    for _ in range(3):
        raster = ndimage.uniform_filter(raster, 2 * round(width) + 1, mode="constant")
    return raster
