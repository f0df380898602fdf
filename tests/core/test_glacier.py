import logging
from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import InputError, Samples, Site, glacier_bed, mountain_glacier
from bedsim.core.common.statistics import covers, interval, rank_share
from bedsim.core.glacier.mountain.population import POPULATION
from bedsim.core.glacier.mountain.prior import REGIONAL_SHARE, Evidence, pooled
from bedsim.core.glacier.site import membrane
from bedsim.core.records.glacier import CALVING, DIVIDE, MARGIN, MARKED
from scipy.linalg import block_diag
from scipy.ndimage import binary_erosion, convolve
from support import square

MOUNTAIN = mountain_glacier()
SITE = Site(MOUNTAIN.grid, MOUNTAIN.surface, MOUNTAIN.ice)
RADAR = MOUNTAIN.radar
TRUTH = MOUNTAIN.surface - MOUNTAIN.bed
AS_BED = replace(RADAR, values=SITE.grid.interpolate(SITE.surface, RADAR.x, RADAR.y) - RADAR.values)
GRID = square(100, 50.0)
ROW, COLUMN = np.indices(GRID.shape)
CROSS = np.array([[0, 1.0, 0], [1, 0, 1], [0, 1, 0]])


def quickly(radar=RADAR, site=SITE, **options):
    return glacier_bed(radar, site, **{"realizations": 39, "check": False, **options})


def volume(found):
    return found.volumes.sum(axis=1)


def sounded(thickness, where):
    return Samples.from_raster(np.where(where, thickness, np.nan), GRID)


@pytest.mark.parametrize("direct", [10**6, 300])
def test_the_membrane_over_a_disc_is_a_paraboloid(direct, monkeypatch):
    monkeypatch.setattr(membrane, "_DIRECT", direct)
    radius = np.hypot(ROW - 49.5, COLUMN - 49.5)
    inside = radius < 45
    found = membrane.Membrane.of(inside, 2 * convolve(1.0 * ~inside, CROSS)).solve(1.0 * inside)
    np.testing.assert_allclose(found[radius < 40], (45**2 - radius[radius < 40] ** 2) / 4, atol=4)


@pytest.mark.parametrize("variability", [(1, 1, 1), (0.75, 1, 0.9)])
def test_pooled_coefficients_equal_the_dense_posterior(variability):
    random = np.random.default_rng(0)
    size = len(POPULATION.mean)
    rows = [random.normal(size=(count, size)) * 5 for count in (30, 0, 0)]
    evidence = [
        Evidence(x.T @ x, x.T @ random.normal(size=len(x)), k) for x, k in zip(rows, variability)
    ]
    correlation = REGIONAL_SHARE + (1 - REGIONAL_SHARE) * np.eye(3)
    prior = np.kron(np.outer(variability, variability) * correlation, POPULATION.covariance)
    covariance = np.linalg.inv(np.linalg.inv(prior) + block_diag(*(e.precision for e in evidence)))
    pull = np.linalg.solve(prior, np.tile(POPULATION.mean, 3)) + np.hstack(
        [e.information for e in evidence]
    )
    found = pooled(evidence, POPULATION)
    root = np.hstack(
        [block_diag(*(c.individual for c in found)), np.vstack([c.regional for c in found])]
    )
    np.testing.assert_allclose(np.hstack([c.mean for c in found]), covariance @ pull, atol=1e-8)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-10)


@pytest.mark.slow
def test_the_true_bed_and_volume_are_covered_over_many_glaciers():
    cells = []
    volumes = []
    for seed in range(10):
        glacier = mountain_glacier(seed)
        found = quickly(glacier.radar, Site(glacier.grid, glacier.surface, glacier.ice), seed=seed)
        truth = (glacier.surface - glacier.bed)[glacier.ice]
        low, high = interval(volume(found))
        cells.append(covers(rank_share(found.thickness, truth)).mean())
        volumes.append(low < truth.sum() * 625 < high)
        assert high - low < 0.2 * high
    assert 0.8 < np.mean(cells) < 0.96
    assert sum(volumes) >= 7


