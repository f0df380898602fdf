"""Flotation, sea level, the bed under shelf and sea, and the edges of the map."""

from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    Covariates,
    Grid,
    IceFlow,
    Samples,
    Sea,
    Site,
    fit_model,
    glacier_bed,
    krige,
    pose_problem,
)
from bedsim.core.hydrology.sea_level import find_sea
from bedsim.core.records.glacier import CALVING, UNMAPPED
from bedsim.core.records.sea import GROUNDED, ROCK
from scipy.ndimage import gaussian_filter

GRID = Grid(0.0, 0.0, 250.0, 250.0, 40, 90)
ROW, COLUMN = np.indices(GRID.shape)
RELIEF = gaussian_filter(np.random.default_rng(0).normal(size=GRID.shape), 2)
BED = -150 - 550 * np.exp(-(((ROW - 20) / 8) ** 2)) + 20 * RELIEF / RELIEF.std()
SURFACE = np.select(
    [COLUMN < 40, COLUMN < 70], [80 + 100 * abs(40 - COLUMN) ** 0.5, 120.0 - COLUMN]
)
THICKNESS = np.minimum(SURFACE - BED, SURFACE * 1028 / (1028 - 917))
AFLOAT = THICKNESS < SURFACE - BED
RADAR = Samples.from_raster(
    np.where(((COLUMN % 8 == 3) | (ROW == 20)) & (COLUMN < 70), THICKNESS, np.nan), GRID
)


def outlet(site=None, radar=RADAR, **more):
    site = replace(site or Site(GRID, SURFACE), **more)
    return glacier_bed(radar, site, holds="thickness", realizations=32, check=False)


def tidewater(sea=0.0):
    """A valley glacier that ends at column 60, with the `sea` beyond it."""
    grid = replace(GRID, cell_width=50.0, cell_height=50.0)
    land = 40 + 8.0 * (60 - COLUMN) + 15 * (abs(ROW - 20) - 12).clip(0)
    ice = (abs(ROW - 20) < 12) & (COLUMN > 4) & (COLUMN < 60)
    picks = np.where(ice & (COLUMN % 15 == 10), 150 * (1 - ((ROW - 20) / 11.5) ** 2), np.nan)
    return Site(grid, np.where(COLUMN < 60, land, sea), ice), Samples.from_raster(picks, grid)


@pytest.mark.parametrize("firn", [0, 15])
def test_floating_ice_displaces_its_own_weight(firn):
    sea = Sea(-30.0, firn)
    surface = np.array([20.0, 150.0])
    thickness = sea.thickness(surface, np.full(2, -5000.0))
    np.testing.assert_allclose(917 * (thickness - firn), 1028 * (thickness - (surface + 30)))
    np.testing.assert_allclose(sea.above_flotation(surface + 10, surface - thickness), 10)


def test_a_shelf_floats_the_sea_has_no_ice_and_the_bed_goes_on_under_both():
    found = outlet()
    beds = np.array(list(found.beds()))
    assert found.volumes.mean() == pytest.approx(THICKNESS.sum() * 250**2, rel=0.02)
    assert found.marine.floating.mean() == pytest.approx(THICKNESS[AFLOAT].sum() * 250**2, rel=0.15)
    assert not found.mean[:, 70:].any()
    assert found.areas.sum() == 40 * 70 * 250**2
    low, high = np.quantile(beds, [0.05, 0.95], axis=0)
    assert np.mean(((low <= BED) & (high >= BED))[AFLOAT]) > 0.8
    assert beds[:, 20, 67].max() <= (SURFACE - THICKNESS)[20, 67] + 0.01
    assert beds[:, :, 89].std(axis=0).mean() > 1.3 * beds[:, :, 70].std(axis=0).mean()


def test_a_shelf_is_found_by_its_radar_where_the_dem_has_no_water():
    part = np.s_[:, :70]
    found = outlet(Site(GRID.part(*part), SURFACE[part]))
    assert found.marine.sea.level == 0
    assert found.marine.floating.min() > 0


def test_soundings_are_met_and_a_mask_is_obeyed():
    soundings = Samples.from_raster(np.where(COLUMN == 80, BED, np.nan), GRID)
    classes = np.select([ROW < 2, COLUMN < 50], [ROCK * (COLUMN < 70), GROUNDED])
    found = outlet(bathymetry=soundings, classes=classes)
    beds = np.array(list(found.beds()))
    np.testing.assert_allclose(beds[0][:, 80], BED[:, 80], atol=0.01)
    assert not Sea(0.0).is_afloat(SURFACE, beds)[:, :, :50].any()
    assert found.mean[:2].max() < 0.01


