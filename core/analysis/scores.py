"""How well an ensemble matches a known bed (Neven et al. 2021, section 2.5)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..feedback import require
from ..grid import Grid
from .statistics import crps, held, rank_share

LAGS = (1, 2, 4, 8, 16, 32)
_FLOW_CLASSES = 14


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


def score_ensemble(beds: np.ndarray, truth: np.ndarray, grid: Grid) -> Scores:
    """Score (realizations, rows, columns) beds over the cells that they and the truth all have."""
    gap = np.isnan(beds).any(axis=0) | np.isnan(truth)
    signatures = [signature(np.where(gap, np.nan, bed), grid) for bed in (truth, *beds)]
    return combine(cell_sums(beds, truth), signatures[1:], signatures[0])


def cell_sums(beds: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Sums over part of a grid: cells, CRPS, bias, uncertain cells, covered ones, fair CRPS."""
    known = np.isfinite(truth) & np.isfinite(beds).all(axis=0)
    members, truth = beds[:, known], truth[known]
    # Cells that hold data say nothing about the spread.
    open_ = (members != members[0]).any(axis=0)
    shares = rank_share(members[:, open_], truth[open_])
    bias = np.abs(members.mean(axis=0, dtype=float) - truth)
    return np.array(
        [
            len(truth),
            crps(members, truth).sum(),
            bias.sum(),
            len(shares),
            held(shares).sum(),
            crps(members, truth, fair=True).sum(),
        ]
    )


def signature(bed: np.ndarray, grid: Grid) -> Signature:
    from ..hydrology.routing import route_water  # here, since QGIS imports this module
    from ..hydrology.settings import NEVEN_ROUTING

    require(
        np.isfinite(bed).any(),
        "The ensemble and the reference have no cell in common. Check their extents.",
    )
    bed = bed.astype(float)
    flow = route_water(bed, grid, NEVEN_ROUTING).accumulation[np.isfinite(bed)]
    classes = np.ceil(np.log2(flow)).clip(0, _FLOW_CLASSES - 1).astype(int)
    bends = _known(np.diff(bed, 2, axis=0), np.diff(bed, 2, axis=1))
    steps = [_known(bed[lag:] - bed[:-lag], bed[:, lag:] - bed[:, :-lag]) for lag in LAGS]
    return Signature(
        float(np.nanmean(bed)),
        np.bincount(classes, minlength=_FLOW_CLASSES) / len(flow),
        float(bends.std()) if len(bends) else np.nan,
        np.array([np.mean(step**2) / 2 if len(step) else np.nan for step in steps]),
    )


def combine(sums: np.ndarray, signatures: list[Signature], truth: Signature) -> Scores:
    means = np.array([each.mean for each in signatures])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.mean([each.semivariance for each in signatures], axis=0) / truth.semivariance
        logs = np.log(ratios[np.isfinite(ratios)])
        return Scores(
            float(sums[1] / sums[0]),
            float(sums[2] / sums[0]),
            float(crps(means, truth.mean)),
            float(abs(means.mean() - truth.mean)),
            float(np.mean([jensen_shannon(each.flow, truth.flow) for each in signatures])),
            float(sums[4] / sums[3]),
            float(np.mean([each.roughness for each in signatures]) / np.float64(truth.roughness)),
            float(np.exp(logs.sum() / np.float64(len(logs)))),
            float(sums[5] / sums[0]),
            float(crps(means, truth.mean, fair=True)),
        )


def jensen_shannon(first: np.ndarray, second: np.ndarray) -> float:
    """In natural logarithms. The classes' widths cancel, so their shares stand for densities."""
    middle = (first + second) / 2
    return float(
        sum(np.sum(p[p > 0] * np.log(p[p > 0] / middle[p > 0])) for p in (first, second)) / 2
    )


def _known(*arrays: np.ndarray) -> np.ndarray:
    return np.concatenate([array[np.isfinite(array)] for array in arrays])
