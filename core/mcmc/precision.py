"""The fine-scale chain's prior: one joint distribution, with a sparse precision matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter, maximum_filter

from ..common.feedback import log, quiet
from ..compute.streams import stream
from ..fitting.least_squares import quick_variogram, require_fittable
from ..fitting.model import fit_model
from ..records.kriging import Search
from ..records.model import Model
from ..records.problem import BedProblem
from ..records.roughness import Roughness
from ..records.samples import Samples
from ..records.transform import IDENTITY, NormalScore
from ..records.variogram import Variogram
from ..simulation.engine import make_plan, path_system
from ..simulation.path import multigrid_path
from ..transform.chain import fit_transform
from .misfit import Misfit

# Shao et al.'s trend filter of 5 km, in its cells of 1 km.
_TREND_CELLS = 5.0
# Judgement: cells farther than this from any that can move say nothing more of it.
_AROUND = 10
# As a share of the field's standard deviation: what single precision can still tell apart.
_MIN_STD = 1e-3


@dataclass(frozen=True)
class FinePrior:
    """bed = trend + table(mean + variable), where the variable has the variogram.

    `roughness` multiplies its standard deviation.
    """

    trend: np.ndarray
    table: NormalScore
    mean: float
    variogram: Variogram
    roughness: Roughness | None = None

    @classmethod
    def of(cls, problem: BedProblem, model: Model) -> FinePrior:
        transform = model.transform
        level = transform.trend.on(problem.grid).ravel()
        table = transform.normal_score or IDENTITY
        return cls(level, table, transform.mean, model.variogram, model.roughness)


def fine_prior(
    problem: BedProblem,
    starts: np.ndarray,
    variogram: Variogram | None = None,
    trend: str | None = None,
    normal_score: bool | None = None,
    trend_scale: float | None = None,
) -> FinePrior:
    """The prior of the fine-scale chains.

    In the paper, its trend is the smoothed mean of the starting beds, its normal scores are those
    of the first bed about that trend, and its variogram is the radar's. With a variogram, a trend
    or covariates, the prior is `fit_model`'s instead.
    """
    grid = problem.grid
    radar = problem.radar
    if variogram is not None or trend is not None or problem.covariates is not None:
        model = fit_model(
            radar,
            variogram,
            trend=trend,
            normal_score=normal_score,
            trend_scale=trend_scale,
            covariates=problem.covariates,
            fit="least squares",
        )
        return FinePrior.of(problem, model)
    level = gaussian_filter(starts.mean(axis=0, dtype=float), _TREND_CELLS, mode="nearest")
    detrended = Samples.from_raster(starts[0] - level, grid)
    transform = fit_transform(detrended, trend="none", normal_score=normal_score is not False)
    radar = radar[grid.cell_of(radar.x, radar.y) >= 0]
    require_fittable(radar)
    residuals = replace(radar, values=radar.values - grid.sample(level, radar.x, radar.y))
    with quiet():
        variogram = quick_variogram(transform.forward(residuals))
    log.info(f"Variogram of the radar about the smoothed starting beds: {variogram}.")
    return FinePrior(level.ravel(), transform.normal_score or IDENTITY, transform.mean, variogram)


def precision_root(prior: FinePrior, misfit: Misfit, neighbours: int) -> sparse.csc_matrix:
    """A, with which A·variable are independent standard normal numbers. The precision is AᵀA.

    Its rows are the steps of one sequential simulation of the cells that can move and those around
    them, after the measured ones: (z − Σ λ·z(neighbour)) / σ, as in Vecchia (1988).
    """
    grid = misfit.grid
    near = maximum_filter(misfit.movable.reshape(grid.shape), 2 * _AROUND + 1).ravel()
    measured = np.flatnonzero(misfit.measured)
    cells = np.flatnonzero(near & ~misfit.measured)
    path = cells[multigrid_path(grid, cells, stream(0, "path"))]
    known = Samples(*grid.centres(measured), np.zeros(len(measured)))
    places = grid.centres(path)
    system = path_system(known, *places, [prior.variogram], Search(neighbours), "simple")
    plan = make_plan(system, len(known), np.arange(len(path)))
    std = np.maximum(plan.std, _MIN_STD * prior.variogram.sill**0.5).astype(float)
    if prior.roughness is not None:
        std *= prior.roughness.at(*places)
    columns = np.column_stack([path, np.append(measured, path)[plan.neighbours]])
    values = np.column_stack([np.ones(len(path)), -plan.weights]) / std[:, None]
    starts = np.arange(len(path) + 1) * columns.shape[1]
    root = sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(path), grid.size))
    root.sum_duplicates()
    root.eliminate_zeros()
    return root.tocsc()
