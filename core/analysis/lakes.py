"""Lakes in an ensemble: depressions are filled in each bed, and matched by where they lie.

With no surface they are those of the bare bed (Linsbauer et al. 2012). With one, they are those of
the hydraulic potential beneath the ice (Shreve 1972).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..common.feedback import log, require
from ..hydrology.flood import flood
from ..records.flow import ICE_DENSITY, WATER_DENSITY
from ..records.grid import Grid
from ..records.lakes import LAKE_MEASURES, Lakes
from ..records.sea import NO_SEA, Sea
from ..records.water import DEFAULT_ROUTING


@dataclass(frozen=True)
class LakeRules:
    # Linsbauer et al. (2012) count lakes of a hectare. Judgement: they take so many cells.
    min_area: float = 1e4
    min_cells: int = 4
    # Judgement: the probabilities at which outlines are tried, and the share of its highest
    # probability that a lake's outline follows.
    contours: tuple[float, ...] = (0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.04)
    share_of_peak: float = 0.5
    # In standard deviations of the bed: a shallower pond is mostly the simulation's own roughness.
    # Of 0, 1 and 2, this gave the fairest probabilities on hidden terrain.
    min_depth: float = 1.0
    # Judgement, in cells: the largest gap within a bed that is filled.
    largest_void: int = 25
    # In metres: less than this between the beds, or of ice, is rounding.
    rounding: float = 0.01


RULES = LakeRules()
_ALL_AROUND = np.ones((3, 3), bool)
_AREA, _VOLUME, _DEPTH, _SPILL = range(len(LAKE_MEASURES))


class _Ponds(NamedTuple):
    """One bed's. For each of their flat `cells` its `pond`, and (ponds, 4) `LAKE_MEASURES`."""

    cells: np.ndarray
    pond: np.ndarray
    measures: np.ndarray

    def mean_of(self, raster: np.ndarray) -> np.ndarray:
        return np.asarray(np.bincount(self.pond, raster.take(self.cells)) / np.bincount(self.pond))

    def mostly_in(self, mask: np.ndarray) -> _Ponds:
        return self.where(self.mean_of(mask) >= 0.5)

    def where(self, kept: np.ndarray) -> _Ponds:
        renumbered = (np.cumsum(kept) - 1).astype(np.int32)
        cells = kept[self.pond]
        return _Ponds(self.cells[cells], renumbered[self.pond[cells]], self.measures[kept])


class _Moments:
    """Each cell's mean and standard deviation, by Welford's (1962) updates."""

    def __init__(self, grid: Grid) -> None:
        self.count = 0
        self.mean = np.zeros(grid.shape)
        self._squares = np.zeros(grid.shape)

    def add(self, bed: np.ndarray) -> None:
        self.count = self.count + 1
        change = bed - self.mean
        self.mean += change / self.count
        self._squares += change * (bed - self.mean)

    @property
    def std(self) -> np.ndarray:
        return np.asarray(np.sqrt(self._squares / self.count))


