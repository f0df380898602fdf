from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    InputError,
    Samples,
    Search,
    Structure,
    Variogram,
    bin_samples,
    find_crossovers,
    fit_model,
    krige,
    krige_indicator,
    sgs,
)
from scipy import stats
from support import along_lines, dense_kriging, gaussian_field, scattered, semivariance, square

MODEL = Variogram((Structure("exponential", 1.0, 6),), 0.05)


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 0.5), (0.5, np.inf), (-np.inf, -2), (3, 3.1), (-9, -8), (40, np.inf)]
)
def test_draws_follow_the_truncated_normal(low, high):
    grid = square(60)
    bounds = {"lower": np.full(grid.shape, float(low)), "upper": np.full(grid.shape, float(high))}
    far = Samples([-100.0], [0.0], [0.0])
    draws = sgs(far, grid, Variogram((), 1.0), method="simple", realizations=4, **bounds).ravel()
    assert low <= draws.min()
    assert draws.max() <= high
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 1e-3


@pytest.mark.parametrize("trend", ["none", "smooth"])
@pytest.mark.parametrize("normal_score", [False, True])
@pytest.mark.slow
def test_bounds_hold_without_piling_up_and_breaking_data_are_reported(trend, normal_score, caplog):
    grid = square(60)
    field = 1000 + 50 * gaussian_field(grid, MODEL, 1)
    samples = along_lines(field, grid, 12)
    upper = np.tile(np.linspace(1000.1, 1100.1, 60), (60, 1))
    upper[:10] = np.nan
    model = fit_model(samples, trend=trend, normal_score=normal_score)
    beds = sgs(samples, grid, model, realizations=20, upper=upper, lower=upper - 200)
    assert not (beds > upper).any()
    assert not (beds < upper - 200).any()
    assert np.mean(beds > upper - 0.01) < 0.003
    assert beds[:, :10].max() > 1110
    limit = grid.sample(upper, samples.x, samples.y)
    breaking = (samples.values > limit) | (samples.values < limit - 200)
    assert f"{breaking.sum()} data cells break a bound" in caplog.text
    kept = samples[~breaking]
    np.testing.assert_allclose(grid.sample(beds[0], kept.x, kept.y), kept.values, rtol=1e-7)


def test_bounds_that_are_never_met_change_nothing():
    grid = square(20)
    samples = scattered(20, side=20)
    np.testing.assert_allclose(
        sgs(samples, grid, MODEL, upper=np.full(grid.shape, 99.0)),
        sgs(samples, grid, MODEL),
        atol=1e-5,
    )


def test_crossed_bounds_are_an_error():
    with pytest.raises(InputError, match="lower bound lies above the upper bound in 5 cells"):
        sgs(scattered(9, side=5), square(5), MODEL, lower=np.eye(5), upper=np.zeros((5, 5)))


@pytest.mark.parametrize("method", ["simple", "ordinary"])
@pytest.mark.slow
def test_errors_in_kriging_and_simulation_match_a_dense_solve(method):
    grid = square(7)
    count = 12000
    samples = bin_samples(scattered(12, side=7), grid)
    samples = replace(samples, error=np.resize([0, 0.3, 1.0], len(samples)))
    mean, covariance = dense_kriging(
        samples, *grid.centres(grid.cells()), MODEL, method == "ordinary"
    )
    variance = np.diag(covariance).clip(0)
    found = krige(samples, grid, MODEL, method=method)
    np.testing.assert_allclose(
        [found.mean.ravel(), found.std.ravel() ** 2], [mean, variance], atol=1e-7
    )
    beds = sgs(samples, grid, MODEL, method=method, search=Search(64), realizations=count)
    beds = beds.reshape(count, -1).astype(float)
    assert (np.abs(beds.mean(axis=0) - mean) <= 4 * np.sqrt(variance / count) + 1e-6).all()
    np.testing.assert_allclose(beds.var(axis=0), variance, rtol=0.06, atol=1e-9)


