"""An ensemble knows where its ice is, and hands that on to later tools and other programs."""

import re
import shutil
from pathlib import Path

import fjord
import numpy as np
import pytest
from fjord import GRID, ICE, SURFACE, WATER
from osgeo import gdal, ogr
from qgis.core import QgsProcessingException
from toolbox import UTM, Log, box, memory_layer, raster, read, run


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fjord")
    given = {**fjord.inputs(folder, SURFACE + 30), "REALIZATIONS": 50}
    return {**run("glacierbed", **given, OUTPUT=str(folder / "beds.tif")), "given": given}


def test_the_ground_holds_the_surface_and_the_classes(made):
    surface, classes = read(made["OUTPUT"].replace(".tif", ".ground.tif"))
    np.testing.assert_allclose(surface, SURFACE + 30, atol=1e-3)
    np.testing.assert_array_equal(classes, np.select([ICE, WATER], [5, 1], 2))
    assert len(read(made["OUTPUT"])) == 50


def test_the_volume_needs_no_surface_even_of_a_temporary_or_renamed_ensemble(made, tmp_path):
    temporary = run("glacierbed", **made["given"])
    shutil.copy(made["OUTPUT"], tmp_path / "renamed.tif")
    shutil.copy(made["OUTPUT"].replace(".tif", ".ground.tif"), tmp_path)
    for path in temporary["OUTPUT"], str(tmp_path / "renamed.tif"):
        log = Log()
        volume = run("icevolume", log, ENSEMBLE=path)["VOLUME_MEAN"]
        assert volume == pytest.approx(made["VOLUME_MEAN"], rel=1e-5)
        assert not log.warnings


def test_a_lost_or_foreign_ground_is_named_and_never_used(made, tmp_path):
    shutil.copy(made["OUTPUT"], tmp_path)
    run("glacierbed", **fjord.inputs(tmp_path), OUTPUT=str(tmp_path / "other.tif"))
    (tmp_path / "other.ground.tif").rename(tmp_path / "beds.ground.tif")
    log = Log()
    run("lakes", log, ENSEMBLE=str(tmp_path / "beds.tif"))
    assert "beds.ground.tif" in log.warnings
    assert "guessed" in log.warnings
    with pytest.raises(QgsProcessingException, match="without a surface"):
        run("icevolume", ENSEMBLE=str(tmp_path / "beds.tif"))


def test_a_patch_keeps_the_ground(made, tmp_path):
    area = memory_layer(f"Polygon?crs={UTM}", [(box(502_000, 6_997_400, 503_500, 6_998_600),)])
    patch = {"ENSEMBLE": made["OUTPUT"], "PATCH_AREA": area, "OUTPUT": str(tmp_path / "new.tif")}
    patched = run("glacierbed", **made["given"], **patch)["OUTPUT"]
    volume = run("icevolume", ENSEMBLE=patched)["VOLUME_MEAN"]
    assert volume == pytest.approx(made["VOLUME_MEAN"], rel=0.02)


@pytest.mark.parametrize("options", [{}, {"BOREHOLES": 5}, {"GOAL": 1}, {"MAX_SLOPE": 5.5}])
def test_a_plan_stays_on_gentle_ice_and_starts_from_the_reported_uncertainty(made, options):
    plan = run("plansurvey", ENSEMBLE=made["OUTPUT"], **options)
    slope = np.degrees(np.arctan(np.hypot(*np.gradient(SURFACE, 100))))
    allowed = ICE & (slope <= options.get("MAX_SLOPE", 30))
    for feature in plan["OUTPUT"].getFeatures():
        shape = feature.geometry().densifyByCount(20)
        vertices = list(shape.vertices())
        assert GRID.sample(allowed, *np.array([(v.x(), v.y()) for v in vertices]).T).all()
    assert plan["STD_AFTER_LOW"] < plan["STD_AFTER"] < plan["STD_AFTER_HIGH"] <= plan["STD_BEFORE"]
    if "GOAL" not in options:
        assert plan["STD_BEFORE"] == pytest.approx(made["VOLUME_STD"], rel=1e-3)


