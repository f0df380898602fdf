import re
from pathlib import Path

import numpy as np
import pytest
from bedsim.processing_algorithms.settings import MEMORY
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException
from scipy.ndimage import binary_erosion
from support import real_data
from toolbox import UTM, Log, box, configured, grid_of, memory_layer, read, run

pytestmark = pytest.mark.slow

OUTPUTS = dict.fromkeys(
    ("OUTPUT_MEAN", "OUTPUT_STD", "OUTPUT_BED", "OUTPUT_OUTLINES", "OUTPUT_REPORT"),
    "TEMPORARY_OUTPUT",
)


@pytest.fixture
def mountain(glacier):
    names = {"INPUT": "RADAR", "SURFACE": "SURFACE", "OUTLINES": "OUTLINE"}
    return {
        **{k: glacier[f"MOUNTAIN_{name}"] for k, name in names.items()},
        "FIELD": "thickness",
        "SEED": 0,
    }


@pytest.fixture
def true_volume(glacier):
    return (read(glacier["MOUNTAIN_SURFACE"]) - read(glacier["MOUNTAIN_BED"])).sum() * 625


def south_glacier():
    folder = real_data("south_glacier")
    files = {"INPUT": "IceThick*.shp", "SURFACE": "dem*.tif", "OUTLINES": "SouthGlacier.shp"}
    return {**{name: str(next(folder.glob(pattern))) for name, pattern in files.items()}, "SEED": 0}


def test_three_inputs_give_beds_volume_table_and_report(mountain, true_volume):
    log = Log()
    result = run("glacierbed", log, **mountain, **OUTPUTS)
    assert result["VOLUME_LOW"] < true_volume < result["VOLUME_HIGH"]
    assert not log.warnings
    beds = read(result["OUTPUT"])
    surface = read(mountain["SURFACE"])
    assert grid_of(result["OUTPUT"]) == grid_of(mountain["SURFACE"])
    assert (beds <= surface).all()
    np.testing.assert_allclose(
        np.nan_to_num(read(result["OUTPUT_MEAN"])),
        surface - beds.mean(axis=0, dtype=float),
        atol=0.01,
    )
    np.testing.assert_allclose(
        read(result["OUTPUT_BED"]), beds.mean(axis=0, dtype=float), atol=0.01
    )
    (row,) = result["OUTPUT_OUTLINES"].getFeatures()
    assert (row["name"], row["source"], row["volume_mean"]) == (
        "Example",
        "radar",
        pytest.approx(result["VOLUME_MEAN"]),
    )
    page = Path(result["OUTPUT_REPORT"]).read_text("utf-8")
    assert re.search(
        r'</h1>\s*<p class="answer">There is 0\.4\d* km³ of ice, with a 90% interval', page
    )
    assert page.count("data:image/png") == 7
    assert "With blocks of radar withheld" in page
    again = run(
        "icevolume",
        log,
        ENSEMBLE=result["OUTPUT"],
        SURFACE=mountain["SURFACE"],
        OUTLINES=mountain["OUTLINES"],
    )
    for name in ("VOLUME_MEAN", "VOLUME_STD", "VOLUME_LOW"):
        assert again[name] == pytest.approx(result[name], rel=1e-4)
    assert not log.warnings


def test_ice_volume_warns_of_thick_ice_at_the_outline(mountain):
    beds = run("sgs", INPUT=mountain["INPUT"], FIELD="bed", MASK=mountain["OUTLINES"])
    log = Log()
    lowered = gdal.Open(beds["OUTPUT"], gdal.GA_Update)
    for band in map(lowered.GetRasterBand, range(1, 11)):
        band.WriteArray(band.ReadAsArray() - 100)
    del lowered, band
    run("icevolume", log, ENSEMBLE=beds["OUTPUT"], SURFACE=mountain["SURFACE"])
    assert "thick at the outline" in log.warnings


def test_outlines_without_radar_or_off_the_grid_are_marked(mountain):
    shapes = (
        box(641_000, 5_187_500, 643_000, 5_188_500),
        box(645_000, 5_189_300, 645_600, 5_189_900),
        box(0, 0, 9, 9),
    )
    outlines = memory_layer(f"Polygon?crs={UTM}", [(shape,) for shape in shapes])
    log = Log()
    result = run(
        "glacierbed", log, **{**mountain, "OUTLINES": outlines}, **OUTPUTS, REALIZATIONS=20
    )
    assert [row["source"] for row in result["OUTPUT_OUTLINES"].getFeatures()] == [
        "radar",
        "borrowed",
        "off the grid",
    ]
    assert "little or no radar" in log.warnings
    assert "beyond the grid" in log.warnings


def test_a_grid_that_is_too_large_is_coarsened(mountain):
    log = Log()
    with configured(MEMORY, 0.35):
        result = run("glacierbed", log, **mountain, REALIZATIONS=2000)
    assert grid_of(result["OUTPUT"]).cell_size == 75
    assert "averaged 3 by 3" in log.warnings


def test_a_field_that_is_neither_is_refused(mountain):
    with pytest.raises(QgsProcessingException, match="set 'The field holds'"):
        run("glacierbed", **{**mountain, "FIELD": "line"})


