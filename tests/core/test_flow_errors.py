"""Rock as data, the errors of the flow, and the solver that carries them."""

from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    FlowErrors,
    Grid,
    IceFlow,
    Samples,
    Schedule,
    Search,
    Site,
    Structure,
    Variogram,
    estimate_errors,
    example_glacier,
    fit_model,
    glacier_bed,
    mass_conserving_beds,
    mcmc_ensemble,
    on_progress,
    pose_problem,
)
from bedsim.core.conservation import solve
from bedsim.core.conservation.errors import mean_residual, smooth_errors, white_noise
from bedsim.core.glacier.radar.picks import as_bed
from bedsim.core.records.flow import rms
from support import along_lines, dense_kriging, gaussian_field, square

PRIOR = Variogram((Structure("exponential", 60.0**2, 8000),))


def stream_of_ice(cells, seed=0, noise=0.0):
    grid = square(cells, 1000.0)
    bed = gaussian_field(grid, PRIOR, seed)
    flow = IceFlow(grid, 2000 + 0 * bed, 300 + 0 * bed, 60 + 0 * bed)
    error = np.random.default_rng(seed).normal(0, 1, grid.shape) * noise
    return replace(flow, balance=flow.residual(bed) + error), bed


@pytest.fixture(scope="module")
def valley():
    g = example_glacier()
    coarse = np.s_[::2, ::2]
    grid = Grid.covering(g.grid.extent, 400)
    flow = IceFlow(grid, g.surface[coarse], g.vx[coarse], g.vy[coarse])
    bed = g.bed[coarse]
    flow, ice = replace(flow, balance=flow.residual(bed)), flow.surface > bed
    radar = along_lines(bed, grid, 14)
    return flow, bed, ice, radar[grid.sample(ice, radar.x, radar.y) == 1]


@pytest.mark.slow
def test_with_errors_of_the_flow_the_sampler_matches_the_dense_posterior():
    flow, bed = stream_of_ice(12)
    grid = flow.grid
    errors = FlowErrors(0.004, 0.002)
    problem = pose_problem(flow, along_lines(bed, grid, 9), bed < 9000)
    level = problem.radar.values.mean()
    centred = replace(problem.radar, values=problem.radar.values - level)
    mean, covariance = dense_kriging(centred, *grid.centres(grid.cells()), PRIOR, False)
    mean += level
    cells, matrix, constant = flow.linear_form(problem.region)
    thickness = flow.surface - mean.reshape(grid.shape)
    offset = mean_residual(flow.balance.take(cells))
    noise = white_noise(problem, cells, thickness, errors.noise)
    fields = smooth_errors(problem, cells, thickness, errors)
    white = np.diag(1 + noise**2)
    seen = matrix @ covariance

    def posterior(others):
        gain = np.linalg.solve(matrix @ seen.T + others, seen).T
        shift = gain @ (matrix @ mean + constant - offset)
        return mean - shift, np.sqrt(np.diag(covariance - gain @ seen).clip(0))

    exact, std = posterior(white + (fields @ fields.T).toarray())
    assert std.mean() > 1.1 * posterior(white)[1].mean(), "the fields must matter"
    model = fit_model(problem.radar, PRIOR)
    beds = mass_conserving_beds(
        problem, model, 1.0, realizations=2000, search=Search(150), errors=errors
    ).reshape(2000, -1)
    free = std > 1
    assert rms(((beds.mean(axis=0) - exact)[free]) / std[free]) < 0.1
    assert np.mean(beds.std(axis=0)[free] / std[free]) == pytest.approx(1, abs=0.03)


def test_smooth_errors_do_not_average_away_when_cells_are_halved():
    totals = []
    for cells, size in ((40, 1000.0), (80, 500.0)):
        grid = square(cells, size)
        level = np.ones(grid.shape)
        radar = Samples(*grid.centre(np.arange(3), np.arange(3)), [0.0, 1, 2])
        problem = pose_problem(IceFlow(grid, 2000 * level, 300 * level, 0 * level), radar, level)
        noise = white_noise(problem, grid.cells(), 2000 * level, FlowErrors().noise)
        fields = smooth_errors(problem, grid.cells(), 2000 * level, FlowErrors())
        totals.append([np.linalg.norm(noise) / grid.size, np.linalg.norm(fields.mean(axis=0))])
    np.testing.assert_allclose(*totals, rtol=0.05)
    assert totals[0][1] > 10 * totals[0][0]


