import numpy as np
import pytest
from bedsim.core import (
    InputError,
    Samples,
    Search,
    Structure,
    Variogram,
    bin_samples,
    cokrige,
    cosimulate,
    fit_comodel,
    krige,
)
from bedsim.core.secondary.leak import made_from
from scipy.ndimage import gaussian_filter, maximum_filter, median_filter, minimum_filter
from support import along_lines, between, gaussian_field, read_byrd, scattered, semivariance, square

SECONDARY = Variogram((Structure("matern", 1, 30),))
RESIDUAL = Variogram((Structure("spherical", 0.9, 9, 6, 60),), 0.1)
PRIMARY = Variogram((Structure("exponential", 3.8, 12),), 0.2)


@pytest.mark.parametrize("rho", [0.7, -0.4, 0.0])
@pytest.mark.parametrize("markov", ["MM1", "MM2"])
def test_cokriging_equals_a_dense_solve(markov, rho):
    grid = square(9)
    samples = bin_samples(scattered(15, side=9), grid)
    raster = 40 + 7 * gaussian_field(grid, RESIDUAL, 0)
    given = {"correlation": rho, "secondary_variogram": SECONDARY, "residual_variogram": RESIDUAL}
    found = cokrige(
        samples,
        fit_comodel(samples, grid, raster, PRIMARY, markov=markov, **given),
        method="simple",
    )
    z1 = (samples.values - samples.values.mean()) / 2
    z2 = ((raster - raster.mean()) / raster.std()).ravel()
    x, y = grid.centres(grid.cells())
    if markov == "MM1":
        c11 = between(PRIMARY, x, y, x, y) / 4
        c12 = rho * c11
        c22 = np.eye(grid.size)
    else:
        c22 = between(SECONDARY, x, y, x, y)
        c11 = rho**2 * c22 + (1 - rho**2) * between(RESIDUAL, x, y, x, y)
        c12 = rho * c22
    joint = np.block([[c11, c12], [c12, c22]])
    values = np.concatenate([np.zeros(grid.size), z2])
    data = grid.cell_of(samples.x, samples.y)
    values[data] = z1
    for cell in grid.cells():
        # MM1 uses the secondary in the target's cell, and MM2 all of it.
        used = np.concatenate(
            [data, grid.size + (grid.cells() if markov == "MM2" else np.array([cell]))]
        )
        weights = np.linalg.solve(joint[np.ix_(used, used)], joint[used, cell])
        expected = (
            samples.values.mean() + 2 * weights @ values[used],
            4 * (1 - weights @ joint[used, cell]),
        )
        assert (found.mean.flat[cell], found.std.flat[cell] ** 2) == pytest.approx(
            expected, abs=1e-6
        )


GRID = square(240)
SMOOTH = gaussian_field(GRID, SECONDARY, 1)


def truth_with(rho):
    return 500 + 80 * (rho * SMOOTH + (1 - rho**2) ** 0.5 * gaussian_field(GRID, RESIDUAL, 2))


def correlation(beds):
    return np.mean([np.corrcoef(bed.ravel(), SMOOTH.ravel())[0, 1] for bed in beds])


@pytest.mark.parametrize("normal_score", [False, True])
@pytest.mark.parametrize("rho", [0.78, -0.5])
@pytest.mark.slow
def test_mm2_keeps_correlation_variance_and_roughness(rho, normal_score):
    truth = truth_with(rho)
    samples = along_lines(truth, GRID, 24)
    beds = cosimulate(
        samples, fit_comodel(samples, GRID, SMOOTH, normal_score=normal_score), realizations=8
    )
    assert correlation(beds) == pytest.approx(correlation([truth]), abs=0.05)
    assert beds.var() == pytest.approx(truth.var(), rel=0.1)
    assert semivariance(beds, rows=2) == pytest.approx(semivariance(truth, rows=2), rel=0.15)
    np.testing.assert_allclose(
        GRID.sample(beds[3], samples.x, samples.y), samples.values, rtol=1e-7
    )


def test_mm1_inflates_under_a_smooth_secondary():
    truth = truth_with(0.6)
    samples = along_lines(truth, GRID, 40)
    beds = cosimulate(
        samples,
        fit_comodel(samples, GRID, SMOOTH, markov="MM1", normal_score=False),
        realizations=4,
    )
    assert correlation(beds) > correlation([truth]) + 0.05


