import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from bedsim.core import Samples
from qgis.core import QgsProcessingException
from support import square
from toolbox import UTM, Log, box, extent, grid_of, memory_layer, points, raster, read, run


@pytest.mark.slow
def test_radar_dem_and_outline_are_the_whole_set_up(glacier):
    log = Log()
    given = {
        "INPUT": glacier["RADAR"],
        "FIELD": "bed",
        "INPUT_RASTER": glacier["SURFACE"],
        "MASK": glacier["OUTLINE"],
    }
    result = run(
        "directsampling", log, **given, REALIZATIONS=2, SEED=0, OUTPUT_SOURCE="TEMPORARY_OUTPUT"
    )
    beds = read(result["OUTPUT"])
    sources = read(result["OUTPUT_SOURCE"])
    truth = read(glacier["BED"])
    ice = np.isfinite(beds[0])
    assert not ice.ravel()[sources[np.isfinite(sources)].astype(int)].any()
    assert np.nanstd(beds - truth) < 100
    assert "copied verbatim" in log.text
    bends = [np.abs(np.diff(bed, 2, axis=0)) for bed in (np.where(ice, beds[0], truth), truth)]
    for where in (ice[:-2] != ice[2:], ice[1:-1]):
        assert bends[0][where].mean() == pytest.approx(bends[1][where].mean(), rel=0.3)


def test_an_image_at_another_cell_size_is_resampled_with_a_note(glacier, radar):
    log = Log()
    beds = read(
        run("directsampling", log, **radar, TRAINING_IMAGE=glacier["TERRAIN"], REALIZATIONS=1)[
            "OUTPUT"
        ]
    )
    assert beds.shape == (60, 80)
    assert "resampled from cells of 200 to 500" in log.text


@pytest.mark.parametrize("name", ["TRAINING_IMAGE", "TRAINING_FILE"])
def test_unconditional_from_gslib_text(tmp_path, name):
    stripes = np.indices((20, 30))[0] // 2 % 2 * 4
    (tmp_path / "image.sgems").write_text(
        "30 20 1\n1\nfacies\n" + "\n".join(map(str, stripes.ravel()))
    )
    given = {name: str(tmp_path / "image.sgems"), "REALIZATIONS": 1, "SEED": 0}
    bed = read(run("directsampling", **given)["OUTPUT"])
    assert bed.shape == (20, 30)
    assert set(np.unique(bed)) == {0, 4}
    assert (np.diff(bed, axis=1) == 0).mean() > 0.95 > (np.diff(bed, axis=0) == 0).mean()
    grid = square(8, 50.0)
    assert (
        grid_of(run("directsampling", **given, EXTENT=extent(grid), CELL_SIZE=50)["OUTPUT"]) == grid
    )


def test_training_mask_auxiliaries_and_bounds(tmp_path):
    grid = square(60, 10.0)
    row, column = np.indices(grid.shape)
    image, east = (
        raster(tmp_path / f"{k}.tif", z, grid)
        for k, z in enumerate((np.sin(row / 3) * np.cos(column / 4), 1.0 * (column >= 30)))
    )
    result = run(
        "directsampling",
        **points(Samples([5.0], [5.0], [0.1])),
        EXTENT=extent(grid),
        TRAINING_IMAGE=image,
        TRAINING_MASK=memory_layer(f"Polygon?crs={UTM}", [(box(0, 200, 600, 600),)]),
        AUXILIARY=[east],
        UPPER_BOUND=raster(tmp_path / "top.tif", 0.5 + 0 * row, grid),
        REALIZATIONS=1,
        SEED=0,
        OUTPUT_SOURCE="TEMPORARY_OUTPUT",
    )
    source = read(result["OUTPUT_SOURCE"])
    assert np.nanmax(source // 60) < 40
    assert read(result["OUTPUT"]).max() <= 0.5
    assert np.mean((source % 60 >= 30) == (column >= 30)) > 0.9


@pytest.mark.slow
def test_a_library_from_a_list_a_folder_and_tiles_is_described_once(glacier, radar, tmp_path):
    (tmp_path / "images").mkdir()
    shutil.copy(glacier["BED"], tmp_path / "images")
    given = {
        **radar,
        "TRAINING_IMAGES": [glacier["TERRAIN"]],
        "TRAINING_FOLDER": str(tmp_path / "images"),
    }
    given.update(
        TILE_SIZE=75, MAX_POINTS=400, CACHE=str(tmp_path), OUTPUT_REPORT="TEMPORARY_OUTPUT"
    )
    ranked = run("ranktrainingimages", **given)
    log = Log()
    subareas = list(ranked["OUTPUT"].getFeatures())
    assert len(subareas) == 4 == Path(ranked["OUTPUT_REPORT"]).read_text().count("data:image/png")
    for subarea in subareas:
        probabilities = json.loads(subarea["probabilities"])
        assert len(probabilities) == 8
        assert sum(probabilities.values()) == pytest.approx(1, abs=1e-4)
        assert next(iter(probabilities)) == subarea["image"]
    beds = read(run("nonstationarymps", log, **given, REALIZATIONS=2)["OUTPUT"])
    data = read(run("gridpoints", **radar)["OUTPUT"])
    assert "description is read from" in log.text
    assert np.isfinite(beds).all()
    assert np.nanmax(np.abs(beds - data)) < 1e-3


@pytest.mark.parametrize(
    ("tool", "message"),
    [("directsampling", "no training image"), ("nonstationarymps", "library is empty")],
)
def test_a_missing_image_gets_a_message(radar, tool, message):
    with pytest.raises(QgsProcessingException, match=message):
        run(tool, **radar)
