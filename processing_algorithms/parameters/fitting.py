"""The parameters of the automatic fit: its method, covariates and local roughness."""

from __future__ import annotations

from ...core.records.covariates import Covariates
from ...core.records.grid import Grid
from ...core.records.model import FITS
from ...core.records.samples import Samples
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, on_area, open_rasters
from .options import FitOptions


def add_covariates(tool: Tool, advanced: bool = False) -> None:
    tool.add(declare.rasters("COVARIATES", "Covariate rasters"), advanced=advanced)


def add_fit(tool: Tool) -> None:
    """Declare how the model is fitted."""
    tool.add(
        declare.choice("FIT", "Fitting method", ("Automatic", "Least squares", "Likelihood")),
        declare.switch("LOCAL_ROUGHNESS", "Let the uncertainty follow the local roughness", True),
        advanced=True,
    )
    if tool.declares("COVARIATES"):
        tool.add(
            declare.switch("SHRINK", "Shrink the covariates' coefficients", True), advanced=True
        )


def read_fit(run: Run) -> FitOptions:
    """Options of `fit_model` and `fit_comodel`. A tool without them fits by least squares."""
    if not run.has("FIT"):
        return {"fit": FITS[1]}
    options: FitOptions = {"local_roughness": run.switch("LOCAL_ROUGHNESS")}
    if run.choice("FIT"):
        options["fit"] = FITS[-run.choice("FIT")]
    return options


def read_shrink(run: Run) -> bool:
    return not run.has("SHRINK") or run.switch("SHRINK")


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
