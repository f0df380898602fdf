import json
import logging
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    Covariates,
    DiskRaster,
    InputError,
    Samples,
    Search,
    Structure,
    Variogram,
    bin_samples,
    compare_methods,
    cosimulate,
    fit_comodel,
    fit_model,
    iter_kriging_tiles,
    iter_sgs_tiles,
    krige,
    read_variogram,
    sgs,
    write_variogram,
)
from bedsim.core.fitting.likelihood.design import Planner
from bedsim.core.records.variogram import FitRecord
from scipy.linalg import null_space
from scipy.stats import multivariate_normal, norm, t
from support import (
    along_lines,
    between,
    gaussian_field,
    read_image,
    scattered,
    semivariance,
    square,
)

SHORT = Variogram((Structure("exponential", 1, 15),), 0.1)
GRID = square(120)
FIELD, HILLS, NOISE = (
    gaussian_field(GRID, Variogram((Structure("matern", 1, 25, smoothness=1),)), seed)
    for seed in range(3)
)


def picked(raster, grid, count, seed=0):
    cells = np.random.default_rng(seed).permutation(grid.size)[:count]
    return Samples(*grid.centres(cells), raster.ravel()[cells])


def rms(values):
    return np.sqrt(np.nanmean(values**2))


def test_with_all_earlier_neighbours_the_steps_give_the_dense_restricted_likelihood():
    samples = replace(scattered(40), error=np.linspace(0, 0.3, 40))
    design = Planner(samples, np.full(40, np.nan)).sequence(40, 39)
    contrasts = null_space(np.ones((1, 40))).T
    ours = []
    dense = []
    for variogram in (SHORT, Variogram((Structure("matern", 3, 60, 30, 40),), 0.01)):
        weights, variance = design.solve(variogram, design.points(samples.error))
        ours.append(norm.logpdf(design.errors(weights, samples.values), 0, variance**0.5).sum())
        matrix = between(variogram, *[samples.x, samples.y] * 2) + np.diag(samples.error**2)
        dense.append(
            multivariate_normal.logpdf(
                contrasts @ samples.values, cov=contrasts @ matrix @ contrasts.T
            )
        )
    # Other contrasts change it by a constant.
    assert ours[0] - ours[1] == pytest.approx(dense[0] - dense[1], abs=1e-4)


@pytest.mark.parametrize(("order", "nugget", "minor"), [(0.5, 0, 30), (1.5, 0.05, 30), (1, 0, 12)])
@pytest.mark.slow
def test_smoothness_noise_and_anisotropy_are_recovered_from_lines(order, nugget, minor):
    grid = square(200)
    true = Variogram((Structure("matern", 1, 30, minor, 60, order),), nugget)
    surveys = (along_lines(gaussian_field(grid, true, seed), grid, 16) for seed in range(3))
    found = [fit_model(samples, normal_score=False).variogram for samples in surveys]
    lags = np.array([1.0, 2, 4, 8])
    for azimuth in (60, 150):
        typical = np.median([each.along(lags, azimuth) for each in found], axis=0)
        np.testing.assert_allclose(typical, true.along(lags, azimuth), rtol=0.2)


@pytest.mark.slow
def test_intervals_from_few_scattered_points_hold_ninety_percent():
    grid = square(40)
    held = []
    for seed in range(32):
        true = Variogram((Structure(("spherical", "matern")[seed % 2], 1, 8 + seed),), 0.02)
        field = gaussian_field(grid, true, seed)
        field = np.exp(0.7 * field) if seed % 3 == 0 else field
        samples = picked(field, grid, 30 + 2 * seed, seed)
        beds = np.sort(sgs(samples, grid, realizations=39, seed=seed, search=Search(16)), axis=0)
        held.append(np.mean(((beds[1] <= field) & (field <= beds[-2]))[beds[0] < beds[-1]]))
    assert np.mean(held) == pytest.approx(0.9, abs=0.025)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R's gstat is not installed")
