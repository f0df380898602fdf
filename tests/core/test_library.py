from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    Grid,
    InputError,
    Samples,
    Structure,
    Variogram,
    describe_library,
    iter_nonstationary_mps,
    rank_images,
)
from bedsim.core.multipoint.increments import LAGS, mean_increments
from bedsim.core.multipoint.library import distances
from scipy.spatial.distance import pdist, squareform
from support import along_lines, gaussian_field, read_image, semivariance, square

KINDS = [
    Structure("matern", 1, 70, smoothness=2.5),
    Structure("exponential", 1, 30),
    Structure("matern", 1, 80, 12, 0),
    Structure("matern", 1, 80, 12, 90),
]
IMAGES = [
    gaussian_field(square(100), Variogram((kind,)), seed) for kind in KINDS for seed in range(3)
]
GRID = Grid(0.0, 100.0, 1.0, 1.0, 100, 400)


@pytest.fixture(scope="module")
def library():
    return describe_library(IMAGES)


@pytest.mark.slow
def test_distances_are_modified_hausdorff_and_the_layout_keeps_them(library):
    apart = distances(library.patterns[library.owner == 0], library.patterns[library.owner == 4])
    assert library.distances[0, 4] == pytest.approx(
        max(apart.min(axis=0).mean(), apart.min(axis=1).mean()), rel=1e-4
    )
    assert np.corrcoef(pdist(library.layout), squareform(library.distances))[0, 1] > 0.8


def test_lines_from_known_images_put_their_like_on_top(library):
    truth = np.hstack([100 * (k + 1) * IMAGES[3 * k + 1] for k in range(4)])
    ranking = rank_images(along_lines(truth, GRID, 10), GRID, library, most_points=2000)
    assert ranking.points.tolist() == [1900] * 4
    np.testing.assert_allclose(ranking.probabilities.sum(axis=1), 1)
    assert (ranking.probabilities.argmax(axis=1) // 3).tolist() == [0, 1, 2, 3]


@pytest.mark.slow
def test_lines_from_real_terrain_put_their_own_tile_near_the_top():
    dem = read_image("training_images/davos_utm30m.tif")
    images = [
        dem[i : i + 120, j : j + 120] for i in range(0, 2000, 400) for j in range(0, 1300, 330)
    ]
    library = describe_library(images)
    grid = square(120)
    places = []
    for number, image in enumerate(images):
        (row,) = rank_images(along_lines(image, grid, 10), grid, library).probabilities
        places.append(np.count_nonzero(row > row[number]))
    assert np.mean(np.array(places) < 3) >= 0.75, places


@pytest.mark.slow
def test_realizations_honour_the_lines_and_follow_each_subareas_roughness(library):
    truth = np.hstack(
        [gaussian_field(square(100), Variogram((kind,)), 9) * 50 for kind in KINDS]
    ).astype("f4")
    samples = along_lines(truth, GRID, 14)
    ranking = rank_images(samples, GRID, library, most_points=2000)
    beds = np.array(
        [each.values for each in iter_nonstationary_mps(IMAGES, ranking, samples, realizations=2)]
    )
    np.testing.assert_array_equal(GRID.sample(beds[1], samples.x, samples.y), samples.values)
    for left in range(0, 400, 100):
        part = np.s_[..., left + 10 : left + 90]
        assert 0.6 < semivariance(beds[part], 3, 3) / semivariance(truth[part], 3, 3) < 1.6


@pytest.mark.slow
def test_on_pine_island_realizations_follow_the_radars_variogram_with_no_seam():
    radar = read_image("pine_island/radar_lines.tif")
    dem = read_image("training_images/davos_utm30m.tif")
    images = [
        read_image("byrd/bedmachine_bed.tif"),
        *(dem[i : i + 200, 600:800] for i in range(0, 1900, 200)),
    ]
    grid = Grid(0.0, 1e5, 500.0, 500.0, 200, 800)
    samples = Samples.from_raster(radar, grid)
    ranking = rank_images(samples, grid, describe_library(images))
    assert ranking.points.tolist() == [6672, 7982, 5607, 4501]
    beds = np.array(
        [each.values for each in iter_nonstationary_mps(images, ranking, samples, realizations=2)]
    )
    for lag in (1, 2, 4, 8, 16, 32):
        ours, theirs = (
            semivariance(z, rows=lag) + semivariance(z, columns=lag) for z in (beds, radar)
        )
        assert ours == pytest.approx(theirs, rel=0.3)
    steps = np.abs(np.diff(beds, axis=2)).mean(axis=(0, 1))
    for border in (199, 399, 599):
        assert steps[border] < 1.15 * steps[border - 8 : border + 9][np.arange(17) != 8].max()


def test_mean_increments_of_a_plane_with_gaps():
    row, column = np.indices((40, 50))
    plane = np.where((row * column) % 7 == 3, np.nan, 2.0 * row + 5 * column)
    means, pairs = mean_increments(plane)
    np.testing.assert_allclose(means, np.outer(LAGS, [5, 2, 7, 3]).ravel())
    assert pairs[0] == np.isfinite(np.diff(plane)).sum()


def test_a_library_built_without_increments_is_ranked_by_its_patterns(library):
    lines = along_lines(IMAGES[7], square(100), 10)
    (row,) = rank_images(lines, square(100), replace(library, increments=None)).probabilities
    assert row.argmax() // 3 == 2


def test_each_realization_says_which_image_it_drew(library):
    samples = along_lines(np.hstack(IMAGES[1::3]), GRID, 10)
    ranking = rank_images(samples, GRID, library, most_points=2000)
    certain = replace(ranking, probabilities=np.eye(12)[[1, 4, 7, 10]])
    (drawn,) = iter_nonstationary_mps(IMAGES, certain, samples)
    assert drawn.image[50, 50::100].tolist() == [2, 5, 8, 11]


def test_the_description_is_kept_and_reused(library, tmp_path, caplog):
    caplog.set_level("INFO")
    describe_library(IMAGES[:3], tmp_path)
    assert "is read from" not in caplog.text
    np.testing.assert_allclose(
        describe_library(IMAGES[:3], tmp_path).distances, library.distances[:3, :3], atol=1e-4
    )
    assert "is read from" in caplog.text


@pytest.mark.parametrize(
    ("images", "message"),
    [
        ([], "empty"),
        ([IMAGES[0][:20]], "smaller than"),
        ([IMAGES[0], 0 * IMAGES[0]], "image 2 is constant"),
    ],
)
def test_bad_libraries_get_a_message(images, message):
    with pytest.raises(InputError, match=message):
        describe_library(images)
