"""The nugget of co-kriging and co-simulation that grows with the secondary's slope."""

from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    Samples,
    Search,
    Structure,
    Variogram,
    cokrige,
    cosimulate,
    fit_comodel,
    iter_sgs_tiles,
)
from bedsim.core.records.comodel import Scatter
from bedsim.core.secondary.scatter import estimate_scatter
from support import along_lines, between, gaussian_field, square

SMOOTH = Variogram((Structure("matern", 1, 30, smoothness=2.5),))
RESIDUAL = Variogram((Structure("exponential", 1, 12),))


def trough(cells):
    """A grid, a trough with steep walls, and radar whose scatter is 0.8 of the step on them."""
    grid = square(cells)
    row, column = np.indices(grid.shape)
    secondary = -30 * np.exp(-(((column - cells / 2 - row / 8) / (cells / 10)) ** 2))
    slope = np.hypot(*np.gradient(secondary))
    noise = np.random.default_rng(0).standard_normal(grid.shape)
    bed = secondary + 0.5 * gaussian_field(grid, SMOOTH, 1) + 0.8 * slope * noise
    return grid, secondary, along_lines(bed, grid, 7)


def given_model(grid, secondary, samples):
    variograms = {"secondary_variogram": SMOOTH, "residual_variogram": RESIDUAL}
    model = fit_comodel(samples, grid, secondary, from_data=False, **variograms)
    return replace(model, scatter=Scatter(0.8, steepest=np.inf))


def test_the_displacement_is_recovered():
    grid, secondary, samples = trough(100)
    model = fit_comodel(samples, grid, secondary, from_data=True)
    assert model.scatter.displacement == pytest.approx(0.8, rel=0.12)


def test_given_errors_take_the_place_of_the_scatter():
    grid, secondary, samples = trough(60)
    samples = replace(samples, error=np.full(len(samples), 0.1))
    assert fit_comodel(samples, grid, secondary, from_data=True).scatter is None


@pytest.mark.parametrize("case", ["far apart", "a plane", "smoother on slopes"])
def test_no_scatter_is_found_without_evidence(case):
    rng = np.random.default_rng(0)
    x = np.arange(1000.0) * (2 if case == "far apart" else 1)
    slope = np.ones(1000) if case == "a plane" else x / 1000
    std = 2 - slope if case == "smoother on slopes" else slope
    assert estimate_scatter(Samples(x, 0 * x, rng.normal(0, std)), slope, 1.0) is None


def test_cokriging_with_scatter_equals_a_dense_solve():
    grid, secondary, samples = trough(12)
    model = given_model(grid, secondary, samples)
    transform = model.primary.transform
    explained = model.slope * model.secondary
    x, y = grid.centres(grid.cells())
    nugget = (0.8 * np.hypot(*np.gradient(explained))).ravel() ** 2
    covariance = between(model.residual_variogram, x, y, x, y) + np.diag(nugget)
    at = grid.cell_of(samples.x, samples.y)
    weights = np.linalg.solve(covariance[np.ix_(at, at)], covariance[at])
    residuals = transform.forward(samples).values - explained.take(at)
    mean = explained.ravel() + residuals @ weights
    variance = np.diag(covariance) - np.sum(weights * covariance[at], axis=0)
    estimate = cokrige(samples, model, method="simple", search=Search(len(at), None, 1))
    assert estimate.mean.ravel() == pytest.approx(transform.back(mean), abs=1e-3)
    assert estimate.std.ravel() == pytest.approx(
        transform.slope * variance.clip(0) ** 0.5, abs=1e-3
    )


@pytest.mark.parametrize("in_tiles", [False, True])
def test_beds_pass_through_the_radar_and_vary_as_cokriging_says(in_tiles, tmp_path):
    grid, secondary, samples = trough(60)
    model = given_model(grid, secondary, samples)
    if in_tiles:
        beds = np.empty((200, *grid.shape))
        options = {"realizations": 200, "seed": 0, "side": 32, "checkpoints": tmp_path}
        for tile in iter_sgs_tiles(samples, grid, model, **options):
            beds[(slice(tile.first, tile.first + len(tile.values)), *tile.window)] = tile.values
    else:
        beds = cosimulate(samples, model, realizations=200)
    row, column = grid.locate(samples.x, samples.y)
    assert beds[:, row, column] == pytest.approx(np.tile(samples.values, (200, 1)), abs=1e-4)
    std = cokrige(samples, model).std
    is_steep = np.hypot(*np.gradient(secondary)) > 3
    for part in is_steep, ~is_steep:
        assert beds.std(axis=0)[part].mean() == pytest.approx(std[part].mean(), rel=0.05)