@pytest.mark.parametrize("field", ["thickness", "bed"])
def test_cross_validation_prefers_it_to_plain_simulation(mountain, field):
    given = {
        **mountain,
        "FIELD": field,
        "WITHHOLD": 1,
        "LINE_FIELD": "line",
        "FOLDS": 6,
        "CELL_SIZE": 50,
    }
    plain, found = (run("crossvalidate", **given, TOOL=tool) for tool in (1, 5))
    assert found["CRPS"] < 0.8 * plain["CRPS"]
    assert found["COVERAGE"] > 0.75


def test_the_neven_model_needs_only_radar_dem_and_outline(mountain, true_volume):
    title = "Ice volume of a mountain glacier (Neven 2021)"
    model = QgsApplication.processingRegistry().algorithmById(f"bedsim:{title}")
    outputs = {
        output.name(): "TEMPORARY_OUTPUT" for output in model.destinationParameterDefinitions()
    }
    for more in ({}, {"INPUT_RASTER": mountain["SURFACE"]}):
        result = run(
            title, **mountain, **outputs, **more, MASK=mountain["OUTLINES"], REALIZATIONS=4
        )
        (mean,) = (result[name] for name in outputs if "thickness" in name.lower())
        assert np.nansum(read(mean)) * 625 == pytest.approx(true_volume, rel=0.08)


@pytest.mark.parametrize("field", ["thick", "z_bed"])
def test_south_glacier_as_its_files_come(field):
    result = run("glacierbed", **south_glacier(), FIELD=field, OUTPUT_MEAN="TEMPORARY_OUTPUT")
    mean = read(result["OUTPUT_MEAN"])
    ice = np.isfinite(mean)
    assert 0.28e9 < result["VOLUME_MEAN"] < 0.38e9
    assert 180 < np.nanmax(mean) < 215
    assert mean[ice & ~binary_erosion(ice)].mean() < 0.3 * mean[ice].mean()


def test_halving_the_cells_hardly_moves_south_glacier_s_volume():
    given = {**south_glacier(), "FIELD": "thick", "REALIZATIONS": 200}
    coarse, fine = (run("glacierbed", **given, CELL_SIZE=size) for size in (40, 20))
    assert fine["VOLUME_MEAN"] == pytest.approx(coarse["VOLUME_MEAN"], rel=0.03)
    assert fine["VOLUME_STD"] == pytest.approx(coarse["VOLUME_STD"], rel=0.2)


def test_on_byrd_with_no_outline_it_beats_kriging():
    given = {name.upper(): str(real_data(f"byrd/{name}.tif")) for name in ("surface", "vx", "vy")}
    given.update(INPUT_RASTER=str(real_data("byrd/radar_bed.tif")), SEED=0, OUTPUT=None)
    kriging, found = (run("crossvalidate", **given, TOOL=tool) for tool in (0, 5))
    assert found["CRPS"] <= 0.85 * kriging["CRPS"]
    assert 0.87 <= found["COVERAGE"] <= 0.93


def test_an_ice_sheet_beyond_memory_goes_in_tiles(tmp_path):
    given = {name: str(real_data(f"byrd/{name.lower()}.tif")) for name in ("SURFACE", "VX", "VY")}
    given.update(INPUT_RASTER=str(real_data("byrd/radar_bed.tif")), REALIZATIONS=8, CELL_SIZE=625)
    log = Log()
    with configured(MEMORY, 0.61):
        result = run("glacierbed", log, **given, **OUTPUTS, SEED=1, CHECKPOINTS=str(tmp_path))
    assert "simulated in tiles" in log.text
    assert "fast-flowing regions" in log.text
    assert not list(tmp_path.iterdir())
    assert Path(result["OUTPUT_REPORT"]).exists()
    whole = run("glacierbed", **{**given, "CELL_SIZE": 1000, "VX": None, "VY": None}, SEED=1)
    assert result["VOLUME_MEAN"] == pytest.approx(whole["VOLUME_MEAN"], rel=0.04)
    summed = run(
        "icevolume",
        ENSEMBLE=result["OUTPUT"],
        SURFACE=given["SURFACE"],
        OUTPUT_MEAN="TEMPORARY_OUTPUT",
    )
    assert result["VOLUME_STD"] == pytest.approx(summed["VOLUME_STD"], rel=1e-3)
    np.testing.assert_allclose(read(result["OUTPUT_MEAN"]), read(summed["OUTPUT_MEAN"]), atol=0.01)


def test_a_lidar_dem_is_averaged_to_suit_the_ice_unless_a_cell_size_is_given(mountain, tmp_path):
    lidar = str(tmp_path / "lidar.tif")
    log = Log()
    gdal.Warp(lidar, mountain["SURFACE"], xRes=2.5, yRes=2.5, resampleAlg="bilinear")
    given = {**mountain, "SURFACE": lidar, "REALIZATIONS": 16}
    fine = run("glacierbed", log, **given)
    usual = run("glacierbed", **mountain, REALIZATIONS=16)
    assert 7.5 <= grid_of(fine["OUTPUT"]).cell_size <= 25
    assert "Give a cell size to override" in log.text
    assert abs(fine["VOLUME_MEAN"] - usual["VOLUME_MEAN"]) < 2 * usual["VOLUME_STD"]
    assert grid_of(run("glacierbed", **given, CELL_SIZE=50)["OUTPUT"]).cell_size == 50
