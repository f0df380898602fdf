from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from bedsim.core import (
    Directions,
    DiskRaster,
    Grid,
    Samples,
    Search,
    Structure,
    Variogram,
    Zones,
    cosimulate,
    fit_comodel,
    fit_model,
    iter_kriging_tiles,
    iter_sgs_tiles,
    krige,
    on_progress,
)
from bedsim.core.tiles import patch
from support import along_lines, dense_kriging, gaussian_field, semivariance, square

GRID = Grid(0.0, 150.0, 1.0, 1.0, 150, 170)
SIDE = 48
ROUGH = Variogram((Structure("exponential", 1, 60),))
SMOOTH = Variogram((Structure("matern", 1, 70, 30, 30, 1.5),))
SEARCH = Search(32)
LINES = along_lines(gaussian_field(GRID, ROUGH, 1), GRID, 41)


def joined(tiles, grid=GRID):
    tiles = list(tiles)
    whole = np.full((max(t.first + len(t.values) for t in tiles), *grid.shape), -1e9, np.float32)
    for tile in tiles:
        place = (slice(tile.first, tile.first + len(tile.values)), *tile.window)
        assert (whole[place] == -1e9).all()
        whole[place] = tile.values
    assert (whole != -1e9).all()
    return whole


def tiled(samples=LINES, model=ROUGH, grid=GRID, **options):
    return joined(
        iter_sgs_tiles(samples, grid, model, side=SIDE, **{"search": SEARCH, **options}), grid
    )


def on_disk(path, values):
    raster = DiskRaster.create(path, values.shape, values.dtype)
    for window in Grid(0, 0, 1, 1, *values.shape).blocks(37):
        raster[window] = values[window]
    return raster


