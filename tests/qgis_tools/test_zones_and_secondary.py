from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bedsim.core import Grid, Samples, Structure, Variogram, bin_samples
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsVectorLayer
from support import dense_kriging, real_data, scattered, semivariance, square
from toolbox import (
    UTM,
    Log,
    box,
    extent,
    grid_of,
    memory_layer,
    points,
    raster,
    read,
    run,
    variogram_file,
)

GRID = square(10, 10.0)
ON_GRID = {"EXTENT": extent(GRID), "CELL_SIZE": 10}
MODEL = Variogram((Structure("spherical", 0.59, 90, 45, 30),), 0.05)


@pytest.mark.parametrize("ending", ["gpkg", "shp"])
@pytest.mark.parametrize("kind", [0, 1])
@pytest.mark.slow
def test_partition_tiles_the_grid_and_its_attributes_drive_sgs(radar, tmp_path, kind, ending):
    path = run("partition", **radar, PARTITION=kind, OUTPUT=str(tmp_path / f"zones.{ending}"))[
        "OUTPUT"
    ]
    zones = list(QgsVectorLayer(path).getFeatures())
    assert len(zones) == (3, 4)[kind]
    assert sum(zone.geometry().area() for zone in zones) == pytest.approx(40e3 * 30e3)
    log = Log()
    assert np.isfinite(read(run("sgs", log, **radar, ZONES=path)["OUTPUT"])).all()
    for zone in zones:
        assert f"{zone['points']} measurements, given" in log.text
        assert f"sill {zone['sill']:.4g}" in log.text
    with pytest.raises(QgsProcessingException, match="fitted with normal scores"):
        run("sgs", **radar, ZONES=path, NORMAL_SCORE=False)


def zone_layer(rows):
    fields = "unit:string Model:string sill:double range:double minor_range:double"
    fields += " azimuth:double nugget:double"
    return memory_layer(f"Polygon?crs={UTM}&field=" + "&field=".join(fields.split()), rows)


def test_a_typed_zone_equals_the_same_variogram_from_a_file(tmp_path):
    source = {**points(scattered(40)), **ON_GRID}
    zones = zone_layer([(box(-9, -9, 109, 109), "a", "Spherical", 0.59, 90, 45, 30, 0.05)])
    expected = run("kriging", **source, VARIOGRAM=variogram_file(tmp_path, MODEL))
    np.testing.assert_array_equal(
        read(run("kriging", **source, ZONES=zones)["OUTPUT"]), read(expected["OUTPUT"])
    )


