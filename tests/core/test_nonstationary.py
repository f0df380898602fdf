import numpy as np
import pytest
from bedsim.core import (
    Directions,
    Samples,
    Search,
    Structure,
    Variogram,
    Zones,
    fit_model,
    kmeans_zones,
    krige,
    quadtree_zones,
    sgs,
)
from support import along_lines, dense_kriging, gaussian_field, scattered, semivariance, square

GRID = square(240)
ROW, COLUMN = np.indices(GRID.shape)
HALVES = (COLUMN >= 120).astype(int)
SMOOTH = Variogram((Structure("spherical", 0.5, 30, 15, 0),))
ROUGH = Variogram((Structure("exponential", 2, 10),))
TRUTH = np.where(HALVES, gaussian_field(GRID, ROUGH, 1), gaussian_field(GRID, SMOOTH, 2))


@pytest.mark.parametrize(
    ("variograms", "spacing", "tolerance"), [((SMOOTH, ROUGH), 80, 0.07), ((None, None), 12, 0.15)]
)
@pytest.mark.slow
def test_each_zone_recovers_its_variogram(variograms, spacing, tolerance):
    samples = along_lines(TRUTH, GRID, spacing)
    model = fit_model(samples, zones=Zones(GRID, HALVES, variograms), normal_score=False)
    beds = sgs(samples, GRID, model, realizations=16)
    for part, variogram in ((beds[..., :100], SMOOTH), (beds[..., 140:], ROUGH)):
        for lag in (1, 3, 8):
            assert semivariance(part, rows=lag) == pytest.approx(
                variogram.semivariance(0, lag), rel=tolerance
            )
            assert semivariance(part, columns=lag) == pytest.approx(
                variogram.semivariance(lag, 0), rel=tolerance
            )


def test_borders_differ_between_realizations_and_leave_no_seam():
    # A zone of pure noise beside a nearly level one shows which zone each cell took.
    zones = Zones(GRID, HALVES, (Variogram((), 1e-8), Variogram((), 1.0)))
    far = Samples([-999.0], [0.0], [0.0])
    noisy = (
        np.abs(sgs(far, GRID, fit_model(far, zones=zones), realizations=70, method="simple")) > 1e-3
    )
    assert not noisy[..., :85].any()
    assert noisy[..., 155:].mean() > 0.99
    share = noisy.mean(axis=0)
    assert np.count_nonzero((share > 0.1) & (share < 0.9)) > 4 * 240
    assert np.abs(np.diff(share.mean(axis=0))).max() < 0.3


def test_zoned_kriging_is_each_zones_own_inside_and_has_no_step_between():
    samples = scattered(40, side=240)
    variograms = (
        Variogram((Structure("spherical", 1, 200),)),
        Variogram((Structure("exponential", 9, 20),)),
    )
    found = krige(samples, GRID, fit_model(samples, zones=Zones(GRID, HALVES, variograms)))
    first, second = (krige(samples, GRID, variogram) for variogram in variograms)
    np.testing.assert_allclose(found.mean[:, :100], first.mean[:, :100], atol=1e-9)
    np.testing.assert_allclose(found.std[:, 140:], second.std[:, 140:], atol=1e-9)
    hard = np.abs(first.mean[:, 119] - second.mean[:, 120]).mean()
    assert np.abs(found.mean[:, 119] - found.mean[:, 120]).mean() < hard / 5


def test_a_zone_with_too_few_data_borrows_and_says_so(caplog):
    labels = np.where(ROW + COLUMN < 15, 1, np.where(ROW > 200, -1, 0))
    model = fit_model(
        along_lines(TRUTH, GRID, 20), zones=Zones(GRID, labels, (None, None), ("a", "b"))
    )
    assert model.variograms[1] == model.variograms[2] == model.variogram != model.variograms[0]
    assert "Zone b has too few" in caplog.text
    assert "Zone a has" not in caplog.text


@pytest.mark.usefixtures("several_threads")
def test_zoned_simulation_does_not_depend_on_threads_or_count(monkeypatch):
    samples = along_lines(TRUTH, GRID, 60)
    model = fit_model(samples, zones=Zones(GRID, HALVES, (SMOOTH, ROUGH)))
    many = sgs(samples, GRID, model, realizations=18, search=Search(16))
    monkeypatch.setenv("BEDSIM_THREADS", "1")
    np.testing.assert_array_equal(
        sgs(samples, GRID, model, realizations=2, search=Search(16)), many[:2]
    )


