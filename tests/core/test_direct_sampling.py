import re

import numpy as np
import pytest
from bedsim.core import (
    InputError,
    Samples,
    Sampling,
    Structure,
    Variogram,
    compare_methods,
    direct_sampling,
    iter_direct_sampling,
    read_gslib,
)
from bedsim.core.compute.simd import aligned_zeros
from bedsim.core.multipoint import scan
from numba import njit
from scipy import ndimage, stats
from support import along_lines, gaussian_field, read_image, real_data, semivariance, square

SMOOTH = Variogram((Structure("matern", 1, 25),))
IMAGE = gaussian_field(square(150), SMOOTH, 0).astype("f4")


@njit
def measure(pixels, base, offsets, targets, weights, mode, distances, bar=np.inf):
    scratch = offsets, targets, weights, distances
    return scan._measure(pixels, base, scratch, 0, len(offsets), mode, np.float32(bar))


@pytest.mark.parametrize("mode", [scan.ABSOLUTE, scan.RELATIVE, scan.CATEGORICAL])
def test_the_distances_equal_their_formulas_and_use_vector_instructions(mode):
    random = np.random.default_rng(mode)
    pixels, targets = (2000 + random.integers(0, 3, size).astype("f4") for size in (300, 9))
    offsets = random.integers(-99, 99, 9)
    weights = random.random(9).astype("f4")
    found = aligned_zeros((scan.RUN,), np.float32)
    measure(pixels, 100, offsets, targets, weights, mode, found)
    apart = pixels[100 + np.arange(scan.RUN)[:, None] + offsets].astype(float) - targets
    centred = apart - np.average(apart, axis=1, weights=weights)[:, None]
    np.testing.assert_allclose(found, (apart**2, centred**2, apart != 0)[mode] @ weights, rtol=1e-4)
    assert re.search(r"fmul [a-z ]*<8 x float>", measure.inspect_llvm(measure.signatures[0]))
    # Giving up early never loses a candidate that is below the bar.
    for bar in np.append(0.99 * found.min(), 1.01 * found):
        hits = measure(pixels, 100, offsets, targets, weights, mode, found.copy(), bar)
        assert [hits >> lane & 1 for lane in range(scan.RUN)] == list(found < np.float32(bar))


def test_a_full_scan_restores_a_hole_from_the_image_itself():
    grid = square(40)
    holed = IMAGE[50:90, 60:100].copy()
    holed[15:22, 15:22] = np.nan
    for relative, shift in ((False, 0), (True, 500)):
        sampling = Sampling(scan_fraction=1, relative=relative)
        (found,) = iter_direct_sampling(
            IMAGE, grid, Samples.from_raster(holed + shift, grid), sampling=sampling
        )
        np.testing.assert_allclose(found.values - shift, IMAGE[50:90, 60:100], atol=1e-3)
        assert found.source[16, 17] == 66 * 150 + 77


@pytest.mark.parametrize(
    "sampling",
    [
        Sampling(),
        Sampling(gradient=True),
        Sampling(pyramid_levels=2),
        Sampling(threshold=0.01, passes=2),
    ],
    ids=str,
)
@pytest.mark.slow
def test_data_are_honoured_and_leave_no_trace(sampling):
    grid = square(80)
    truth = (300 + gaussian_field(grid, SMOOTH, 1)).astype("f4")
    samples = along_lines(truth, grid, 20)
    holed = IMAGE.copy()
    holed[40:70, 30:110] = np.nan
    beds = direct_sampling(holed, grid, samples, sampling=sampling, realizations=4)
    np.testing.assert_array_equal(grid.sample(beds[3], samples.x, samples.y), samples.values)
    bends = np.diff(beds, 2, axis=1)
    true_bends = np.diff(truth, 2, axis=0)
    assert bends.std() == pytest.approx(true_bends.std(), rel=0.2)
    assert bends[:, 9::20].std() == pytest.approx(bends.std(), rel=0.2)


@pytest.mark.usefixtures("several_threads")
def test_values_come_from_where_the_source_says_on_any_number_of_threads(monkeypatch, caplog):
    caplog.set_level("INFO")
    first, second = iter_direct_sampling(IMAGE, square(30), realizations=2, seed=3)
    np.testing.assert_array_equal(first.values, IMAGE.ravel()[first.source.astype(int)])
    assert "copied verbatim" in caplog.text
    assert not np.array_equal(first.values, second.values)
    monkeypatch.setenv("BEDSIM_THREADS", "1")
    np.testing.assert_array_equal(direct_sampling(IMAGE, square(30), seed=3)[0], first.values)


def test_a_further_pass_lowers_the_share_that_missed(caplog):
    caplog.set_level("INFO")
    for passes in (0, 2):
        direct_sampling(
            IMAGE, square(60), sampling=Sampling(threshold=0.02, scan_fraction=0.02, passes=passes)
        )
    before, after = map(float, re.findall(r"([\d.]+)% of the cells missed", caplog.text))
    assert after < 0.8 * before


@pytest.mark.parametrize("relative", [False, True])
def test_bounds_hold_without_piling_up(relative):
    grid = square(50)
    upper = np.full((50, 50), 0.3)
    samples = Samples([5.5, 40.5], [5.5, 40.5], [0.0, -0.5])
    beds = direct_sampling(
        IMAGE, grid, samples, sampling=Sampling(relative=relative), upper=upper, realizations=4
    )
    assert beds.max() <= 0.3
    assert np.mean(beds > 0.2999) < 0.01


