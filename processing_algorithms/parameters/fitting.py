"""The parameters of the automatic fit: its method, covariates and local roughness."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.grid import Grid
from ...core.model import FITS, Model
from ...core.samples import Samples
from ...core.tiles.layout import TILE_SIDE
from ...core.transform.covariates import Covariates
from ..run import Run
from ..settings import checkpoint_folder
from ..tool import Tool
from . import declare
from .area import Area, on_area, open_rasters
from .outputs import window_writer


def add_covariates(tool: Tool, advanced: bool = False) -> None:
    tool.add(declare.rasters("COVARIATES", "Rasters that the mean may follow"), advanced=advanced)


def add_fit(tool: Tool) -> None:
    tool.add(
        declare.choice("FIT", "Fit by", ("Automatic", "Least squares", "Likelihood")),
        declare.switch("LOCAL_ROUGHNESS", "Let the spread follow the local roughness", True),
        advanced=True,
    )
    if tool.declares("COVARIATES"):
        tool.add(
            declare.switch("SHRINK", "Shrink the covariates' coefficients", True), advanced=True
        )


def read_fit(run: Run) -> dict[str, Any]:
    """Options of `fit_model` and `fit_comodel`. A tool without them fits by least squares."""
    if not run.has("FIT"):
        return {"fit": FITS[1]}
    options = {"local_roughness": run.read("Boolean", "LOCAL_ROUGHNESS")}
    if run.read("Enum", "FIT"):
        options["fit"] = FITS[-run.read("Enum", "FIT")]
    return {**options, "shrink": run.read("Boolean", "SHRINK")} if run.has("SHRINK") else options


def read_covariates(run: Run, area: Area, samples: Samples) -> Covariates | None:
    """On the area's cells, and on further ones where measurements lie beyond them."""
    rasters = open_rasters(run, "COVARIATES")
    if not rasters:
        return None
    grid = area.grid
    (top, bottom), (left, right) = (
        (max(min(index.min(), 0), -n), min(max(index.max() + 1, n), 2 * n))
        for index, n in zip(grid.locate(samples.x, samples.y), grid.shape)
    )
    corner = grid.west + int(left) * grid.cell_width, grid.north - int(top) * grid.cell_height
    wider = Grid(*corner, grid.cell_width, grid.cell_height, int(bottom - top), int(right - left))
    values = [on_area(run, raster, Area(wider, area.crs, None, area.scratch)) for raster in rasters]
    names = [raster.name for raster in rasters]
    unique = (
        f"{name} ({k + 1})" if names.count(name) > 1 else name for k, name in enumerate(names)
    )
    return Covariates(wider, tuple(values), tuple(unique))


def may_resume_older(run: Run, area: Area) -> bool:
    """Whether a broken run of 0.1.0, which fitted by least squares, may be waiting."""
    fits = not (run.given("VARIOGRAM") or run.given("COVARIATES") or run.read("Enum", "FIT"))
    return area.tiled and fits and any(checkpoint_folder(run).glob("*.tiles"))


def add_roughness_output(tool: Tool) -> None:
    tool.add(declare.extra_raster("OUTPUT_ROUGHNESS", "Local roughness"))


def save_roughness(run: Run, area: Area, model: Model) -> None:
    if not run.given("OUTPUT_ROUGHNESS"):
        return
    with window_writer(run, "OUTPUT_ROUGHNESS", area, ["Local roughness"], "spread") as write:
        for window in area.grid.blocks(TILE_SIDE):
            part = area.grid.part(*window)
            factor = model.local_factor(*part.centres(part.cells())).reshape(part.shape)
            write(0, np.where(area.inside(window), factor, np.nan), window)
