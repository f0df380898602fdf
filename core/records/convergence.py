"""Whether chains have converged, judged on the later half of their trace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .chains import Trace

# The usual limit (Gelman et al. 2013).
MAX_R_HAT = 1.1
# Judgement: the largest drift, and the smallest share of cells that must have moved.
_MAX_DRIFT = 0.02
_MIN_UPDATED = 0.8


@dataclass(frozen=True)
class Diagnosis:
    """`r_hat` has a value per probed cell, and `drift` is the share by which the residual fell."""

    r_hat: np.ndarray
    drift: float
    problems: tuple[str, ...]


def diagnose(trace: Trace) -> Diagnosis:
    """Judge convergence from the later half of the trace.

    The checks are the split R-hat, the share of cells that have moved, and the drift

        1 − (mean residual of the last quarter) / (mean residual of the third quarter).
    """
    middle = len(trace.iteration) // 2
    r_hat = split_r_hat(trace.probes[middle:])
    third_quarter, last_quarter = (
        part.mean() for part in np.array_split(trace.rms[middle - 1 :], 2)
    )
    drift = float(1 - last_quarter / third_quarter) if third_quarter else 0.0
    updated = trace.updated[-1].mean()
    problems = []
    if drift > _MAX_DRIFT:
        problems.append(f"The residual was still falling, by {drift:.0%} over the last quarter.")
    if updated < _MIN_UPDATED:
        problems.append(f"{1 - updated:.0%} of the cells still have their starting value.")
    if not np.median(r_hat) <= MAX_R_HAT:
        problems.append(
            "The beds still depend on where they started: the median R-hat is "
            f"{np.median(r_hat):.2f}, and should be below {MAX_R_HAT}."
        )
    return Diagnosis(r_hat, drift, tuple(problems))


def split_r_hat(series: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's R-hat for (records, chains, ...), with each chain cut in two.

    R-hat = √(((n − 1) / n · W + B / n) / W), for halves of n records. W is the mean variance within
    the halves, and B / n is the variance of their means.
    """
    half = len(series) // 2
    if half < 2:
        return np.full(series.shape[2:], np.inf)
    halves = np.concatenate([series[:half], series[-half:]], axis=1).astype(float)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    pooled = within * (half - 1) / half + halves.mean(axis=0).var(axis=0, ddof=1)
    return np.sqrt(np.divide(pooled, within, out=np.full_like(pooled, np.inf), where=within > 0))


def autocorrelation(series: np.ndarray) -> np.ndarray:
    """r(k) = Σₜ xₜ·xₜ₊ₖ / Σₜ xₜ² of centred (records, ...) series x, averaged over the series.

    The lag k runs from 0 to half the number of records. Constant series are left out.
    """
    centred = (series - series.mean(axis=0)).reshape(len(series), -1).astype(float)
    centred = centred[:, centred.any(axis=0)]
    if not centred.size:
        return np.ones(1)
    scaled = centred / np.sqrt((centred**2).sum(axis=0))
    lags = range(len(series) // 2 + 1)
    return np.array(
        [(scaled[lag:] * scaled[: len(scaled) - lag]).sum(axis=0).mean() for lag in lags]
    )
