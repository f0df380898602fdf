"""The experimental variogram, by direction and lag."""

from __future__ import annotations

import numpy as np

from ..common.feedback import log, require, stage
from ..records.checks import far_points
from ..records.experimental import (
    ESTIMATORS,
    ExperimentalVariogram,
)
from ..records.samples import Samples
from .pairs import pair_sums

# Automatic lags come in rings of 16 classes. Each ring refines the first quarter of the last.
_RING_LAGS = 16
_RING_REFINES = 4
_MAX_RINGS = 4
_PAIRS_TO_REFINE = 2000
# Judgement: up to this many samples, lags reach across the whole survey, in half as many classes.
# With more, they reach across a third of it.
_FEW_SAMPLES = 50
# The share of the progress that the first ring gets, and each further one.
_FIRST_RING_SHARE = 0.7
_RING_SHARE = 0.1


def experimental_variogram(
    samples: Samples,
    *,
    max_lag: float | None = None,
    lags: int | None = None,
    estimator: str = "matheron",
    most_pairs: float = 4e9,
    azimuth: np.ndarray | None = None,
) -> ExperimentalVariogram:
    """Estimate the variogram in `lags` equal classes, or in classes that narrow towards zero.

    For each direction and class, it sums the pairs, their distances, and their squared and
    square-rooted differences. Matheron's semivariance is half the mean squared difference. By
    default, lags reach a third of the survey's diagonal, or all of it for 50 samples or fewer.
    Without `lags`, the first quarter of the classes is divided again while it holds many pairs.

    Beyond `most_pairs`, a random share of the pairs is used. With an `azimuth` for each sample,
    directions count from that, and not from north.
    """
    require(estimator in ESTIMATORS, f"The estimator is {estimator!r}. Use one of {ESTIMATORS}.")
    require(lags is None or 1 <= lags <= 1000, f"{lags} lags were asked for. Give 1 to 1000.")
    require(
        len(samples) > 1 and samples.diagonal > 0,
        "A variogram needs points in several places. Add points, or use smaller cells.",
    )
    span = samples[np.delete(np.arange(len(samples)), far_points(samples.x, samples.y))].diagonal
    longest_lag = span / (3 if len(samples) > _FEW_SAMPLES else 1) if max_lag is None else max_lag
    require(
        0 < longest_lag < np.inf, f"The maximum lag is {longest_lag}. Give a length above zero."
    )
    north = np.zeros(len(samples)) if azimuth is None else azimuth
    count = lags or (_RING_LAGS if len(samples) > _FEW_SAMPLES else _RING_LAGS // 2)
    with stage(0, 1 if lags else _FIRST_RING_SHARE):
        sums, share = pair_sums(samples, north, longest_lag, count, most_pairs)
    if share < 1:
        log.info(f"The variogram's longest lags use a random {share:.2%} of the pairs.")
    edges = np.linspace(0, longest_lag, count + 1)
    for ring in range(1, 1 if lags else _MAX_RINGS):
        pairs, _, _, _ = sums[:, :_RING_REFINES].sum(axis=(0, 1))
        if pairs < _PAIRS_TO_REFINE * share:
            break
        done = _FIRST_RING_SHARE + (ring - 1) * _RING_SHARE
        with stage(done, done + _RING_SHARE):
            inner, share = pair_sums(samples, north, edges[_RING_REFINES], _RING_LAGS, most_pairs)
        sums = np.concatenate([inner, sums[:, _RING_REFINES:]], axis=1)
        finer = np.linspace(0, edges[_RING_REFINES], _RING_LAGS, endpoint=False)
        edges = np.concatenate([finer, edges[_RING_REFINES:]])
    error_variance = float(np.mean(samples.error**2))
    return ExperimentalVariogram(
        edges=edges, sums=sums, estimator=estimator, error_variance=error_variance, span=span
    )
