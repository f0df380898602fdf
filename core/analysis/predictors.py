"""Each method as cross-validation needs it: from the kept samples to (members, withheld cells)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import ndtri

from ..conservation.posing import pose_problem
from ..fitting.model import fit_model
from ..glacier.mass_conserving import estimate_errors, iter_mass_conserving_beds
from ..glacier.model import as_measured
from ..glacier.pipeline import predict
from ..glacier.radar.picks import as_bed
from ..glacier.settings import Settings
from ..kriging.univariate import local_moments
from ..multipoint.direct import iter_direct_sampling
from ..records.flow import IceFlow
from ..records.glacier import Site
from ..records.grid import Grid
from ..records.kriging import DEFAULT_SEARCH, Search
from ..records.problem import RadarError
from ..records.samples import Samples
from ..secondary.cosimulation import iter_cosimulation
from ..secondary.fit import fit_comodel
from ..simulation.sgs import iter_sgs

_QUANTILES = 199
# Direct sampling needs cells around a withheld line for its patterns to be whole.
_MARGIN = 3


def kriging(
    kept: Samples,
    grid: Grid,
    cells: np.ndarray,
    count: int,
    seed: int,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    **settings: Any,
) -> np.ndarray:
    """Evenly spaced quantiles of each cell's distribution stand in for realizations."""
    model, (x, y) = fit_model(kept, **settings), grid.centres(cells)
    mean, variance = local_moments(
        model.transform.forward(kept), grid, cells, model, search, method
    )
    scores = ndtri((np.arange(_QUANTILES) + 1) / (_QUANTILES + 1))[:, None]
    return model.transform.back(mean + np.sqrt(variance) * scores) + model.transform.trend(x, y)


def sgs(
    kept: Samples,
    grid: Grid,
    cells: np.ndarray,
    count: int,
    seed: int,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    **settings: Any,
) -> np.ndarray:
    model = fit_model(kept, **settings)
    options: dict[str, Any] = {"method": method, "search": search, "mask": grid.mask_of(cells)}
    return _at(cells, iter_sgs(kept, grid, model, realizations=count, seed=seed, **options))


def cosimulation(
    kept: Samples,
    grid: Grid,
    cells: np.ndarray,
    count: int,
    seed: int,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    **settings: Any,
) -> np.ndarray:
    model = fit_comodel(kept, grid, **settings)
    return _at(
        cells,
        iter_cosimulation(
            kept,
            model,
            realizations=count,
            seed=seed,
            method=method,
            search=search,
            mask=grid.mask_of(cells),
        ),
    )


def directsampling(
    kept: Samples, grid: Grid, cells: np.ndarray, count: int, seed: int, image: np.ndarray
) -> np.ndarray:
    near = binary_dilation(grid.mask_of(cells), iterations=_MARGIN)
    realizations = iter_direct_sampling(image, grid, kept, realizations=count, seed=seed, mask=near)
    return _at(cells, (each.values for each in realizations))


def massconservingbed(
    kept: Samples,
    grid: Grid,
    cells: np.ndarray,
    count: int,
    seed: int,
    flow: IceFlow,
    region: np.ndarray | None,
    sigma: float,
    ice: np.ndarray | None = None,
    holds: str | None = None,
    hint: str | None = None,
    sigma_radar: float | None = 0.0,
    **settings: Any,
) -> np.ndarray:
    """A `sigma_radar` of None is estimated. The radar's error is added to the beds."""
    beds, holds = as_bed(kept, flow, holds, hint)
    radar = replace(kept[np.isfinite(beds)], values=beds[np.isfinite(beds)])
    problem, model = pose_problem(flow, radar, region, sigma_radar or 0.0, ice=ice), None
    is_chosen = any(settings.get(name) is not None for name in ("variogram", "trend", "covariates"))
    is_tuned = "fit" in settings or not settings.get("local_roughness", True)
    if is_chosen or (is_tuned and ice is None):
        model = fit_model(problem.known, **{**settings, "normal_score": False})
    errors = estimate_errors(problem, model, sigma, radar_error=sigma_radar is None)
    options: dict[str, Any] = {"realizations": count, "seed": seed, "errors": errors}
    drawn = _at(cells, iter_mass_conserving_beds(problem, model, sigma, **options))
    given_error = RadarError(0, 0, 0, np.full(grid.shape, sigma_radar)) if sigma_radar else None
    drawn = as_measured(drawn, cells, errors.radar or given_error, seed)
    if holds == "bed":
        return drawn
    return np.copysign(1, kept.values.mean()) * (flow.surface.take(cells) - drawn)


def glacierbed(
    kept: Samples,
    grid: Grid,
    cells: np.ndarray,
    count: int,
    seed: int,
    site: Site,
    holds: str | None = None,
    hint: str | None = None,
) -> np.ndarray:
    return predict(kept, site, Settings(holds, hint, count), seed, cells)


def _at(cells: np.ndarray, rasters: Iterable[np.ndarray]) -> np.ndarray:
    return np.array([raster.ravel()[cells] for raster in rasters])