def find_lakes(
    beds: Iterable[np.ndarray],
    grid: Grid,
    *,
    surface: np.ndarray | None = None,
    mask: np.ndarray | None = None,
    least_area: float | None = None,
    least_probability: float = 0.2,
    cell_area: np.ndarray | None = None,
    sea: Sea = NO_SEA,
) -> Lakes:
    """The lakes of `least_area` m² or more in an ensemble, with each one's probability and size.

    In each bed, ponds are the depressions of the hydraulic head, filled to their spill level. A
    lake is a place where many beds have a pond, and its probability is the share of the beds that
    do. A pond that is shallower than the bed is uncertain counts in the totals, but makes no lake
    more probable.

    Ponds must lie mostly in the mask. With no mask they must lie under the ice, or with no surface,
    where the beds differ. So pits of the DEM around a glacier do not count.

    >>> bowl = np.pad(np.full((2, 2), -3.0), 1)
    >>> find_lakes([bowl], Grid.covering((0, 0, 400, 400), 100)).measures.ravel().tolist()
    [40000.0, 120000.0, 3.0, 0.0]
    """
    require(0 <= least_probability <= 1, "The minimum probability must be between 0 and 1.")
    areas = np.full(grid.shape, grid.cell_size**2) if cell_area is None else cell_area
    if least_area is None:
        least_area = max(RULES.min_area, (RULES.min_cells - 0.5) * float(areas.max()))
    ponds: list[_Ponds] = []
    moments = _Moments(grid)
    surface = None if surface is None else _without_voids(grid, surface, warn=False)
    for bed in beds:
        bed = _without_voids(grid, grid.checked(bed, "bed"), warn=not ponds)
        moments.add(bed)
        ponds.append(
            _ponds_of(_head(bed, surface, sea.of_realization(len(ponds))), areas, least_area)
        )
    require(ponds, "There are no beds. Give one or more.")
    std = moments.std
    if mask is None:
        mask = (std if surface is None else surface - moments.mean) > RULES.rounding
        mask = mask if mask.any() else ~mask
    ponds = [of_bed.mostly_in(mask) for of_bed in ponds]
    of_mean_bed = _ponds_of(_head(moments.mean, surface, sea), areas, least_area).mostly_in(mask)
    std_of_head = std if surface is None else std * (1 - ICE_DENSITY / WATER_DENSITY)
    deep = [
        of_bed.where(of_bed.measures[:, _DEPTH] > RULES.min_depth * of_bed.mean_of(std_of_head))
        for of_bed in ponds
    ]
    sites = _sites(_wet_share(deep, grid), areas, least_area)
    measures = np.stack([_at_the_sites(of_bed, sites) for of_bed in deep], axis=2)
    kept = _by_expected_volume(measures, least_probability)
    number = np.full(len(measures) + 1, -1)
    number[kept] = np.arange(len(kept))
    log.info(
        f"The minimum area of a lake is {least_area / 1e6:.3g} km². {len(kept):,} lakes have a "
        f"probability of at least {least_probability:g}. {len(measures) - len(kept):,} lakes are "
        "less likely, and are not listed."
    )
    return Lakes(
        labels=number[sites],
        measures=measures[kept],
        wet=_wet_share(ponds, grid) + 0 * std,
        totals=np.array([of_bed.measures[:, _VOLUME].sum() for of_bed in ponds]),
        least_area=least_area,
        of_mean_bed=float(of_mean_bed.measures[:, _VOLUME].sum()),
    )


def _without_voids(grid: Grid, bed: np.ndarray, warn: bool) -> np.ndarray:
    """The bed with its small inner gaps filled by the nearest value, since gaps drain lakes."""
    is_gap = np.isnan(bed)
    if not is_gap.any():
        return bed
    is_outside = ndimage.binary_propagation(
        np.zeros_like(is_gap), _ALL_AROUND, is_gap, border_value=1
    )
    voids = ndimage.label(is_gap & ~is_outside, _ALL_AROUND)[0]
    is_small = (voids > 0) & (np.bincount(voids.ravel())[voids] <= RULES.largest_void)
    if warn and is_small.any():
        log.warning(
            f"The beds have gaps of nodata in {np.count_nonzero(is_small):,} cells. They take the "
            "nearest value, since they would drain any lake around them."
        )
    if warn and voids[~is_small].any():
        log.warning(
            f"The beds have large gaps of nodata in {np.count_nonzero(voids[~is_small]):,} cells. "
            "They drain any lake that touches them. Fill them with the ground's elevation."
        )
    return np.where(is_small, grid.fill(bed), bed) if is_small.any() else bed


def _head(bed: np.ndarray, surface: np.ndarray | None, sea: Sea) -> np.ndarray:
    """The hydraulic head in metres, with NaN where the water has reached the sea.

    Without a surface, the head is the bed, and the sea is all ground below its level that is joined
    to the rim. Under ice, the head is bed + (ρᵢ / ρw) · thickness, and the sea begins where the ice
    floats.
    """
    head = DEFAULT_ROUTING.head(bed, surface)
    if sea.level is None:
        return head
    if surface is not None:
        return np.where(sea.is_afloat(surface, bed), np.nan, head)
    below = ~(head > sea.level)
    flooded = ndimage.binary_propagation(
        np.zeros(head.shape, bool), _ALL_AROUND, below, border_value=1
    )
    return np.where(flooded, np.nan, head)


