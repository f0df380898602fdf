import tracemalloc

import numpy as np
import pytest
from bedsim.core import (
    InputError,
    Samples,
    Structure,
    Variogram,
    experimental_variogram,
    fit_model,
    fit_variogram,
    read_variogram,
    study_variogram,
    write_variogram,
)
from support import along_lines, gaussian_field, scattered, square


@pytest.mark.parametrize("smoothness", [0.2, 0.5, 1.5, 10])
def test_matern_reaches_the_same_correlation_at_the_range(smoothness):
    model = Variogram((Structure("matern", 1, 70, smoothness=smoothness),))
    assert model.covariance(70, 0) == pytest.approx(np.exp(-3))


def test_matern_of_one_half_is_exponential():
    lags = np.linspace(0, 30, 31)
    model = Variogram((Structure("matern", 1, 10, smoothness=0.5),))
    np.testing.assert_allclose(model.covariance(lags, 0), np.exp(-0.3 * lags))


def test_azimuth_is_clockwise_from_north():
    model = Variogram((Structure("exponential", 1, 100, 10, 30),))
    assert model.covariance(50, 50 * 3**0.5) == pytest.approx(np.exp(-3))
    assert model.covariance(5 * 3**0.5, -5) == pytest.approx(np.exp(-3))


@pytest.mark.parametrize("estimator", ["matheron", "cressie"])
@pytest.mark.parametrize("azimuth", [None, 0, 45, 90, 135])
@pytest.mark.parametrize("lags", [None, 9])
@pytest.mark.slow
def test_estimate_equals_brute_force(estimator, azimuth, lags):
    samples = scattered(700)
    found = experimental_variogram(samples, max_lag=45, lags=lags, estimator=estimator)
    i, j = np.triu_indices(len(samples), 1)
    dx, dy, dv = (column[i] - column[j] for column in (samples.x, samples.y, samples.values))
    off = np.abs((np.degrees(np.arctan2(dx, dy)) - (azimuth or 0) + 90) % 180 - 90)
    distance = np.hypot(dx, dy)
    curve = found.curve(azimuth)
    for k, (low, high) in enumerate(zip(found.edges, found.edges[1:])):
        inside = (distance > low) & (distance <= high) & ((off < 22.5) | (azimuth is None))
        assert curve.pairs[k] == inside.sum()
        if inside.any():
            robust = np.mean(np.abs(dv[inside]) ** 0.5) ** 4 / (0.457 + 0.494 / inside.sum())
            twice = np.mean(dv[inside] ** 2) if estimator == "matheron" else robust
            assert curve.semivariance[k] == pytest.approx(twice / 2)
            assert curve.distance[k] == pytest.approx(distance[inside].mean())


def test_a_lag_on_an_edge_belongs_to_the_class_below():
    line = Samples(np.arange(5) * 0.1, np.zeros(5), np.arange(5))
    assert experimental_variogram(line, max_lag=0.3, lags=3).curve().pairs.tolist() == [4, 3, 2]


@pytest.mark.parametrize("seed", range(12))
def test_every_pair_on_a_lattice_is_counted_once(seed):
    """Points coincide, and lie on the borders of strips and at the very end of the reach."""
    rng = np.random.default_rng(seed)
    x, y = rng.integers(0, rng.choice([1, 9, 60], 2, replace=False)[:, None], (2, 600))
    y[0] += 10**9 * (seed % 4 == 0)
    reach = rng.choice([1, 5, 8, 25, 200])
    north = rng.uniform(0, 360, 600)
    samples = Samples(x - 3e6, y + 7e6, rng.normal(size=600))
    found = experimental_variogram(samples, max_lag=reach, lags=reach, azimuth=north)
    i, j = np.argsort(x, kind="stable")[np.array(np.triu_indices(600, 1))]
    dx = x[j] - x[i]
    dy = y[j] - y[i]
    expected = np.zeros(found.sums.shape[:2])
    lag = np.ceil(np.sqrt(dx**2 + dy**2)).astype(int) - 1
    turn = np.round((np.degrees(np.arctan2(dx, dy)) - north[i]) / 180 * len(expected)).astype(int)
    kept = (lag >= 0) & (lag < reach)
    np.add.at(expected, (turn[kept] % len(expected), lag[kept]), 1)
    assert expected.any()
    np.testing.assert_array_equal(found.sums[..., 0], expected)


def test_memory_does_not_grow_with_the_pairs():
    experimental_variogram(scattered(100))
    samples = scattered(10000)
    tracemalloc.start()
    pairs = experimental_variogram(samples, max_lag=150, lags=20).curve().pairs.sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pairs == 10000 * 9999 / 2
    assert peak < 3e6


