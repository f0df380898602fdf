"""The whole variogram analysis of a set of measurements, as the variogram tool reports it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..feedback import log, stage
from ..model import require_fittable, transform_for
from ..samples import Samples
from .experimental import ExperimentalVariogram, experimental_variogram
from .model import MODELS, Variogram


@dataclass(frozen=True)
class VariogramStudy:
    experimental: ExperimentalVariogram
    variogram: Variogram


def study_variogram(
    samples: Samples,
    *,
    trend: str | None = None,
    normal_score: bool = True,
    trend_scale: float | None = None,
    max_lag: float | None = None,
    lags: int | None = None,
    estimator: str = "matheron",
    models: Sequence[str] = MODELS,
    nested: bool = True,
    anisotropy: bool = True,
) -> VariogramStudy:
    """Transform the samples, estimate their variogram and fit a model to it."""
    from .fit import fit_variogram  # here, since QGIS imports this module

    require_fittable(samples)
    transform = transform_for(samples, [], trend, normal_score, trend_scale)
    with stage(0, 0.8):
        experimental = experimental_variogram(
            transform.forward(samples), max_lag=max_lag, lags=lags, estimator=estimator
        )
    variogram = fit_variogram(experimental, models, nested=nested, anisotropy=anisotropy)
    log.info(f"Fitted variogram: {variogram}.")
    return VariogramStudy(experimental, transform.stamp(variogram))


def model_curves(
    variogram: Variogram, distance: np.ndarray, azimuths: Sequence[float]
) -> np.ndarray:
    """(azimuths, distances) semivariances. The editor asks the worker, as Matérn needs scipy."""
    return variogram.along(distance, np.array(azimuths)[:, None])
