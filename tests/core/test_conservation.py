from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    Grid,
    IceFlow,
    InputError,
    Samples,
    Search,
    Structure,
    Variogram,
    estimate_growth,
    example_glacier,
    fast_flow_mask,
    fine_chains,
    fit_model,
    mass_conserving_beds,
    meso_chains,
    pose_problem,
    residual_sigma,
    sgs,
)
from bedsim.core.records.flow import rms
from support import along_lines, dense_kriging, gaussian_field, read_byrd, square

GRID = Grid(0.0, 7000.0, 1000.0, 1000.0, 7, 8)
X, Y = GRID.centre(*np.indices(GRID.shape))
FLOW = IceFlow(GRID, 2000 - 0.01 * X - 0.005 * Y, 100 + 0.01 * X, 30 + 0.004 * Y, 20.0 + 0 * X)
PRIOR = Variogram((Structure("exponential", 60.0**2, 4000),))
ROWS = np.array([1, 3, 5, 5])
COLUMNS = np.array([1, 6, 2, 5])
RADAR = Samples(*GRID.centre(ROWS, COLUMNS), [480.0, 530, 460, 520])
EVERYWHERE = np.ones(GRID.shape, bool)


def test_the_residual_equals_a_closed_form_on_cells_that_are_not_square():
    grid = Grid(0.0, 900.0, 200.0, 100.0, 9, 6)
    x, y = grid.centre(*np.indices(grid.shape))
    flow = IceFlow(grid, 500 + 0.1 * x + 0.3 * y, 50 + 0.02 * x, -20 - 0.01 * y, 1.5)
    thickness = flow.surface - 100
    expected = 0.01 * thickness + 0.1 * flow.vx + 0.3 * flow.vy - 1.5
    np.testing.assert_allclose(flow.residual(100 + 0 * x)[1:-1, 1:-1], expected[1:-1, 1:-1])


@pytest.mark.parametrize("seed", range(3))
def test_the_linear_form_is_the_residual_and_gaps_do_not_spread(seed):
    random = np.random.default_rng(seed)
    vx, vy, bed = random.normal(0, 100, (3, *GRID.shape))
    vx[3, 3] = vy[3, 3] = np.nan
    flow = IceFlow(GRID, FLOW.surface, vx, vy, 2.0, unit=0.3048)
    cells, matrix, constant = flow.linear_form(EVERYWHERE)
    residual = flow.residual(bed)
    assert np.argwhere(np.isnan(residual)).tolist() == [[2, 3], [3, 2], [3, 3], [3, 4], [4, 3]]
    np.testing.assert_allclose(matrix @ bed.ravel() + constant, residual[np.isfinite(residual)])
    assert len(cells) == GRID.size - 5


def test_the_examples_true_bed_has_no_residual():
    g = example_glacier()
    assert np.abs(IceFlow(g.grid, g.surface, g.vx, g.vy, g.smb).residual(g.bed)).max() < 1e-9


def test_the_mask_drops_specks_fills_holes_and_is_buffered_and_grounded():
    speed = np.zeros((60, 60))
    grounded = np.ones((60, 60))
    speed[20:40] = 80
    speed[30, 30] = 0
    speed[3, 3] = 500
    grounded[:, 50:] = 0
    expected = np.zeros((60, 60), bool)
    expected[15:45, :50] = True
    np.testing.assert_array_equal(fast_flow_mask(square(60), speed, grounded=grounded), expected)
    for options, why in (
        ({"threshold": 900}, "fastest does 500"),
        ({"threshold": 99}, "narrower"),
        ({"grounded": 0 * speed}, "grounded"),
    ):
        with pytest.raises(InputError, match=f"region is empty.*{why}"):
            fast_flow_mask(square(60), speed, **options)


def dense_posterior(problem, sigma):
    """By the covariance form, with the operator found by probing the residual cell by cell."""
    mean, covariance = dense_kriging(problem.radar, *GRID.centres(GRID.cells()), PRIOR, False)
    at_mean = FLOW.residual(mean.reshape(GRID.shape)).ravel()
    operator = np.transpose(
        [FLOW.residual((mean + e).reshape(GRID.shape)).ravel() - at_mean for e in np.eye(GRID.size)]
    )
    noise = np.diag(np.broadcast_to(sigma, GRID.shape).ravel() ** 2)
    gain = covariance @ operator.T @ np.linalg.inv(operator @ covariance @ operator.T + noise)
    std = np.sqrt(np.diag(covariance - gain @ operator @ covariance).clip(0))
    assert std.mean() < 0.8 * np.sqrt(np.diag(covariance).clip(0)).mean(), "the flow must matter"
    return mean - gain @ at_mean, std


