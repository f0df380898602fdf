"""The fine-scale chain against dense solutions, on a grid far larger than a block."""

from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import IceFlow, Samples, Structure, Variogram, fine_chains, pose_problem
from bedsim.core.records.variogram import MODELS
from support import along_lines, dense_kriging, gaussian_field, square

GRID = square(32, 1000.0)
EVERYWHERE = np.ones(GRID.shape, bool)
CHAINS = 20
ZEROS = np.zeros(GRID.shape)
RADAR = Samples(
    *GRID.centre(np.array([3, 9, 20, 28]), np.array([25, 6, 17, 4])), [50, -50, 20, -20]
)


def draws(mean, covariance, seed):
    """By the symmetric root, which is the same whatever signs the eigenvectors get."""
    values, vectors = np.linalg.eigh(covariance)
    noise = np.random.default_rng(seed).standard_normal((CHAINS, GRID.size))
    return (mean + noise @ vectors * np.sqrt(values.clip(0)) @ vectors.T).reshape(-1, *GRID.shape)


def steps(beds, lag):
    return np.mean((beds[:, :, lag:] - beds[:, :, :-lag]) ** 2)


def variogram_of(model, nugget):
    structure = Structure(model, 1e4 * (1 - nugget), 6000 if model == "gaussian" else 12_000)
    return Variogram((structure,), 1e4 * nugget)


@pytest.mark.parametrize("nugget", [0.001, 0.3])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_with_a_flat_likelihood_it_keeps_its_prior(model, nugget):
    variogram = variogram_of(model, nugget)
    problem = pose_problem(IceFlow(GRID, ZEROS + 9000, ZEROS + 50, ZEROS), RADAR, EVERYWHERE)
    mean, covariance = dense_kriging(RADAR, *GRID.centres(GRID.cells()), variogram, False)
    starts = draws(mean, covariance, 0)
    beds = fine_chains(
        problem, 1e9, realizations=CHAINS, iterations=10_000, starts=starts, variogram=variogram
    ).beds
    assert np.mean((beds - starts) ** 2) > 0.5 * np.diag(covariance).mean(), "they must move"
    variance = np.mean((beds.reshape(CHAINS, -1) - mean) ** 2)
    assert variance == pytest.approx(np.diag(covariance).mean(), rel=0.2)
    assert steps(beds, 1) == pytest.approx(steps(starts, 1), rel=0.12)
    assert steps(beds, 4) == pytest.approx(steps(starts, 4), rel=0.15)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_in_slow_ice_it_finds_the_dense_posterior_from_the_prior(model):
    variogram = variogram_of(model, 0.1)
    sigma = 1.5
    mean, covariance = dense_kriging(RADAR, *GRID.centres(GRID.cells()), variogram, False)
    flow = IceFlow(GRID, ZEROS + 9000, ZEROS + 30, ZEROS + 10)
    noise = np.random.default_rng(2).normal(0, sigma, GRID.shape)
    flow = replace(flow, balance=flow.residual(draws(mean, covariance, 1)[0]) + noise)
    _, matrix, constant = flow.linear_form(EVERYWHERE)
    seen = matrix @ covariance
    gain = np.linalg.solve(matrix @ seen.T + sigma**2 * np.eye(GRID.size), seen).T
    exact = mean - gain @ (matrix @ mean + constant)
    variance = np.diag(covariance - gain @ seen)
    assert np.mean((exact - mean) ** 2) > variance.mean() / 2, "the flow must matter"
    beds = fine_chains(
        pose_problem(flow, RADAR, EVERYWHERE),
        sigma,
        realizations=CHAINS,
        iterations=30_000,
        starts=draws(mean, covariance, 3),
        variogram=variogram,
    ).beds.reshape(CHAINS, -1)
    assert np.mean((beds.mean(axis=0) - exact) ** 2) < 2 * variance.mean() / CHAINS
    assert beds.var(axis=0, ddof=1).mean() == pytest.approx(variance.mean(), rel=0.2)


@pytest.mark.parametrize("automatic", [False, True])
@pytest.mark.slow
def test_the_default_prior_has_the_radars_roughness(automatic):
    grid = square(60, 1000.0)
    bed = gaussian_field(grid, Variogram((Structure("exponential", 1e4, 9000),)), 0)
    flow = IceFlow(grid, 0 * bed + 9000, 0 * bed + 50, 0 * bed)
    problem = pose_problem(flow, along_lines(bed, grid, 10), bed < 9000)
    beds = fine_chains(
        problem, 1e9, realizations=2, iterations=10_000, starts=bed[None], automatic=automatic
    ).beds
    assert steps(beds, 1) == pytest.approx(steps(bed[None], 1), rel=0.25)