def test_thinned_pairs_give_nearly_the_same_estimate():
    full, thin = (experimental_variogram(scattered(6000), lags=8, most_pairs=n) for n in (1e9, 2e6))
    assert thin.curve().pairs.sum() < full.curve().pairs.sum() / 3
    np.testing.assert_allclose(thin.curve().semivariance, full.curve().semivariance, rtol=0.1)


def fitted_to(truth, seed):
    grid = square(300)
    return fit_variogram(
        experimental_variogram(along_lines(gaussian_field(grid, truth, seed), grid, 15))
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "truth",
    [
        Variogram((Structure("exponential", 3, 20),)),
        Variogram((Structure("spherical", 2, 20),), 0.5),
        Variogram((Structure("gaussian", 1, 15),), 0.05),
        Variogram((Structure("matern", 1, 20, smoothness=1.2),)),
    ],
    ids=lambda truth: truth.structures[0].model,
)
@pytest.mark.slow
def test_fit_recovers_the_model_and_adds_nothing(truth, seed):
    fitted = fitted_to(truth, seed)
    (found,) = fitted.structures
    (true,) = truth.structures
    assert (found.model, found.minor_range) == (true.model, None)
    assert (found.range, fitted.sill) == pytest.approx((true.range, truth.sill), rel=0.2)
    assert fitted.nugget == pytest.approx(truth.nugget, abs=0.03 * truth.sill)


@pytest.mark.parametrize("azimuth", [0, 30, 120])
@pytest.mark.slow
def test_fit_finds_anisotropy(azimuth):
    found = fitted_to(Variogram((Structure("spherical", 1, 36, 12, azimuth),)), 5).structures[-1]
    assert abs((found.azimuth - azimuth + 90) % 180 - 90) < 8
    assert found.range / found.minor_range == pytest.approx(3, rel=0.25)


def test_fit_finds_two_structures():
    truth = Variogram((Structure("spherical", 1, 5), Structure("spherical", 2, 50)))
    short, long = fitted_to(truth, 1).structures
    assert short.range == pytest.approx(5, rel=0.3)
    assert long.range > 30


def test_file_round_trip(tmp_path):
    structures = Structure("matern", 1, 9, 4, 30, 0.7), Structure("spherical", 2, 50)
    variogram = Variogram(structures, 0.1, "smooth", 500.0, True)
    write_variogram(variogram, tmp_path / "v.json")
    assert read_variogram(tmp_path / "v.json") == variogram


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_one_opens(tmp_path, encoding):
    text = """{"version": 1, "nugget": 0.05, "structures":
        [{"model": "spherical", "sill": 0.59, "range": 900, "minor_range": 450, "azimuth": 30}]}"""
    (tmp_path / "v.json").write_text(text, encoding)
    expected = Variogram((Structure("spherical", 0.59, 900, 450, 30),), 0.05)
    assert read_variogram(tmp_path / "v.json") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not JSON"),
        ("[" * 100000, "not JSON"),
        ("[]", "structures"),
        ('{"version": 3, "structures": []}', "Update BedSim"),
        ('{"structures": []}', "all zero"),
        ('{"structures": [3]}', "lacks"),
        ('{"structures": [{"model": "cubic", "sill": 1, "range": 1}]}', "cubic"),
        ('{"structures": [{"model": "gaussian", "sill": "1", "range": 1}]}', "without quotes"),
        ('{"structures": [{"model": "gaussian", "sill": NaN, "range": 1}]}', "finite"),
        ('{"structures": [{"model": "gaussian", "sill": 1, "range": 0}]}', "above zero"),
    ],
    ids=range(10),
)
def test_a_bad_file_gets_a_message(tmp_path, text, message):
    (tmp_path / "v.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_variogram(tmp_path / "v.json")


def test_a_fitted_variogram_is_used_only_as_it_was_fitted():
    samples = scattered(200)
    fitted = study_variogram(samples, trend="smooth", trend_scale=30, normal_score=True).variogram
    followed = fit_model(samples, fitted).transform
    assert (followed.trend.kind, followed.trend.scale) == ("smooth", 30)
    assert followed.normal_score is not None
    for other in ({"trend": "none"}, {"normal_score": False}, {"trend_scale": 20}):
        with pytest.raises(InputError, match="was fitted with"):
            fit_model(samples, fitted, **other)


def test_a_sill_in_data_units_is_caught_under_normal_scores():
    with pytest.raises(InputError, match="Turn normal scores off"):
        fit_model(scattered(20), Variogram((Structure("spherical", 4e4, 50),)), normal_score=True)
