"""What the editor's chart shows."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsProcessingFeedback

from ...core.records.experimental import AZIMUTHS, ExperimentalVariogram, within
from ...core.records.variogram import Variogram
from ...processing_algorithms.translation import tr
from ...processing_algorithms.worker import remote
from ...processing_algorithms.worker.calls import Calls
from ..chart import BLUE, ORANGE, Axis, Series


def axes_for(
    variogram: Variogram, experimental: ExperimentalVariogram | None, logarithmic: bool
) -> tuple[Axis, Axis]:
    """They span the dots, or without any, the model."""
    if experimental is None:
        far = 1.5 * max((s.range for s in variogram.structures), default=1)
        top = variogram.sill
        near = far / 1000
        bottom = top / 1000
    else:
        curve = experimental.curve()
        used = curve.semivariance > 0
        near = curve.distance[used].min() / 1.5
        far = float(experimental.edges[-1])
        shown = [experimental.curve(azimuth).semivariance for azimuth in _directions(variogram)]
        bottom, top = curve.semivariance[used].min() / 2, np.nanmax([curve.semivariance, *shown])
    return (
        Axis(tr("Distance"), near * logarithmic, far, logarithmic),
        Axis(
            tr("Semivariance"), bottom * logarithmic, top * (3 if logarithmic else 1.2), logarithmic
        ),
    )


def series_for(
    variogram: Variogram, experimental: ExperimentalVariogram | None, axis: Axis
) -> list[Series]:
    """Dots and a curve: for all directions, or along and across an anisotropy."""
    distance = np.geomspace(axis.low or axis.high / 1e4, axis.high, 400)
    series = []
    for azimuth, colour in zip(_directions(variogram), (BLUE, ORANGE)):
        # A dot is the mean over a fan of directions, so the curve is too.
        fan = [0.0] if azimuth is None else AZIMUTHS[within(azimuth)].tolist()
        curves = Calls(QgsProcessingFeedback()).call(remote.model_curves, variogram, distance, fan)
        curve = curves.mean(axis=0)
        if experimental is not None:
            dots = experimental.curve(azimuth)
            used = dots.pairs > 0
            size = 2 + 3 * np.sqrt(dots.pairs[used] / max(dots.pairs.max(), 1))
            series.append(
                Series("dots", dots.distance[used], dots.semivariance[used], colour, "", size)
            )
            curve = curve + experimental.error_variance
        label = "" if azimuth is None else tr(f"Around {azimuth:.0f}°")
        series.append(Series("line", distance, curve, colour, label))
    return series


def _directions(variogram: Variogram) -> list[float | None]:
    stretched = [s for s in variogram.structures if s.minor_range is not None]
    if not stretched:
        return [None]
    azimuth = max(stretched, key=lambda s: s.sill).azimuth
    return [azimuth % 180, (azimuth + 90) % 180]
