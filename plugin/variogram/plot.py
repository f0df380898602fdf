"""What the editor's chart shows."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsProcessingFeedback

from ...core.variogram.experimental import ExperimentalVariogram
from ...core.variogram.model import Variogram
from ...processing_algorithms.translation import tr
from ...processing_algorithms.worker.client import stream
from ..chart import BLUE, ORANGE, Axis, Series


def axes_for(
    variogram: Variogram, experimental: ExperimentalVariogram | None, logarithmic: bool
) -> tuple[Axis, Axis]:
    """They span the dots, or without any, the model."""
    if experimental is None:
        far, top = 1.5 * max((s.range for s in variogram.structures), default=1), variogram.sill
        near, bottom = far / 1000, top / 1000
    else:
        curve = experimental.curve()
        used = curve.semivariance > 0
        near, far = curve.distance[used].min() / 1.5, float(experimental.edges[-1])
        bottom, top = curve.semivariance[used].min() / 2, curve.semivariance[used].max()
    return (
        Axis(tr("Distance"), near * logarithmic, far, logarithmic),
        Axis(
            tr("Semivariance"), bottom * logarithmic, top * (3 if logarithmic else 1.4), logarithmic
        ),
    )


def series_for(
    variogram: Variogram, experimental: ExperimentalVariogram | None, axis: Axis
) -> list[Series]:
    """Dots and a curve: for all directions, or along and across an anisotropy."""
    stretched = [s for s in variogram.structures if s.minor_range is not None]
    azimuth = max(stretched, key=lambda s: s.sill).azimuth if stretched else 0.0
    azimuths = [azimuth % 180, (azimuth + 90) % 180][: 1 + bool(stretched)]
    distance = np.geomspace(axis.low or axis.high / 1e4, axis.high, 400)
    arguments = variogram, distance, azimuths
    (curves,) = stream("variogram.study.model_curves", arguments, {}, QgsProcessingFeedback())
    series = []
    for angle, curve, colour in zip(azimuths, curves, (BLUE, ORANGE)):
        if experimental is not None:
            dots = experimental.curve(angle if stretched else None)
            used = dots.pairs > 0
            size = 2 + 3 * np.sqrt(dots.pairs[used] / max(dots.pairs.max(), 1))
            series.append(
                Series("dots", dots.distance[used], dots.semivariance[used], colour, "", size)
            )
            curve = curve + experimental.error_variance
        label = tr(f"Towards {angle:.0f}°") if stretched else ""
        series.append(Series("line", distance, curve, colour, label))
    return series
