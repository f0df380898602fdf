import numpy as np
import pytest
from bedsim.core import Grid, InputError, Samples, bin_samples, grid_points, merge_duplicates
from scipy.stats import binned_statistic_2d
from support import scattered, square


def test_grid_starts_top_left_and_rounds_up():
    assert Grid.covering((10, 0, 35, 21), 10).extent == (10, -9, 40, 21)


def test_rounding_does_not_add_a_cell():
    assert Grid.covering((0.1, 0.1, 0.4, 0.4), 0.1).shape == (3, 3)


def test_the_rim_belongs_to_the_grid():
    x, y = np.array([0.0, 4.0, 4.1, 2.0]), np.array([4.0, 0.0, 2.0, -0.1])
    assert square(4).cell_of(x, y).tolist() == [0, 15, -1, -1]


@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_cell_statistics_equal_scipy(statistic):
    samples = scattered(400)
    grid = square(10, 10.0)
    found = grid_points(samples, grid, median=statistic == "median")

    def expected(kind):
        edges = np.arange(0, 101, 10)
        return binned_statistic_2d(samples.y, samples.x, samples.values, kind, edges)[0][::-1]

    np.testing.assert_allclose(found.value, expected(statistic))
    np.testing.assert_array_equal(found.count, expected("count"))
    spread = expected(lambda values: np.std(values, ddof=1) if len(values) > 1 else np.nan)
    np.testing.assert_allclose(found.spread, spread)


def test_binning_keeps_points_beyond_the_grid_and_is_idempotent():
    grid = square(5, 10.0)
    once = bin_samples(scattered(2000), grid)
    assert len(once) == 100
    twice = bin_samples(once, grid)
    np.testing.assert_array_equal([once.x, once.values], [twice.x, twice.values])


def test_duplicates_are_weighted_by_precision_and_exact_ones_win():
    merged = merge_duplicates(Samples([0, 0, 1, 1], [0] * 4, [0, 5, 3, 9], [1, 2, 0, 1]))
    np.testing.assert_allclose(merged.values, [1, 3])
    np.testing.assert_allclose(merged.error, [0.8**0.5, 0])


def test_nan_is_refused():
    with pytest.raises(InputError, match="NaN"):
        Samples([0, 1], [0, 1], [1, np.nan])
