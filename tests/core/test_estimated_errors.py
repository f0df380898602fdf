"""The errors of the flow: their closed form, their calibration, and the honesty of their choice."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    FlowErrors,
    IceFlow,
    Search,
    Site,
    Structure,
    Variogram,
    estimate_errors,
    fit_model,
    mass_conserving_beds,
    pose_problem,
)
from bedsim.core.common.statistics import covers, rank_share
from bedsim.core.conservation.errors import ERRORS, error_terms
from bedsim.core.conservation.estimation import helps
from bedsim.core.conservation.experiment import Experiment
from bedsim.core.conservation.gaussian import GaussianPrior
from bedsim.core.glacier import check
from bedsim.core.glacier.sheet import IceSheetModel
from bedsim.core.records.flow import rms
from scipy.ndimage import gaussian_filter
from support import along_lines, gaussian_field, square

PRIOR = Variogram((Structure("exponential", 100.0**2, 8000),))


def sliding_ice(cells, seed, thickness=2000.0):
    """A flow whose balance is exactly that of the true bed, and that bed."""
    grid = square(cells, 1000.0)
    bed = gaussian_field(grid, PRIOR, seed)
    flow = IceFlow(grid, thickness + 0 * bed, 300 + 0 * bed, 60 + 0 * bed)
    return replace(flow, balance=flow.residual(bed)), bed


def with_errors(flow, bed, errors, rng):
    """With a balance that leaves the bed a draw of the residuals that the sampler allows for."""
    at_rest, cells = replace(flow, balance=1.0), flow.grid.cells()
    problem = pose_problem(at_rest, along_lines(bed, flow.grid, 9), bed < 9000)
    _, noise, fields = error_terms(problem, cells, flow.surface, errors)
    # The last field is the ratio's error as a whole, which is in proportion to the balance.
    smooth = fields[:, :-1] @ rng.standard_normal(fields.shape[1] - 1)
    residual = (smooth + np.hypot(1, noise) * rng.standard_normal(len(cells))).reshape(bed.shape)
    per_balance = 1 / ERRORS.velocity_ratio + fields[0, fields.shape[1] - 1] * rng.standard_normal()
    divergence = replace(flow, balance=0.0).residual(bed)
    return replace(flow, balance=(divergence - residual) / per_balance)


def test_simulation_based_calibration_of_the_mean_thickness():
    """Talts et al. (2018). A fair interval covers fewer than 18 of 24 in under 1% of such runs."""
    errors = FlowErrors(0.05, 0.05, balance=np.full((24, 24), 0.5))
    truths, members = [], []
    for seed in range(24):
        flow, bed = sliding_ice(24, seed, thickness=600.0)
        radar = along_lines(bed, flow.grid, 9)
        model, problem = fit_model(radar, PRIOR), pose_problem(flow, radar, bed < 9000)
        # With so large a tolerance, this is a draw of the sampler's prior.
        (bed,) = mass_conserving_beds(problem, model, 1e6, seed=1000 + seed)
        problem = replace(problem, flow=with_errors(flow, bed, errors, np.random.default_rng(seed)))
        beds = mass_conserving_beds(problem, model, 1.0, realizations=39, seed=seed, errors=errors)
        truths.append(bed.mean())
        members.append(beds.mean(axis=(1, 2)))
    misses = np.mean(members, axis=1) - truths
    assert abs(misses.mean()) < 3 * misses.std(ddof=1) / 24**0.5 < 10
    assert covers(rank_share(np.transpose(members), np.array(truths))).sum() >= 18


@pytest.mark.parametrize("level_only", [False, True])
def test_the_closed_form_is_what_the_sampler_draws(level_only):
    flow, bed = sliding_ice(21, 1)
    grid, (row, column) = flow.grid, np.indices(bed.shape)
    radar = along_lines(bed, grid, 5)
    is_kept = grid.sample((abs(row - 10) < 6) & (abs(column - 10) < 6), radar.x, radar.y) == 1
    problem = pose_problem(flow, radar[is_kept], bed < 9000)
    fitted = fit_model(problem.radar, trend="linear", normal_score=False, shrink=False)
    # Beside so weak a field, the trend's uncertainty counts.
    prior = GaussianPrior(replace(fitted, variogram=PRIOR.scaled(0.1)), Search(100))
    errors = FlowErrors(0.02, 0.03, block=2, level_only=level_only)
    ((_, _, linear),) = prior.linearised(problem, np.s_[0:21, 0:21])
    experiment = Experiment(problem, linear, radar[~is_kept], 3.0, errors)
    predictions = experiment.conserved(errors.size, errors.noise)
    (error, std), (other_error, _) = predictions[:: -1 if level_only else 1]
    assert rms((error - other_error) / std) > 0.2, "the trend's shape must matter"
    beds = np.array(list(prior.beds(problem, (3.0, errors), 1600, 0))).reshape(1600, -1)
    drawn = beds[:, grid.cell_of(experiment.radar.x, experiment.radar.y)]
    # Of 1,600 draws, the mean is off by 0.025 standard deviations, and the latter by 2%.
    assert rms((experiment.radar.values - drawn.mean(axis=0) - error) / std) < 0.08
    assert rms(drawn.std(axis=0) / std - 1) < 0.05


def test_an_unseen_share_mixes_the_variances_and_keeps_the_mean_and_the_roughness():
    flow, bed = sliding_ice(16, 2)
    problem = pose_problem(flow, along_lines(bed, flow.grid, 12), bed < 9000)
    model, tight = fit_model(problem.radar, PRIOR), FlowErrors(0.003, 0.006, block=2)
    plain, seen, mixed = (
        mass_conserving_beds(problem, model, sigma, realizations=1600, errors=errors)
        for sigma, errors in ((1e6, None), (1.0, tight), (1.0, replace(tight, unseen=0.3)))
    )
    free = plain.std(axis=0) > 1
    expected = np.sqrt(0.7 * seen.var(axis=0) + 0.3 * plain.var(axis=0))[free]
    assert expected.mean() > 1.1 * seen.std(axis=0)[free].mean(), "the share must matter"
    assert rms(mixed.std(axis=0)[free] / expected - 1) < 0.04
    assert rms((mixed - seen).mean(axis=0)[free] / expected) < 0.05
    # The truth is one draw of the prior, whose roughness on so few cells varies by about 7%.
    assert rms(np.diff(mixed, axis=2)) == pytest.approx(rms(np.diff(plain, axis=2)), rel=0.15)


def test_a_random_velocity_is_not_taken_to_help_and_the_true_one_is():
    flow, bed = sliding_ice(48, 3)
    radar = along_lines(bed, flow.grid, 7)
    model = fit_model(radar, PRIOR)

    def is_taken(flow):
        return helps(estimate_errors(pose_problem(flow, radar, bed < 9000), model, 3.0))

    assert is_taken(flow)
    for seed in range(10):
        fields = gaussian_filter(np.random.default_rng(seed).normal(size=(2, 48, 48)), (0, 3, 3))
        vx, vy = 300 * fields / fields.std()
        assert not is_taken(replace(flow, vx=vx, vy=vy))


def test_the_log_gives_the_coverage_of_radar_that_chose_nothing(caplog):
    flow, bed = sliding_ice(48, 4)
    problem = pose_problem(flow, along_lines(bed, flow.grid, 7), bed < 9000)
    with caplog.at_level(logging.INFO, "bedsim"):
        errors = estimate_errors(problem, fit_model(problem.radar, PRIOR), 3.0)
    assert "took no part in choosing" in caplog.text and errors.spread == 1


def test_the_report_s_check_does_not_see_the_values_that_it_withholds():
    flow, bed = sliding_ice(40, 5)
    site = Site(
        flow.grid, flow.surface, None, flow.speed, flow.balance, velocity=(flow.vx, flow.vy)
    )
    model, radar = IceSheetModel.of(site), along_lines(flow.surface - bed, flow.grid, 5)
    assert check.conservation_if_it_helps(model, radar) is not None
    before = check.withheld_check(model, radar, 0)
    assert len(before.observed) == len(radar)
    spoilt = before.block == before.block[len(radar) // 2]
    noise = np.random.default_rng(0).normal(0, 400, len(radar))
    after = check.withheld_check(model, replace(radar, values=radar.values + spoilt * noise), 0)
    np.testing.assert_array_equal(after.predicted[spoilt], before.predicted[spoilt])
    assert rms(after.predicted - before.predicted) > 1
