"""Tiny jobs that load and compile what a tool will need, while its dialog is being filled in."""

from __future__ import annotations

import numpy as np

from ... import core
from ..analysis.summary import summarise
from ..common.feedback import collected, on_progress
from ..common.threads import using_threads
from ..figures.style import new_figure, png

_CONSERVING = (
    "glacierbed",
    "massconservingbed",
    "mesochain",
    "finechain",
    "mcmcensemble",
    "screenradar",
)
_SAMPLING = ("directsampling", "nonstationarymps", "ranktrainingimages", "comparemethods")
_ON_ENSEMBLES = ("ensemblestatistics", "waterrouting", "scoreensemble", "lakes")
_WITHOUT_KERNELS = (
    "example",
    "importpoints",
    "gridpoints",
    "trend",
    "definevariogram",
    "icevolume",
    "plansurvey",
    "profile",
    "exportensemble",
    "fastflowmask",
    "massresidual",
)


def warm_up(tool: str) -> None:
    """Run tiny jobs on a random 24 × 24 bed, which compile the kernels that this tool will need."""
    grid = core.Grid(0.0, 24.0, 1.0, 1.0, 24, 24)
    rng = np.random.default_rng(0)
    bed = rng.normal(size=grid.shape).cumsum(axis=0).cumsum(axis=1)
    samples = core.Samples.from_raster(np.where(rng.random(grid.shape) < 0.1, bed, np.nan), grid)
    with collected(), on_progress(lambda share: None), using_threads(1):
        if tool in _ON_ENSEMBLES:
            _analyse(tool, bed, grid)
        elif tool not in _WITHOUT_KERNELS:
            model = core.fit_model(samples, trend="none", normal_score=False)
            core.sgs(samples, grid, model)
            plain = core.Variogram((core.Structure("exponential", 1.0, 9.0),))
            core.krige(core.Samples.from_raster(bed, grid), grid, plain)
            core.experimental_variogram(samples)
        if tool in _SAMPLING:
            core.direct_sampling(bed, grid, samples)
        if tool in _CONSERVING:
            flow = core.IceFlow(grid, bed + 500, 100 + 0 * bed, 0 * bed)
            core.mass_conserving_beds(core.pose_problem(flow, samples), model, 3.0)
    png(new_figure(1, 1))


def _analyse(tool: str, bed: np.ndarray, grid: core.Grid) -> None:
    if tool == "ensemblestatistics":
        summarise(bed[None].astype(np.float32), 0.0, [0.5])
    else:
        core.route_water(bed, grid)
