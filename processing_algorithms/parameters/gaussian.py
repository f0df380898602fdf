"""The parameters of the Gaussian model, of the search and of simulation."""

from __future__ import annotations

import secrets
from typing import Any

import numpy as np

from ...core.files.variogram_file import read_variogram
from ...core.records.kriging import DEFAULT_SEARCH, MAX_NEIGHBOURS, METHODS, Search
from ...core.records.model import Model
from ...core.records.samples import Samples
from ...core.records.tile import TILE_SIDE
from ...core.records.variogram import TRENDS, Variogram
from ..run import Run
from ..tool import Tool
from ..worker import remote
from . import declare
from .area import Area, read_raster
from .fitting import read_covariates, read_fit, read_shrink
from .options import Bounds, FitOptions, SearchOptions, Simulation, TransformOptions, Variation
from .patch import add_patch
from .survey import read_survey

TREND_LABELS = ("None", "Linear", "Quadratic", "Smooth (RBF)")
MODEL_LABELS = ("Exponential", "Gaussian", "Spherical", "Matérn")


def add_transform(tool: Tool, normal_score: bool = True) -> None:
    tool.add(declare.choice("TREND", "Trend", (*TREND_LABELS, "Automatic"), len(TRENDS)))
    if normal_score:
        tool.add(declare.switch("NORMAL_SCORE", "Normal scores", True))
    add_trend_scale(tool, advanced=True)


def add_trend_scale(tool: Tool, advanced: bool) -> None:
    tool.add(declare.number("TREND_SCALE", "Scale of the smooth trend", low=0), advanced=advanced)


def read_transform(run: Run) -> TransformOptions:
    return {
        "trend": (*TRENDS, None)[run.choice("TREND")],
        "normal_score": run.optional(run.switch, "NORMAL_SCORE"),
        "trend_scale": run.length("TREND_SCALE"),
    }


def add_variogram(tool: Tool) -> None:
    tool.add(declare.variogram_file("VARIOGRAM", "Variogram (empty: fit one)"))


def read_given_variogram(run: Run, name: str = "VARIOGRAM") -> Variogram | None:
    return read_variogram(run.file(name)) if run.given(name) else None


def read_model(
    run: Run,
    samples: Samples,
    area: Area,
    variation: Variation,
    fit: FitOptions | None = None,
    nested: bool = True,
) -> Model:
    """`fit` overrules the run's own."""
    return run.call(
        remote.fit_model,
        samples,
        read_given_variogram(run),
        **read_transform(run),
        **(fit or read_fit(run)),
        **variation,
        covariates=read_covariates(run, area, samples),
        shrink=read_shrink(run),
        nested=nested,
    )


def add_binning(tool: Tool) -> None:
    tool.add(declare.switch("BIN", "Average the points in each cell first", True), advanced=True)


def read_samples(run: Run) -> tuple[Samples, Area]:
    """The thinned measurements and their area, as the first stage of a run."""
    run.stage(5)
    samples, area = read_survey(run)
    return thinned(run, samples, area), area


def thinned(run: Run, samples: Samples, area: Area) -> Samples:
    """One sample to a cell, or with `BIN` off, one to a position."""
    per_cell = not run.has("BIN") or run.switch("BIN")
    merged = (
        run.call(remote.bin_samples, samples, area.grid)
        if per_cell
        else run.call(remote.merge_duplicates, samples)
    )
    return merged


def add_neighbours(tool: Tool, default: int = DEFAULT_SEARCH.neighbours) -> None:
    tool.add(declare.integer("NEIGHBOURS", "Neighbours", default, 1, MAX_NEIGHBOURS), advanced=True)


def add_search(tool: Tool) -> None:
    add_neighbours(tool)
    tool.add(
        declare.choice("METHOD", "Kriging", ("Ordinary", "Simple")),
        declare.number("RADIUS", "Search radius", low=0),
        declare.integer("SECTORS", "Search sectors (1, 4 or 8)", DEFAULT_SEARCH.sectors, 1, 8),
        advanced=True,
    )


def read_search(run: Run) -> SearchOptions:
    """The `method` and `search` options of kriging and simulation."""
    search = Search(run.integer("NEIGHBOURS"), run.length("RADIUS"), run.integer("SECTORS"))
    method = METHODS[run.choice("METHOD")]
    run.info(f"Search: {method} kriging with {search}.")
    return {"method": method, "search": search}


def add_realizations(tool: Tool, default: int = 10) -> None:
    tool.add(
        declare.integer("REALIZATIONS", "Realizations", default, 1, 65535),
        declare.integer("SEED", "Seed (empty: a new one)"),
    )


def read_seed(run: Run) -> int:
    seed = run.integer("SEED") if run.given("SEED") else secrets.randbelow(2**31)
    run.seed = seed
    run.info(f"Seed: {seed}.")
    return seed


def add_bounds(tool: Tool) -> None:
    tool.add(
        declare.raster("LOWER_BOUND", "Lower bound"),
        declare.raster("UPPER_BOUND", "Upper bound, such as the ice surface"),
    )


def read_bounds(run: Run, area: Area) -> Bounds:
    return {"lower": read_raster(run, "LOWER_BOUND", area), "upper": read_ceiling(run, area)}


def read_ceiling(run: Run, area: Area) -> Any:
    """The lower of `UPPER_BOUND` and `SURFACE`, or None."""
    bound, surface = (read_raster(run, name, area) for name in ("UPPER_BOUND", "SURFACE"))
    if surface is None:
        return bound
    voids = 0
    for window in area.grid.blocks(TILE_SIDE):
        inside = area.inside(window)
        voids += np.count_nonzero(inside & np.isnan(surface[window]))
        # Rock is data, and bounds nothing.
        top = np.where(inside, surface[window], np.nan)
        surface[window] = top if bound is None else np.fmin(top, bound[window])
    if voids:
        run.warn(
            f"The surface has no value in {voids:,} cells to be mapped, and is no bound there."
        )
    return surface


def add_simulation(tool: Tool) -> None:
    """Declare what Gaussian simulations share: bounds, realizations, paths and patching."""
    add_bounds(tool)
    add_realizations(tool)
    label = "Realizations for each random path (0: all)"
    tool.add(declare.integer("PATH_EVERY", label, 0), advanced=True)
    tool.add(
        declare.switch("TRUNCATE", "Keep each draw below the upper bound", False), advanced=True
    )
    add_patch(tool)


def read_simulation(run: Run, area: Area) -> Simulation:
    """The options that all Gaussian simulations take."""
    return {
        "realizations": run.integer("REALIZATIONS"),
        "path_every": run.integer("PATH_EVERY"),
        "mask": area.patch.inside if area.patch else area.mask,
        **read_bounds(run, area),
        "truncate": run.switch("TRUNCATE"),
        **read_search(run),
    }
