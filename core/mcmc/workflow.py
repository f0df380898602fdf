"""The chains of Shao et al., one kind at a time or as their whole workflow.

In all of them, `sigma` is the residual's standard deviation, as a number or a raster. `starts` are
(n, rows, columns) beds that chains take in turn, and are simulated through the radar if left out.
With a `checkpoints` folder, a broken run resumes to the same result. A seed of None is drawn.

Chains move the region and a rim of two cells around it.

By default they are the paper's. With `estimate`, the flux has an error too, as large as withheld
radar calls for, and with `radar_error` as well, so has the radar. With `automatic`, chains start
from the direct sampler's beds, which need no meso-scale chain, and the fine-scale prior is the
model that is fitted to the radar. With `lengthen` too, a large region gets up to five times the
fine-scale iterations.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.feedback import log, quiet, record_method, require, stage
from ..common.threads import slices
from ..conservation.gaussian import model_of_the_bed
from ..fitting.least_squares import quick_variogram, require_fittable
from ..fitting.model import fit_model
from ..records.chains import PAPER_SCHEDULE, ChainResult, Schedule, Screening, Trace
from ..records.kriging import DEFAULT_SEARCH
from ..records.problem import PAPER_SIGMA_RADAR, PAPER_SIGMA_RESIDUAL, BedProblem
from ..records.variogram import Variogram
from .chains import run_chains, stops
from .checkpoint import Checkpoint
from .fine import FineChains
from .meso import MesoChain, ScreeningChain
from .misfit import Misfit
from .precision import FinePrior, fine_prior, precision_root
from .setup import Setup, Switches, resumed_or_new

# The fine-scale chains that share their blocks: as many as the paper starts from one meso-scale
# one.
_GROUP = 10
# Judgement: fine-scale iterations for each cell that can move, and the largest factor on them.
_ITERATIONS_A_CELL = 25
_MAX_LENGTHENING = 5
# The paper's limit for screening, in standard deviations.
_THRESHOLD = 1.5
# For the progress bar: a group's fine-scale iteration takes as long as so many meso-scale ones.
_FINE_COST = 3
# The paper samples every 4,000 of 244,000 iterations, and averages the last 4,000 to screen.
_SAMPLE_EVERY = 1 / 61
_SAMPLES_TO_SCREEN = 5


def screen_radar(
    problem: BedProblem,
    sigma: np.ndarray | float = PAPER_SIGMA_RESIDUAL,
    *,
    iterations: int = PAPER_SCHEDULE.screening,
    threshold: float = _THRESHOLD,
    starts: np.ndarray | None = None,
    seed: int | None = 0,
    checkpoints: str | Path | None = None,
    radar_error: bool = False,
) -> Screening:
    """Reject radar in the region that is `threshold` standard deviations shallower than the chain.

    The chain may leave the radar by its error, which must be above zero. With `radar_error`, that
    error and the flow's are estimated.
    """
    switches = Switches(radar_error=radar_error)
    as_given = _with_the_paper_s_error(problem) if radar_error else problem
    inputs = "screen", as_given, sigma, iterations, starts
    checkpoint, switches = resumed_or_new(inputs, switches, seed, checkpoints)
    if switches.radar_error:
        setup = _screening_setup(Setup(problem, sigma, checkpoint, switches))
    else:
        setup = Setup(as_given, sigma, checkpoint, switches)
    return _screen(setup, iterations, threshold, starts)


def meso_chains(
    problem: BedProblem,
    sigma: np.ndarray | float = PAPER_SIGMA_RESIDUAL,
    *,
    realizations: int = PAPER_SCHEDULE.meso_chains,
    iterations: int = PAPER_SCHEDULE.meso,
    starts: np.ndarray | None = None,
    seed: int | None = 0,
    checkpoints: str | Path | None = None,
    estimate: bool = False,
    radar_error: bool = False,
) -> ChainResult:
    """The last bed of each of `realizations` meso-scale chains."""
    inputs = "meso", problem, sigma, realizations, iterations, starts
    switches = Switches(estimate=estimate, radar_error=radar_error)
    setup = Setup(problem, sigma, *resumed_or_new(inputs, switches, seed, checkpoints))
    starts = setup.starts(starts, realizations)
    kept, trace = _meso(problem, setup.misfit, starts, iterations, 1, setup.checkpoint)
    return _result(setup, np.concatenate(kept), starts[0], {"meso-scale": trace})


def fine_chains(
    problem: BedProblem,
    sigma: np.ndarray | float = PAPER_SIGMA_RESIDUAL,
    *,
    realizations: int = _GROUP,
    iterations: int = PAPER_SCHEDULE.fine,
    starts: np.ndarray | None = None,
    variogram: Variogram | None = None,
    trend: str | None = None,
    normal_score: bool | None = None,
    trend_scale: float | None = None,
    neighbours: int = DEFAULT_SEARCH.neighbours,
    seed: int | None = 0,
    checkpoints: str | Path | None = None,
    estimate: bool = False,
    automatic: bool = False,
    lengthen: bool = False,
    radar_error: bool = False,
) -> ChainResult:
    """The last bed of each of `realizations` fine-scale chains.

    The paper's trend is the smoothed mean of the starting beds. A variogram or a trend replaces
    that by the model of `fit_model`.
    """
    settings = variogram, trend, normal_score, trend_scale
    inputs = "fine", problem, sigma, realizations, iterations, starts, settings, neighbours
    switches = Switches(
        estimate=estimate, automatic=automatic, lengthen=lengthen, radar_error=radar_error
    )
    setup = Setup(problem, sigma, *resumed_or_new(inputs, switches, seed, checkpoints))
    return _fine_alone(setup, starts, realizations, iterations, neighbours, settings)


def mcmc_ensemble(
    problem: BedProblem,
    sigma: np.ndarray | float = PAPER_SIGMA_RESIDUAL,
    *,
    realizations: int = 40,
    schedule: Schedule = PAPER_SCHEDULE,
    screen: bool = False,
    starts: np.ndarray | None = None,
    neighbours: int = DEFAULT_SEARCH.neighbours,
    seed: int | None = 0,
    checkpoints: str | Path | None = None,
    estimate: bool = False,
    automatic: bool = False,
    lengthen: bool = False,
    radar_error: bool = False,
) -> ChainResult:
    """Meso-scale chains, whose last samples each start a fine-scale chain.

    With `screen`, the radar is screened first. Unless its error is estimated, exact radar is given
    the paper's 80 m for that.
    """
    inputs = "ensemble", problem, sigma, realizations, schedule, screen, starts, neighbours
    switches = Switches(
        estimate=estimate, automatic=automatic, lengthen=lengthen, radar_error=radar_error
    )
    setup = Setup(problem, sigma, *resumed_or_new(inputs, switches, seed, checkpoints))
    checkpoint = setup.checkpoint
    begun = 0.1 * screen
    if screen:
        with stage(0, begun):
            screening = _screen(_screening_setup(setup), schedule.screening, _THRESHOLD, starts)
        problem = replace(problem, radar=problem.radar[screening.kept])
        setup = replace(setup, problem=problem)
    if setup.switches.automatic:
        with stage(begun, 1):
            return _fine_alone(setup, starts, realizations, schedule.fine, neighbours, (None,) * 4)
    misfit = setup.misfit
    chains = min(schedule.meso_chains, realizations)
    starts = setup.starts(starts, chains)
    shares = [len(part) for part in np.array_split(np.arange(realizations), chains)]
    fine_work = _FINE_COST * schedule.fine * -(-shares[0] // _GROUP)
    split = begun + (1 - begun) * schedule.meso / (schedule.meso + fine_work)
    with stage(begun, split):
        kept, meso = _meso(problem, misfit, starts, schedule.meso, shares[0], checkpoint)
    with stage(split, split):
        samples = [
            beds[-share:].reshape(-1, *problem.grid.shape) for beds, share in zip(kept, shares)
        ]
        families = [(fine_prior(replace(problem, covariates=None), beds), beds) for beds in samples]
    with stage(split, 1):
        beds, fine = _fine(misfit, families, schedule.fine, neighbours, checkpoint)
    return _result(setup, beds, starts[0], {"meso-scale": meso, "fine-scale": fine})


def _fine_alone(
    setup: Setup,
    starts: np.ndarray | None,
    count: int,
    iterations: int,
    neighbours: int,
    settings: tuple[Any, ...],
) -> ChainResult:
    """Run `count` fine-scale chains with no meso-scale chains before them.

    `settings` are the prior's variogram, trend, normal scores and trend scale. With the switch
    `lengthen`, automatic chains take `_ITERATIONS_A_CELL` steps for each movable cell, within
    limits.
    """
    problem = setup.problem
    checkpoint = setup.checkpoint
    starts = setup.starts(starts, count, variogram=settings[0])
    with stage(0, 0):
        prior = (
            _fitted_prior(setup, settings)
            if setup.switches.automatic
            else fine_prior(problem, starts, *settings)
        )
    misfit = setup.misfit
    if setup.switches.lengthen and setup.switches.automatic:
        wanted = _ITERATIONS_A_CELL * int(misfit.movable.sum())
        iterations = min(max(iterations, round(wanted, -4)), _MAX_LENGTHENING * iterations)
    beds, trace = _fine(misfit, [(prior, starts)], iterations, neighbours, checkpoint)
    return _result(setup, beds, starts[0], {"fine-scale": trace})


def _fitted_prior(setup: Setup, settings: tuple[Any, ...]) -> FinePrior:
    """The direct sampler's prior, or with any of the `settings`, the model fitted under them."""
    problem = setup.problem
    variogram, trend, normal_score, trend_scale = settings
    if any(settings):
        model = fit_model(
            problem.known,
            variogram,
            trend=trend,
            normal_score=normal_score,
            trend_scale=trend_scale,
            covariates=problem.covariates,
        )
    else:
        model = setup.gaussian
    return FinePrior.of(problem, model_of_the_bed(model, problem, setup.errors))


