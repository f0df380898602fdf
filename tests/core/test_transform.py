import numpy as np
import pytest
from bedsim.core import Samples, fit_trend
from bedsim.core.transform.normal_score import fit_normal_score
from scipy import stats
from support import scattered

RANDOM = np.random.default_rng(0)
HISTOGRAMS = {
    "normal": RANDOM.normal(-300, 200, 5000),
    "skewed": RANDOM.lognormal(0, 1, 5000),
    "uniform": RANDOM.uniform(0, 1, 5000),
    "zeros": RANDOM.normal(0, 1, 5000).clip(0),
    "two": np.array([1.0, 4.0]),
}


@pytest.mark.parametrize("name", HISTOGRAMS)
def test_back_undoes_forward_and_never_falls(name):
    values = HISTOGRAMS[name]
    transform = fit_normal_score(values, positive=values.min() >= 0)
    np.testing.assert_allclose(transform.back(transform.forward(values)), values, atol=1e-9)
    everywhere = transform.back(np.linspace(-8, 8, 999))
    assert (np.diff(everywhere) >= 0).all()
    assert everywhere[-1] > values.max()
    assert values.min() < 0 or everywhere[0] >= 0


@pytest.mark.parametrize("name", ["normal", "skewed", "uniform"])
def test_scores_are_standard_normal(name):
    scores = fit_normal_score(HISTOGRAMS[name]).forward(HISTOGRAMS[name])
    assert stats.kstest(scores, "norm").statistic < 0.02


def test_tails_continue_a_normal_distribution():
    quantiles = stats.norm.ppf((np.arange(500) + 0.5) / 500, -300, 200)
    tails = fit_normal_score(quantiles).back(np.array([-6.0, 6.0]))
    np.testing.assert_allclose(tails, [-1500, 900], atol=1e-6)


def test_a_cluster_of_extremes_makes_no_plateau():
    transform = fit_normal_score(np.minimum(HISTOGRAMS["normal"], RANDOM.normal(100, 0.01, 5000)))
    assert np.diff(transform.back(np.array([2.5, 3.5])))[0] == pytest.approx(200 / 3, rel=0.05)


@pytest.mark.parametrize("kind", ["linear", "quadratic", "smooth"])
def test_a_polynomial_is_recovered_far_from_the_origin(kind):
    def surface(x, y):
        u, v = x - 5e5, y + 2e6
        return 3 + 0.2 * u - 0.1 * v + (kind == "quadratic") * 1e-3 * u * v

    places = scattered(500)
    x, y = places.x + 5e5, places.y - 2e6
    trend = fit_trend(Samples(x, y, surface(x, y)), kind)
    np.testing.assert_allclose(trend(x + 40, y), surface(x + 40, y), atol=1e-6)


def test_the_smooth_trend_of_100000_points_keeps_the_broad_and_drops_the_fine():
    places = scattered(100_000)
    broad = np.sin(places.x / 25) * np.cos(places.y / 30)
    trend = fit_trend(Samples(places.x, places.y, broad + np.sin(places.x) * np.sin(places.y)))
    assert np.std(trend(places.x, places.y) - broad) < 0.03


def test_collinear_points_give_a_level_trend_across_the_line():
    along = np.arange(20.0)
    trend = fit_trend(Samples(along, along, 2 * along), "linear")
    np.testing.assert_allclose(trend(np.array([5.0, 0.0]), np.array([5.0, 10.0])), 10)
