from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    IceFlow,
    InputError,
    Samples,
    Schedule,
    Structure,
    Variogram,
    fine_chains,
    mcmc_ensemble,
    meso_chains,
    on_progress,
    pose_problem,
    screen_radar,
)
from bedsim.core.mcmc import checkpoint
from bedsim.core.records.chains import Trace
from bedsim.core.records.convergence import autocorrelation, diagnose, split_r_hat
from scipy.ndimage import binary_dilation
from scipy.signal import lfilter
from support import along_lines, gaussian_field, read_byrd, square

GRID = square(48, 1000.0)
ROW, COLUMN = np.indices(GRID.shape)
BED = gaussian_field(GRID, Variogram((Structure("matern", 80.0**2, 15_000),)), 0)
# The ice is thin in the north, where many proposals would break the surface.
MOVING = IceFlow(
    GRID, np.maximum(BED + 15, 30.0 * ROW - 2 * COLUMN - 100), 200 + 0 * BED, 20 + 0 * BED
)
FLOW = replace(MOVING, balance=MOVING.residual(BED))
REGION = (ROW < 40) & (COLUMN > 3)
PROBLEM = pose_problem(FLOW, along_lines(BED, GRID, 12), REGION)
BRIEF = Schedule(300, 900, 600, 2)


@pytest.mark.parametrize("sigma_radar", [0, 30])
@pytest.mark.parametrize("chains", [meso_chains, fine_chains])
@pytest.mark.slow
def test_chains_lower_the_residual_and_keep_their_promises(chains, sigma_radar):
    problem = pose_problem(FLOW, PROBLEM.radar, REGION, sigma_radar)
    starts = np.array(
        [
            BED + gaussian_field(GRID, Variogram((Structure("spherical", 900, 6000),)), k)
            for k in (1, 2)
        ],
        "f4",
    )
    result = chains(problem, 1.0, realizations=3, iterations=8000, starts=starts)
    (trace,) = result.traces.values()
    assert (trace.rms[-1] < 0.6 * trace.rms[0]).all()
    fixed = ~binary_dilation(REGION, iterations=2)
    np.testing.assert_array_equal(result.beds[:, fixed], starts[[0, 1, 0]][:, fixed])
    assert (result.beds != starts[[0, 1, 0]])[:, ~fixed & ~REGION].mean() > 0.6
    assert (result.beds < FLOW.surface)[:, REGION].all()
    radar = problem.radar[GRID.sample(REGION, problem.radar.x, problem.radar.y) == 1]
    misfit = np.abs(GRID.sample(result.beds[2], radar.x, radar.y) - radar.values)
    assert 3 < misfit.mean() < 40 if sigma_radar else misfit.max() < 1e-4
    np.testing.assert_allclose(
        trace.rms[-1], [problem.rms_residual(bed) for bed in result.beds], rtol=1e-5
    )


class PowerCut(Exception):
    pass


@pytest.mark.parametrize("cut_at", [0.05, 0.25, 0.7])
@pytest.mark.slow
@pytest.mark.usefixtures("several_threads")
def test_a_broken_run_resumes_to_the_same_result_on_other_threads(
    cut_at, tmp_path, monkeypatch, caplog
):
    def run(**options):
        return mcmc_ensemble(PROBLEM, realizations=3, schedule=BRIEF, screen=True, **options)

    def cut(share):
        if share > cut_at:
            raise PowerCut

    caplog.set_level("INFO")
    unbroken = run(seed=7)
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    with pytest.raises(PowerCut), on_progress(cut):
        run(seed=7, checkpoints=tmp_path)
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 99)
    monkeypatch.setenv("BEDSIM_THREADS", "1")
    resumed = run(seed=None, checkpoints=tmp_path)
    assert "Resuming" in caplog.text
    assert resumed.seed == 7
    np.testing.assert_array_equal(resumed.beds, unbroken.beds)
    np.testing.assert_array_equal(
        resumed.traces["fine-scale"].rms, unbroken.traces["fine-scale"].rms
    )


@pytest.mark.slow
def test_a_checkpoint_serves_only_its_own_run_and_damage_is_named(tmp_path):
    def run(sigma, seed):
        return meso_chains(
            PROBLEM, sigma, realizations=1, iterations=50, seed=seed, checkpoints=tmp_path
        )

    paths = {run(*settings).checkpoint for settings in ((3.0, 1), (3.0, 2), (2.0, 1), (3, 1))}
    assert len(paths) == len(list(tmp_path.iterdir())) == 3
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"damaged.*Delete it"):
        run(3.0, 1)


def test_screening_rejects_planted_clutter():
    radar = PROBLEM.radar
    deep = np.flatnonzero(
        (GRID.sample(FLOW.surface - BED, radar.x, radar.y) > 500)
        & (GRID.sample(REGION, radar.x, radar.y) == 1)
    )
    planted = np.isin(np.arange(len(radar)), deep[::15])
    problem = pose_problem(FLOW, replace(radar, values=radar.values + 400 * planted), REGION, 80)
    kept = screen_radar(problem, iterations=20_000).kept
    assert not kept[planted].any()
    assert kept[~planted].mean() > 0.98
    with pytest.raises(InputError, match="above 0"):
        screen_radar(PROBLEM)


def test_r_hat_and_autocorrelation_match_closed_forms():
    noise = np.random.default_rng(0).standard_normal((4000, 6, 3))
    np.testing.assert_allclose(split_r_hat(noise), 1, atol=0.002)
    apart = np.array([-1, -1, -1, 1, 1, 1])[:, None]
    np.testing.assert_allclose(split_r_hat(noise + apart), (1 + 12 / 11) ** 0.5, rtol=0.02)
    memory = autocorrelation(lfilter([1], [1, -0.8], noise, axis=0))
    np.testing.assert_allclose(memory[:6], 0.8 ** np.arange(6), atol=0.02)


def test_the_diagnosis_names_each_doubt():
    probes = np.random.default_rng(0).standard_normal((60, 4, 50))
    ones = np.ones((60, 4))
    sound = Trace(np.arange(60), 3 * ones, 0.3 * ones, ones, probes)
    assert diagnose(sound).problems == ()
    for change, words in (
        ({"rms": ones * np.linspace(9, 3, 60)[:, None]}, "still falling"),
        ({"updated": ones / 2}, "starting value"),
        ({"probes": probes.cumsum(axis=0)}, "R-hat"),
    ):
        (doubt,) = diagnose(replace(sound, **change)).problems
        assert words in doubt


@pytest.mark.parametrize(
    ("sigma_radar", "schedule", "most"),
    [(0, Schedule(1, 40_000, 20_000, 1), 1.15 * 11.2), (80, Schedule(1, 90_000, 20_000, 1), 5.5)],
)
@pytest.mark.slow
def test_on_byrd_chains_near_the_least_residual_or_beat_bedmachine(sigma_radar, schedule, most):
    rasters, grid = read_byrd()
    flow = IceFlow(grid, *(rasters[name] for name in ("surface", "vx", "vy", "smb")))
    problem = pose_problem(
        flow, Samples.from_raster(rasters["radar_bed"], grid), rasters["region"], sigma_radar
    )
    assert problem.rms_residual(rasters["bedmachine_bed"]) == pytest.approx(5.5, abs=0.05)
    (bed,) = mcmc_ensemble(problem, realizations=1, schedule=schedule).beds
    assert problem.rms_residual(bed) < most
    assert (bed < flow.surface).all()
