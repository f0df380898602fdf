"""Where radar is thin or absent: possible beds, no effect of bookkeeping, and the verdict."""

from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import InputError, Site, glacier_bed, mountain_glacier
from bedsim.core.compute.streams import stratified_normals
from bedsim.core.glacier.mountain.link import Link
from bedsim.core.glacier.sections import sections
from bedsim.core.glacier.site.bodies import bodies_of
from bedsim.core.glacier.validation.verdict import coverage_of
from bedsim.core.records.glacier import Check
from scipy import stats
from scipy.ndimage import binary_erosion, gaussian_filter
from support import square

MOUNTAIN = mountain_glacier()
SITE = Site(MOUNTAIN.grid, MOUNTAIN.surface, MOUNTAIN.ice)
RADAR = MOUNTAIN.radar
ICE = MOUNTAIN.ice
TRUTH = MOUNTAIN.surface - MOUNTAIN.bed


def totals(radar, site, **options):
    return glacier_bed(radar, site, check=False, **options).volumes.sum(axis=1)


def several(count):
    grid = replace(SITE.grid, rows=count * SITE.grid.rows)
    return Site(grid, np.tile(SITE.surface, (count, 1)), np.tile(ICE, (count, 1)))


def test_with_no_radar_the_interval_is_wide_and_covers_the_truth():
    found = glacier_bed(None, SITE)
    low, high = np.quantile(found.volumes, [0.05, 0.95])
    assert low < TRUTH.sum() * 625 < high
    assert found.check is None
    # Surveyed glaciers differ from the prior by 0.4 to 0.5 in the logarithm.
    assert 0.3 < np.log(found.volumes).std() < 0.55
    np.testing.assert_array_equal(found.greatest, found.thickness.max(axis=1))
    with pytest.raises(InputError, match="no measurements and no outlines"):
        glacier_bed(None, replace(SITE, outlines=None))


def test_the_link_is_inverted_exactly_and_stays_below_its_limit():
    link = Link(
        scale=np.array([3.0, 10.0]),
        minimum=np.array([6.0, 9.0]),
        limit=np.array([50.0, 400.0]),
        bend=0.13,
    )
    thickness = np.array([45.0, 20.0])
    np.testing.assert_allclose(link.thickness(link.variable(thickness)), thickness)
    assert (link.thickness(np.array([8.0, 8.0])) < link.limit).all()
    assert (link.thickness(np.array([-8.0, -8.0])) > link.minimum).all()


def test_one_deep_sounding_on_a_steep_glacier_gives_no_impossible_stress():
    steep = replace(SITE, surface=2 * SITE.surface)
    one = replace(RADAR, values=0 * RADAR.values + 150)[RADAR.values.argmax()[None]]
    found = glacier_bed(one, steep, holds="thickness")
    slope = np.arctan(np.hypot(*np.gradient(gaussian_filter(steep.surface, 4), 25)))[ICE]
    # The worst of thirty surveyed glaciers has 860 kPa.
    assert np.quantile(917 * 9.81 * found.thickness * np.sin(slope), 0.99, axis=1).max() < 8e5


def test_thin_ice_tapers_though_its_radar_does_not():
    inner = RADAR[SITE.grid.sample(binary_erosion(ICE, iterations=4), RADAR.x, RADAR.y) == 1]
    found = glacier_bed(
        replace(inner, values=0 * inner.values + 12), SITE, holds="thickness", check=False
    )
    assert found.mean[ICE & ~binary_erosion(ICE)].mean() < 6


@pytest.mark.parametrize("radar", [None, RADAR])
def test_outlines_decide_the_sums_alone(radar):
    pieces = np.random.default_rng(0).integers(60, size=(15, 24)).repeat(10, 0).repeat(10, 1)
    cut = replace(SITE, outlines=np.where(ICE, pieces, -1))
    np.testing.assert_allclose(
        totals(radar, cut, realizations=8), totals(radar, SITE, realizations=8)
    )


@pytest.mark.slow
def test_a_bridge_of_one_cell_joins_no_glaciers_and_a_tongue_stays_attached():
    apart = several(4)
    bridged = apart.ice.copy()
    bridged[80:-70, 70] = True
    assert len(bodies_of(bridged)) == 4
    alone = totals(None, apart)
    joined = totals(None, replace(apart, outlines=bridged))
    assert joined.std() / joined.mean() == pytest.approx(alone.std() / alone.mean(), rel=0.1)
    tongue = np.zeros((40, 60), bool)
    tongue[5:35, 5:35] = tongue[20, 35:45] = tongue[18:24, 45:52] = True
    assert len(bodies_of(tongue)) == 1


def test_radar_on_a_neighbour_moves_the_level():
    site = several(2)
    site = replace(site, outlines=site.ice & (np.indices(site.grid.shape)[0] >= 150))
    thin, thick = (
        totals(replace(RADAR, values=RADAR.values * factor), site, holds="thickness").mean()
        for factor in (0.4, 2.5)
    )
    assert 1.05 * thin < totals(None, site).mean() < thick / 1.05


@pytest.mark.slow
def test_a_centre_line_is_not_taken_to_test_the_glacier(caplog):
    assert glacier_bed(RADAR, SITE, realizations=39).verdict.reaches_most
    assert not caplog.text
    found = glacier_bed(RADAR[MOUNTAIN.line == 6], SITE)
    assert not found.verdict.reaches_most
    assert "The radar tests only" in caplog.text
    assert np.quantile(found.volumes, 0.05) < TRUTH.sum() * 625


def test_mountains_with_no_outline_are_warned_of(caplog):
    glacier_bed(RADAR, replace(SITE, outlines=None), holds="thickness", realizations=2, check=False)
    assert "Give the glacier outlines" in caplog.text


def test_the_error_of_a_coverage_is_that_of_the_blocks_means():
    shares = np.array([1.0, 0.9, 0.5, 0.8, 1.0, 0.6])
    covered = (np.arange(100) < 100 * shares[:, None]).ravel()
    check = Check(covered, covered, covered, block=np.arange(6).repeat(100))
    expected = stats.t.interval(0.95, 5, 0, stats.sem(shares))[1]
    assert coverage_of(check) == pytest.approx((0.8, expected))


def test_stratified_numbers_are_normal_and_fill_every_stratum():
    numbers = stratified_normals(np.random.default_rng(3), 40)
    strata = np.sort((16 * stats.norm.cdf(numbers)).astype(int), axis=0)
    assert (strata == np.arange(16)[:, None]).all()
    assert stats.kstest(numbers[0], "norm").pvalue > 0.01


def test_the_long_section_never_climbs_from_one_tongue_to_another():
    grid = square(80, 50.0)
    row, column = np.indices(grid.shape)
    ice = ((abs(row - 20) < 6) | (abs(row - 60) < 6) | (column < 20)) & (abs(row - 40) < 26)
    surface = 3000 - 10.0 * column + 300 * np.exp(-((column - 75) ** 2) / 900) * (row > 40) * 4
    thickness = ice * (50 + 100 * np.exp(-((row - 20) ** 2 + (column - 40) ** 2) / 200))
    along, across = sections(grid, surface, thickness)
    heights = grid.interpolate(surface, *along)
    assert np.diff(heights).clip(0).sum() < 0.02 * np.ptp(heights)
    assert np.ptp(heights) > 600
    assert np.ptp(across[0]) < 0.5 * np.ptp(across[1])
