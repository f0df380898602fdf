"""Kriging and Gaussian simulation, from a fit to the saved outputs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ...core.records.comodel import CoModel
from ...core.records.grid import WHOLE, Window
from ...core.records.model import FITS, Model
from ...core.records.samples import Samples
from ...core.records.tile import Tile, best_surveyed
from ..parameters.area import Area
from ..parameters.gaussian import read_ceiling, read_search, read_seed, read_simulation
from ..parameters.options import FitOptions
from ..reports.page import Report
from ..reports.realism import REALIZATIONS_SHOWN, describe_realism
from ..results.ensemble import keeping, save_ensemble
from ..results.estimate import save_estimate
from ..results.roughness import save_roughness
from ..run import Run
from ..settings import checkpoint_folder
from ..worker import remote
from .tiles import krige_in_tiles, simulate_in_tiles

Fitted = TypeVar("Fitted", Model, CoModel)


@dataclass
class Shown:
    """The first realizations, for a report: whole, or in the tile with the most measurements."""

    count: int = 0
    window: Window = WHOLE
    beds: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def for_report(cls, run: Run) -> Shown:
        return cls(REALIZATIONS_SHOWN if run.output_file("OUTPUT_REPORT") else 0)

    def describe(self, report: Report, samples: Samples, area: Area) -> None:
        grid = area.grid.part(*self.window)
        describe_realism(report, grid, self.beds, samples, area.crs.metres_per_unit)

    def watch(self, tile: Tile) -> None:
        if (tile.top, tile.left, tile.first) == (self.window[0].start, self.window[1].start, 0):
            self.window, self.beds = tile.window, list(tile.values[: self.count].copy())


def estimate(
    run: Run, samples: Samples, area: Area, fit: Callable[[FitOptions | None], Model]
) -> Model:
    """`fit` gives the model, by the run's own method or by another."""
    options = read_search(run)
    upper = read_ceiling(run, area)
    run.stage(8 if area.tiled else 30)
    older = _older(run, area, fit)
    model = fit(None)
    save_roughness(run, area, model)
    if area.tiled:
        krige_in_tiles(run, samples, area, model, older, options, upper)
    else:
        run.stage(98)
        kriged = run.call(
            remote.krige, samples, area.grid, model, mask=area.mask, upper=upper, **options
        )
        save_estimate(run, area, kriged, model.variogram)
    return model


def simulate(
    run: Run,
    samples: Samples,
    area: Area,
    fit: Callable[[FitOptions | None], Fitted],
    shown: Shown | None = None,
) -> Fitted:
    """`fit` is that of `estimate`. Tiles draw their own seed, or take up that of a broken run."""
    seed = 0 if area.tiled else read_seed(run)
    options = read_simulation(run, area)
    shown = shown or Shown()
    run.stage(7 if area.tiled else 20)
    older = _older(run, area, fit)
    model = fit(None)
    primary = model.primary if isinstance(model, CoModel) else model
    save_roughness(run, area, primary)
    if area.tiled:
        shown.window = best_surveyed(samples, area.grid)[0]
        simulate_in_tiles(run, samples, area, model, older, options, shown.watch)
        return model
    run.stage(92 if shown.count else 100)
    around = area.patch.beds if area.patch else None
    with (
        run.stream(remote.iter_cosimulation, samples, model, seed=seed, around=around, **options)
        if isinstance(model, CoModel)
        else run.stream(
            remote.iter_sgs, samples, area.grid, model, seed=seed, around=around, **options
        )
    ) as beds:
        passing = keeping(beds, shown.beds, shown.count)
        save_ensemble(run, area, passing, options["realizations"], primary.variogram)
    return model


def _older(
    run: Run, area: Area, fit: Callable[[FitOptions | None], Fitted]
) -> tuple[Fitted, ...] | None:
    """The models by least squares, if an unfinished run of an earlier version may be waiting."""
    fits = not (run.given("VARIOGRAM") or run.choice("FIT"))
    if run.given("COVARIATES") and not run.given("ZONES"):
        return None
    if not (area.tiled and fits and any(checkpoint_folder(run).glob("*.tiles"))):
        return None
    choices = (False, True) if run.given("SECONDARY") else (False,)
    return tuple(fit({"fit": FITS[1], "local_roughness": local}) for local in choices)