def test_an_auxiliary_raster_steers_where_values_come_from():
    noise = np.random.default_rng(0).normal(size=IMAGE.shape)
    east, north = np.indices(IMAGE.shape)[1] >= 75, np.indices((60, 60))[0] < 30
    (found,) = iter_direct_sampling(
        IMAGE + 0.3 * east * noise, square(60), auxiliaries=[(1.0 * east, 1.0 * north)]
    )
    assert np.mean((found.source % 150 >= 75) == north) > 0.98


def test_patterns_turn_clockwise_with_the_azimuth():
    ridges = gaussian_field(square(200), Variogram((Structure("matern", 1, 60, 10, 0),)), 0)
    azimuth = np.where(np.indices((80, 80))[1] < 40, 90.0, 45.0)
    beds = direct_sampling(ridges, square(80), azimuth=azimuth, realizations=2)
    west, east = beds[..., :36], beds[..., 44:]
    assert semivariance(west, rows=2) > 4 * semivariance(west, columns=2)
    assert semivariance(east, 2, 2) > 4 * semivariance(east[:, ::-1], 2, 2)


@pytest.mark.slow
def test_strebelle_keeps_its_proportions_and_its_channels_connected():
    image = read_image("training_images/strebelle.tiff")
    beds = direct_sampling(image, square(200), realizations=6)
    assert set(np.unique(beds)) == {0, 1}
    assert beds.mean() == pytest.approx(image.mean(), abs=0.05)
    for bed in beds:
        bodies = ndimage.label(bed, np.ones((3, 3)))[0]
        lengths = np.array(
            [0, *(box[1].stop - box[1].start for box in ndimage.find_objects(bodies))]
        )
        assert np.mean(lengths[bodies[bed == 1]] >= 100) > 0.85


def test_classes_are_honoured_by_their_majority():
    image = (IMAGE > 0) * 3.0 + 2
    samples = Samples([0.2, 0.5, 0.7, 9.5], [0.5] * 4, [5, 2, 5, 2])
    for bed in direct_sampling(
        image, square(10), samples, sampling=Sampling(pyramid_levels=1), realizations=3
    ):
        assert (bed[9, 0], bed[9, 9]) == (5, 2)
        assert set(np.unique(bed)) == {2, 5}


@pytest.mark.slow
def test_stone_keeps_its_histogram_and_variogram():
    image = read_image("training_images/stone.tiff")
    beds = direct_sampling(image, square(150), realizations=6)
    assert stats.ks_2samp(beds.ravel(), image.ravel()).statistic < 0.08
    for lag in (1, 2, 5, 10, 20):
        assert semivariance(beds, columns=lag) == pytest.approx(
            semivariance(image, columns=lag), rel=0.2
        )


@pytest.mark.slow
def test_on_davos_direct_sampling_beats_sgs_with_the_right_roughness():
    dem = read_image("training_images/davos_utm30m.tif")[:1400]
    scores = compare_methods(
        dem, square(1400, 30.0), zones=6, side=40, realizations=10, kriging=(), fit="least squares"
    ).scores
    ours, gaussian = (
        next(s for name, s in scores.items() if name.startswith(word)) for word in ("Direct", "SGS")
    )
    assert ours.crps_dem <= gaussian.crps_dem
    assert ours.roughness_ratio == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("image", "samples", "message"),
    [
        (IMAGE[:5], (), "smaller than the template"),
        (IMAGE * np.nan, (), "smaller than the template"),
        (IMAGE * 0 + 7, (), "constant"),
        (1.0 * (IMAGE > 0), [Samples([1.0], [1.0], [0.5])], "no classes"),
    ],
)
def test_bad_images_get_a_message(image, samples, message):
    with pytest.raises(InputError, match=message):
        direct_sampling(image, square(10), *samples)


def test_data_beyond_the_image_suggest_the_relative_distance(caplog):
    direct_sampling(
        IMAGE, square(10), Samples([1.0], [1.0], [90.0]), sampling=Sampling(relative=False)
    )
    assert "Use the relative distance" in caplog.text


def test_gslib_runs_from_the_south_west(tmp_path):
    (tmp_path / "a.gslib").write_text("grid 3 2 1\n2\nz\nother\n1 0\n2 0\n3 0\n4 0\n-999 0\n6 0\n")
    np.testing.assert_array_equal(read_gslib(tmp_path / "a.gslib"), [[4, np.nan, 6], [1, 2, 3]])


def test_the_gslib_strebelle_has_the_tiffs_proportions():
    image = read_gslib(real_data("training_images/ti_strebelle.sgems"))
    assert image.shape == (250, 250)
    assert image.mean() == pytest.approx(
        read_image("training_images/strebelle.tiff").mean(), abs=0.02
    )


@pytest.mark.parametrize(
    "text",
    [
        "",
        "title\n1\nz\n1\n",
        "2 2 1\n1\nz\n1 2 3",
        "2 1 1\n1\nz\n1 x",
        "1 1 2\n1\nz\n1 2",
        "2 2\n0\n",
    ],
)
def test_bad_gslib_gets_a_message(tmp_path, text):
    (tmp_path / "a.gslib").write_text(text)
    with pytest.raises(InputError, match="no GSLIB grid"):
        read_gslib(tmp_path / "a.gslib")


def test_a_smooth_image_does_not_amplify_noise_in_the_data():
    row, column = np.indices((60, 60))
    along = np.arange(80) + 0.5
    noise = np.random.default_rng(0).normal(size=80)
    image = np.sin(row / 3) * np.cos(column / 5)
    grid = square(80)
    result = direct_sampling(image, grid, Samples(along, along, noise), realizations=4)
    assert np.abs(result).max() < np.abs(noise).max() + 1
