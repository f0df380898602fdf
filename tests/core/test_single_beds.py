"""Each single bed of a glacier without radar is one that could exist."""

from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import Grid, Samples, Site, glacier_bed, mountain_glacier
from bedsim.core.glacier.mountain.detail import _detail
from scipy.ndimage import binary_erosion

MOUNTAIN = mountain_glacier()
SITE = Site(MOUNTAIN.grid, MOUNTAIN.surface, MOUNTAIN.ice)


@pytest.fixture(scope="module")
def unsurveyed():
    return glacier_bed(None, SITE, check=False)


def test_no_bed_has_holes_or_almost_no_ice(unsurveyed):
    interior = binary_erosion(SITE.ice, iterations=3).take(unsurveyed.cells)
    assert unsurveyed.thickness[:, interior].min() > 5
    assert unsurveyed.volumes.min() > 0.3 * np.median(unsurveyed.volumes)


def test_no_bed_ends_in_a_cliff_at_its_margin(unsurveyed):
    rim = (SITE.ice & ~binary_erosion(SITE.ice)).take(unsurveyed.cells)
    # The centres of these cells of 25 m lie 12.5 m from the rock, and 76° is a slope of 4.
    assert unsurveyed.thickness[:, rim].max() <= 4 * 12.5


def test_noise_in_the_dem_does_not_thin_the_ice(unsurveyed):
    noise = np.random.default_rng(0).normal(0, 10, SITE.grid.shape)
    noisy = glacier_bed(None, replace(SITE, surface=SITE.surface + noise), check=False)
    assert noisy.volumes.mean() == pytest.approx(unsurveyed.volumes.mean(), rel=0.05)


def test_a_large_fast_tidewater_glacier_and_its_fjord_have_possible_depths():
    ice = SITE.ice[::2, ::2]
    surface = SITE.surface[::2, ::2]
    column = np.indices(ice.shape)[1]
    front = 102
    surface = 2 * (surface - surface[:, front][ice[:, front]].mean()) + 60
    sea = (column > front) & (surface < 100)
    speed = 3000 * ice * (column / front).clip(0, 1) ** 3
    grid = Grid(0.0, 0.0, 500.0, 500.0, *ice.shape)
    site = Site(grid, np.where(sea, 0, surface.clip(5)), ice & (column <= front), speed)
    found = glacier_bed(None, site, realizations=40, check=False)
    beds = np.array(list(found.beds()))
    assert found.thickness.max() < 1400
    assert np.quantile(beds.min(axis=(1, 2)), 0.05) > -1200
    open_water = binary_erosion(sea, iterations=2)
    assert beds[:, open_water].max() < 0
    # A speckled floor changes from cell to cell by as much as its depth.
    steps = np.abs(np.diff(beds, axis=2))[:, open_water[:, 1:]]
    assert steps.mean() < 0.25 * -beds[:, open_water].mean()


def test_a_plane_has_no_detail_beside_a_diagonal_margin():
    row, column = np.indices((60, 60))
    plane = np.where(row + column < 70, 10.0 * (row + column), np.nan)
    step = 10 * 2**0.5
    assert np.nanmax(np.abs(_detail(plane, trim=True)[10:, 10:])) < 0.01 * step


def test_radar_beyond_the_general_limit_raises_it_between_the_lines_too():
    grid = Grid(0.0, 0.0, 1000.0, 1000.0, 100, 100)
    row, column = np.indices(grid.shape)
    ice = np.hypot(row - 50, column - 50) < 46
    site = Site(grid, 3000.0 - 4 * column, ice)
    on_lines = (np.hypot(row - 50, column - 50) < 35) & (row % 40 == 30)
    measured = 2000 + 100 * np.sin(column / 5)
    radar = Samples.from_raster(np.where(on_lines, measured, np.nan), grid)
    beds = glacier_bed(radar, site, holds="thickness", realizations=32, check=False)
    assert beds.mean[50, 40:60].mean() == pytest.approx(2000, rel=0.25)