def _screening_setup(setup: Setup) -> Setup:
    """With estimated errors if the radar's is wanted, and else with the paper's."""
    if not setup.switches.radar_error:
        return replace(setup, problem=_with_the_paper_s_error(setup.problem), switches=Switches())
    return replace(setup, switches=Switches(estimate=True, radar_error=True), screens=True)


def _with_the_paper_s_error(problem: BedProblem) -> BedProblem:
    error = np.where(problem.radar.error > 0, problem.radar.error, PAPER_SIGMA_RADAR)
    return replace(problem, radar=replace(problem.radar, error=error))


def _screen(
    setup: Setup, iterations: int, threshold: float, starts: np.ndarray | None
) -> Screening:
    """Reject radar where radar − bed, averaged over the chain's last samples, exceeds the limit.

    The limit is `threshold` times the standard deviation of that difference over the region's
    radar.
    """
    problem = setup.problem
    checkpoint = setup.checkpoint
    grid = problem.grid
    radar = problem.with_radar_error(setup.errors).radar
    inside = grid.sample(problem.region, radar.x, radar.y) == 1
    require(inside.any(), "No radar lies in the region, so there is nothing to screen.")
    require(
        (radar.error[inside] > 0).all(),
        "Screening must let the bed leave the radar. Give the radar a standard deviation above 0.",
    )
    start = setup.starts(starts, 1)[0]
    if starts is None:
        level = np.minimum(radar.values[inside].mean(), problem.ceiling)
        start = np.where(problem.region & ~problem.rock & np.isfinite(level), level, start)
    keep_at = stops(iterations)[-_SAMPLES_TO_SCREEN:]
    chain = ScreeningChain(
        problem, setup.misfit, start, checkpoint, 0, _taper_distance(problem), keep_at
    )
    log.info(f"Running a screening chain of {iterations:,} iterations.")
    record_method(f"A screening chain ran for {iterations:,} iterations.")
    traces = {"screening": run_chains([chain], iterations, checkpoint)}
    cell = grid.cell_of(radar.x, radar.y)[inside]
    beds = chain.state["kept"]
    differences = radar.values[inside] - beds[:, cell]
    excess = differences.mean(axis=0)
    limit = threshold * float(differences.std(axis=1).mean())
    is_kept = np.ones(len(radar), bool)
    is_kept[inside] = excess < limit
    log.info(
        f"{np.count_nonzero(~is_kept):,} of the region's {len(cell):,} radar cells lie "
        f"{limit:.4g} m or more above the chain's bed, and are rejected."
    )
    result = _result(setup, beds.mean(axis=0)[None], start, traces)
    return Screening(excess=grid.scatter(cell, excess), limit=limit, kept=is_kept, chain=result)


