"""The radar's error: its estimate, its outliers, and that it hides no overconfidence."""

import logging
import re
from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    Grid,
    IceFlow,
    Schedule,
    Sea,
    Structure,
    Variogram,
    cross_validate,
    estimate_errors,
    example_glacier,
    fit_model,
    mass_conserving_beds,
    mcmc_ensemble,
    pose_problem,
    screen_radar,
)
from bedsim.core.common.statistics import covers, rank_share
from bedsim.core.conservation.residuals import linear_residuals
from bedsim.core.records.flow import rms
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from support import along_lines, gaussian_field, square

PRIOR = Variogram((Structure("matern", 150.0**2, 12_000, smoothness=1.0),))


def noisy_survey(noise, sigma_radar=0.0, cells=60):
    """A problem whose flow is exact and whose radar has white noise, and the true bed."""
    grid = square(cells, 1000.0)
    bed = gaussian_field(grid, PRIOR, 0)
    flow = IceFlow(grid, 1500 + 0 * bed, 400 + 0 * bed, 80 + 0 * bed)
    flow = replace(flow, balance=0.9 * flow.residual(bed))
    radar = along_lines(bed + np.random.default_rng(5).normal(0, noise, bed.shape), grid, 6)
    return pose_problem(flow, radar, bed < 9000, sigma_radar), bed


def beds_with_radar_error(problem, model, count=16, seed=0):
    errors = estimate_errors(problem, model, 3.0, radar_error=True)
    options = {"realizations": count, "seed": seed, "errors": errors}
    return mass_conserving_beds(problem, model, 3.0, **options), errors


@pytest.mark.parametrize("noise", [40, 100])
@pytest.mark.slow
def test_the_estimated_error_is_the_planted_one(noise):
    problem, bed = noisy_survey(noise)
    beds, errors = beds_with_radar_error(problem, fit_model(problem.radar, PRIOR))
    assert rms(errors.radar.std) == pytest.approx(noise, rel=0.25)
    at_radar = problem.grid.sample(beds.mean(axis=0) - bed, problem.radar.x, problem.radar.y)
    assert rms(at_radar) < 0.7 * noise


def test_a_few_bad_picks_do_not_bend_the_bed():
    problem, bed = noisy_survey(30)
    radar = problem.radar
    model = fit_model(problem.radar, PRIOR)
    is_bad = np.arange(len(radar)) % 97 == 50
    spoilt = replace(problem, radar=replace(radar, values=radar.values + 700 * is_bad))
    beds, errors = beds_with_radar_error(spoilt, model)
    cells = problem.grid.cell_of(radar.x, radar.y)[is_bad]
    assert (errors.radar.outlier_factor.take(cells) > 2).all()
    assert abs((beds.mean(axis=0) - bed).take(cells).mean()) < 20


@pytest.mark.slow
def test_the_logged_coverage_with_a_given_error_is_what_cross_validation_finds(caplog):
    problem, _ = noisy_survey(80, sigma_radar=15.0)
    with caplog.at_level(logging.INFO, "bedsim"):
        estimate_errors(problem, fit_model(problem.radar, PRIOR), 3.0)
    logged = int(re.search(r"plus the radar's error covers (\d+)%", caplog.text)[1]) / 100
    inputs = {"flow": problem.flow, "region": problem.region, "sigma": 3.0, "holds": "bed"}
    inputs.update(sigma_radar=15.0, variogram=PRIOR)
    radar = replace(problem.radar, error=0 * problem.radar.error)
    found = cross_validate(radar, problem.grid, "massconservingbed", folds=2, inputs=inputs)
    assert logged == pytest.approx(found.summary()["coverage"], abs=0.06)


@pytest.mark.slow
def test_chains_and_screening_estimate_the_error_only_if_asked():
    problem, _ = noisy_survey(60, cells=40)
    radar = problem.radar
    schedule = Schedule(300, 300, 300, 1)
    options = {"realizations": 2, "schedule": schedule, "estimate": True, "automatic": True}
    exact, loose = (mcmc_ensemble(problem, radar_error=asked, **options) for asked in (False, True))
    assert exact.radar_error is None
    assert rms(problem.grid.sample(exact.beds[0], radar.x, radar.y) - radar.values) < 0.01
    assert rms(problem.grid.sample(loose.beds[0], radar.x, radar.y) - radar.values) > 30
    screening = screen_radar(problem, iterations=300, radar_error=True)
    np.testing.assert_allclose(screening.chain.radar_error.std, loose.radar_error.std)


def test_no_residual_reaches_into_floating_ice():
    grid = square(20, 1000.0)
    is_shelf = np.indices(grid.shape)[1] >= 14
    surface = np.where(is_shelf, 60.0, 400.0)
    bed = np.full(grid.shape, -700.0)
    flow = IceFlow(grid, surface, 400 + 0 * bed, 0 * bed)
    problem = pose_problem(flow, along_lines(bed, grid, 4), ~is_shelf, sea=Sea(0.0))
    by_bed = linear_residuals(problem, surface - bed, 3.0, None).by_bed
    assert by_bed.shape[0] == 20 * 13
    assert not is_shelf.take(by_bed.indices).any()


def misleading_example(seed):
    """The example on cells of 400 m, and its true bed.

    The depth-averaged velocity is 0.8 to 1 of that which is given, which is also 5% off over 2 km.
    The balance is off by 1 m/a. Picks come from 0.3 thicknesses off nadir along each axis and are
    3% off, and both errors are correlated along the lines.
    """
    g = example_glacier(seed)
    rng = np.random.default_rng(seed)
    grid = Grid.covering(g.grid.extent, 400)
    radar = g.radar

    def field():
        smooth = gaussian_filter(rng.standard_normal(g.grid.shape), 5)
        return smooth / smooth.std()

    def coarse(raster):
        return raster.reshape(grid.rows, 2, -1, 2).mean(axis=(1, 3))

    speed = np.hypot(g.vx, g.vy)
    ratio = rng.uniform(0.8, 1)
    vx, vy = (v / ratio + 0.05 * speed * field() for v in (g.vx, g.vy))
    balance = g.smb + (rng.standard_normal() + field()) / 2**0.5
    flow = IceFlow(grid, coarse(g.surface), coarse(vx), coarse(vy), coarse(balance))
    errors = gaussian_filter1d(rng.standard_normal((3, len(radar))), 8, axis=1)
    east, north, stretch = errors / errors.std()
    offset = 0.3 * g.grid.interpolate(g.surface - g.bed, radar.x, radar.y)
    echo = g.grid.interpolate(g.surface - g.bed, radar.x + offset * east, radar.y + offset * north)
    picks = g.grid.interpolate(g.surface, radar.x, radar.y) - echo * (1 + 0.03 * stretch)
    ice = coarse(1.0 * (g.surface > g.bed)) > 0.5
    return pose_problem(flow, replace(radar, values=picks), ice=ice), coarse(g.bed)


@pytest.mark.slow
def test_the_beds_alone_cover_the_true_bed_and_volume_despite_bad_radar_and_velocity():
    of_cells = []
    of_volumes = []
    for seed in range(20):
        problem, bed = misleading_example(seed)
        beds = beds_with_radar_error(problem, None, 39, seed)[0][:, problem.ice]
        truth = bed[problem.ice]
        of_cells.append(covers(rank_share(beds, truth)).mean())
        of_volumes.append(covers(rank_share(beds.mean(axis=1)[:, None], truth.mean()[None]))[0])
    assert 0.85 <= np.mean(of_cells) <= 0.95
    assert sum(of_volumes) >= 16
