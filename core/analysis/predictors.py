"""Each method as cross-validation needs it: from the kept samples to (members, withheld cells)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import ndtri

from ..common.feedback import require
from ..conservation.posing import pose_problem
from ..fitting.model import fit_model
from ..fitting.partition import kmeans_zones, quadtree_zones
from ..glacier.mass_conserving import estimate_errors, iter_mass_conserving_beds
from ..glacier.model import as_measured
from ..glacier.pipeline import predict
from ..glacier.radar.picks import as_bed
from ..glacier.settings import Settings
from ..kriging.univariate import local_moments
from ..mcmc.workflow import mcmc_ensemble
from ..multipoint.direct import iter_direct_sampling
from ..multipoint.nonstationary import iter_nonstationary_mps
from ..multipoint.ranking import rank_images
from ..records.flow import IceFlow
from ..records.glacier import Site
from ..records.grid import Grid
from ..records.kriging import DEFAULT_SEARCH, Search
from ..records.library import Library
from ..records.model import Model
from ..records.problem import BedProblem, RadarError
from ..records.samples import Samples
from ..records.validation import PARTITIONS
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
    """(quantiles, cells) by kriging. Evenly spaced quantiles stand in for realizations.

    The k-th of n is trend + back-transform(mean + standard deviation · Φ⁻¹(k / (n + 1))).
    """
    model = _model(kept, grid, **settings)
    x, y = grid.centres(cells)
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
    """(count, cells) by sequential Gaussian simulation, with a model of the `kept` samples."""
    model = _model(kept, grid, **settings)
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
    """(count, cells) realizations of a co-simulation that is fitted to the `kept` measurements."""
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
    return _at(cells, (realization.values for realization in realizations))


def nonstationarymps(
    kept: Samples,
    grid: Grid,
    cells: np.ndarray,
    count: int,
    seed: int,
    images: Sequence[np.ndarray],
    library: Library,
    **subareas: Any,
) -> np.ndarray:
    """(count, cells) by direct sampling from a library that is ranked by the `kept` samples.

    `subareas` are the options of `rank_images`.
    """
    near = binary_dilation(grid.mask_of(cells), iterations=_MARGIN)
    ranking = rank_images(kept, grid, library, **subareas)
    realizations = iter_nonstationary_mps(
        images, ranking, kept, realizations=count, seed=seed, mask=near
    )
    return _at(cells, (realization.values for realization in realizations))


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
    by_chains: bool = False,
    **settings: Any,
) -> np.ndarray:
    """(count, cells) of what the radar holds, from the direct sampler or `by_chains`.

    A `sigma_radar` of None is estimated. The radar's error is added to the beds.
    """
    beds, holds = as_bed(kept, flow, holds, hint)
    radar = replace(kept[np.isfinite(beds)], values=beds[np.isfinite(beds)])
    problem = pose_problem(flow, radar, region, sigma_radar or 0.0, ice=ice)
    options: dict[str, Any] = {"realizations": count, "seed": seed}
    if by_chains:
        options.update(estimate=True, automatic=True, lengthen=True)
        result = mcmc_ensemble(problem, sigma, radar_error=sigma_radar is None, **options)
        drawn = _at(cells, result.beds)
        radar_error = result.radar_error
    else:
        model = _chosen_prior(problem, settings)
        errors = estimate_errors(problem, model, sigma, radar_error=sigma_radar is None)
        drawn = _at(
            cells, iter_mass_conserving_beds(problem, model, sigma, errors=errors, **options)
        )
        radar_error = errors.radar
    if radar_error is None and sigma_radar:
        radar_error = RadarError(floor=0, share=0, offset=0, std=np.full(grid.shape, sigma_radar))
    drawn = as_measured(drawn, cells, radar_error, seed)
    if holds == "bed":
        return drawn
    return np.copysign(1, kept.values.mean()) * (flow.surface.take(cells) - drawn)


# The chains on their automatic preset.
mcmcensemble = partial(massconservingbed, by_chains=True)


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
    """(count, cells) of what the radar holds, from the glacier model."""
    return predict(kept, site, Settings(holds=holds, hint=hint, realizations=count), seed, cells)


def _model(kept: Samples, grid: Grid, partition: str | None = None, **settings: Any) -> Model:
    """With a `partition`, which is one of `PARTITIONS`, zones are found from the kept samples."""
    if partition is not None:
        require(
            partition in PARTITIONS, f"The partition is {partition!r}. Use one of {PARTITIONS}."
        )
        settings["zones"] = (kmeans_zones if partition == "k-means" else quadtree_zones)(kept, grid)
    return fit_model(kept, **settings)


def _chosen_prior(problem: BedProblem, settings: dict[str, Any]) -> Model | None:
    """None, which is the model of `glacier_bed`, unless the settings ask for another."""
    is_chosen = any(settings.get(name) is not None for name in ("variogram", "trend", "covariates"))
    is_tuned = "fit" in settings or not settings.get("local_roughness", True)
    if is_chosen or (is_tuned and problem.ice is None):
        return fit_model(problem.known, **{**settings, "normal_score": False})
    return None


def _at(cells: np.ndarray, rasters: Iterable[np.ndarray]) -> np.ndarray:
    return np.array([raster.ravel()[cells] for raster in rasters])
