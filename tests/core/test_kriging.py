import shutil
import subprocess

import numpy as np
import pytest
from bedsim.core import InputError, Samples, Search, Structure, Variogram, fit_model, krige
from scipy.stats import norm
from support import dense_kriging, scattered, square

GRID = square(9, 11.0)
CENTRES = GRID.centres(GRID.cells())
EVERYTHING = Search(256)
MODELS = {
    "exponential": Variogram((Structure("exponential", 2.0, 60, 25, 30),), 0.1),
    "gaussian": Variogram((Structure("gaussian", 1.0, 40, 30, 100),), 0.02),
    "spherical": Variogram((Structure("spherical", 0.59, 45, 20, 160),), 0.05),
    "matern": Variogram((Structure("matern", 1.0, 50, smoothness=1.3),)),
    "rough matern": Variogram((Structure("matern", 1.0, 50, smoothness=0.2),)),
    "nested": Variogram(
        (Structure("spherical", 0.3, 15), Structure("exponential", 1, 90, 40, 70)), 0.1
    ),
    "nugget": Variogram((), 1.0),
}


@pytest.mark.parametrize("method", ["ordinary", "simple"])
@pytest.mark.parametrize("name", MODELS)
def test_equals_a_dense_solve(name, method):
    samples = scattered(70)
    found = krige(samples, GRID, MODELS[name], method=method, search=EVERYTHING)
    mean, covariance = dense_kriging(samples, *CENTRES, MODELS[name], method == "ordinary")
    np.testing.assert_allclose(found.mean.ravel(), mean, atol=1e-7, rtol=0)
    np.testing.assert_allclose(found.std.ravel() ** 2, np.diag(covariance), atol=1e-7, rtol=0)


GSTAT = {
    "exponential": 'vgm(2, "Exp", 60 / 3, 0.1, anis = c(30, 25 / 60))',
    "gaussian": 'vgm(1, "Gau", 40 / sqrt(3), 0.02, anis = c(100, 30 / 40))',
    "spherical": 'vgm(0.59, "Sph", 45, 0.05, anis = c(160, 20 / 45))',
    "matern": 'vgm(1, "Mat", 50 / uniroot(function(r) 2^-0.3 / gamma(1.3) * r^1.3 * besselK(r, 1.3)'
    " - exp(-3), c(1, 20), tol = 1e-12)$root, kappa = 1.3)",
}


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize(
    ("name", "method", "neighbours"),
    [
        ("exponential", "ordinary", 256),
        ("gaussian", "ordinary", 256),
        ("spherical", "simple", 256),
        ("matern", "ordinary", 12),
    ],
)
@pytest.mark.slow
def test_equals_gstat(name, method, neighbours, tmp_path):
    samples = scattered(120)
    np.savetxt(
        tmp_path / "data", np.c_[samples.x, samples.y, samples.values], header="x y z", comments=""
    )
    np.savetxt(tmp_path / "cells", np.transpose(CENTRES), header="x y", comments="")
    beta = "mean(d$z)" if method == "simple" else "NULL"
    script = f"""library(gstat); d <- read.table("data", TRUE); g <- read.table("cells", TRUE)
        k <- krige(z ~ 1, ~ x + y, d, g, {GSTAT[name]}, nmax = {neighbours}, beta = {beta})
        write.table(k[3:4], "out", row.names = FALSE, col.names = FALSE)"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True, capture_output=True)
    found = krige(samples, GRID, MODELS[name], method=method, search=Search(neighbours, None, 1))
    ours = np.c_[found.mean.ravel(), found.std.ravel() ** 2]
    np.testing.assert_allclose(ours, np.loadtxt(tmp_path / "out"), atol=1e-6, rtol=0)


def test_a_datum_is_honoured_under_a_nugget():
    samples = scattered(30) + Samples(CENTRES[0][:1], CENTRES[1][:1], [9.0])
    found = krige(samples, GRID, MODELS["exponential"])
    assert found.mean[0, 0] == pytest.approx(9.0, abs=1e-9)
    assert found.std[0, 0] < 1e-6


def test_normal_scores_give_the_lognormal_mean_and_std():
    logs = scattered(20000, seed=1)
    logs = Samples(logs.x, logs.y, norm.ppf((np.arange(len(logs)) + 0.5) / len(logs), 0, 0.5))
    skewed = Samples(logs.x, logs.y, np.exp(logs.values))
    variogram = Variogram((Structure("exponential", 0.5, 5),), 0.5)
    found = krige(skewed, GRID, fit_model(skewed, variogram, normal_score=True), method="simple")
    exact = krige(logs, GRID, variogram.scaled(0.25), method="simple")
    mean = np.exp(exact.mean + exact.std**2 / 2)
    np.testing.assert_allclose(found.mean, mean, rtol=0.02)
    np.testing.assert_allclose(found.std, mean * np.sqrt(np.expm1(exact.std**2)), rtol=0.04)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_values_does_not_matter(scale):
    samples = scattered(80)
    scaled = krige(Samples(samples.x, samples.y, samples.values * scale), GRID)
    np.testing.assert_allclose(scaled.mean / scale, krige(samples, GRID).mean, atol=1e-3)


def test_duplicates_are_averaged(caplog):
    caplog.set_level("INFO")
    samples = scattered(30)
    higher = Samples(samples.x, samples.y, samples.values + 2)
    found = krige(samples + higher, GRID, MODELS["matern"])
    np.testing.assert_allclose(found.mean, krige(samples, GRID, MODELS["matern"]).mean + 1)
    assert "30 points repeat a position" in caplog.text


@pytest.mark.parametrize("method", ["ordinary", "simple"])
def test_a_cell_out_of_reach_gets_the_mean_and_sill(method, caplog):
    samples = scattered(10, side=20)
    found = krige(samples, GRID, MODELS["exponential"], method=method, search=Search(radius=15))
    assert found.mean[0, -1] == pytest.approx(samples.values.mean())
    assert found.std[0, -1] == pytest.approx(2.1**0.5)
    assert "no neighbour within the search radius" in caplog.text


def test_a_constant_field():
    samples = scattered(30)
    constant = Samples(samples.x, samples.y, np.full(30, 4.2))
    np.testing.assert_allclose(krige(constant, GRID, MODELS["spherical"]).mean, 4.2)
    with pytest.raises(InputError, match="constant"):
        krige(constant, GRID)


def test_three_points():
    found = krige(scattered(3), GRID, MODELS["spherical"])
    mean, _ = dense_kriging(scattered(3), *CENTRES, MODELS["spherical"], True)
    np.testing.assert_allclose(found.mean.ravel(), mean, atol=1e-7)
    with pytest.raises(InputError, match=r"too few.*Define variogram"):
        krige(scattered(3), GRID)


def test_a_gaussian_model_without_nugget_recovers_a_smooth_field(caplog):
    samples = scattered(3000)
    smooth = Samples(samples.x, samples.y, np.sin(samples.x / 20) * np.cos(samples.y / 25))
    found = krige(smooth, GRID, Variogram((Structure("gaussian", 1, 80),)))
    truth = np.sin(CENTRES[0] / 20) * np.cos(CENTRES[1] / 25)
    np.testing.assert_allclose(found.mean.ravel(), truth, atol=1e-3)
    assert "nearly singular" in caplog.text


def test_a_gaussian_model_without_nugget_stays_tame_on_rough_data():
    samples = scattered(3000)
    found = krige(samples, square(30, 4.0), Variogram((Structure("gaussian", 1, 80),)))
    assert np.abs(found.mean).max() < 2 * np.abs(samples.values).max()
