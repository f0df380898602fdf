"""Times one of BedSim's tasks in this process: tasks.py TASK [NUMBER ...].

It prints the seconds, as the median of three runs after one to warm up, and the peak memory in MB
of this process and its worker together. The tasks here call the core, and those of tool_tasks.py
go through QGIS.
"""

from __future__ import annotations

import os
import statistics
import sys
import tempfile
import time
from collections import deque
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tool_tasks
import velocity_tasks
from headless import ROOT, load_package
from timing import Work, peak_memory, timed


def sgs(cells: int, realizations: int) -> Work:
    from bedsim.core import iter_sgs
    from cases import SEARCH, VARIOGRAM, radar

    case = radar(cells)
    return lambda: deque(iter_sgs(*case, VARIOGRAM, realizations=realizations, search=SEARCH), 0)


def kriging(cells: int) -> Work:
    from bedsim.core import krige
    from cases import SEARCH, VARIOGRAM, radar

    case = radar(cells)
    return lambda: krige(*case, VARIOGRAM, search=SEARCH)


def variogram(cells: int) -> Work:
    from bedsim.core import experimental_variogram
    from cases import radar

    samples, _ = radar(cells)
    return lambda: experimental_variogram(samples, max_lag=20_000, lags=40)


def fit() -> Work:
    from bedsim.core import Grid, Samples, fit_model
    from bedsim.core.analysis import predictors
    from bedsim.core.common.statistics import coverage, crps, rank_share
    from cases import EXTENT, bed_in_blocks

    x, y, bed, withheld = bed_in_blocks().T
    samples = Samples(x, y, bed)
    grid = Grid.covering(EXTENT, 100)
    kept = samples[withheld == 0]
    test = samples[withheld == 1]
    members = predictors.kriging(kept, grid, grid.cell_of(test.x, test.y), 0, 0)
    error = members.mean(axis=0) - test.values
    share = coverage(rank_share(members, test.values))
    print(
        f"BedSim on withheld blocks: RMS error {(error**2).mean() ** 0.5:.1f}, CRPS "
        f"{crps(members, test.values).mean():.1f}, covers {share:.1%}"
    )
    return lambda: fit_model(kept)


def jakobshavn(variant: int) -> Work:
    """250 realizations of 501 × 326 cells: 0 plain, 1 co-simulation, 2 zones, 3 bounds.

    The time includes fitting the variograms.
    """
    from bedsim import core
    from cases import jakobshavn_like

    samples, grid, secondary, surface = jakobshavn_like()
    zones = core.kmeans_zones(samples, grid) if variant == 2 else None
    options: Any = {"realizations": 250, "upper": surface if variant == 3 else None}
    if variant == 1:
        return lambda: deque(
            core.iter_cosimulation(samples, core.fit_comodel(samples, grid, secondary), **options),
            0,
        )
    return lambda: deque(
        core.iter_sgs(samples, grid, core.fit_model(samples, zones=zones), **options), 0
    )


def chain_iterations(fine: int) -> float:
    """Seconds for 100,000 iterations of one chain on one core, without setting it up."""
    from bedsim.core import fine_chains, meso_chains
    from cases import byrd

    os.environ["BEDSIM_THREADS"] = "1"
    chains = partial(fine_chains if fine else meso_chains, byrd(), realizations=1)
    chains(iterations=100)
    return timed(lambda: chains(iterations=160_000)) - timed(lambda: chains(iterations=60_000))


def paper_schedule(sigma_radar: int) -> float:
    """One run, with checkpoints. It also prints the residual that the chains reach."""
    from bedsim.core import Schedule, mcmc_ensemble
    from cases import byrd

    problem = byrd(sigma_radar=sigma_radar)
    mcmc_ensemble(problem, schedule=Schedule(1, 1, 1), realizations=1)
    start = time.perf_counter()
    for kind, trace in mcmc_ensemble(problem, checkpoints=Path.cwd()).traces.items():
        print(f"The {kind} chains end at an RMS residual of {trace.rms[-1].mean():.3g} m/a.")
    return time.perf_counter() - start


def direct_sampler(cells: int, sigma_radar: int) -> Work:
    """40 beds, with the fit and the test of the tolerance."""
    from bedsim import core
    from cases import byrd

    def work(problem: Any) -> None:
        model = core.fit_model(problem.radar, normal_score=False)
        errors = core.estimate_errors(problem, model, 3.0)
        beds = core.iter_mass_conserving_beds(problem, model, 3.0, realizations=40, errors=errors)
        deque(beds, 0)

    return partial(work, byrd(cells, sigma_radar))


def automatic_chains() -> float:
    """It also prints the chains' own test of convergence."""
    from bedsim.core import Schedule, mcmc_ensemble
    from bedsim.core.records.convergence import diagnose
    from cases import byrd

    run = partial(mcmc_ensemble, byrd(), automatic=True)
    run(schedule=Schedule(1, 1, 1), realizations=1)
    start = time.perf_counter()
    diagnosis = diagnose(run(estimate=True, lengthen=True, radar_error=True).traces["fine-scale"])
    print(f"The median R-hat is {np.median(diagnosis.r_hat):.3f}.", *diagnosis.problems)
    return time.perf_counter() - start


def stone() -> Work:
    from bedsim.core import Grid, Sampling, direct_sampling
    from cases import read

    os.environ["BEDSIM_THREADS"] = "1"
    image = read("training_images/stone.tiff")
    grid = Grid.covering((0, 0, 100, 100), 1)
    return lambda: direct_sampling(image, grid, sampling=Sampling(24, 0, 10_000 / image.size))


def pine_island(simulate: int) -> float | Work:
    """Describing and ranking the library, once, or else one realization."""
    from bedsim.core import describe_library, iter_nonstationary_mps, rank_images
    from cases import pine_island_case

    samples, grid, images = pine_island_case()
    start = time.perf_counter()
    ranking = rank_images(samples, grid, describe_library(images))
    if not simulate:
        return time.perf_counter() - start
    return lambda: deque(iter_nonstationary_mps(images, ranking, samples), 0)


def routing() -> Work:
    from bedsim.core import Routing
    from bedsim.core.hydrology.routing import route_each
    from cases import beds_to_route

    beds, grid = beds_to_route()
    return lambda: deque(route_each(beds, len(beds), grid, Routing(multiple=False)), 0)


if __name__ == "__main__":
    load_package()
    # Tasks write their inputs, outputs and checkpoints into the current folder.
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        result = {**vars(tool_tasks), **vars(velocity_tasks), **globals()}[sys.argv[1]](
            *map(int, sys.argv[2:])
        )
        if callable(result):
            result = statistics.median([timed(result) for _ in range(4)][1:])
        os.chdir(ROOT)
    print(result, peak_memory(os.getpid()))