@pytest.mark.parametrize(("trend", "terms"), [("none", ""), ("linear", " + x + y")])
@pytest.mark.slow
def test_covariates_equal_gstat_s_external_drift(tmp_path, trend, terms):
    grid = square(25)
    rasters = (HILLS[:25, :25] * 50, NOISE[:25, :25])
    samples = picked(FIELD[:25, :25] + 0.04 * rasters[0], grid, 90)
    for name, (x, y) in {
        "data": (samples.x, samples.y),
        "cells": grid.centres(grid.cells()),
    }.items():
        columns = x, y, *(grid.sample(r, x, y) for r in rasters), np.resize(samples.values, len(x))
        np.savetxt(tmp_path / name, np.transpose(columns), header="x y a b z", comments="")
    script = f"""library(gstat); d <- read.table("data", TRUE); g <- read.table("cells", TRUE)
        k <- krige(z ~ a + b{terms}, ~ x + y, d, g, vgm(1, "Exp", 5, 0.1))
        write.table(k[3:4], "out", row.names = FALSE, col.names = FALSE)"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True, capture_output=True)
    model = fit_model(
        samples, SHORT, trend=trend, covariates=Covariates(grid, rasters), shrink=False
    )
    found = krige(samples, grid, model, search=Search(90))
    ours = np.c_[found.mean.ravel(), found.std.ravel() ** 2]
    np.testing.assert_allclose(ours, np.loadtxt(tmp_path / "out"), atol=1e-6, rtol=0)


@pytest.mark.parametrize("count", [40, 1500])
@pytest.mark.slow
def test_a_covariate_helps_and_useless_or_repeated_ones_do_no_harm(count):
    truth = 0.4 * FIELD + HILLS
    surveys = [picked(truth, GRID, count, seed) for seed in range(1 + 200 // count)]

    def error(*rasters):
        errors = []
        for samples in surveys:
            model = fit_model(samples, covariates=Covariates(GRID, rasters) if rasters else None)
            errors.append(rms(krige(samples, GRID, model, search=Search(12)).mean - truth))
        return np.mean(errors), model.explained

    plain = error()
    useful = error(HILLS, NOISE)
    crowded = error(HILLS, HILLS, NOISE, NOISE.T, FIELD.T)
    assert useful[0] < 0.5 * plain[0]
    assert crowded[0] < 1.1 * error(HILLS)[0]
    assert error(NOISE, NOISE.T)[0] < 1.04 * plain[0]
    assert useful[1]["covariate 1"] > 0.5 > 0.05 > abs(useful[1]["covariate 2"])


def test_in_a_covariate_s_gap_the_spread_stays_fair(caplog):
    truth = 0.3 * FIELD + HILLS
    holed = HILLS.copy()
    holed[35:85, 35:85] = np.nan
    samples = along_lines(truth, GRID, 15)
    found = krige(samples, GRID, fit_model(samples, covariates=Covariates(GRID, (holed,))))
    scaled = np.where(found.std > 1e-3, (found.mean - truth) / found.std.clip(1e-3), np.nan)
    assert 0.7 < rms(scaled[np.isnan(holed)]) < 1.4
    assert 0.7 < rms(scaled[~np.isnan(holed)]) < 1.4
    assert "has no value in 17.4% of the grid" in caplog.text


def test_covariates_that_cannot_serve_get_a_message(caplog):
    samples = picked(FIELD, GRID, 10)
    with pytest.raises(InputError, match="'far' has no value at any measurement"):
        fit_model(samples, covariates=Covariates(GRID, (HILLS * np.nan,), ("far",)))
    with pytest.raises(InputError, match="12 covariates are too many for 10 measurements"):
        fit_model(samples, covariates=Covariates(GRID, tuple(np.roll(HILLS, k) for k in range(12))))
    level = fit_model(samples, covariates=Covariates(GRID, (0 * HILLS + 3,)))
    assert "is constant" in caplog.text
    assert level.variogram == fit_model(samples).variogram


def test_realizations_spread_as_kriging_says_with_all_the_doubts_of_the_fit():
    grid = square(9)
    hills = HILLS[:9, :9] + np.arange(9)
    samples = Samples.from_raster(np.where(np.arange(9) < 2, (FIELD[:9, :9] + hills), np.nan), grid)
    others = (1.0, 0.5, 0.5, 1.0), (3.0, 2.0, 1.0, 1.0)
    variogram = replace(
        SHORT, trend="linear", normal_score=False, fit=FitRecord("plain", 9, 0, others)
    )
    model = fit_model(samples, variogram, covariates=Covariates(grid, (hills,)))
    search = Search(81)
    beds = sgs(samples, grid, model, realizations=6000, search=search)
    found = krige(samples, grid, model, search=search)
    np.testing.assert_allclose(beds.std(axis=0), found.std, rtol=0.06, atol=1e-3)
    assert (np.abs(beds.mean(axis=0) - found.mean) < 0.06 * found.std + 1e-3).all()
    certain = krige(samples, grid, fit_model(samples, SHORT), search=search)
    assert found.std[:, -1].mean() > 1.5 * certain.std[:, -1].mean()


@pytest.mark.slow
def test_doubt_about_the_sill_gives_student_s_distribution():
    samples = Samples([0.5, 2.5], [0.5, 0.5], [0.0, 1.0])
    grid = replace(square(1), columns=3)
    variogram = replace(SHORT, normal_score=False, fit=FitRecord("plain", 4))
    draws = sgs(samples, grid, variogram, realizations=20_000)[:, 0, 1]
    std = krige(samples, grid, SHORT).std[0, 1]
    levels = [0.01, 0.25, 0.95]
    np.testing.assert_allclose(np.quantile(draws - 0.5, levels), std * t.ppf(levels, 4), rtol=0.07)


@pytest.mark.parametrize("method", ["sgs", "cosimulation"])
@pytest.mark.slow
def test_the_spread_follows_the_terrain(method):
    grid = square(200)
    size = np.geomspace(0.3, 3, 200)
    truth = size * gaussian_field(grid, replace(SHORT, nugget=0), 0)
    secondary = gaussian_field(grid, Variogram((Structure("gaussian", 1, 80),)), 1)
    samples = along_lines(truth + secondary, grid, 12)
    if method == "sgs":
        beds = sgs(samples, grid, realizations=4)
    else:
        beds = cosimulate(
            samples, fit_comodel(samples, grid, secondary, normal_score=False), realizations=4
        )
    for part in (np.s_[..., :50], np.s_[..., -50:]):
        assert (
            0.6
            < (semivariance(beds[part], rows=2) / semivariance(truth[part], rows=2)) ** 0.5
            < 1.5
        )


def test_even_terrain_keeps_one_roughness():
    assert fit_model(along_lines(FIELD, GRID, 10)).roughness is None


@pytest.mark.slow
def test_smooth_terrain_stays_smooth():
    dem = read_image("training_images/davos_utm30m.tif")[:1400]
    found = compare_methods(
        dem, square(1400, 30.0), zones=6, realizations=8, kriging=(), sampling=()
    )
    assert 0.7 < found.scores["SGS, 48 neighbours"].roughness_ratio < 1.4


def test_cell_means_count_where_their_points_lie():
    """On a plane, lines that pass a cell's centre by 0.4 would put the whole map 0.4 too high."""
    grid = square(60)
    along = np.arange(0.1, 60, 0.2)
    x, y = np.repeat(np.arange(2.9, 60, 6), len(along)), np.tile(along, 10)
    samples = bin_samples(Samples(x, y, x + 0.05 * np.sin(y)), grid)
    found = krige(samples, grid).mean
    np.testing.assert_allclose(grid.sample(found, samples.x, samples.y), samples.values)
    assert abs(np.mean(found[:, 5:55:6] - np.arange(5.5, 55, 6))) < 0.05