def test_a_route_has_its_two_named_ends(made, tmp_path):
    path = run(
        "plansurvey",
        ENSEMBLE=made["OUTPUT"],
        LENGTH=2,
        LINE_LENGTH=1,
        OUTPUT=str(tmp_path / "plan.gpx"),
    )["OUTPUT"]
    store = ogr.Open(path)
    names = [point["name"] for point in store.GetLayerByName("route_points")]
    assert names == ["Line 1 start", "Line 1 end", "Line 2 start", "Line 2 end"]


def test_lakes_are_those_of_the_bare_bed_unless_a_surface_is_given(made):
    log = Log()
    report = {"OUTPUT_REPORT": "TEMPORARY_OUTPUT"}
    bare = run("lakes", log, ENSEMBLE=made["OUTPUT"], **report)
    under = run("lakes", ENSEMBLE=made["OUTPUT"], SURFACE=made["given"]["SURFACE"], **report)
    assert "once the ice is gone" in Path(bare["OUTPUT_REPORT"]).read_text("utf-8")
    assert "beneath the ice" in Path(under["OUTPUT_REPORT"]).read_text("utf-8")
    assert not log.warnings


def test_one_void_does_not_empty_a_lake(tmp_path):
    bowl = 500 + np.minimum(np.hypot(fjord.ROW - 20, fjord.COLUMN - 50), 10)
    holed = np.where((fjord.ROW == 20) & (fjord.COLUMN == 47), np.nan, bowl)
    log = Log()
    whole = run("lakes", ENSEMBLE=raster(tmp_path / "whole.tif", bowl, GRID))["VOLUME_MEAN"]
    found = run("lakes", log, ENSEMBLE=raster(tmp_path / "holed.tif", holed, GRID))["VOLUME_MEAN"]
    assert found == pytest.approx(whole, rel=0.01)
    assert whole > 1e6
    assert "nodata" in log.warnings


def test_the_dialog_s_default_export_starts_a_flow_model_on_the_right_sea(made, tmp_path):
    log = Log()
    options = {"COUNT": 2, "FORMAT": 2, "OUTPUT_FOLDER": str(tmp_path)}
    run("exportensemble", log, ENSEMBLE=made["OUTPUT"], **options)
    paths = sorted(tmp_path.iterdir())
    assert [path.suffix for path in paths] == [".nc", ".nc"]
    thickness = np.array([read(f"NETCDF:{path}:thk") for path in paths])
    assert not thickness[:, ~ICE].any()
    assert thickness[:, ICE].all()
    assert gdal.Open(str(paths[0])).GetMetadataItem("NC_GLOBAL#sea_level") == "30"
    assert "-sea_level.constant.value 30 -constants.ice.density 917" in log.text
    assert thickness.max() < int(re.search(r"-Lz (\d+)", log.text)[1]) < 2 * thickness.max()


def test_a_script_without_a_surface_still_gets_the_bed_as_it_did(made, tmp_path):
    result = run("exportensemble", ENSEMBLE=made["OUTPUT"], OUTPUT_FOLDER=str(tmp_path))
    beds = read(made["OUTPUT"])
    np.testing.assert_array_equal(read(tmp_path / "bed_001.tif"), beds[0])
    np.testing.assert_array_equal(read(f"NETCDF:{result['OUTPUT']}:bed"), beds)


def test_an_export_puts_no_ice_in_a_sea_of_nodata(tmp_path):
    bed = raster(tmp_path / "bed.tif", SURFACE - fjord.THICKNESS - fjord.DEPTH, GRID)
    surface = raster(tmp_path / "top.tif", np.where(WATER, np.nan, SURFACE), GRID)
    path = run("exportensemble", ENSEMBLE=bed, SURFACE=surface)["OUTPUT"]
    np.testing.assert_allclose(read(f"NETCDF:{path}:thk"), fjord.THICKNESS, atol=0.01)


def test_an_export_warns_of_oblong_cells(tmp_path):
    grid = type(GRID)(GRID.west, GRID.north, 100.0, 150.0, *GRID.shape)
    log = Log()
    bed = raster(tmp_path / "bed.tif", SURFACE - fjord.THICKNESS, grid)
    run("exportensemble", log, ENSEMBLE=bed, SURFACE=raster(tmp_path / "top.tif", SURFACE, grid))
    assert "100 × 150" in log.warnings
