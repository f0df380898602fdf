"""Scores an ensemble, as a whole or by windows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..common.feedback import require
from ..common.statistics import covers, crps, rank_share
from ..common.threads import slices
from ..compute.distribute import WINDOWS_AT_ONCE, within_memory
from ..hydrology.routing import router
from ..records.grid import Grid
from ..records.scores import LAGS, Scores, Signature, combine
from ..records.water import NEVEN_ROUTING, ROUTING_SIDE, Flow

# Classes of flow accumulation, each twice the last.
_FLOW_CLASSES = 14
_VALUES_AT_ONCE = 500_000


def score_ensemble(beds: np.ndarray, truth: np.ndarray, grid: Grid) -> Scores:
    """Score (realizations, rows, columns) beds over the cells that they and the truth all have."""
    gap = np.isnan(beds).any(axis=0) | np.isnan(truth)
    signatures = [signature(np.where(gap, np.nan, bed), grid) for bed in (truth, *beds)]
    return combine(cell_sums(beds, truth), signatures[1:], signatures[0])


def sum_windows(windows: Iterable[tuple[np.ndarray, np.ndarray]], count: int) -> np.ndarray:
    """`cell_sums` over the beds and truth of `count` windows."""
    return np.asarray(sum(within_memory(_sum_window, windows, count, WINDOWS_AT_ONCE)))


def _sum_window(window: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    beds = window[0].reshape(len(window[0]), -1)
    truth = window[1].ravel()
    parts = slices(len(truth), max(_VALUES_AT_ONCE // len(beds), 1))
    return np.sum([cell_sums(beds[:, part].astype(float), truth[part]) for part in parts], axis=0)


def cell_sums(beds: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Sums over the cells of a window, from which the scores of a whole grid are made.

    They are: the number of cells, Σ CRPS, Σ |mean − truth|, the number of uncertain cells, the
    number of those that the 90% interval covers, and Σ fair CRPS.
    """
    known = np.isfinite(truth) & np.isfinite(beds).all(axis=0)
    members = beds[:, known]
    truth = truth[known]
    # Cells that hold data say nothing about the uncertainty.
    open_ = (members != members[0]).any(axis=0)
    shares = rank_share(members[:, open_], truth[open_])
    bias = np.abs(members.mean(axis=0, dtype=float) - truth)
    return np.array(
        [
            len(truth),
            crps(members, truth).sum(),
            bias.sum(),
            len(shares),
            covers(shares).sum(),
            crps(members, truth, fair=True).sum(),
        ]
    )


def signature_of_each(
    beds: Iterable[Any], count: int, grid: Grid, folder: str | None, at_once: int
) -> Iterator[Signature]:
    """The arguments are those of `route_each`."""
    work = partial(_routed_signature, router(grid, NEVEN_ROUTING, folder, at_once), grid)
    yield from within_memory(work, beds, count, at_once, on_disk=folder is not None)


def signature(bed: np.ndarray, grid: Grid) -> Signature:
    return _routed_signature(router(grid, NEVEN_ROUTING, None, None), grid, bed)


def _routed_signature(route: Callable[[Any], Flow], grid: Grid, bed: Any) -> Signature:
    return _signature(bed, route(bed).accumulation, grid)


def _signature(bed: Any, accumulation: Any, grid: Grid) -> Signature:
    """A bed's mean, distribution of flow, roughness and variogram, summed window by window.

    Along rows and columns, the roughness is the standard deviation of z[i−1] − 2 z[i] + z[i+1],
    and the semivariance at the lag h is half the mean of (z[i+h] − z[i])². Each difference belongs
    to the window that holds its first cell.
    """
    cells_in_class = np.zeros(_FLOW_CLASSES)
    of_values = np.zeros(3)
    of_curvature = np.zeros(3)
    of_lags = np.zeros((len(LAGS), 3))
    for window in grid.blocks(ROUTING_SIDE):
        rows, columns = grid.part(*window).shape
        with_margin = tuple(slice(part.start, part.stop + max(LAGS)) for part in window)
        wider = bed[with_margin].astype(float)
        in_window = wider[:rows, :columns]
        cells_in_class += _flow_histogram(accumulation[window][np.isfinite(in_window)])
        of_values += _powers(in_window)
        for strip, length in ((wider[:, :columns], rows), (wider[:rows].T, columns)):
            of_curvature += _powers(np.diff(strip, 2, axis=0)[:length])
            of_lags += [_powers((strip[lag:] - strip[:-lag])[:length]) for lag in LAGS]
    require(
        cells_in_class.any(),
        "The ensemble and the reference have no cell in common. Check their extents.",
    )
    mean_curvature, mean_square_curvature = _mean_and_mean_square(of_curvature)
    return Signature(
        mean=float(_mean_and_mean_square(of_values)[0]),
        flow=cells_in_class / cells_in_class.sum(),
        roughness=float(np.sqrt(np.maximum(mean_square_curvature - mean_curvature**2, 0))),
        semivariance=_mean_and_mean_square(of_lags)[1] / 2,
    )


def _flow_histogram(accumulation: np.ndarray) -> np.ndarray:
    """The number of cells in each class k, whose accumulation lies between 2^(k−1) and 2^k."""
    flow_class = np.ceil(np.log2(accumulation)).clip(0, _FLOW_CLASSES - 1).astype(int)
    return np.bincount(flow_class, minlength=_FLOW_CLASSES)


def _mean_and_mean_square(powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From sums of `_powers` along the last axis. Both are NaN where there is no value."""
    count, total, squares = powers.T
    count = np.where(count > 0, count, np.nan)
    return total / count, squares / count


def _powers(values: np.ndarray) -> tuple[float, float, float]:
    """The number of values that are known, their sum, and that of their squares."""
    known = values[np.isfinite(values)]
    return len(known), known.sum(), np.square(known).sum()
