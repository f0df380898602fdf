"""Covariate rasters."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from ..common.feedback import log, require
from ..records.covariates import Covariates, Drift
from ..records.samples import Samples

_OVERVIEW_SIDE = 600
# In cells of the overview. A bed follows a surface's broad forms otherwise than its small ones.
SMOOTHINGS = (3, 9)
# Judgement: n measurements miss the ends of what they sample, so their span is widened by so many
# times 1 / n of itself.
_UNSAMPLED = 5
# Judgement, in a covariate's standard deviations: what levelling must take off to be logged, and
# to be warned of, if it does so in this share of the grid.
_NOTICEABLE = 0.01
_MUCH = 2.0
_MUCH_SHARE = 0.01
# A covariate that varies by less than this share of its values is constant.
_ROUNDING = 1e-9


def drift_of(covariates: Covariates, samples: Samples, smoothed: bool) -> Drift | None:
    """The covariates as columns of a regression, or None if every covariate is constant.

    Each is sampled on a coarse grid, and its gaps are filled with the nearest value. With
    `smoothed`, Gaussian filters of the widths in `SMOOTHINGS` give it further columns.
    """
    grid = covariates.grid
    step = math.ceil(max(grid.shape) / _OVERVIEW_SIDE)
    window = tuple(slice(min(step, n) // 2, n, step) for n in grid.shape)
    coarse = grid.part(*window)
    kept = []
    versions = []
    gaps = []
    for name, raster in zip(covariates.names, covariates.rasters):
        values = np.array(raster[window], float)
        if _is_usable(name, values, grid.sample(raster, samples.x, samples.y)):
            filled = coarse.fill(values)
            wider = [gaussian_filter(filled, w, mode="nearest") for w in SMOOTHINGS if smoothed]
            kept.append((name, raster))
            versions.append([filled, *wider])
            gaps.append(distance_transform_edt(np.isnan(values)) * coarse.cell_size)
    if not kept:
        return None
    require(
        len(samples) >= 2 * len(kept) + 3,
        f"{len(kept)} covariates are too many for {len(samples)} measurements, which cannot tell "
        f"what each explains. Give at most {max((len(samples) - 3) // 2, 0)}, or more "
        "measurements.",
    )
    names, rasters = zip(*kept)
    drift = Drift(
        grid=grid,
        rasters=rasters,
        names=names,
        coarse=coarse,
        overview=np.array(versions),
        gaps=np.array(gaps, np.float32),
        centre=np.zeros(1),
        spread=np.ones(1),
    )
    return _standardised(drift, samples)


def _standardised(drift: Drift, samples: Samples) -> Drift:
    """The drift with each column scaled to mean 0 and variance 1 at the n samples.

    A column's span is its range at the samples, widened at each end by `_UNSAMPLED` / n of itself.
    """
    columns = drift.columns(samples.x, samples.y)
    centre = columns.mean(axis=0)
    std = columns.std(axis=0)
    std = np.where(std > 0, std, 1.0)
    span = (np.array([columns.min(axis=0), columns.max(axis=0)]) - centre) / std
    span += np.array([[-1], [1]]) * np.ptp(span, axis=0) * _UNSAMPLED / len(samples)
    drift = replace(drift, centre=centre, spread=std, span=span)
    _report_levelling(drift)
    return drift


def _is_usable(name: str, values: np.ndarray, at_samples: np.ndarray) -> bool:
    """Whether a covariate varies at the measurements. One that covers none of them is refused."""
    known = at_samples[np.isfinite(at_samples)]
    require(
        len(known) and np.isfinite(values).any(),
        f"The covariate '{name}' has no value at any measurement. Check that it covers them, and "
        "that its CRS is right.",
    )
    if np.ptp(known) <= _ROUNDING * np.abs(known).max():
        log.warning(
            f"The covariate '{name}' is constant at the measurements, so it holds no information "
            "and is left out."
        )
        return False
    if len(known) < len(at_samples):
        log.warning(
            f"'{name}' has no value at {len(at_samples) - len(known):,} measurements. They take "
            "its nearest value."
        )
    return True


def _beyond_the_span(drift: Drift) -> np.ndarray:
    """(coarse cells, columns): the part of each covariate that levelling takes off."""
    whole = (drift.overview.reshape(len(drift.owner), -1).T - drift.centre) / drift.spread
    return np.asarray(whole - drift.levelled(whole))


def _report_levelling(drift: Drift) -> None:
    """Log how much of the grid lies beyond the range of each covariate at the measurements."""
    taken_off = np.abs(_beyond_the_span(drift)[:, :: drift.overview.shape[1]])
    for name, values in zip(drift.names, taken_off.T):
        share = np.mean(values > _NOTICEABLE)
        if share:
            (log.warning if np.mean(values > _MUCH) > _MUCH_SHARE else log.info)(
                f"In {share * drift.grid.size:,.0f} cells, {share:.1%} of the grid, '{name}' lies "
                "beyond its values at the measurements. Its effect levels off there, and the "
                "uncertainty grows."
            )
