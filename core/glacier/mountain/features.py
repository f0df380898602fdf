"""The columns of the regression by which one glacier departs from the expected thickness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..site.geometry import Geometry

# Each feature, and the size beyond which it has no further effect. That is about the greatest which
# 99% of the cells keep below on any of the twenty glaciers, or for the speed, on Aletsch.
FEATURES = {
    "level": 1.0,
    "slope": 2.2,
    "broad slope": 2.0,
    "width": 2.6,
    "near width": 2.3,
    "broad width": 1.7,
    "flux": 1.5,
    "height": 3.6,
    "walls": 0.8,
    "speed": 0.8,
}


@dataclass(frozen=True)
class FeatureScales:
    """All are judgement. Widths are those of Gaussian filters, in typical thicknesses."""

    slope_widths: tuple[float, float] = 0.6, 1.5
    width_widths: tuple[float, float] = 1.2, 3.0
    speed_widths: tuple[float, float] = 0.6, 3.0
    flux_width: float = 1.0
    flux_slope_width: float = 5.0
    # Added before a logarithm: to slopes, and to speed and flux as a share of their mean.
    min_slope: float = 0.03
    min_share: float = 0.2
    # The walls fade over this share of the mean distance from the margin.
    wall_share: float = 0.7
    # Bands of height, over which the mass balance is summed.
    bands: int = 20


SCALES = FeatureScales()


def features_of(body: Geometry) -> np.ndarray:
    """(cells, k) in the order of `FEATURES`. All but the level are centred and limited.

    Slopes, widths, flux and speed are logarithms, and height is in its own standard deviations. The
    walls are exp(−distance from the margin / their width), so their coefficient says how steeply
    the ice thickens.
    """
    width = body.half_width
    margin = body.bounded_margin
    height = (body.height - body.height.mean()) / max(body.height.std(), 1.0)
    columns = [
        *(np.log(body.smooth(body.slope, w) + SCALES.min_slope) for w in SCALES.slope_widths),
        np.log(width),
        *(np.log(body.smooth(width, w)) for w in SCALES.width_widths),
        body.smooth(_log_flux(body), SCALES.flux_width),
        height,
        np.exp(-margin / (SCALES.wall_share * margin.mean())),
        _speed_contrast(body),
    ]
    centred = [column - column.mean() for column in columns]
    limits = np.array(list(FEATURES.values()), np.float32)
    return np.array([np.ones(len(width)), *centred], np.float32).T.clip(-limits, limits)


def _speed_contrast(body: Geometry) -> np.ndarray:
    """ln(local speed / broad speed), as ice that is faster than that beside it lies in a trough.

    It is zero where no speed is given.
    """
    speed = body.on_the_ice(body.site.speed)
    if speed is None or not speed.any():
        return np.zeros(len(body.height))
    floor = SCALES.min_share * speed.mean()
    local, broad = (body.smooth(speed, width) + floor for width in SCALES.speed_widths)
    return np.asarray(np.log(local / broad))


def _log_flux(body: Geometry) -> np.ndarray:
    """ln(q / mean q + 0.2), for the flux q through each cell's contour (Huss and Farinotti 2012).

        q = Σ balance above the contour / length of the contour

    The length is proportional to the area of its band of height times the slope. If no balance is
    given, the balance grows evenly with height. The balance is shifted to sum to zero.
    """
    height = body.height
    balance = body.on_the_ice(body.site.balance)
    balance = height if balance is None else balance
    cells, limits = np.histogram(height, SCALES.bands)
    gained = np.histogram(height, limits, weights=balance - balance.mean())[0]
    from_above = np.append(np.cumsum(gained[::-1])[::-1], 0)
    middles = (limits[1:] + limits[:-1]) / 2
    band_area = np.interp(height, middles, ndimage.gaussian_filter1d(1.0 * cells, 1))
    slope = body.smooth(body.slope, SCALES.flux_slope_width) + SCALES.min_slope
    flux = np.interp(height, limits, from_above).clip(0) / (band_area * slope)
    return np.asarray(np.log(flux / flux.mean() + SCALES.min_share) if flux.any() else flux)
