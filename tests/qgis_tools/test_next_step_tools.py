"""From the mountain glacier's beds to a flow model, its lakes and the next survey."""

import re
from pathlib import Path

import bedsim
import numpy as np
import pytest
from osgeo import gdal, ogr
from scipy.ndimage import binary_dilation
from toolbox import Log, configured, grid_of, read, run


@pytest.fixture(scope="module")
def mountain(glacier, tmp_path_factory):
    """With a DEM in degrees that has a void."""
    dem = str(tmp_path_factory.mktemp("mountain") / "dem.tif")
    warped = gdal.Warp(
        dem,
        glacier["MOUNTAIN_SURFACE"],
        dstSRS="EPSG:4326",
        dstNodata=-9999,
        resampleAlg="bilinear",
    )
    warped.GetRasterBand(1).WriteArray(
        np.full((4, 4), -9999), warped.RasterXSize // 3, warped.RasterYSize * 3 // 5
    )
    del warped
    beds = run(
        "glacierbed",
        INPUT=glacier["MOUNTAIN_RADAR"],
        FIELD="thickness",
        SURFACE=dem,
        OUTLINES=glacier["MOUNTAIN_OUTLINE"],
        SEED=7,
        REALIZATIONS=50,
        OUTPUT_BANDS="TEMPORARY_OUTPUT",
        OUTPUT_REPORT="TEMPORARY_OUTPUT",
    )
    return {**beds, "SURFACE": dem}


def text_of(result):
    return re.sub(
        "<[^>]*>", " ", Path(result["OUTPUT_REPORT"]).read_text("utf-8").partition("<details>")[0]
    )


@pytest.mark.slow
def test_a_flow_model_gets_variables_that_agree_and_have_no_gaps(mountain, tmp_path):
    given = {"ENSEMBLE": mountain["OUTPUT"], "SURFACE": mountain["SURFACE"]}
    assert np.isnan(read(mountain["OUTPUT"])).any()
    stack = run("exportensemble", **given, OUTPUT=str(tmp_path / "all.nc"))["OUTPUT"]
    volumes = (
        read(f"NETCDF:{stack}:thk").sum(axis=(1, 2), dtype=float)
        * grid_of(mountain["OUTPUT"]).cell_size ** 2
    )
    # UTM's cells differ from true ones by up to 0.1% here.
    assert volumes.mean() == pytest.approx(mountain["VOLUME_MEAN"], rel=1e-3)
    run("exportensemble", **given, COUNT=3, OUTPUT=None, OUTPUT_FOLDER=str(tmp_path / "few"))
    files = sorted((tmp_path / "few").glob("*.nc"))
    quantiles = sorted(np.mean(volumes <= volumes[int(f.stem[-3:]) - 1]) for f in files)
    np.testing.assert_allclose(quantiles, [1 / 6, 3 / 6, 5 / 6], atol=0.08)
    topg, usurf, thk, icemask = (
        read(f"NETCDF:{files[0]}:{n}").astype(float) for n in ("topg", "usurf", "thk", "icemask")
    )
    assert np.isfinite(topg).all()
    assert (usurf - thk == topg).all()
    assert ((thk > 0) == icemask).all()
    assert (
        gdal.Open(f"NETCDF:{files[0]}:thk").GetMetadataItem("thk#standard_name")
        == "land_ice_thickness"
    )


def test_bands_add_up_in_both_tools(mountain, glacier):
    again = run(
        "icevolume",
        ENSEMBLE=mountain["OUTPUT"],
        SURFACE=mountain["SURFACE"],
        OUTPUT_BANDS="TEMPORARY_OUTPUT",
    )
    for result in mountain, again:
        rows = list(result["OUTPUT_BANDS"].getFeatures())
        assert sum(row["volume_mean"] for row in rows) == pytest.approx(result["VOLUME_MEAN"])
        assert all(
            row["volume_low"] <= row["volume_mean"] <= row["volume_high"] for row in rows[1:-1]
        )
        assert sum(row["area"] for row in rows) == pytest.approx(mountain["AREA"], rel=0.01)


def test_a_report_ends_with_the_methods_of_its_run(mountain):
    methods = text_of(mountain).rpartition("Methods")[2]
    assert "the seed 7" in methods
    assert f"BedSim {bedsim.__version__}" in methods
    assert "Annals of Glaciology" in methods
    assert "Shao" not in methods


def test_the_true_lake_is_found_and_pits_off_the_ice_are_none(mountain, glacier):
    given = {"ENSEMBLE": mountain["OUTPUT"], "OUTPUT_PROBABILITY": "TEMPORARY_OUTPUT"}
    found = run("lakes", **given, OUTPUT_REPORT="TEMPORARY_OUTPUT")
    lakes = list(found["OUTPUT"].getFeatures())
    wet = read(found["OUTPUT_PROBABILITY"])
    true = run("lakes", ENSEMBLE=glacier["MOUNTAIN_BED"], MASK=glacier["MOUNTAIN_OUTLINE"])
    largest = next(true["OUTPUT"].getFeatures())
    assert lakes[0].geometry().intersects(largest.geometry())
    assert min(k["probability"] for k in lakes) >= 0.2
    assert abs(found["VOLUME_MEAN"] - true["VOLUME_MEAN"]) < 3 * found["VOLUME_STD"]
    ice = np.ptp(read(mountain["OUTPUT"]), axis=0) > 0
    assert wet[ice].sum() > 0.5 * np.nansum(wet)
    assert not np.nansum(wet[~binary_dilation(ice, iterations=12)])
    assert "Lakes hold up to" in text_of(found)
    assert (
        found["VOLUME_MEAN"] < found["VOLUME_HIGH"] < found["VOLUME_MEAN"] + 4 * found["VOLUME_STD"]
    )


@pytest.mark.slow
def test_a_plan_is_saved_as_gpx_keeps_off_steep_ground_and_needs_little_memory(mountain, tmp_path):
    given = {
        "ENSEMBLE": mountain["OUTPUT"],
        "SURFACE": mountain["SURFACE"],
        "LENGTH": 2,
        "LINE_LENGTH": 0.5,
    }
    found = run(
        "plansurvey", **given, OUTPUT=str(tmp_path / "plan.gpx"), OUTPUT_REPORT="TEMPORARY_OUTPUT"
    )
    assert (
        found["STD_AFTER"] < found["STD_BEFORE"] == pytest.approx(mountain["VOLUME_STD"], rel=0.02)
    )
    store = ogr.Open(found["OUTPUT"])
    routes = list(store.GetLayerByName("routes"))
    assert [route["name"] for route in routes] == [f"Line {k}" for k in range(1, 5)]
    assert 46 < routes[0].geometry().GetY(0) < 47.5
    assert "2 km of radar in 4 lines" in text_of(found)
    with pytest.raises(Exception, match=r"Check the mask and the slope|No straight line"):
        run("plansurvey", **given, MAX_SLOPE=0.5)
    log = Log()
    with configured("BEDSIM_MEMORY", 0.35):
        holes = run("plansurvey", log, **given, BOREHOLES=3)["OUTPUT"]
    assert [hole.geometry().asWkt()[:5] for hole in holes.getFeatures()] == ["Point"] * 3
    assert "one cell of" in log.text