def assert_matches(beds, mean, std):
    beds = beds.reshape(len(beds), -1).astype(float)
    assert (np.abs(beds.mean(axis=0) - mean) <= 4 * std / len(beds) ** 0.5 + 1e-3).all()
    np.testing.assert_allclose(beds.std(axis=0), std, rtol=4 / (2 * len(beds)) ** 0.5, atol=1e-3)


@pytest.mark.parametrize("sigma_radar", [0, 25])
@pytest.mark.parametrize("sigma", [2.0, 1 + X / 4000], ids=["number", "raster"])
@pytest.mark.slow
def test_the_direct_sampler_matches_the_dense_posterior(sigma, sigma_radar):
    problem = pose_problem(FLOW, RADAR, EVERYWHERE, sigma_radar)
    beds = mass_conserving_beds(
        problem, fit_model(problem.radar, PRIOR), sigma, realizations=4000, search=Search(60)
    )
    assert_matches(beds, *dense_posterior(problem, sigma))


@pytest.mark.parametrize("sigma_radar", [0, 25])
@pytest.mark.slow
def test_the_fine_chain_matches_the_dense_posterior(sigma_radar):
    problem = pose_problem(FLOW, RADAR, EVERYWHERE, sigma_radar)
    result = fine_chains(problem, 3.0, realizations=20, iterations=24_000, variogram=PRIOR)
    # So small a grid has all its cells probed. Chains are independent, and records are not.
    probes = result.traces["fine-scale"].probes[10:].astype(float)
    last = result.beds.reshape(20, -1)
    cells = [np.abs(last - probe[:, None]).sum(axis=0).argmin() for probe in probes[-1].T]
    mean, std = dense_posterior(problem, 3.0)
    assert len(set(cells)) == np.count_nonzero(std > 1e-3)
    scores = (probes - mean[cells]) / std[cells]
    for per_chain in (scores.mean(axis=0), (scores**2).mean(axis=0) - 1):
        standard_error = per_chain.std(axis=0, ddof=1) / 20**0.5
        assert standard_error.max() < 0.1
        assert (np.abs(per_chain.mean(axis=0)) < 4.5 * standard_error).all()


def test_the_meso_chain_matches_the_posterior_of_its_flat_prior():
    region = np.zeros(GRID.shape, bool)
    region[1:-1, 1:-1] = True
    radar = Samples.from_raster(np.random.default_rng(0).normal(500, 40, GRID.shape), GRID)
    problem = pose_problem(FLOW, radar, region, 30.0)
    start = radar.values.reshape(1, *GRID.shape)
    beds = (
        meso_chains(problem, 2.0, realizations=1, iterations=200_000, starts=start)
        .traces["meso-scale"]
        .probes[20:, 0]
    )
    _, matrix, constant = FLOW.linear_form(region)
    # With its rim, the region is the whole grid.
    scaled = matrix.toarray() / 2
    covariance = np.linalg.inv(scaled.T @ scaled + np.eye(GRID.size) / 30**2)
    mean = radar.values - covariance @ scaled.T @ (matrix @ radar.values + constant) / 2
    order = np.random.default_rng(0).permutation(GRID.size)
    assert_matches(beds, mean[order], np.sqrt(np.diag(covariance))[order])


@pytest.mark.slow
def test_thin_ice_stays_below_the_surface_and_still_conserves_mass():
    g = example_glacier()
    problem = pose_problem(
        IceFlow(g.grid, g.surface, g.vx, g.vy, g.smb), g.radar, g.surface > g.bed
    )
    model = fit_model(problem.radar, normal_score=False)
    beds = mass_conserving_beds(problem, model, 3.0, realizations=2)
    plain = sgs(problem.radar, g.grid, model)[0]
    assert (plain > g.surface).mean() > 0.05
    assert (beds < g.surface).all()
    assert np.mean(beds > g.surface - 1.01) < 0.002
    assert problem.rms_residual(beds[0]) < 5 < problem.rms_residual(plain) / 4
    assert rms((beds[0] - g.bed)[problem.region]) < 0.6 * rms((plain - g.bed)[problem.region])


