"""An ensemble at every so many cells, for work that needs all its realizations at once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.records.grid import Grid, Window
from ...core.records.sea import Sea
from ..checks.guards import free_memory
from ..layers.true_scale import cell_areas_by_window
from .ensemble import Ensemble

# Judgement: more values change no plan. And the bytes that one takes, with its copies on the way.
_MAX_VALUES = 1.2e7
_BYTES_PER_VALUE = 40


@dataclass(frozen=True)
class Thinned:
    """`beds` are in the cells `some`, which make up the `grid`. `volumes` are of all cells, in m³.

    With a surface, the beds are the base of the ice, and so leave out the floor under any water.
    With none, the volumes are right but for a constant, and there is no `greatest` thickness.
    """

    some: Window
    grid: Grid
    beds: np.ndarray
    volumes: np.ndarray
    greatest: np.ndarray | None


def thinned(ensemble: Ensemble, surface: Any, sea: Sea) -> Thinned:
    """The ensemble in every so many cells, few enough to fit in memory.

    Each realization's volume, Σ thickness · area, and its greatest thickness come from all cells.
    """
    run = ensemble.run
    area = ensemble.area
    count = len(ensemble)
    step = math.ceil(
        math.sqrt(area.grid.size * count / min(_MAX_VALUES, free_memory() / _BYTES_PER_VALUE))
    )
    some = np.s_[::step, ::step]
    areas = cell_areas_by_window(run, area.grid, area.crs)
    grid = area.grid.part(*some)
    volumes = np.zeros(count)
    windows = ensemble.windows()
    if step > 1:
        run.info(f"Shapes are compared in one cell of {step} × {step}, and volumes in all.")
    beds = np.empty((count, *grid.shape), np.float32)
    greatest = np.zeros(count)
    for done, window in enumerate(windows):
        members = ensemble.members(window)
        weight = np.where(np.isfinite(members).all(axis=0), areas(window), np.nan)
        for number, bed in enumerate(members):
            thickness = -bed
            if surface is not None:
                under_ice = ensemble.under_ice(bed, surface[window], window)
                thickness = sea.of_realization(number).thickness(surface[window], under_ice)
                greatest[number] = np.fmax.reduce(thickness, axis=None, initial=greatest[number])
                bed[:] = surface[window] - thickness
            volumes[number] += np.nansum(thickness * weight)
        top, left = (-(-part.start // step) for part in window)
        kept = members[
            :, top * step - window[0].start :: step, left * step - window[1].start :: step
        ]
        beds[:, top : top + kept.shape[1], left : left + kept.shape[2]] = kept
        run.progress((done + 1) / len(windows))
    return Thinned(some, grid, beds, volumes, None if surface is None else greatest)