@pytest.mark.parametrize("normal_score", [False, True])
@pytest.mark.slow
def test_a_stated_error_keeps_noise_out_of_the_roughness(normal_score):
    grid = square(200)
    truth = 100 * gaussian_field(grid, Variogram((Structure("matern", 1, 40),)), 2)
    clean = along_lines(truth, grid, 20)
    noisy = replace(clean, values=clean.values + np.random.default_rng(0).normal(0, 20, len(clean)))

    def roughness(samples):
        model = fit_model(samples, normal_score=normal_score)
        return semivariance(sgs(samples, grid, model, realizations=4), rows=1) / semivariance(
            truth, rows=1
        )

    assert roughness(noisy) > 4
    assert 0.6 < roughness(replace(noisy, error=20.0)) < 1.6


def test_a_stated_error_softens_the_spike_where_lines_disagree():
    along = np.arange(0.1, 41, 0.2)
    middle = np.full(len(along), 20.5)
    lines = Samples(along, middle, 0 * along + 10) + Samples(middle, along, 0 * along - 10)
    smooth = Variogram((Structure("matern", 400, 40),))

    def sharpest(samples):
        return np.abs(
            np.diff(sgs(samples, square(41), smooth, realizations=30).mean(axis=0), 2)
        ).max()

    assert sharpest(replace(lines, error=14.0)) < sharpest(lines) / 8


def test_crossovers_are_found_between_samples():
    along = np.linspace(0, 100, 78)
    dense = np.linspace(0, 100, 1500)
    lines = [(along, 0 * along + y, 0.0) for y in (20.3, 60.7)] + [(dense, 5 + dense * 0.9, 7.0)]
    parts = [Samples(x, y, 0.5 * x - y + offset) for x, y, offset in lines]
    found = find_crossovers(parts[0] + parts[1] + parts[2])
    np.testing.assert_allclose(found.y, [20.3, 60.7])
    np.testing.assert_allclose(found.difference, 7)
    assert found.error == pytest.approx(7 / 2**0.5)


def test_scattered_points_cross_only_where_they_repeat():
    samples = scattered(200)
    again = Samples(samples.x[:2], samples.y[:2], samples.values[:2] + 3)
    np.testing.assert_allclose(find_crossovers(samples + again).difference, [3, 3])


def test_indicator_kriging_equals_a_dense_solve_of_the_indicator():
    grid = square(8)
    samples = scattered(30, side=8)
    indicator = replace(samples, values=samples.values < 0.2)
    expected, _ = dense_kriging(indicator, *grid.centres(grid.cells()), MODEL, True)
    found = krige_indicator(samples, grid, 0.2, MODEL)
    np.testing.assert_allclose(found.ravel(), expected.clip(0, 1), atol=1e-7)


def test_indicator_probabilities_are_calibrated():
    grid = square(200)
    truth = gaussian_field(grid, Variogram((Structure("spherical", 1, 25),)), 3)
    probability = krige_indicator(along_lines(truth, grid, 20), grid, -0.3)
    for low in (0, 0.2, 0.4, 0.6, 0.8):
        inside = (probability >= low) & (probability <= low + 0.2)
        assert np.mean(truth[inside] < -0.3) == pytest.approx(probability[inside].mean(), abs=0.07)


def test_a_threshold_beyond_the_data_is_an_error():
    with pytest.raises(InputError, match="Choose a threshold between"):
        krige_indicator(scattered(30), square(5), 99)


def test_a_lone_upper_bound_cuts_realizations_off_unless_they_are_truncated():
    samples = scattered(9, side=20)
    grid = square(20)
    top = np.full((20, 20), 1e3)
    free = sgs(samples, grid, MODEL, realizations=4)
    top[np.ptp(free, axis=0) > 0] = np.float32(np.median(free))
    np.testing.assert_array_equal(
        sgs(samples, grid, MODEL, realizations=4, upper=top), np.fmin(free, top)
    )
    truncated = sgs(samples, grid, MODEL, realizations=4, upper=top, truncate=True)
    assert (truncated <= top).all()
    assert np.mean(truncated == top) < 0.01