def test_nodata_at_the_rim_is_no_ice_and_a_void_within_is():
    holed = np.where((ROW < 10) | ((abs(ROW - 30) < 2) & (abs(COLUMN - 16) < 2)), np.nan, SURFACE)
    found = outlet(Site(GRID, holed))
    assert found.volumes.mean() == pytest.approx(THICKNESS[10:].sum() * 250**2, rel=0.02)
    assert np.isnan(found.mean[:10]).all()
    assert found.mean[30, 16] > 300


def test_a_front_gives_one_volume_however_the_sea_is_shown(caplog):
    site, radar = tidewater()
    noise = np.random.default_rng(0).normal(size=GRID.shape)
    expected = outlet(site, radar)
    for other in (
        *(tidewater(sea)[0] for sea in (np.nan, 0.5 * noise, 4 * noise)),
        replace(site, surface=site.surface + 40),
    ):
        found = outlet(other, radar)
        assert found.edges[20, 60] == CALVING
        assert found.volumes.mean() == pytest.approx(expected.volumes.mean(), rel=0.02)
    beds = np.array(list(expected.beds()))
    assert abs(np.mean(beds[:, 20, 60] - beds[:, 20, 59])) < 20
    assert beds[:, :, 60:].max() <= 0
    assert beds[:, 20, 59].mean() < -50
    assert "offset" not in caplog.text


def test_high_ice_at_the_edge_of_the_map_stays_thick():
    site, radar = tidewater(np.nan)
    found = outlet(replace(site, surface=site.surface + 2000), radar)
    assert found.edges[20, 60] == UNMAPPED
    assert found.mean[20, 59] > 100
    assert found.marine is None


def test_a_tidewater_glacier_with_no_front_is_warned_of(caplog):
    site, radar = tidewater(500.0 + 10 * COLUMN)
    outlet(site, radar, tidewater=site.ice)
    assert "no front was found" in caplog.text


@pytest.mark.parametrize(
    "surface",
    [
        tidewater()[0].surface + 1500,
        5.0 * COLUMN - 200 + RELIEF,
        45 + 0.02 * COLUMN + 100 * (COLUMN > 80),
        np.where(np.hypot(ROW - 20, COLUMN - 20) < 8, 0, 30 + COLUMN),
    ],
    ids=["a high lake", "a local datum", "a nearly level shelf", "a pond inland"],
)
def test_what_is_no_sea_is_not_taken_for_one(surface):
    assert not find_sea(Sea(), 1.0 * surface, 50.0).exists


def test_mass_is_conserved_on_grounded_ice_and_floating_radar_is_a_bound():
    flow = IceFlow(GRID, SURFACE, 100 + 0 * BED, 0 * BED)
    picks = replace(RADAR, values=GRID.sample(SURFACE, RADAR.x, RADAR.y) - RADAR.values)
    problem = pose_problem(flow, picks)
    assert problem.region[:, :35].all()
    assert not problem.region[17:24, 45:].any()
    assert not GRID.sample(AFLOAT, problem.radar.x, problem.radar.y).any()
    assert problem.ceiling[20, 67] == pytest.approx((SURFACE - THICKNESS)[20, 67])


def test_a_covariate_levels_off_beyond_its_measured_span_and_the_uncertainty_grows(caplog):
    covariate = RELIEF / RELIEF.std()
    samples = Samples.from_raster(
        np.where(COLUMN % 6 == 0, 10 * covariate + BED[::-1] / 50, np.nan), GRID
    )
    wild = np.where((abs(ROW - 20) < 8) & (abs(COLUMN - 45) < 2), -300.0, covariate)
    plain, levelled = (
        krige(
            samples,
            GRID,
            fit_model(samples, covariates=Covariates(GRID, (raster,)), normal_score=False),
        )
        for raster in (covariate, wild)
    )
    assert levelled.mean[20, 45] > samples.values.min() - np.ptp(samples.values)
    assert levelled.std[20, 45] > 1.5 * plain.std[20, 45]
    assert "levels off" in caplog.text
