"""Mass-conserving beds on withheld radar, and on the example with errors put in its flow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from bedsim.core.analysis.validation import cross_validate
from bedsim.core.common.statistics import covers, crps, rank_share
from bedsim.core.conservation.posing import pose_problem
from bedsim.core.examples.outlet import example_glacier
from bedsim.core.fitting.model import fit_model
from bedsim.core.glacier.mass_conserving import estimate_errors, mass_conserving_beds
from bedsim.core.mcmc.workflow import mcmc_ensemble
from bedsim.core.records.flow import IceFlow, rms
from bedsim.core.records.grid import Grid
from bedsim.core.records.model import Model
from bedsim.core.records.problem import BedProblem
from cases import byrd as byrd_problem, read
from headless import SHARED_DATA
from scipy.ndimage import gaussian_filter
from surveys import load

_MEMBERS = 39


def byrd() -> None:
    """By `crossvalidate`'s defaults in the region. The chains are tested on the same folds."""
    problem = byrd_problem()
    radar, grid = problem.radar, problem.grid
    _roughness("Byrd", problem, fit_model(problem.known, normal_score=False))
    inputs = {"flow": problem.flow, "region": problem.region, "sigma": 3.0}
    found = cross_validate(radar, grid, "massconservingbed", mask=problem.region, inputs=inputs)
    print("| Byrd, direct sampler | {crps:.1f} m | {coverage:.1%} |".format(**found.summary()))
    cells, members = (
        grid.cell_of(found.observed.x, found.observed.y),
        np.empty((20, len(found.fold))),
    )
    for fold in np.unique(found.fold):
        out = found.fold == fold
        kept = replace(problem, radar=radar[~np.isin(grid.cell_of(radar.x, radar.y), cells[out])])
        beds = mcmc_ensemble(
            kept, realizations=20, estimate=True, automatic=True, lengthen=True
        ).beds
        members[:, out] = beds.reshape(20, -1)[:, cells[out]]
    _row("Byrd, chains", members, found.observed.values)


def aletsch() -> None:
    glacier = load(SHARED_DATA / "aletsch")
    site, radar, fold = glacier.model.site, glacier.radar, glacier.splits["Blocks"]
    flow = IceFlow(site.grid, site.surface, read("aletsch/vx.tif"), read("aletsch/vy.tif"))
    cells = site.grid.cell_of(radar.x, radar.y)
    bed = replace(radar, values=site.surface.take(cells) - radar.values)
    _roughness("Aletsch", pose_problem(flow, bed, ice=site.ice), None)
    conserving, plain = np.empty((2, _MEMBERS, len(radar)))
    for out in (fold == value for value in np.unique(fold)):
        beds = _beds(pose_problem(flow, bed[~out], ice=site.ice), 0)
        conserving[:, out] = site.surface.take(cells[out]) - beds[:, cells[out]]
        places = np.searchsorted(glacier.model.cells, cells[out])
        plain[:, out] = glacier.model.thickness(radar[~out], _MEMBERS, 0)[:, places]
    _row("Aletsch, direct sampler", conserving, radar.values)
    _row("Aletsch, without conservation", plain, radar.values)


def volume() -> None:
    """The depth-averaged velocity is 0.8 to 1 of that which is given, and differs with the seed.

    That is also 5% off over 2 km, and the balance is off by 1 m/a.
    """
    inside = 0
    for seed in range(20):
        truth, volumes = _volumes(seed, 2)
        inside += int(covers(rank_share(volumes[:, None], np.array([truth])))[0])
    print(f"The 90% interval covers the true volume for {inside} of 20 seeds, on cells of 400 m.")
    ratios = [_volumes(seed, 1)[1].std() / _volumes(seed, 2)[1].std() for seed in range(3)]
    print("The volume's uncertainty on cells of 200 m, over that on 400 m:", np.round(ratios, 2))


def _volumes(seed: int, factor: int) -> tuple[float, np.ndarray]:
    """As mean thickness over the ice."""
    g, rng = example_glacier(seed), np.random.default_rng(seed)
    grid = Grid.covering(g.grid.extent, factor * g.grid.cell_size)

    def field() -> np.ndarray:
        smooth = gaussian_filter(rng.standard_normal(g.grid.shape), 5)
        return np.asarray(smooth / smooth.std())

    def coarse(raster: np.ndarray) -> np.ndarray:
        return np.asarray(raster.reshape(grid.rows, factor, -1, factor).mean(axis=(1, 3)))

    speed = np.hypot(g.vx, g.vy)
    ratio = rng.uniform(0.8, 1)
    vx, vy = (v / ratio + 0.05 * speed * field() for v in (g.vx, g.vy))
    balance = g.smb + (rng.standard_normal() + field()) / 2**0.5
    flow = IceFlow(grid, coarse(g.surface), coarse(vx), coarse(vy), coarse(balance))
    ice = coarse(1.0 * (g.surface > g.bed)) > 0.5
    beds = _beds(pose_problem(flow, g.radar, ice=ice), seed)[:, ice.ravel()]
    return coarse(g.surface - g.bed)[ice].mean(), (flow.surface[ice] - beds).mean(axis=1)


def _beds(problem: BedProblem, seed: int) -> np.ndarray:
    errors = estimate_errors(problem, None, 3.0)
    beds = mass_conserving_beds(problem, None, 3.0, realizations=_MEMBERS, seed=seed, errors=errors)
    return beds.reshape(_MEMBERS, -1)


def _roughness(name: str, problem: BedProblem, model: Model | None) -> None:
    """The RMS step from cell to cell in the region, over that of the prior's beds."""
    steps = []
    for sigma, errors in (3.0, estimate_errors(problem, model, 3.0)), (1e6, None):
        beds = mass_conserving_beds(problem, model, sigma, realizations=16, errors=errors)
        inside = np.where(problem.region, beds, np.nan)
        steps.append(np.hypot(rms(np.diff(inside, axis=1)), rms(np.diff(inside, axis=2))))
    print(f"On {name}, the beds are {steps[0] / steps[1]:.2f} times as rough as the prior's.")


def _row(name: str, members: np.ndarray, truth: np.ndarray) -> None:
    score, share = crps(members, truth, fair=True).mean(), covers(rank_share(members, truth)).mean()
    print(f"| {name} | {score:.1f} m | {share:.1%} |", flush=True)


CHECKS = byrd, aletsch, volume
