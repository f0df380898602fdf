"""The errors of the flow: their calibration, and the honesty of their choice."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    FlowErrors,
    IceFlow,
    Site,
    Structure,
    Variogram,
    estimate_errors,
    fit_model,
    mass_conserving_beds,
    pose_problem,
)
from bedsim.core.common.statistics import covers, crps, rank_share
from bedsim.core.conservation.errors import ERRORS, smooth_errors, white_noise
from bedsim.core.conservation.estimation import helps
from bedsim.core.conservation.withheld import Prediction
from bedsim.core.glacier.sheet.ice_sheet import IceSheetModel
from bedsim.core.glacier.validation import check
from bedsim.core.records.flow import rms
from scipy.ndimage import gaussian_filter
from scipy.special import ndtri
from support import along_lines, gaussian_field, square

pytestmark = pytest.mark.slow

PRIOR = Variogram((Structure("exponential", 100.0**2, 8000),))


def sliding_ice(cells, seed, thickness=2000.0):
    """A flow whose balance is exactly that of the true bed, and that bed."""
    grid = square(cells, 1000.0)
    bed = gaussian_field(grid, PRIOR, seed)
    flow = IceFlow(grid, thickness + 0 * bed, 300 + 0 * bed, 60 + 0 * bed)
    return replace(flow, balance=flow.residual(bed)), bed


def with_errors(flow, bed, errors, rng):
    """With a balance that leaves the bed a draw of the residuals that the sampler allows for."""
    at_rest = replace(flow, balance=1.0)
    cells = flow.grid.cells()
    problem = pose_problem(at_rest, along_lines(bed, flow.grid, 9), bed < 9000)
    noise = white_noise(problem, cells, flow.surface, errors.noise)
    fields = smooth_errors(problem, cells, flow.surface, errors)
    # The last field is the ratio's error as a whole, which is in proportion to the balance.
    smooth = fields[:, :-1] @ rng.standard_normal(fields.shape[1] - 1)
    residual = (smooth + np.hypot(1, noise) * rng.standard_normal(len(cells))).reshape(bed.shape)
    per_balance = 1 / ERRORS.velocity_ratio + fields[0, fields.shape[1] - 1] * rng.standard_normal()
    divergence = replace(flow, balance=0.0).residual(bed)
    return replace(flow, balance=(divergence - residual) / per_balance)


def test_simulation_based_calibration_of_the_mean_thickness():
    """Talts et al. (2018). A fair interval covers fewer than 18 of 24 in under 1% of such runs."""
    errors = FlowErrors(0.05, 0.05, balance=np.full((24, 24), 0.5))
    truths = []
    members = []
    for seed in range(24):
        flow, bed = sliding_ice(24, seed, thickness=600.0)
        radar = along_lines(bed, flow.grid, 9)
        model = fit_model(radar, PRIOR)
        problem = pose_problem(flow, radar, bed < 9000)
        # With so large a tolerance, this is a draw of the sampler's prior.
        (bed,) = mass_conserving_beds(problem, model, 1e6, seed=1000 + seed)
        problem = replace(problem, flow=with_errors(flow, bed, errors, np.random.default_rng(seed)))
        beds = mass_conserving_beds(problem, model, 1.0, realizations=39, seed=seed, errors=errors)
        truths.append(bed.mean())
        members.append(beds.mean(axis=(1, 2)))
    misses = np.mean(members, axis=1) - truths
    assert abs(misses.mean()) < 3 * misses.std(ddof=1) / 24**0.5 < 10
    assert covers(rank_share(np.transpose(members), np.array(truths))).sum() >= 18


def test_the_crps_and_the_coverage_of_a_prediction_are_those_of_its_distribution():
    rng = np.random.default_rng(0)
    members = rng.normal(0, 3, (16, 20_000))
    truth = rng.normal(0, 5, 20_000)
    variances = members.var(axis=0, ddof=1), np.full(20_000, 7.0), np.full(20_000, 9.0)
    prediction = Prediction(truth - members.mean(axis=0), *variances, draws=16)
    assert prediction.is_covered().mean() == pytest.approx(0.9, abs=0.007)
    some = prediction[np.arange(50)]
    draws = np.sqrt(some.variance) * ndtri((np.arange(4000)[:, None] + 0.5) / 4000)
    np.testing.assert_allclose(some.crps(), crps(draws, some.misfit), rtol=2e-3)


def test_errors_that_were_estimated_on_one_grid_serve_on_another():
    flow, bed = sliding_ice(40, 1)
    problem = pose_problem(flow, along_lines(bed, flow.grid, 7), bed < 9000)
    model = fit_model(problem.radar, PRIOR)
    errors = estimate_errors(problem, model, 3.0, radar_error=True)
    part = problem.on(np.s_[0:30, 0:25])
    conserving, plain = (
        mass_conserving_beds(part, model, sigma, errors=given)[0]
        for sigma, given in ((3.0, errors), (1e6, None))
    )
    assert part.rms_residual(conserving) < 0.6 * part.rms_residual(plain)


def test_fields_of_the_former_error_model_are_accepted_with_a_warning(caplog):
    flow, bed = sliding_ice(16, 2)
    problem = pose_problem(flow, along_lines(bed, flow.grid, 12), bed < 9000)
    model = fit_model(problem.radar, PRIOR)
    plain = mass_conserving_beds(problem, model, 3.0, errors=FlowErrors())
    assert "no effect" not in caplog.text
    former = FlowErrors(spread=1.2, unseen=0.2, level_only=True)
    np.testing.assert_array_equal(mass_conserving_beds(problem, model, 3.0, errors=former), plain)
    assert "no effect" in caplog.text


def test_a_random_velocity_is_not_taken_to_help_and_the_true_one_is():
    flow, bed = sliding_ice(48, 3)
    radar = along_lines(bed, flow.grid, 7)
    model = fit_model(radar, PRIOR)

    def is_taken(flow):
        problem = pose_problem(flow, radar, bed < 9000)
        return helps(estimate_errors(problem, model, 3.0, radar_error=True))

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
    assert "took no part in choosing" in caplog.text
    assert errors.spread == 1


def test_the_report_s_check_does_not_see_the_values_that_it_withholds():
    flow, bed = sliding_ice(40, 5)
    site = Site(
        flow.grid, flow.surface, None, flow.speed, flow.balance, velocity=(flow.vx, flow.vy)
    )
    model = IceSheetModel.of(site)
    radar = along_lines(flow.surface - bed, flow.grid, 5)
    assert check.conservation_if_it_helps(model, radar) is not None
    before = check.withheld_check(model, radar, 0)
    assert len(before.observed) == len(radar)
    spoilt = before.block == before.block[len(radar) // 2]
    noise = np.random.default_rng(0).normal(0, 400, len(radar))
    after = check.withheld_check(model, replace(radar, values=radar.values + spoilt * noise), 0)
    np.testing.assert_array_equal(after.predicted[spoilt], before.predicted[spoilt])
    assert rms(after.predicted - before.predicted) > 1
