"""Indicator kriging: the probability of lying below a threshold (Solow 1986)."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ..common.feedback import log, quiet, require, stage
from ..fitting.least_squares import quick_variogram, require_fittable
from ..fitting.model import fit_model
from ..records.grid import Grid
from ..records.kriging import DEFAULT_SEARCH, Search
from ..records.samples import Samples
from ..records.variogram import Variogram
from ..transform.binning import merge_duplicates
from .kriging import krige

# An estimate that leaves 0 to 1 by no more than this is not worth a line in the log.
_TOLERANCE = 0.001


def krige_indicator(
    samples: Samples,
    grid: Grid,
    threshold: float,
    variogram: Variogram | None = None,
    *,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    mask: np.ndarray | None = None,
) -> np.ndarray:
    """A raster of P(value < threshold). `variogram` is the indicator's.

    The indicator is 1 below the threshold and 0 above it. For a sample with the error σ, it is
    p = Φ((threshold − value) / σ), and has the error variance p·(1 − p).
    """
    samples = merge_duplicates(samples)
    low, high = samples.values.min(), samples.values.max()
    require(
        low < threshold <= high,
        f"The measurements run from {low:g} to {high:g}, so none lies on the other side of "
        f"{threshold:g}. Choose a threshold between them.",
    )
    require(
        variogram is None or (not variogram.normal_score and variogram.trend in (None, "none")),
        "The variogram was fitted to transformed values, and not to the indicator. Leave it "
        "empty, or give one from 'Define variogram'.",
    )
    uncertain = samples.error > 0
    standardised = (threshold - samples.values) / np.where(uncertain, samples.error, 1)
    below = np.where(uncertain, ndtr(standardised), standardised > 0)
    log.info(f"{below.mean():.1%} of the measurements lie below {threshold:g}.")
    indicator = Samples(samples.x, samples.y, below, np.sqrt(below * (1 - below)))
    if variogram is None:
        require_fittable(indicator)
        with stage(0, 0.1):
            # An indicator jumps, so its variogram cannot be smooth at the origin.
            variogram = quick_variogram(indicator, models=("exponential", "spherical"))
        log.info(f"Fitted variogram of the indicator: {variogram}.")
    with quiet():
        model = fit_model(indicator, variogram)
    with stage(0.1, 1):
        estimate = krige(indicator, grid, model, method=method, search=search, mask=mask).mean
    beyond = np.count_nonzero(np.abs(estimate - 0.5) > 0.5 + _TOLERANCE)
    if beyond:
        log.info(f"{beyond:,} estimates fell outside 0 to 1 and were set to the nearer of them.")
    return estimate.clip(0, 1)
