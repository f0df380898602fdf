"""How well an ensemble matches a known bed (Neven et al. 2021, section 2.5)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..common.statistics import crps

LAGS = (1, 2, 4, 8, 16, 32)


@dataclass(frozen=True)
class Signature:
    """What is compared of one bed as a whole.

    `flow` is the share of its cells in each class of accumulation. `roughness` is the standard
    deviation of its second differences, and `semivariance` is along rows and columns at LAGS.
    """

    mean: float
    flow: np.ndarray
    roughness: float
    semivariance: np.ndarray


@dataclass(frozen=True)
class Scores:
    """The paper's five indicators, where lower is better, and three that should be 0.9, 1 and 1.

    Those of volume are per unit of area. The ratios are of the ensemble to the truth. The last two
    are corrected for the number of members.
    """

    crps_dem: float
    mab_dem: float
    crps_volume: float
    ab_volume: float
    mjsd_flow: float
    coverage: float
    roughness_ratio: float
    variogram_ratio: float
    fair_crps_dem: float = math.nan
    fair_crps_volume: float = math.nan


def combine(sums: np.ndarray, signatures: list[Signature], truth: Signature) -> Scores:
    """The scores of an ensemble, from sums over all cells and the signature of each bed.

    The scores of the DEM are sums divided by the number of cells. The scores of volume compare the
    beds' mean elevations with the true one. The variogram ratio is the geometric mean, over the
    lags, of the ensemble's mean semivariance divided by the true semivariance.
    """
    cells, crps_sum, bias_sum, uncertain_cells, covered_cells, fair_crps_sum = sums
    means = np.array([bed.mean for bed in signatures])
    roughness = np.mean([bed.roughness for bed in signatures])
    semivariance = np.mean([bed.semivariance for bed in signatures], axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = semivariance / truth.semivariance
        log_ratios = np.log(ratios[np.isfinite(ratios)])
        return Scores(
            crps_dem=float(crps_sum / cells),
            mab_dem=float(bias_sum / cells),
            crps_volume=float(crps(means, truth.mean)),
            ab_volume=float(abs(means.mean() - truth.mean)),
            mjsd_flow=float(np.mean([jensen_shannon(bed.flow, truth.flow) for bed in signatures])),
            coverage=float(covered_cells / uncertain_cells),
            roughness_ratio=float(roughness / np.float64(truth.roughness)),
            variogram_ratio=float(np.exp(log_ratios.sum() / np.float64(len(log_ratios)))),
            fair_crps_dem=float(fair_crps_sum / cells),
            fair_crps_volume=float(crps(means, truth.mean, fair=True)),
        )


def jensen_shannon(first: np.ndarray, second: np.ndarray) -> float:
    """The Jensen-Shannon divergence of two histograms of shares p and q.

    It is ½·Σ p·ln(p / m) + ½·Σ q·ln(q / m), with m = (p + q) / 2.
    """
    middle = (first + second) / 2
    return float(
        sum(np.sum(p[p > 0] * np.log(p[p > 0] / middle[p > 0])) for p in (first, second)) / 2
    )


@dataclass(frozen=True)
class Comparison:
    """Mean scores by method, best fair CRPS of volume first, and the first zone's rasters."""

    scores: dict[str, Scores]
    corners: np.ndarray
    example: dict[str, np.ndarray]