@pytest.mark.slow
def test_a_file_gives_what_the_fit_gave_and_is_of_a_new_version(tmp_path):
    covariates = Covariates(GRID, (HILLS,), ("hills",))
    for samples in (picked(FIELD + HILLS, GRID, 50), along_lines(FIELD + HILLS, GRID, 15)):
        model = fit_model(samples, covariates=covariates)
        write_variogram(model.variogram, tmp_path / "v.json")
        assert json.loads((tmp_path / "v.json").read_text())["version"] == 2
        again = fit_model(samples, read_variogram(tmp_path / "v.json"), covariates=covariates)
        np.testing.assert_array_equal(
            *(sgs(samples, GRID, m, search=Search(12)) for m in (model, again))
        )
    with pytest.raises(InputError, match="fitted with the covariates hills"):
        fit_model(samples, read_variogram(tmp_path / "v.json"))
    write_variogram(fit_model(samples, fit="least squares").variogram, tmp_path / "v.json")
    assert json.loads((tmp_path / "v.json").read_text())["version"] == 1


@pytest.mark.slow
def test_covariates_on_disk_serve_tiles(tmp_path):
    truth = 0.3 * FIELD + HILLS
    samples = along_lines(truth, GRID, 20)
    stored = DiskRaster.create(tmp_path / "h.raw", GRID.shape, float)
    stored[np.s_[0:120, 0:120]] = HILLS
    model = fit_model(samples, covariates=Covariates(GRID, (stored,)))
    whole = krige(samples, GRID, fit_model(samples, covariates=Covariates(GRID, (HILLS,))))
    for tile in iter_kriging_tiles(samples, GRID, model, side=50):
        np.testing.assert_allclose(
            tile.values, [whole.mean[tile.window], whole.std[tile.window]], atol=1e-5
        )
    beds = np.empty((48, *GRID.shape))
    for tile in iter_sgs_tiles(samples, GRID, model, realizations=48, side=50):
        beds[(slice(None), *tile.window)] = tile.values
    assert rms(beds.mean(axis=0) - whole.mean) < 0.3 * rms(whole.std)
    assert rms(beds.std(axis=0)) == pytest.approx(rms(whole.std), rel=0.1)


@pytest.mark.parametrize("tiles", [iter_kriging_tiles, iter_sgs_tiles])
@pytest.mark.slow
def test_tiles_begun_under_least_squares_are_finished_so(tmp_path, tiles, caplog):
    samples = along_lines(FIELD, GRID, 20)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(fit_model.__kwdefaults__, "fit", "least squares")
        expected = [tile.values for tile in tiles(samples, GRID, side=64)]
        next(tiles(samples, GRID, checkpoints=tmp_path, side=64))
    caplog.set_level(logging.INFO, "bedsim")
    found = [tile.values for tile in tiles(samples, GRID, checkpoints=tmp_path, side=64)]
    assert "Resuming" in caplog.text
    assert all(map(np.array_equal, found, expected))
