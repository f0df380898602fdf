import numpy as np
import pytest
from bedsim.core import (
    Samples,
    Search,
    Structure,
    Variogram,
    bin_samples,
    fit_model,
    on_progress,
    sgs,
)
from support import along_lines, dense_kriging, gaussian_field, scattered, semivariance, square

MODEL = Variogram((Structure("exponential", 2.0, 6, 3, 30),), 0.1)


@pytest.mark.parametrize("method", ["simple", "ordinary"])
@pytest.mark.parametrize(("neighbours", "path_every"), [(64, 0), (24, 1000)])
@pytest.mark.slow
def test_moments_match_the_conditional_gaussian(method, neighbours, path_every):
    grid = square(8)
    count = 12000
    samples = bin_samples(scattered(7, side=8), grid)
    options = {"method": method, "search": Search(neighbours), "path_every": path_every}
    beds = sgs(samples, grid, MODEL, realizations=count, **options).reshape(count, -1)
    mean, covariance = dense_kriging(
        samples, *grid.centres(grid.cells()), MODEL, method == "ordinary"
    )
    variance = np.diag(covariance).clip(0)
    # 4.5 standard errors, for the worst of about 60 means and 1,800 covariances.
    assert (
        np.abs(beds.mean(axis=0, dtype=float) - mean) <= 4.5 * np.sqrt(variance / count) + 1e-6
    ).all()
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert (np.abs(np.cov(beds.T) - covariance) <= 4.5 * error + 1e-6).all()


@pytest.mark.parametrize("method", ["simple", "ordinary"])
@pytest.mark.parametrize(
    "model",
    [
        Variogram((Structure("exponential", 1, 40),)),
        Variogram((Structure("spherical", 0.9, 40, 20, 45),), 0.1),
        Variogram((Structure("matern", 1, 40, smoothness=1.5),)),
        Variogram((Structure("gaussian", 1, 20),)),
    ],
    ids=lambda model: model.structures[0].model,
)
@pytest.mark.slow
def test_variogram_is_within_five_percent_from_one_cell_to_the_range(model, method):
    beds = sgs(Samples([0.5], [0.5], [0.0]), square(256), model, realizations=48, method=method)
    for lag in (1, 2, 3, 5, 8, 13, 20, 30, 40):
        for rows, columns in ((0, lag), (lag, 0), (lag, lag)):
            expected = model.semivariance(columns, -rows)
            assert semivariance(beds, rows, columns) == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_one_seed_gives_one_result_on_any_number_of_threads(monkeypatch):
    results = []
    for threads in (1, 2, 5):
        monkeypatch.setenv("BEDSIM_THREADS", str(threads))
        results.append(
            sgs(scattered(1500), square(80, 1.25), realizations=40, seed=3, path_every=25)
        )
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])


def test_a_realization_depends_on_the_seed_and_not_on_how_many_follow():
    def run(count, seed):
        return sgs(scattered(20, side=20), square(20), MODEL, realizations=count, seed=seed)

    np.testing.assert_array_equal(run(3, 1), run(20, 1)[:3])
    assert not np.array_equal(run(1, 1), run(1, 2))
    assert len(np.unique(run(40, 1)[:, 0, 0])) == 40


@pytest.mark.parametrize("trend", ["none", "linear", "quadratic", "smooth"])
@pytest.mark.parametrize("normal_score", [False, True])
@pytest.mark.slow
def test_realizations_pass_through_the_data_and_stay_in_the_mask(trend, normal_score):
    grid = square(40, 2.5)
    samples = bin_samples(scattered(200), grid)
    mask = np.indices(grid.shape).sum(axis=0) < 50
    model = fit_model(samples, trend=trend, normal_score=normal_score)
    for bed in sgs(samples, grid, model, realizations=3, mask=mask):
        np.testing.assert_array_equal(np.isfinite(bed), mask)
        inside = samples[grid.sample(mask, samples.x, samples.y) == 1]
        np.testing.assert_array_equal(
            grid.sample(bed, inside.x, inside.y), inside.values.astype("f4")
        )


def test_a_skewed_field_on_a_slope_keeps_its_histogram_and_roughness():
    grid = square(160)
    skewed = np.exp(0.6 * gaussian_field(grid, Variogram((Structure("spherical", 1, 15),)), 4))
    slope = 0.2 * np.arange(160)
    beds = sgs(along_lines(skewed + slope, grid, 16), grid, realizations=8)
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    np.testing.assert_allclose(
        np.quantile(beds - slope, levels), np.quantile(skewed, levels), atol=0.15
    )
    assert semivariance(beds, rows=2) == pytest.approx(semivariance(skewed, rows=2), rel=0.2)


def test_points_beyond_the_grid_condition_its_rim():
    outside = Samples([-0.5, 50.5], [5.5, 5.5], [10.0, -10.0])
    beds = sgs(outside, square(10), Variogram((Structure("spherical", 1, 30),)), realizations=50)
    assert beds[:, 4, 0].mean() == pytest.approx(9.5, abs=0.3)


def test_cells_out_of_reach_follow_the_overall_distribution(caplog):
    beds = sgs(
        Samples([0.5], [0.5], [5.0]), square(30), MODEL, realizations=20, search=Search(radius=0.5)
    )
    assert (beds.mean(), beds.var()) == pytest.approx((5, 2.1), abs=0.1)
    assert "no neighbour" in caplog.text


def test_a_grid_full_of_data_is_returned_as_it_is():
    field = gaussian_field(square(6), MODEL, 0).astype("f4")
    np.testing.assert_array_equal(
        sgs(Samples.from_raster(field, square(6)), square(6), MODEL)[0], field
    )


def test_progress_rises_to_the_end():
    shares = []
    with on_progress(shares.append):
        sgs(scattered(50), square(60, 2.0), realizations=20, path_every=8)
    assert (np.diff(shares) > -1e-12).all()
    assert shares[-1] == pytest.approx(1)