def _ponds_of(head: np.ndarray, areas: np.ndarray, least_area: float) -> _Ponds:
    """The ponds of `least_area` or more in one raster of hydraulic `head`.

    A pond is connected cells with depth = filled head − head > 0. Its area is Σ cell area, and its
    volume Σ cell area · depth.
    """
    level, _, _ = flood(np.pad(head, 1, constant_values=np.nan))
    level = level.reshape(np.add(head.shape, 2))[1:-1, 1:-1]
    labels, count = ndimage.label(level > head, _ALL_AROUND)
    cells = np.flatnonzero(labels)
    pond = labels.take(cells) - 1
    depth = (level - head).take(cells)
    area = areas.take(cells)
    measures = np.zeros((count, len(LAKE_MEASURES)))
    measures[:, _AREA] = np.bincount(pond, area)
    measures[:, _VOLUME] = np.bincount(pond, area * depth)
    np.maximum.at(measures[:, _DEPTH], pond, depth)
    measures[pond, _SPILL] = level.take(cells)
    ponds = _Ponds(cells.astype(np.int32), pond, measures)
    return ponds.where(measures[:, _AREA] >= least_area)


def _wet_share(ponds: list[_Ponds], grid: Grid) -> np.ndarray:
    wet = np.bincount(np.concatenate([of_bed.cells for of_bed in ponds]), minlength=grid.size)
    return np.asarray(wet.reshape(grid.shape) / len(ponds))


def _sites(wet: np.ndarray, areas: np.ndarray, least_area: float) -> np.ndarray:
    """A raster that numbers the lakes' outlines, with -1 between them.

    `wet` is each cell's probability of water. The contours are tried from the highest down. A patch
    within a contour becomes an outline if it holds none yet, if it has half the minimum area, and
    if the next contour would lie below about half of its peak.
    """
    sites = np.full(wet.shape, -1)
    count = 0
    for contour in RULES.contours:
        parts = ndimage.label(wet >= contour, _ALL_AROUND)[0]
        inside = np.flatnonzero(parts)
        part = parts.take(inside)
        peak = np.zeros(parts.max() + 1)
        np.maximum.at(peak, part, wet.take(inside))
        lower = next((c for c in RULES.contours if c < contour), 0.0)
        is_new = np.bincount(part, sites.take(inside) >= 0, len(peak)) == 0
        is_new &= RULES.share_of_peak * peak > lower
        is_new &= np.bincount(part, areas.take(inside), len(peak)) >= least_area / 2
        is_new[0] = False
        sites = np.where(is_new[parts], count + np.cumsum(is_new)[parts] - 1, sites)
        count += np.count_nonzero(is_new)
    return sites


def _at_the_sites(ponds: _Ponds, sites: np.ndarray) -> np.ndarray:
    """(sites, 4) measures of the ponds that reach into each outline, or NaN.

    Areas and volumes add up, and a pond that reaches into several is shared by its cells in each.
    The depth is the greatest, and the spill height that of the pond with most cells there.
    """
    site = sites.take(ponds.cells)
    measures = np.full((sites.max() + 1, len(LAKE_MEASURES)), np.nan)
    pairs = np.array([site, ponds.pond])[:, site >= 0]
    if not pairs.size:
        return measures
    pairs, cells = np.unique(pairs, axis=1, return_counts=True)
    order = np.argsort(cells)
    site, pond = pairs[:, order]
    cells = cells[order]
    share = cells / np.bincount(pond, cells)[pond]
    measures[site] = 0
    for additive in _AREA, _VOLUME:
        np.add.at(measures[:, additive], site, share * ponds.measures[pond, additive])
    np.maximum.at(measures[:, _DEPTH], site, ponds.measures[pond, _DEPTH])
    measures[site, _SPILL] = ponds.measures[pond, _SPILL]
    return measures


def _by_expected_volume(measures: np.ndarray, least_probability: float) -> np.ndarray:
    """The sites that are likely enough, from the largest down."""
    order = np.argsort(-np.nansum(measures[:, _VOLUME], axis=1), kind="stable")
    return np.asarray(order[np.isfinite(measures[order, _AREA]).mean(axis=1) >= least_probability])