def test_ice_is_never_negative_meets_the_radar_and_thins_to_its_margin():
    found = quickly()
    bed = next(found.beds())
    rim = MOUNTAIN.ice & ~binary_erosion(MOUNTAIN.ice)
    assert found.thickness.min() >= 0
    assert found.mean[rim].mean() < 0.2 * found.mean[MOUNTAIN.ice].mean()
    np.testing.assert_array_equal(bed[~MOUNTAIN.ice], SITE.surface[~MOUNTAIN.ice].astype("f4"))
    misfit = SITE.grid.sample(found.mean, found.radar.x, found.radar.y) - found.radar.values
    assert np.abs(misfit).mean() < 4
    assert volume(found).mean() == pytest.approx(found.mean.sum() * 625, rel=1e-5)


def test_thickness_and_bed_are_told_apart_and_give_one_answer(caplog):
    first, second = quickly(), quickly(AS_BED)
    assert (first.holds, second.holds) == ("thickness", "bed")
    assert not caplog.text
    np.testing.assert_allclose(first.thickness, second.thickness, atol=0.05)


def test_values_that_could_be_either_or_neither_are_refused():
    low = replace(SITE, surface=(SITE.surface - 2900) / 30 + 2 * RADAR.values.mean())
    for radar, site in ((RADAR, low), (replace(RADAR, values=-RADAR.values), SITE)):
        with pytest.raises(InputError, match="set 'The field holds'"):
            quickly(radar, site)
    assert quickly(RADAR, low, hint="thickness").holds == "thickness"


@pytest.mark.parametrize("offset", [-30, 30])
@pytest.mark.slow
def test_an_offset_is_warned_of_and_corrected(offset, caplog):
    expected = volume(quickly()).mean()
    own = AS_BED.values + RADAR.values + offset
    quickly(replace(AS_BED, values=AS_BED.values + offset))
    assert "suggests an offset" in caplog.text
    older = replace(RADAR, values=RADAR.values + offset)
    for found in (
        quickly(replace(AS_BED, values=AS_BED.values + offset), survey_surface=own),
        quickly(older, survey_surface=own),
        quickly(older, change=np.full(SITE.grid.shape, -1.0 * offset)),
    ):
        assert volume(found).mean() == pytest.approx(expected, rel=1e-3)


def test_voids_are_filled_with_a_warning(caplog):
    holed = SITE.surface.copy()
    holed[80:95, 60:80] = np.nan
    found = quickly(AS_BED, replace(SITE, surface=holed))
    assert "voids in 300 cells" in caplog.text
    assert np.abs(found.surface - SITE.surface).max() < 12
    assert volume(found).mean() == pytest.approx(volume(quickly()).mean(), rel=0.02)


def test_ice_stays_thick_at_a_divide_a_front_a_marked_edge_and_the_rim():
    """It flows from a crest at column 20 to the sea at column 80, between walls."""
    surface = np.where(COLUMN < 80, 400 - 0.1 * (COLUMN - 20.0) ** 2, 0)
    surface += (COLUMN < 80) * 20 * (abs(ROW - 50) - 25).clip(0)
    ice = (abs(ROW - 50) < 25) & (COLUMN >= 20) & (COLUMN < 80)
    radar = sounded(150.0 + 0 * surface, ice & (abs(ROW - 50) < 12) & (COLUMN % 20 == 10))
    found = quickly(
        radar,
        Site(GRID, surface, ice, marked=(ROW == 25) & (abs(COLUMN - 50) < 15)),
        holds="thickness",
    )
    places = (50, 19), (50, 80), (25, 50), (75, 50)
    assert [found.edges[place] for place in places] == [DIVIDE, CALVING, MARKED, MARGIN]
    assert (
        min(found.mean[50, 20], found.mean[50, 79], found.mean[26, 50])
        > 70
        > 45
        > found.mean[74, 50]
    )
    part = np.s_[:, 28:72]
    cut = quickly(radar, Site(GRID.part(*part), surface[part], ice[part]), holds="thickness")
    assert min(cut.mean[50, 0], cut.mean[50, -1]) > 100