def _meso(
    problem: BedProblem,
    misfit: Misfit,
    starts: np.ndarray,
    iterations: int,
    samples: int,
    checkpoint: Checkpoint,
) -> tuple[list[np.ndarray], Trace]:
    """Each meso-scale chain's (samples, cells) beds, with one chain for each start, and the trace.

    The samples are a chain's last ones, as far apart as in the paper, but all in its later half.
    """
    ends = stops(iterations)
    taper_distance = _taper_distance(problem)
    step = min(len(ends) * _SAMPLE_EVERY, len(ends) / 2 / samples)
    keep_at = [ends[-1 - int(k * step)] for k in reversed(range(samples))]
    chains = [
        MesoChain(problem, misfit, start, checkpoint, number, taper_distance, keep_at)
        for number, start in enumerate(starts)
    ]
    log.info(f"Running {len(chains)} meso-scale chains of {iterations:,} iterations.")
    record_method(f"{len(chains)} meso-scale chains ran for {iterations:,} iterations.")
    trace = run_chains(chains, iterations, checkpoint)
    return [chain.state["kept"] for chain in chains], trace


def _fine(
    misfit: Misfit,
    families: list[tuple[FinePrior, np.ndarray]],
    iterations: int,
    neighbours: int,
    checkpoint: Checkpoint,
) -> tuple[np.ndarray, Trace]:
    """Run a chain from each bed, under its family's prior. Returns the last beds and trace."""
    groups: list[FineChains] = []
    for prior, beds in families:
        with quiet():
            root = precision_root(prior, misfit, neighbours)
        for part in slices(len(beds), _GROUP):
            groups.append(FineChains(misfit, beds[part], checkpoint, len(groups), prior, root))
    count = sum(len(beds) for _, beds in families)
    log.info(f"Running {count} fine-scale chains of {iterations:,} iterations.")
    record_method(f"{count} fine-scale chains ran for {iterations:,} iterations.")
    trace = run_chains(groups, iterations, checkpoint)
    return np.concatenate([group.state["beds"] for group in groups]), trace


