"""Picks a few typical realizations, at evenly spaced quantiles of the volume."""

from __future__ import annotations

import numpy as np

from ..common.feedback import require

# Judgement: a pick's quantile of volume may differ from its target by this much.
_QUANTILE_TOLERANCE = 0.05


def pick_realizations(
    beds: np.ndarray,
    count: int,
    volumes: np.ndarray | None = None,
    greatest: np.ndarray | None = None,
) -> np.ndarray:
    """The numbers, from 0, of `count` realizations, from the smallest volume to the largest.

    The k-th has about the quantile (k − ½) / `count` of the `volumes`, which are by default the
    beds' mean depths. Of the beds near that quantile, it is the most typical one, in its shape and
    in its `greatest` thickness. By default, that is its greatest depth below the mean bed.

    >>> pick_realizations(-np.arange(9.0).reshape(9, 1, 1), 3).tolist()
    [1, 4, 7]
    """
    require(
        1 <= count <= len(beds),
        f"{count} of {len(beds)} realizations cannot be picked. Ask for 1 to {len(beds)}.",
    )
    anomalies = beds.reshape(len(beds), -1)
    anomalies = anomalies[:, np.isfinite(anomalies).all(axis=0)]
    anomalies = anomalies - anomalies.mean(axis=0, dtype=float)
    volumes = -anomalies.sum(axis=1) if volumes is None else volumes
    greatest = -anomalies.min(axis=1) if greatest is None else greatest
    shape_distance = np.linalg.norm(_regression_residuals(anomalies, volumes), axis=1)
    odd_thickness = np.abs(_regression_residuals(greatest[:, None], volumes)[:, 0])
    strangeness = np.maximum(_ranks(shape_distance), _ranks(odd_thickness))
    order = np.argsort(volumes, kind="stable")
    picked = []
    for stratum in np.array_split(np.arange(len(beds)), count):
        distance = np.abs(stratum - stratum.mean())
        near = order[stratum[distance <= max(_QUANTILE_TOLERANCE * len(beds), 0.5)]]
        picked.append(near[strangeness[near].argmin()])
    return np.array(picked)


def _regression_residuals(values: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """The residuals of (realizations, k) `values` from their linear regression on the volumes."""
    centred = volumes - volumes.mean()
    values = values - values.mean(axis=0)
    return np.asarray(values - np.outer(centred, centred @ values / (centred @ centred or 1.0)))


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(values, kind="stable"))