def test_own_polygons_are_grouped_and_fitted_or_borrow():
    blank = [None] * 6
    log = Log()
    shapes = (
        (box(0, 0, 45, 100), "schist"),
        (box(55, 0, 100, 100), "schist"),
        (box(45, 0, 55, 9), "till"),
    )
    zones = zone_layer([(*shape, *blank) for shape in shapes])
    run("sgs", log, **points(scattered(400)), CELL_SIZE=2, ZONES=zones, ZONE_FIELD="unit")
    assert log.text.count("Zone schist") == 1
    assert "lie in no zone" in log.text
    assert "Zone till has too few" in log.warnings


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((box(0, 0, 99, 99), "a", "cubic", 1, 9), "zone 1 cannot be used.*cubic"),
        ((box(0, 0, 99, 99), "a", "gaussian", 1, None), "Fill in model, sill and range"),
        ((box(500, 0, 599, 99), "a", None, None, None), "No zone covers"),
    ],
)
def test_bad_zones_get_a_message(row, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("sgs", **points(scattered(40)), ZONES=zone_layer([(*row, None, None, None)]))


@pytest.mark.parametrize("given", ["velocity", "azimuth"])
def test_directions_are_turned_from_their_own_crs(tmp_path, given):
    # On the meridian 45° east, true north points along -x in EPSG:3413.
    grid = Grid(1.5e6, 5000, 100, 100, 100, 100)
    degrees = Grid(40, 80, 0.1, 0.1, 100, 100)
    ones = np.ones((100, 100))
    names = {"VX": 0 * ones, "VY": ones} if given == "velocity" else {"AZIMUTH_RASTER": 0 * ones}
    north = {
        name: raster(tmp_path / f"{name}.tif", z, degrees, "EPSG:4326") for name, z in names.items()
    }
    result = run(
        "sgs",
        **points(Samples([1.505e6], [0], [0]), "EPSG:3413"),
        EXTENT=extent(grid, "EPSG:3413"),
        CELL_SIZE=100,
        VARIOGRAM=variogram_file(tmp_path, Variogram((Structure("spherical", 1, 2000),))),
        ANISOTROPY_RATIO=4,
        SEED=0,
        **north,
    )
    beds = read(result["OUTPUT"])
    assert semivariance(beds, rows=1) / semivariance(beds, columns=1) == pytest.approx(4, rel=0.1)


def test_errors_from_a_number_or_a_field(tmp_path):
    samples = bin_samples(scattered(30), GRID)
    varied = replace(samples, error=np.linspace(0, 1, len(samples)))
    given = {**points(varied), **ON_GRID, "VARIOGRAM": variogram_file(tmp_path, MODEL)}
    for option, used in (
        ({"ERROR": 0.4}, replace(samples, error=0.4)),
        ({"ERROR_FIELD": "error"}, varied),
    ):
        expected, _ = dense_kriging(used, *GRID.centres(GRID.cells()), MODEL, True)
        np.testing.assert_allclose(
            read(run("kriging", **given, **option)["OUTPUT"]).ravel(), expected, atol=1e-6
        )


@pytest.mark.slow
def test_the_variogram_report_recovers_the_examples_noise_from_crossovers(radar):
    page = Path(
        run("variogram", **radar, OUTPUT_REPORT="TEMPORARY_OUTPUT")["OUTPUT_REPORT"]
    ).read_text()
    assert 3 < float(page.split("measurement error of ")[1].split(". ")[0]) < 7


def test_indicator_kriging_finds_the_bed_below_sea_level(glacier, radar):
    probability = read(run("indicatorkriging", **{**radar, "CELL_SIZE": 200})["OUTPUT"])
    below = read(glacier["BED"]) < 0
    assert probability[below].mean() > 0.7
    assert probability[~below].mean() < 0.05


@pytest.mark.parametrize("tool", ["cokriging", "cosimulation"])
@pytest.mark.slow
def test_the_secondary_may_have_another_grid_and_crs_and_gaps(glacier, radar, tmp_path, tool):
    moved = gdal.Warp(
        str(tmp_path / "moved.tif"), glacier["BED"], dstSRS="EPSG:4326", resampleAlg="average"
    )
    values = moved.ReadAsArray()
    values[40:60, 80:120] = np.nan
    moved.GetRasterBand(1).WriteArray(values)
    del moved
    log = Log()
    result = run(
        tool,
        log,
        **radar,
        SECONDARY=str(tmp_path / "moved.tif"),
        SEED=0,
        OUTPUT_REPORT="TEMPORARY_OUTPUT",
    )
    truth = gdal.Warp(
        "", glacier["BED"], format="MEM", xRes=500, yRes=500, resampleAlg="average"
    ).ReadAsArray()
    plain = read(run("kriging", **radar)["OUTPUT"])
    assert np.std(read(result["OUTPUT"]) - truth) < np.std(plain - truth) / 2
    assert "has no value in" in log.text
    assert "Correlation with the secondary" in Path(result["OUTPUT_REPORT"]).read_text()


def test_bad_secondaries_and_bounds_get_a_message(glacier, radar):
    for options, message in (
        ({"CORRELATION": -1.5}, "from -1 to 1"),
        ({"SECONDARY": glacier["TERRAIN"]}, "no values inside the grid"),
        ({"LOWER_BOUND": glacier["SURFACE"], "UPPER_BOUND": glacier["BED"]}, "not swapped"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            run("cosimulation", **{**radar, "SECONDARY": glacier["BED"], **options})


@pytest.mark.slow
def test_mm2_on_byrd():
    paths = [
        str(real_data(f"byrd/{name}.tif")) for name in ("radar_bed", "bedmachine_bed", "surface")
    ]
    log = Log()
    given = dict(zip(("INPUT_RASTER", "SECONDARY", "UPPER_BOUND"), paths))
    # As in the paper, which takes the bed model for independent of the radar.
    result = run("cosimulation", log, **given, SECONDARY_FROM_DATA=2, SEED=1)
    beds = read(result["OUTPUT"])
    radar, secondary, surface = map(read, paths)
    assert grid_of(result["OUTPUT"]) == grid_of(paths[0])
    assert (beds <= surface).all()
    assert "data cells break a bound" in log.warnings
    on_line = radar != -9999
    measured = np.corrcoef(radar[on_line], secondary[on_line])[0, 1]
    for bed in beds:
        assert np.corrcoef(bed.ravel(), secondary.ravel())[0, 1] == pytest.approx(
            measured, abs=0.05
        )
    # A line shows in a hillshade if the curvature on it differs from that beside it.
    curvature = np.abs(np.diff(beds, 2, axis=2))
    line = on_line[:, 1:-1]
    beside = ~on_line[:, 1:-1] & (on_line[:, 2:] | on_line[:, :-2])
    assert curvature[:, line].mean() == pytest.approx(curvature[:, beside].mean(), rel=0.2)