def _taper_distance(problem: BedProblem) -> float:
    """The distance in cells over which the weights of a step rise from 0 to 1.

    As in the paper, it is the range of a spherical variogram of the radar. It is limited to the
    largest side of a block.
    """
    require_fittable(problem.radar)
    with quiet():
        (structure,) = quick_variogram(
            problem.radar, nested=False, models=("spherical",)
        ).structures
    taper_distance = min(
        (structure.range * structure.minor) ** 0.5 / problem.grid.cell_size,
        MesoChain.block_sides[1],
    )
    log.info(
        f"Weights rise over {taper_distance:.3g} cells from exact radar and from the edges of "
        "blocks."
    )
    return float(taper_distance)


def _result(
    setup: Setup, beds: np.ndarray, start: np.ndarray, traces: dict[str, Trace]
) -> ChainResult:
    """The chains' last `beds` as rasters, with the surface on rock, and their traces."""
    problem = setup.problem
    checkpoint = setup.checkpoint
    rasters = beds.reshape(-1, *problem.grid.shape).astype(np.float32)
    rasters[:, problem.rock] = problem.flow.surface[problem.rock]
    path = str(checkpoint.path) if checkpoint.path else None
    return ChainResult(
        beds=rasters,
        start=start,
        traces=traces,
        seed=checkpoint.seed,
        checkpoint=path,
        radar_error=setup.radar_error,
    )