def test_mm1_simulates_a_lone_cell_from_the_cokriging_distribution():
    grid = square(5)
    field = 2 * gaussian_field(grid, PRIMARY, 0)
    field[2, 2] = np.nan
    samples = Samples.from_raster(field, grid)
    model = fit_comodel(
        samples, grid, gaussian_field(grid, RESIDUAL, 3), PRIMARY, markov="MM1", correlation=0.9
    )
    draws = cosimulate(samples, model, realizations=8000)[:, 2, 2]
    expected = cokrige(samples, model)
    assert (draws.mean(), draws.std()) == pytest.approx(
        (expected.mean[2, 2], expected.std[2, 2]), abs=0.03
    )


@pytest.mark.parametrize("markov", ["MM1", "MM2"])
@pytest.mark.slow
def test_gaps_in_the_secondary_are_filled_and_bounds_still_hold(markov):
    truth = truth_with(0.9)
    holed = SMOOTH.copy()
    holed[60:160, 60:160] = np.nan
    samples = along_lines(truth, GRID, 24)
    upper = truth + 120
    model = fit_comodel(samples, GRID, holed, markov=markov)
    beds = cosimulate(samples, model, realizations=18, upper=upper, search=Search(24))
    assert np.isfinite(beds).all()
    assert (beds <= upper).all()
    gap = np.isnan(holed)
    for lag in (1, 6):
        inside, true = (semivariance(np.where(gap, z, np.nan), rows=lag) for z in (beds, truth))
        assert inside == pytest.approx(true, rel=0.25)
    found = cokrige(samples, model, search=Search(24))
    assert GRID.sample(found.std, samples.x, samples.y).max() < 0.01
    between_lines = gap & (found.std > 1)
    assert 0.7 < np.std(((found.mean - truth) / found.std.clip(1))[between_lines]) < 1.3


@pytest.mark.parametrize(
    ("raster", "options", "message"),
    [
        (SMOOTH, {"correlation": 1.2}, "from -1 to 1"),
        (SMOOTH * np.nan, {}, "no values inside the grid"),
        (SMOOTH * 0, {}, "constant"),
        (
            np.where(np.indices(GRID.shape).sum(axis=0) < 5, SMOOTH, np.nan),
            {},
            "give the correlation",
        ),
        (truth_with(0.5), {}, "agree too exactly"),
    ],
)
def test_bad_input_gets_a_message(raster, options, message):
    with pytest.raises(InputError, match=message):
        fit_comodel(along_lines(truth_with(0.5), GRID, 60), GRID, raster, **options)


@pytest.mark.parametrize("markov", ["MM2", "MM1"])
@pytest.mark.slow
def test_a_secondary_made_from_the_radar_leaves_a_fair_spread_on_unseen_radar(markov, caplog):
    rasters, grid = read_byrd()
    radar = Samples.from_raster(rasters["radar_bed"], grid)
    row, column = grid.locate(radar.x, radar.y)
    unseen = (row // 20 * 3 + column // 20 * 7) % 5 == 0
    kept = radar[~unseen]
    test = radar[unseen]
    secondary = gaussian_filter(krige(kept, grid).mean, 2)

    def held(**options):
        model = fit_comodel(kept, grid, secondary, markov=markov, **options)
        beds = cosimulate(kept, model, realizations=39)[:, row[unseen], column[unseen]]
        beds = np.sort(beds, axis=0)
        return np.mean((beds[1] <= test.values) & (test.values <= beds[-2]))

    assert held(from_data=False) < 0.8
    assert "made from" not in caplog.text
    assert 0.85 < held() < 0.96
    assert "made from these measurements" in caplog.text


@pytest.mark.slow
def test_only_a_secondary_that_knows_the_lines_is_taken_for_made_from_them():
    rasters, grid = read_byrd()
    radar = Samples.from_raster(rasters["radar_bed"], grid)
    found = [made_from(rasters[name], grid, radar) for name in ("bedmachine_bed", "surface", "vx")]
    assert found == [True, False, False]
    grid = square(120)
    for seed in range(5):
        field = gaussian_field(grid, Variogram((Structure("exponential", 1, 40),)), seed)
        lines = along_lines(field, grid, 15)
        assert made_from(gaussian_filter(krige(lines, grid).mean, 2), grid, lines)
        assert not made_from(gaussian_filter(field, 2), grid, lines)


def test_beds_around_bedmachine_have_few_pits_and_pinnacles():
    rasters, grid = read_byrd()
    radar = rasters["radar_bed"]
    secondary = rasters["bedmachine_bed"]
    samples = Samples.from_raster(radar, grid)
    beds = cosimulate(samples, fit_comodel(samples, grid, secondary), realizations=5)
    relief = maximum_filter(secondary, 5) - minimum_filter(secondary, 5)
    flat = np.isnan(radar) & (np.abs(secondary) < 500) & (relief < 200)
    pits = [np.sum(flat & (np.abs(bed - median_filter(bed, 5)) > 400)) for bed in beds]
    assert max(pits) <= 15