def test_a_plane_has_no_divides_and_a_nunatak_is_a_margin():
    ice = (np.hypot(ROW - 50, COLUMN - 50) < 40) & (np.hypot(ROW - 50, COLUMN - 50) > 8)
    radar = sounded(np.full(GRID.shape, 150.0), abs(np.hypot(ROW - 50, COLUMN - 50) - 24) < 0.3)
    found = quickly(radar, Site(GRID, 3000 - 4.0 * COLUMN, ice))
    assert set(found.edges.ravel()) == {0, MARGIN}
    assert found.mean[50, 59] < 0.4 * found.mean[50, 74]


def test_outlines_that_touch_share_thick_ice_without_a_step():
    halves = np.where(MOUNTAIN.ice, np.indices(TRUTH.shape)[1] >= 90, -1)
    found = quickly(site=replace(SITE, outlines=halves))
    deep = TRUTH[:, 90] > 80
    np.testing.assert_allclose(found.mean[deep, 89], found.mean[deep, 90], rtol=0.08)
    assert volume(found).mean() == pytest.approx(volume(quickly()).mean(), rel=0.05)


@pytest.mark.slow
def test_glaciers_without_radar_borrow_and_share_their_error():
    grid = replace(SITE.grid, rows=6 * SITE.grid.rows)
    outlines = np.vstack([np.where(MOUNTAIN.ice, k, -1) for k in range(6)])
    site = Site(grid, np.tile(SITE.surface, (6, 1)), outlines)
    thin, thick = (
        quickly(replace(RADAR, values=RADAR.values * f), site, realizations=96) for f in (0.6, 1.6)
    )
    assert thin.radar_cells.tolist()[1:] == [0] * 5
    assert thin.far[1:].min() == 1
    assert (thick.volumes.mean(axis=0)[1:] > 1.2 * thin.volumes.mean(axis=0)[1:]).all()
    shares = thin.volumes.std(axis=0) / thin.volumes.mean(axis=0)
    assert shares[0] < 0.07
    assert (shares[1:] > 0.2).all()
    assert volume(thin).var() > 1.15 * thin.volumes.var(axis=0).sum()


@pytest.mark.slow
def test_errors_of_wave_speed_and_outline_enter_the_interval():
    plain, speed, outline = (
        volume(quickly(realizations=200, **errors))
        for errors in ({}, {"wave_speed_error": 0.05}, {"outline_error": 60})
    )
    assert np.std(speed / plain) == pytest.approx(0.05, rel=0.15)
    assert outline.std() > 1.2 * plain.std()


@pytest.mark.usefixtures("several_threads")
def test_the_result_depends_neither_on_threads_nor_on_the_unit(monkeypatch):
    expected = quickly()
    foot = 0.3048
    monkeypatch.setenv("BEDSIM_THREADS", "1")
    np.testing.assert_array_equal(quickly().thickness, expected.thickness)
    grid = replace(
        SITE.grid, **{k: v / foot for k, v in vars(SITE.grid).items() if isinstance(v, float)}
    )
    in_feet = quickly(
        replace(RADAR, x=RADAR.x / foot, y=RADAR.y / foot), replace(SITE, grid=grid, unit=foot)
    )
    assert volume(in_feet).mean() == pytest.approx(volume(expected).mean(), rel=0.01)


@pytest.mark.slow
def test_detail_from_the_terrain_keeps_the_broad_shape(caplog):
    caplog.set_level(logging.INFO, "bedsim")
    plain, detailed = (quickly(realizations=3, detail=detail) for detail in (False, True))
    assert "cells of terrain" in caplog.text
    assert detailed.thickness.min() >= 0
    assert 0.5 < np.abs(detailed.thickness - plain.thickness).mean() < 6
    np.testing.assert_allclose(volume(detailed), volume(plain), rtol=0.01)