@pytest.mark.parametrize("growth", [0, 0.04])
@pytest.mark.slow
def test_cross_validation_finds_how_the_residual_grows(growth):
    grid = square(100, 1000.0)
    variogram = Variogram((Structure("exponential", 100.0**2, 20_000),))
    bed = gaussian_field(grid, variogram, 1)
    row, _ = np.indices(grid.shape)
    flow = IceFlow(grid, 2000 + 0 * bed, 60.0 + 6 * row, 0 * bed)
    noise = np.random.default_rng(0).normal(0, np.hypot(3, growth * flow.speed))
    flow = IceFlow(grid, flow.surface, flow.vx, flow.vy, flow.residual(bed) + noise)
    problem = pose_problem(flow, along_lines(bed, grid, 7), row >= 0)
    assert (
        0.6 * growth
        <= estimate_growth(problem, fit_model(problem.radar, variogram), 3.0)
        <= 1.2 * growth
    )


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"vy": -FLOW.vy}, "Along y, the velocity points mostly uphill"),
        ({"vx": FLOW.vx / 365, "vy": FLOW.vy / 365}, "looks like m/day"),
        ({"vx": FLOW.vx / 3e7, "vy": FLOW.vy / 3e7}, "looks like m/s"),
        ({"balance": 300.0}, "looks like kg/m²"),
        ({"surface": FLOW.surface - 1400}, "1 radar cell lies above the surface"),
    ],
)
def test_suspicious_input_gets_a_warning(change, warning, caplog):
    sound = {**vars(FLOW), "balance": 0.5}
    pose_problem(IceFlow(**sound), RADAR, EVERYWHERE)
    assert not caplog.text
    pose_problem(IceFlow(**{**sound, **change}), RADAR, EVERYWHERE)
    assert warning in caplog.text


@pytest.mark.parametrize(("side", "shift"), [(20, 0), (25, 9)])
@pytest.mark.slow
def test_on_byrd_the_direct_sampler_beats_sgs_with_a_fair_spread(side, shift):
    rasters, grid = read_byrd()
    radar = rasters["radar_bed"]
    region = rasters["region"] > 0
    row, column = np.indices(grid.shape)
    withheld = ((row + shift) // side + (column + 2 * shift) // side) % 2 == 0
    kept = Samples.from_raster(np.where(withheld, np.nan, radar), grid)
    problem = pose_problem(
        IceFlow(grid, *(rasters[n] for n in ("surface", "vx", "vy", "smb"))), kept, region
    )
    model = fit_model(problem.radar, normal_score=False)
    sigma = residual_sigma(problem, 3.0, estimate_growth(problem, model, 3.0))
    beds = mass_conserving_beds(problem, model, sigma, realizations=40)
    plain = sgs(kept, grid, realizations=40)
    tested = withheld & region & np.isfinite(radar)
    error, plain_error = ((ensemble.mean(axis=0) - radar)[tested] for ensemble in (beds, plain))
    held = np.mean(np.abs(error) <= 2 * beds.std(axis=0, ddof=1)[tested])
    print(f"RMS error {rms(error):.0f} m, by SGS {rms(plain_error):.0f} m; 2σ holds {held:.1%}")
    assert rms(error) < 0.85 * rms(plain_error)
    assert 0.88 <= held <= 0.99
    assert (beds < rasters["surface"]).all()


def test_the_meso_chain_is_at_the_right_temperature_where_its_steps_are_short():
    """Radar this loose makes every step a Metropolis one."""
    region = np.zeros(GRID.shape, bool)
    region[2:5, 2:5] = True
    radar = Samples.from_raster(np.random.default_rng(0).normal(500, 40, GRID.shape), GRID)
    problem = pose_problem(replace(FLOW, surface=FLOW.surface + 9000), radar, region, 250.0)
    start = radar.values.reshape(1, *GRID.shape)
    chains = meso_chains(problem, 1e9, realizations=2, iterations=200_000, starts=start)
    probes = chains.traces["meso-scale"].probes[20:]
    assert probes.reshape(-1, probes.shape[-1]).std(axis=0).mean() == pytest.approx(250, rel=0.15)
