"""Closed forms for the parts of an uncertainty that larger tests are too loose to miss."""

from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    Samples,
    Structure,
    Variogram,
    bin_samples,
    cokrige,
    fit_comodel,
    fit_model,
    krige,
)
from bedsim.core.analysis.scoring import signature
from bedsim.core.common.statistics import interval, standard_deviation
from bedsim.core.records.roughness import Roughness
from bedsim.core.records.scores import LAGS
from bedsim.core.records.variogram import FitRecord
from support import square

GRID = square(40, 10.0)
SAMPLES = Samples(*GRID.centres(np.array([0, 3, 45, 122, 87])), [1.0, 4, 2, 8, -3])


def exponential(sill, reach):
    return Variogram((Structure("exponential", sill, reach),))


def test_the_spread_is_unbiased_and_the_interval_holds_nine_in_ten_of_few_members():
    members = np.random.default_rng(0).standard_normal((20, 40_000))
    assert np.mean(standard_deviation(members[:3]) ** 2) == pytest.approx(1, abs=0.02)
    low, high = interval(members[1:])
    assert np.mean((low <= members[0]) & (members[0] <= high)) == pytest.approx(0.9, abs=0.006)


def test_a_plane_has_the_semivariance_of_its_slope():
    grid = square(200, 10.0)
    plane = 3.0 * np.indices(grid.shape).sum(axis=0)
    np.testing.assert_allclose(signature(plane, grid).semivariance, 4.5 * np.square(LAGS))


def test_averaging_soundings_in_a_cell_keeps_their_error():
    crowd = Samples(np.linspace(1, 9, 9), np.full(9, 5.0), np.arange(9.0), 2.0)
    assert bin_samples(crowd, GRID).error == pytest.approx([2.0])


def test_local_roughness_multiplies_krigings_deviation():
    model = fit_model(SAMPLES, exponential(9, 100))
    rough = replace(model, roughness=Roughness(GRID, np.full(GRID.shape, 1.7)))
    plain, wider = (krige(SAMPLES, GRID, each).std for each in (model, rough))
    np.testing.assert_allclose(wider, 1.7 * plain, atol=1e-4)


def test_kriging_under_alternatives_has_the_moments_of_their_mixture():
    pair = exponential(9, 15), exponential(9, 900)
    doubted = replace(
        pair[0], fit=FitRecord("plain", np.inf, alternatives=((1, 1, 1, 1), (1, 1, 60, 1)))
    )
    model = fit_model(SAMPLES, pair[0])
    a, b, both = (krige(SAMPLES, GRID, replace(model, variogram=v)) for v in (*pair, doubted))
    variance = (a.std**2 + b.std**2) / 2 + ((a.mean - b.mean) / 2) ** 2
    np.testing.assert_allclose(both.std**2, variance, rtol=1e-4, atol=1e-4)


def test_deep_in_a_gap_of_the_secondary_cokriging_knows_no_more_than_the_sill():
    raster = np.random.default_rng(0).standard_normal(GRID.shape)
    raster[10:, 10:] = np.nan
    unit = exponential(1, 20)
    given = {
        "correlation": 0.9,
        "secondary_variogram": unit,
        "residual_variogram": exponential(1.9, 20),
    }
    model = fit_comodel(SAMPLES, GRID, raster, exponential(10, 20), **given)
    assert cokrige(SAMPLES, model, method="simple").std[-1, -1] ** 2 == pytest.approx(10, rel=0.02)
