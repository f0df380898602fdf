"""What the surface and the margins say of a body of ice, before any radar."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...records.glacier import Site
from ...records.grid import Grid, Window
from ..site.geometry import Geometry
from .expected import MINIMUM_THICKNESS, expected_thickness, predictors
from .features import features_of

# Judgement: the power of the expected thickness's pattern that the scale keeps. The features, which
# radar can correct, give the rest of the form. And ice tapers over this share of its mean distance
# from the margin.
_PATTERN_POWER = 0.3
_TAPER_SHARE = 0.11


@dataclass(frozen=True)
class ThickGlaciers:
    """Surveyed glaciers that are expected to be thick exceed that expectation, and vary less.

    The values are judgement, between those of the twenty glaciers and of all soundings.
    """

    # In metres: a body counts as thin, or as thick, if its mean expected thickness is this.
    thin: float = 60.0
    thick: float = 110.0
    # The mean of ln(measured / expected thickness) is greater by this than on thin glaciers.
    excess: float = 0.4
    # Its standard deviation is this share of that on thin glaciers.
    variability: float = 0.75


THICK = ThickGlaciers()


@dataclass(frozen=True)
class Shape:
    """A body of ice. The arrays have one entry for each of its `cells`, and lengths are metres.

    Its `grid` is the `window` of the site's. `predictors` are those of the expected thickness, and
    `features`, (cells, k), those of the departure from it. `margin` is the distance from one,
    `slope` the surface's as it drives the ice, in radians, and `azimuth` that of the flow.
    """

    window: Window
    grid: Grid
    cells: np.ndarray
    predictors: np.ndarray
    features: np.ndarray
    azimuth: np.ndarray
    margin: np.ndarray
    slope: np.ndarray
    height: np.ndarray
    taper: np.ndarray
    length: float
    edges: np.ndarray

    def scale(self, exponents: tuple[float, ...]) -> np.ndarray:
        """(cells,) s = √(mean U · exp(0.4·t) · form / mean form), where form = U^0.3 · taper.

        U is the expected thickness less the minimum, and t the size class. The taper is
        1 − exp(−distance from the margin / its length).
        """
        expected = expected_thickness(self.predictors, exponents)
        above_minimum = expected - MINIMUM_THICKNESS
        form = above_minimum**_PATTERN_POWER * self.taper
        mean = above_minimum.mean() * np.exp(THICK.excess * _size_class(expected))
        return np.asarray(np.sqrt(mean * form / form.mean()))

    def variability(self, exponents: tuple[float, ...]) -> float:
        """k = 1 − 0.25·t, the factor on the prior standard deviations of the coefficients."""
        expected = expected_thickness(self.predictors, exponents)
        return 1 - (1 - THICK.variability) * _size_class(expected)


def _size_class(expected: np.ndarray) -> float:
    """t, which rises with the mean `expected` thickness, from 0 if thin to 1 if thick."""
    return float(np.interp(expected.mean(), [THICK.thin, THICK.thick], [0, 1]))


def shape_of(site: Site, measured: np.ndarray, window: Window, ice: np.ndarray) -> Shape:
    """All that the model needs of one body's geometry, in metres.

    `ice` is the body's mask in the window. The surface is `measured` where it had no voids.
    """
    body = Geometry(site.on(window, None), ice, measured[window])
    distance = body.bounded_margin
    return Shape(
        window=window,
        grid=body.grid,
        cells=np.flatnonzero(ice),
        predictors=predictors(
            body.local_slope, distance, body.height_range, body.relative_height, body.area
        ),
        features=features_of(body),
        azimuth=body.azimuth,
        margin=body.margin,
        slope=body.driving_slope,
        height=body.height,
        taper=-np.expm1(-body.margin / (_TAPER_SHARE * distance.mean())),
        length=body.length,
        edges=body.edges,
    )
