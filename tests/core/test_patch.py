"""An area of an existing ensemble, simulated anew."""

from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    Grid,
    InputError,
    Samples,
    Search,
    Site,
    Structure,
    Variogram,
    cosimulate,
    example_glacier,
    fit_comodel,
    glacier_bed,
    mountain_glacier,
    sgs,
)

GRID = Grid(0.0, 60.0, 1.0, 1.0, 60, 60)
MODEL = Variogram((Structure("exponential", 4.0, 25.0),))


def square(shape, rows, columns):
    inside = np.zeros(shape, bool)
    inside[rows, columns] = True
    return inside


def semivariances(beds, inside):
    """Between neighbours in a row: within the area, and across its border."""
    squares = np.diff(beds, axis=2) ** 2 / 2
    within = inside[:, 1:] & inside[:, :-1]
    across = inside[:, 1:] != inside[:, :-1]
    return squares[:, within].mean(), squares[:, across].mean()


def test_a_patch_has_the_mean_and_spread_of_a_dense_solve():
    grid = Grid(0.0, 12.0, 1.0, 1.0, 12, 12)
    rng = np.random.default_rng(0)
    x, y = grid.centres(grid.cells())
    covariance = 4 * np.exp(-3 * np.hypot(x - x[:, None], y - y[:, None]) / 25)
    bed = np.linalg.cholesky(covariance) @ rng.normal(size=144)
    inside = square(grid.shape, slice(3, 9), slice(4, 9))
    bed[65] = 0  # The measurement, and so the model's mean
    free = inside.ravel() & (grid.cells() != 65)
    weights = np.linalg.solve(covariance[~free][:, ~free], covariance[~free][:, free])
    variance = 4 - np.sum(weights * covariance[~free][:, free], axis=0)
    old = np.tile(np.where(inside, 99, bed.reshape(12, 12)), (4000, 1, 1))
    options = {"mask": inside, "around": old, "search": Search(144), "method": "simple"}
    new = sgs(Samples(x[[65]], y[[65]], [0.0]), grid, MODEL, realizations=4000, **options)
    drawn = new.reshape(4000, -1)[:, free]
    np.testing.assert_allclose(drawn.mean(axis=0), bed[~free] @ weights, atol=0.06)
    np.testing.assert_allclose(drawn.var(axis=0), variance, rtol=0.1)


@pytest.mark.parametrize("method", ["sgs", "MM1", "MM2"])
def test_each_realization_joins_its_own_surroundings(method):
    rng = np.random.default_rng(1)
    inside = square(GRID.shape, slice(15, 45), slice(20, 40))
    truth, other = sgs(
        Samples([-500.0], [0.0], [0.0]), GRID, MODEL, realizations=2, method="simple"
    )
    first = Samples.from_raster(np.where(rng.random(GRID.shape) < 0.02, truth, np.nan), GRID)
    line = square(GRID.shape, 30, slice(22, 38))
    both = first + Samples.from_raster(np.where(line, truth, np.nan), GRID)

    def simulate(samples, **options):
        if method == "sgs":
            return sgs(samples, GRID, MODEL, realizations=60, path_every=25, **options)
        model = fit_comodel(first, GRID, truth + other, MODEL, markov=method, from_data=False)
        return cosimulate(samples, model, realizations=60, **options)

    old = simulate(first)
    new = simulate(both, around=old, mask=inside, seed=1)
    np.testing.assert_array_equal(new[:, ~inside], old[:, ~inside])
    np.testing.assert_allclose(new[:, line], np.tile(truth[line], (60, 1)), atol=1e-5)
    within, across = semivariances(new, inside)
    assert across == pytest.approx(within, rel=0.15)
    assert semivariances(np.where(inside, new[::-1], old), inside)[1] > 1.5 * within


def test_an_ensemble_of_another_size_is_refused():
    with pytest.raises(InputError, match="as many as it has"):
        sgs(
            Samples([1.0], [1.0], [0.0]), GRID, MODEL, around=np.zeros((3, 60, 60)), mask=np.eye(60)
        )


@pytest.mark.parametrize("kind", ["glacier", "sheet"])
@pytest.mark.slow
def test_a_glacier_s_patch_joins_and_meets_the_new_radar(kind):
    if kind == "glacier":
        g = mountain_glacier()
        site = Site(g.grid, g.surface, g.ice)
        radar = g.radar
    else:
        g = example_glacier()
        site = Site(g.grid, g.surface)
        radar = replace(
            g.radar, values=g.grid.sample(g.surface, g.radar.x, g.radar.y) - g.radar.values
        )
    thickness = g.surface - g.bed
    options = {"realizations": 40, "holds": "thickness", "check": False}
    row, column = np.unravel_index(thickness.argmax(), g.grid.shape)
    inside = square(
        g.grid.shape, slice(row - 12, row + 12), slice(max(column - 12, 0), column + 12)
    )
    radar = radar[g.grid.sample(inside, radar.x, radar.y) != 1]
    old = np.array(list(glacier_bed(radar, site, **options).beds()))
    line = inside & site.ice & square(g.grid.shape, row, slice(column - 8, column + 8))
    radar += Samples.from_raster(np.where(line, thickness, np.nan), g.grid)
    new = np.array(
        list(glacier_bed(radar, site, around=old, mask=inside, seed=5, **options).beds())
    )
    np.testing.assert_allclose(new[:, ~inside], old[:, ~inside], atol=1e-3)
    assert np.abs(new - g.bed)[:, line].mean() < 0.25 * np.abs(old - g.bed)[:, line].mean()
    within, across = semivariances(new - new.mean(axis=0), inside)
    before = semivariances(old - old.mean(axis=0), inside)
    assert across / within == pytest.approx(before[1] / before[0], rel=0.3)


@pytest.mark.parametrize("times", [1, 2])
def test_a_patch_with_the_ensemble_s_own_seed_keeps_the_variance(times):
    """600 realizations know a standard deviation to 3%. Reused numbers raise it by over 15%."""
    grid = Grid(0.0, 30.0, 1.0, 1.0, 30, 30)
    samples = Samples([-500.0], [0.0], [0.0])
    inside = square(grid.shape, slice(10, 30), slice(30))
    options = {"method": "simple", "seed": 4}
    inside[:, -3:] = False
    old = new = sgs(samples, grid, MODEL, realizations=600, **options)
    for _ in range(times):
        before = new
        new = sgs(samples, grid, MODEL, realizations=600, around=new, mask=inside, **options)
    assert (new != before)[:, inside].mean() > 0.99
    ratio = new[:, inside].mean(axis=1).std() / old[:, inside].mean(axis=1).std()
    assert ratio == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(("row", "warns"), [(30, False), (16, True), (13, True)])
def test_new_radar_at_the_border_is_warned_of(row, warns, caplog):
    inside = square(GRID.shape, slice(15, 45), slice(10, 50))
    first = Samples.from_raster(np.where(square(GRID.shape, slice(60), 11), 0.0, np.nan), GRID)
    line = Samples.from_raster(np.where(square(GRID.shape, row, slice(25, 35)), 2.0, np.nan), GRID)
    old = sgs(first, GRID, MODEL, realizations=40)
    sgs(first + line, GRID, MODEL, realizations=40, around=old, mask=inside)
    assert ("10 cells of new radar" in caplog.text) == warns