def test_a_raster_on_disk_reads_like_an_array(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.random((300, 90))
    raster = on_disk(tmp_path / "raster", values)
    for _ in range(30):
        window = tuple(slice(a, a + n, k) for a, n, k in rng.integers(1, [80, 200, 5], (2, 3)))
        np.testing.assert_array_equal(raster[window], values[window])
    cells = rng.integers(-1, values.size, 500)
    np.testing.assert_array_equal(raster.take(cells), values.take(cells))


def test_tiled_kriging_equals_kriging(tmp_path):
    row, column = np.indices(GRID.shape)
    zones = Zones(GRID, (column > 90).astype(int), (ROUGH, SMOOTH))
    model = fit_model(LINES, zones=zones, directions=Directions(GRID, 1.0 * row, 2))
    mask = row + column > 110
    whole = krige(LINES, GRID, model, search=SEARCH, mask=mask)
    options = {"search": SEARCH, "mask": on_disk(tmp_path / "mask", mask), "side": SIDE}
    found = joined(iter_kriging_tiles(LINES, GRID, model, **options))
    np.testing.assert_allclose(found, [whole.mean, whole.std], atol=1e-5)


@pytest.mark.parametrize("variogram", [ROUGH, SMOOTH])
@pytest.mark.slow
def test_variograms_across_tile_borders_equal_those_within(variogram):
    grid = square(6 * SIDE)
    far = Samples([-1e4], [0], [0])
    beds = tiled(far, variogram, grid, realizations=48, path_every=16, method="simple")
    for lag in (1, 2, 5, 12):
        for rasters, (dx, dy) in ((beds, (lag, 0)), (beds.transpose(0, 2, 1), (0, -lag))):
            gamma = ((rasters[:, :, lag:] - rasters[:, :, :-lag]) ** 2).mean(axis=(0, 1)) / 2
            crosses = np.arange(len(gamma)) % SIDE + lag >= SIDE
            assert gamma[crosses].mean() == pytest.approx(gamma[~crosses].mean(), rel=0.05)
            assert gamma.mean() == pytest.approx(variogram.semivariance(dx, dy), rel=0.06)
    # A seam may be a kink, and no step.
    bends = (np.diff(beds, 2) ** 2).mean(axis=(0, 1))
    assert bends[SIDE - 1 :: SIDE].mean() == pytest.approx(bends.mean(), rel=0.06)


@pytest.mark.slow
def test_the_ensemble_has_the_moments_of_a_dense_solve():
    samples = LINES[np.arange(0, len(LINES), 23)]
    beds = tiled(samples, realizations=256, method="simple")
    cells = np.arange(0, GRID.size, 31)
    mean, covariance = dense_kriging(samples, *GRID.centres(cells), ROUGH, False)
    drawn = beds.reshape(256, -1)[:, cells]
    assert np.sqrt(np.mean((drawn.mean(axis=0) - mean) ** 2)) < 0.07
    assert drawn.var(axis=0).mean() == pytest.approx(np.diag(covariance).mean(), rel=0.04)
    assert (
        np.abs(beds.reshape(256, -1)[:, GRID.cell_of(samples.x, samples.y)] - samples.values).max()
        < 1e-6
    )


def test_zones_bounds_and_mask_hold(tmp_path):
    row, column = np.indices(GRID.shape)
    zones = Zones(GRID, (column > 100).astype(int), (ROUGH, ROUGH.scaled(0.04)))
    upper = np.where(row < 60, 0.3, np.nan)
    mask = (row - 70) ** 2 + (column - 90) ** 2 < 80**2
    samples = replace(LINES, values=0.2 * LINES.values)
    options = {"realizations": 80, "mask": mask, "upper": on_disk(tmp_path / "upper", upper)}
    beds = tiled(samples, fit_model(samples, zones=zones), **options)
    assert (np.isfinite(beds) == mask).all()
    assert np.nanmax(beds[:, :60]) <= 0.3 < np.nanmax(beds)
    left, right = (semivariance(beds[:, 70:, part], 1) for part in (slice(80), slice(120, None)))
    assert left / right == pytest.approx(25, rel=0.15)


@pytest.mark.parametrize("shape", [(1, 200), (3, 5), (49, 1), (97, 50)])
def test_any_shape_is_filled(shape):
    grid = Grid(0.0, 150.0, 1.0, 2.0, *shape)
    beds = tiled(replace(LINES, error=np.full(len(LINES), 0.1)), grid=grid, realizations=2)
    assert np.isfinite(beds).all()
    assert (beds[0] != beds[1]).all()


@pytest.mark.parametrize(("markov", "gaps"), [("MM1", True), ("MM2", False), ("MM2", True)])
@pytest.mark.slow
def test_tiled_cosimulation_has_the_law_of_cosimulation(markov, gaps, tmp_path):
    secondary = gaussian_field(GRID, SMOOTH, 2)
    samples = along_lines(0.8 * secondary + 0.6 * gaussian_field(GRID, ROUGH, 3), GRID, 41)
    secondary[30:110, 35:70] = np.nan if gaps else secondary[30:110, 35:70]
    settings = {"markov": markov, "secondary_variogram": SMOOTH, "normal_score": False}
    options = {"realizations": 384, "search": SEARCH, "upper": np.full(GRID.shape, 2.5)}
    in_memory = fit_comodel(samples, GRID, secondary, **settings)
    whole = cosimulate(samples, in_memory, **options, path_every=24)
    model = fit_comodel(samples, GRID, on_disk(tmp_path / "secondary", secondary), **settings)
    beds = tiled(samples, model, **options, path_every=64)
    for part in (np.s_[:], np.s_[:, 30:110, 35:70], np.s_[:, 25:115, 30:40]):
        spread = whole[part].std(axis=0).mean()
        # Each path leaves a trace in the mean. Two seeds in memory lie about 0.1 spreads apart.
        assert np.sqrt(np.mean((beds - whole)[part].mean(axis=0) ** 2)) < 0.22 * spread
        assert beds[part].std(axis=0).mean() == pytest.approx(spread, rel=0.06)
        assert semivariance(beds[part], 0, 1) == pytest.approx(
            semivariance(whole[part], 0, 1), rel=0.05
        )
    assert beds.max() <= 2.5


@pytest.mark.usefixtures("several_threads")
def test_a_result_depends_neither_on_threads_nor_on_later_realizations(monkeypatch):
    beds = tiled(realizations=20, at_once=2)
    shares = []
    monkeypatch.setenv("BEDSIM_THREADS", "1")
    with on_progress(shares.append):
        np.testing.assert_array_equal(tiled(realizations=3), beds[:3])
    assert shares[-1] == 1
    assert len(set(shares)) > 15
    assert np.diff(shares).min() > -0.02


def test_a_broken_run_resumes_to_the_same_result(tmp_path, monkeypatch):
    options = {"side": SIDE, "search": SEARCH, "seed": None, "checkpoints": tmp_path}
    broken = iter_sgs_tiles(LINES, GRID, ROUGH, **options)
    (seed,) = {tile.seed for tile in islice(broken, 10)}
    broken.close()
    done = []
    simulate = patch._simulate
    monkeypatch.setattr(patch, "_simulate", lambda each: done.append(1) or simulate(each))
    resumed = joined(iter_sgs_tiles(LINES, GRID, ROUGH, **options))
    assert len(done) == 16 - 10
    np.testing.assert_array_equal(resumed, tiled(seed=seed))
    other = iter_sgs_tiles(LINES, GRID, SMOOTH, **options)
    assert next(other).seed != seed
