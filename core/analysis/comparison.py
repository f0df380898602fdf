"""The experiment of Neven et al. (2021): which method best restores hidden parts of a DEM."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from ..common.feedback import log, quiet, report_progress, require
from ..compute.streams import stream
from ..estimation.kriging import krige
from ..fitting.model import fit_model
from ..multipoint.direct import direct_sampling
from ..records.grid import Grid
from ..records.kriging import Search
from ..records.samples import Samples
from ..records.sampling import DEFAULT_SAMPLING, Sampling
from ..records.scores import Comparison, Scores
from ..simulation.sgs import sgs as simulate
from .scoring import score_ensemble

# Judgement: the known cells around a hidden square, the random places that are tried for the
# squares, and the part of a side on which a line may end.
RIM = 2
_TRIES = 2000
_LINE_ENDS = 0.1, 0.9


def compare_methods(
    dem: np.ndarray,
    grid: Grid,
    *,
    zones: int = 20,
    side: int = 64,
    lines: int = 2,
    noise: float = 1.0,
    realizations: int = 40,
    seed: int = 0,
    kriging: Sequence[int] = (48,),
    sgs: Sequence[int] = (48,),
    sampling: Sequence[Sampling] = (DEFAULT_SAMPLING,),
    fit: str = "likelihood",
) -> Comparison:
    """Hide squares of `side` cells, keep their rims and some noisy lines, and score each method.

    `kriging` and `sgs` list numbers of neighbours. Those two fit their model to each zone's rim and
    lines, by the method `fit`. Direct sampling trains on the DEM without any of the zones.
    """
    require(kriging or sgs or sampling, "No method is chosen. Choose at least one.")
    rng = stream(seed, "experiment")
    corners = _place_zones(grid.checked(dem, "DEM"), zones, side + 2 * RIM, rng)
    whole = side + 2 * RIM
    image = np.array(dem, np.float32)
    for top, left in corners + RIM:
        image[top : top + side, left : left + side] = np.nan
    window = Grid(0.0, 0.0, grid.cell_width, grid.cell_height, whole, whole)
    inside = np.pad(np.ones((side, side), bool), RIM)
    methods = _Methods(
        kriging=kriging, sgs=sgs, sampling=sampling, fit=fit, image=image, realizations=realizations
    )
    scores: dict[str, list[Scores]] = {}
    example = {}
    for number, (top, left) in enumerate(corners):
        truth = np.array(dem[top : top + whole, left : left + whole], float)
        on_lines = _lines(whole, lines, rng)
        surveyed = np.where(on_lines, truth + rng.normal(0, noise, truth.shape), np.nan)
        known = np.where(inside, surveyed, truth)
        with quiet():
            results = methods.restore(
                Samples.from_raster(known, window), window, inside, seed + number
            )
        for name, beds in results.items():
            scores.setdefault(name, []).append(score_ensemble(beds, truth, window))
        if not number:
            example = {"truth": truth, "data": known}
            example.update({name: beds[0] for name, beds in results.items()})
        report_progress((number + 1) / zones)
    means = {
        name: Scores(*np.mean([astuple(zone) for zone in by_zone], axis=0).tolist())
        for name, by_zone in scores.items()
    }
    ranked = dict(sorted(means.items(), key=lambda item: item[1].fair_crps_volume))
    return Comparison(ranked, corners, example)


@dataclass(frozen=True)
class _Methods:
    """The settings of `compare_methods`, and the training `image`."""

    kriging: Sequence[int]
    sgs: Sequence[int]
    sampling: Sequence[Sampling]
    fit: str
    image: np.ndarray
    realizations: int

    def restore(
        self, data: Samples, grid: Grid, hidden: np.ndarray, seed: int
    ) -> dict[str, np.ndarray]:
        """Each method's (realizations, rows, columns) in the `hidden` cells. Kriging has one."""
        model = fit_model(data, fit=self.fit) if self.kriging or self.sgs else None
        shared: dict[str, Any] = {"realizations": self.realizations, "seed": seed, "mask": hidden}
        results = {}
        for count in self.kriging:
            estimate = krige(data, grid, model, search=Search(count), mask=hidden)
            results[f"Kriging, {count} neighbours"] = estimate.mean[None]
        for count in self.sgs:
            results[f"SGS, {count} neighbours"] = simulate(
                data, grid, model, search=Search(count), **shared
            )
        for sampling in self.sampling:
            results[f"Direct sampling, {sampling}"] = direct_sampling(
                self.image, grid, data, sampling=sampling, **shared
            )
        return results


def _place_zones(dem: np.ndarray, count: int, side: int, rng: np.random.Generator) -> np.ndarray:
    """(count, 2) top left cells of squares that have no gap, are not level, and do not overlap."""
    corners = np.zeros((0, 2), int)
    for _ in range(_TRIES if min(dem.shape) >= side else 0):
        top, left = corner = rng.integers(0, np.array(dem.shape) - side + 1)
        square = dem[top : top + side, left : left + side]
        if np.ptp(square) > 0 and (np.abs(corners - corner).max(axis=1) >= side).all():
            corners = np.vstack([corners, corner])
        if len(corners) == count:
            break
    require(
        len(corners) == count,
        f"Only {len(corners)} of {count} zones of {side} cells fit in the DEM. Ask for fewer or "
        "smaller ones.",
    )
    log.info(f"{count} zones cover {count * side**2 / np.isfinite(dem).sum():.0%} of the DEM.")
    return corners


def _lines(side: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Cells on straight lines from side to side, which run across and down by turns."""
    on_line = np.zeros((side, side), bool)
    along = np.arange(side)
    for number in range(count):
        start, end = rng.uniform(_LINE_ENDS[0] * side, _LINE_ENDS[1] * side, 2)
        across = np.round(np.linspace(start, end, side)).astype(int)
        on_line[(along, across) if number % 2 else (across, along)] = True
    return on_line