def test_noisy_velocity_does_not_make_the_ice_thin():
    flow, bed = stream_of_ice(40)
    noise = np.random.default_rng(1).normal(0, 30, (2, *bed.shape))
    noisy = replace(flow, vx=flow.vx + noise[0], vy=flow.vy + noise[1])
    problem = pose_problem(noisy, along_lines(bed, flow.grid, 30), bed < 9000)
    model = fit_model(problem.radar, replace(PRIOR, structures=(Structure("matern", 9e4, 4e4),)))
    beds = mass_conserving_beds(problem, model, 3.0, realizations=16, errors=FlowErrors(0.1, 0.04))
    assert abs((beds - bed).mean()) < 60


@pytest.mark.slow
def test_the_estimated_errors_follow_the_true_ones():
    found = []
    for noise in (2.0, 40.0):
        flow, bed = stream_of_ice(60, noise=noise)
        problem = pose_problem(flow, along_lines(bed, flow.grid, 7), bed < 9000)
        model = fit_model(problem.radar, PRIOR)
        found.append(estimate_errors(problem, model, 2.0))
    assert found[0].noise < found[1].noise / 3
    assert found[0].gain > found[1].gain + 0.1


def test_the_solver_stops_near_the_solution_and_reports_progress_within_a_batch(monkeypatch):
    flow, bed = stream_of_ice(50)
    problem = pose_problem(flow, along_lines(bed, flow.grid, 20), bed < 9000)
    model = fit_model(problem.radar, PRIOR)
    shares = []
    beds = mass_conserving_beds(problem, model, 0.5, realizations=16)
    monkeypatch.setattr(solve, "report_progress", shares.append)
    monkeypatch.setattr(solve, "TOLERANCE", 1e-4)
    with on_progress(lambda share: None):
        exact = mass_conserving_beds(problem, model, 0.5, realizations=16)
    assert rms(beds - exact) < 0.05 * rms(exact.std(axis=0))
    assert len(set(shares)) > 20
    assert 0.9 < max(shares) <= 1


@pytest.mark.parametrize("method", ["glacier model", "variogram", "chains", "the paper's chains"])
@pytest.mark.slow
def test_no_ice_is_left_outside_the_outline(valley, method):
    flow, bed, ice, radar = valley
    gaps = replace(flow, vx=np.where(ice, flow.vx, np.nan))
    problem = pose_problem(gaps, radar, ice=ice)
    if "chains" in method:
        options = {"schedule": Schedule(1, 500, 500, 1), "automatic": method == "chains"}
        beds = mcmc_ensemble(problem, realizations=2, **options).beds
    else:
        model = fit_model(problem.known, normal_score=False) if method == "variogram" else None
        beds = mass_conserving_beds(problem, model, 3.0, realizations=2)
    np.testing.assert_allclose(beds[0][~ice], flow.surface[~ice], atol=1e-3)
    np.testing.assert_allclose(flow.grid.sample(beds[0], radar.x, radar.y), radar.values, atol=0.01)
    assert (beds <= flow.surface + 1e-3).all()
    assert rms((beds[0] - bed)[ice]) < 80


def test_picks_at_the_surface_are_bare_rock(valley):
    flow, bed, ice, _ = valley
    radar = along_lines(bed, flow.grid, 14)
    problem = pose_problem(flow, radar, ice)
    model = fit_model(problem.known, normal_score=False)
    (drawn,) = mass_conserving_beds(problem, model, 3.0)
    assert problem.rock.sum() > 100
    assert not problem.rock[ice].any()
    np.testing.assert_allclose(flow.grid.sample(drawn, radar.x, radar.y), radar.values, atol=0.01)


@pytest.mark.parametrize("hint", [None, "thickness"])
def test_thickness_is_turned_into_bed(valley, hint):
    flow, _, _, radar = valley
    high = replace(flow, surface=flow.surface + 2500)
    thickness = flow.grid.sample(flow.surface, radar.x, radar.y) - radar.values
    for values, own in ((thickness, hint), (radar.values + 2500, None)):
        beds, _ = as_bed(replace(radar, values=values), high, None, own)
        np.testing.assert_allclose(beds, radar.values + 2500)


@pytest.mark.slow
def test_the_glacier_tool_conserves_mass_only_where_that_helps(valley):
    flow, bed, ice, radar = valley

    def error(velocity, balance):
        site = Site(flow.grid, flow.surface, ice, flow.speed, balance, velocity=velocity)
        found = glacier_bed(radar, site, holds="bed", realizations=16, check=False)
        return rms((flow.surface - found.mean - bed)[ice]), found.conserves_mass

    plain, true = (error(v, flow.balance) for v in (None, (flow.vx, flow.vy)))
    assert true[1]
    assert true[0] < 0.85 * plain[0]
    turn = np.random.default_rng(0).uniform(0, 7, bed.shape)
    wrong = error((flow.speed * np.cos(turn), flow.speed * np.sin(turn)), flow.balance)
    assert wrong[0] < 1.03 * plain[0]
