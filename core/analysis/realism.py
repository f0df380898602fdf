"""Compares the roughness, variogram and histogram of realizations with those of the
measurements."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..common.feedback import quiet
from ..records.grid import Grid
from ..records.realism import Realism
from ..records.samples import Samples
from ..transform.binning import grid_points
from ..variogram.curves import curves_of, some_cells

# Judgement, in rows and columns: pairs are moved so far to lie beside the measurements.
_SHIFTS = ((2, 3), (-3, 2), (-2, -3), (3, -2))
# Judgement: fewer pairs than this do not measure roughness, and more add nothing.
MIN_PAIRS = 30
_MAX_PAIRS = 20_000


def judge_realism(samples: Samples, grid: Grid, beds: Sequence[np.ndarray]) -> Realism | None:
    """Compare the roughness, variogram and histogram of a few realizations with the radar's.

    The result is None if too few measurements lie where the realizations have values.
    """
    with quiet():
        radar = np.where(np.isfinite(beds[0]), grid_points(samples, grid).value, np.nan)
    is_measured = np.isfinite(radar)
    if np.count_nonzero(is_measured) < MIN_PAIRS or not np.ptp(radar[is_measured]):
        return None
    between = np.where(is_measured, np.nan, beds)
    sets = {
        "measurements": some_cells(radar, grid),
        "realization, at the measurements": some_cells(
            np.where(is_measured, beds[0], np.nan), grid
        ),
        "realization, away from them": some_cells(between[0], grid),
    }
    sets = {name: cells for name, cells in sets.items() if len(cells) >= MIN_PAIRS}
    near, away = _roughness_ratios(radar, between)
    return Realism(
        roughness_near=near,
        roughness_away=away,
        values={name: cells.values for name, cells in sets.items()},
        variograms=dict(zip(sets, curves_of(list(sets.values()), grid))),
    )


def nearest_other(places: np.ndarray) -> np.ndarray:
    """(n,) for each of (n, 2) places, the number of the nearest other one."""
    return np.asarray(cKDTree(places).query(places, 2)[1][:, 1])


def _roughness_ratios(radar: np.ndarray, between: np.ndarray) -> tuple[float, float]:
    """Mean |step| of the realizations over that of the radar, near the radar and anywhere.

    Each measured cell and the nearest other one make a pair. For the realizations, the same pairs
    are moved by a few cells, and then to random places.
    """
    rng = np.random.default_rng(0)
    cells = np.argwhere(np.isfinite(radar))
    kept = rng.permutation(len(cells))[:_MAX_PAIRS]
    first, second = cells[kept], cells[nearest_other(cells)[kept]]
    measured = np.abs(radar[tuple(first.T)] - radar[tuple(second.T)])
    simulated = np.argwhere(np.isfinite(between[0]))
    if not len(simulated):
        return np.nan, np.nan
    anywhere = [rng.choice(simulated, len(first)) - first for _ in _SHIFTS]

    def ratio(shifts: Sequence[np.ndarray]) -> float:
        sizes = np.array([_differences(between, first + by, second + by) for by in shifts])
        is_known = np.isfinite(sizes)
        of_radar = np.sum(is_known * measured)
        is_enough = np.count_nonzero(is_known) >= MIN_PAIRS and of_radar > 0
        return float(np.nansum(sizes) / of_radar) if is_enough else np.nan

    return ratio(list(np.array(_SHIFTS))), ratio(anywhere)


def _differences(beds: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(pairs,) mean |difference| between two (pairs, 2) cells, or NaN beyond the grid."""
    last = np.array(beds.shape[1:]) - 1
    inside = ((first >= 0) & (first <= last) & (second >= 0) & (second <= last)).all(axis=1)
    at_first, at_second = (beds[(slice(None), *at.clip(0, last).T)] for at in (first, second))
    return np.where(inside, np.abs(at_first - at_second).mean(axis=0), np.nan)