def test_kmeans_separates_two_plateaus():
    samples = along_lines(TRUTH + 30 * (ROW > 80), GRID, 10)
    labels = kmeans_zones(samples, GRID, 2, value_weight=2).labels
    assert len(np.unique(labels[:75])) == len(np.unique(labels[86:])) == 1
    assert labels[0, 0] != labels[-1, 0]


@pytest.mark.parametrize("seed", range(4))
def test_quadtree_respects_most_points_and_least_side(seed):
    x, y = 240 * np.random.default_rng(seed).random((2, 3000)) ** 3
    labels = quadtree_zones(Samples(x, y, x), GRID, most_points=100, least_side=14).labels
    counts = np.bincount(GRID.sample(labels, x, y).astype(int), minlength=labels.max() + 1)
    sides = np.sqrt(np.bincount(labels.ravel()))
    assert sides.min() == 15
    assert sides.max() > 15
    assert ((counts <= 100) | (sides == 15)).all()


def test_local_directions_equal_a_dense_solve_with_the_turned_variogram():
    grid = square(3, 30.0)
    samples = scattered(40)
    azimuth = np.random.default_rng(0).uniform(-180, 360, grid.shape)

    def turned(to):
        return Variogram((Structure("spherical", 1, 90, 30, to),), 0.1)

    found = krige(
        samples, grid, fit_model(samples, turned(25), directions=Directions(grid, azimuth))
    )
    for cell in grid.cells():
        mean, _ = dense_kriging(
            samples, *grid.centres(np.array([cell])), turned(azimuth.flat[cell]), True
        )
        assert found.mean.flat[cell] == pytest.approx(mean[0], abs=1e-7)


def test_bedforms_follow_a_flow_that_turns_and_their_ratio_is_fitted():
    def stretched(azimuth):
        return Variogram((Structure("exponential", 1, 30, 7.5, azimuth),))

    truth = np.where(
        HALVES, gaussian_field(GRID, stretched(90), 1), gaussian_field(GRID, stretched(0), 2)
    )
    vx, vy = 5.0 * HALVES, HALVES - 1.0
    vx[:9, :9] = np.nan
    samples = along_lines(truth, GRID, 24)
    beds = sgs(
        samples,
        GRID,
        fit_model(samples, directions=Directions.of_flow(GRID, vx, vy)),
        realizations=8,
    )
    expected = stretched(0).semivariance(2, 0) / stretched(0).semivariance(0, 2)
    west, east = beds[..., :110], beds[..., 130:]
    assert semivariance(west, columns=2) / semivariance(west, rows=2) == pytest.approx(
        expected, rel=0.2
    )
    assert semivariance(east, rows=2) / semivariance(east, columns=2) == pytest.approx(
        expected, rel=0.2
    )


def test_directions_under_an_isotropic_variogram_warn_unless_a_ratio_is_set(caplog):
    stretched = fit_model(scattered(9), ROUGH, directions=Directions(GRID, 0.0 * ROW, ratio=4))
    assert (stretched.variogram.structures[0].range, stretched.variogram.structures[0].minor) == (
        20,
        5,
    )
    assert not caplog.text
    fit_model(scattered(9), ROUGH, directions=Directions(GRID, 0.0 * ROW))
    assert "Set the anisotropy's ratio" in caplog.text


def test_fitted_zones_are_blended_across_their_border():
    samples = along_lines(TRUTH, GRID, 12)
    zones = Zones(GRID, HALVES, (None, None))
    model = fit_model(samples, zones=zones, normal_score=False, local_roughness=False)
    steps = np.abs(np.diff(sgs(samples, GRID, model, realizations=16), axis=1)).mean(axis=(0, 1))
    free = steps[np.arange(240) % 12 != 6]
    assert steps[150:].mean() > 2 * steps[:90].mean()
    assert free[110:113].mean() < 1.5 * free[107:110].mean()


def test_smooth_terrain_beside_rough_terrain_stays_smooth():
    rough = gaussian_field(GRID, Variogram((Structure("matern", 1, 60, smoothness=1),)), 3)
    truth = rough * np.interp(COLUMN, [110, 130], [0.1, 1])
    beds = sgs(along_lines(truth, GRID, 12), GRID, realizations=4)
    ratio = semivariance(beds[..., 40:100], rows=1) / semivariance(truth[:, 40:100], rows=1)
    assert 0.8 < ratio**0.5 < 1.5
