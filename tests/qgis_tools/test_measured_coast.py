"""At the coast, no guess overrules a measurement: soundings, masks, fronts and sea level."""

import fjord
import numpy as np
import pytest
from bedsim.core import Grid, Samples
from bedsim.processing_algorithms.layers.outlines import ends_in_the_sea
from fjord import DEPTH, FRONT, GRID, ICE, MIDDLE, SOUNDED, SOUNDINGS, SURFACE, THICKNESS, WATER
from osgeo import gdal, ogr
from qgis.core import QgsProcessingException
from toolbox import UTM, Log, box, memory_layer, points, raster, read, run

_DEPTHS = SOUNDINGS.values
_DRYING = np.append(-0.4, _DEPTHS[1:])


def table(path, header, *columns, encoding="utf-8", separator=","):
    rows = np.column_stack([SOUNDINGS.x, SOUNDINGS.y, *columns])
    lines = [separator.join(f"{value:.10g}" for value in row) for row in rows]
    path.write_text("\n".join([header, *lines]).strip() + "\n", encoding)
    return str(path)


def floor_with(folder, bathymetry, level=0):
    """The floor at a sounded cell, in metres below the water."""
    result = run("glacierbed", **fjord.inputs(folder, SURFACE + level), BATHYMETRY=bathymetry)
    return level - read(result["OUTPUT"])[0][SOUNDED]


@pytest.mark.parametrize(
    ("name", "header", "columns", "options"),
    [
        ("drying.csv", "x,y,depth", [_DRYING], {}),
        ("negative.csv", "x,y,depth", [-_DEPTHS], {}),
        ("feet.csv", "x,y,depth (ft)", [_DEPTHS / 0.3048], {}),
        ("gps.csv", "x,y,elevation,water_depth", [1.2 + 0 * _DEPTHS, _DEPTHS], {}),
        ("zone.csv", "easting,northing,zone,sounding", [32 + 0 * _DEPTHS, _DEPTHS], {}),
        ("plain.xyz", "", [-_DEPTHS], {"separator": " "}),
        ("wide.csv", "x,y,depth", [_DEPTHS], {"encoding": "utf-16"}),
        ("titled.csv", "Fjord survey\n\nx,y,depth", [_DEPTHS], {}),
    ],
)
def test_soundings_are_read_like_any_table(tmp_path, name, header, columns, options):
    path = table(tmp_path / name, header, *columns, **options)
    assert floor_with(tmp_path, path) == pytest.approx(DEPTH[SOUNDED], abs=0.01)


def test_a_raster_of_depths_may_have_negative_land(tmp_path):
    path = raster(tmp_path / "down.tif", np.where(WATER, DEPTH, -SURFACE), GRID)
    assert floor_with(tmp_path, path) == pytest.approx(DEPTH[SOUNDED], abs=0.01)


def test_a_field_that_is_not_plain_is_asked_for(tmp_path):
    with pytest.raises(QgsProcessingException, match="Field of the soundings"):
        floor_with(tmp_path, table(tmp_path / "two.csv", "x,y,a,b", _DEPTHS, _DEPTHS))


@pytest.mark.parametrize("level", [32, 800], ids=["ellipsoidal", "lake"])
@pytest.mark.parametrize("field", ["depth", "elevation"])
def test_depths_count_from_the_water_and_elevations_from_the_datum(tmp_path, level, field):
    values = _DEPTHS if field == "depth" else level - _DEPTHS
    path = table(tmp_path / "floor.csv", f"x,y,{field}", values)
    assert floor_with(tmp_path, path, level) == pytest.approx(DEPTH[SOUNDED], abs=0.01)


def test_the_water_of_a_sounded_lake_is_no_ice_for_later_tools(tmp_path):
    path = table(tmp_path / "floor.csv", "x,y,depth", _DEPTHS)
    made = run("glacierbed", **fjord.inputs(tmp_path, SURFACE + 800), BATHYMETRY=path)
    volume = run("icevolume", ENSEMBLE=made["OUTPUT"])["VOLUME_MEAN"]
    assert volume == pytest.approx(made["VOLUME_MEAN"], rel=1e-5)
    exported = run("exportensemble", ENSEMBLE=made["OUTPUT"])["OUTPUT"]
    assert not read(f"NETCDF:{exported}:thk")[:, WATER].any()


def test_soundings_that_are_not_used_get_a_warning(tmp_path):
    log = Log()
    path = table(tmp_path / "floor.csv", "x,y,depth", _DEPTHS)
    given = fjord.inputs(tmp_path, np.where(WATER, np.nan, SURFACE))
    run("glacierbed", log, **given, BATHYMETRY=path, SEA_LEVEL=0)
    assert f"{len(_DEPTHS)} of {len(_DEPTHS)} cells are not used" in log.warnings
    assert "nodata" in log.warnings


@pytest.mark.parametrize("short", [1, 2])
def test_an_outline_short_of_its_front_makes_no_dam(tmp_path, short):
    log = Log()
    made = run("glacierbed", log, **fjord.inputs(tmp_path, front=FRONT - short))
    assert read(made["OUTPUT"])[:, MIDDLE, FRONT - 3 : FRONT + 3].mean(axis=0).max() < -100
    assert made["AREA"] == pytest.approx(ICE.sum() * 1e4, rel=0.01)
    assert "short" in log.warnings


@pytest.mark.parametrize("level", [None, 0])
def test_a_dem_with_the_sea_floor_has_a_calving_front(tmp_path, level):
    made = run("glacierbed", **fjord.inputs(tmp_path, SURFACE - DEPTH), SEA_LEVEL=level)
    at_the_front = read(made["OUTPUT_MEAN"])[MIDDLE, FRONT - 1]
    assert at_the_front == pytest.approx(THICKNESS[MIDDLE, FRONT - 1], rel=0.15)
    np.testing.assert_allclose(read(made["OUTPUT"])[0][WATER], -DEPTH[WATER], atol=0.01)


def with_mask(folder, values, meanings=None, **options):
    mask = raster(folder / "mask.tif", values, GRID)
    if meanings:
        flags = " ".join(map(str, range(len(meanings.split()))))
        gdal.Open(mask, gdal.GA_Update).SetMetadata(
            {"flag_values": flags, "flag_meanings": meanings}
        )
    log = Log()
    given = {**fjord.inputs(folder), "OUTLINES": None, "ICE_MASK": mask}
    return run("glacierbed", log, **given, **options)["AREA"] / 1e4 / ICE.sum(), log.warnings


@pytest.mark.parametrize(
    "meanings", ["non-ice ice", "non_greenland_land grounded_ice", "no_ice land_ice"]
)
def test_flags_that_deny_ice_are_no_ice(tmp_path, meanings):
    assert with_mask(tmp_path, 1.0 * ICE, meanings)[0] == pytest.approx(1, abs=0.01)


def test_classes_that_are_not_understood_are_asked_for_and_can_be_given(tmp_path):
    values = np.select([ICE, WATER], [2.0, 0.0], 1.0)
    with pytest.raises(QgsProcessingException, match=r"'heath'.*Classes of the mask"):
        with_mask(tmp_path, values, "ocean heath ice")
    assert "Classes of the mask" in with_mask(tmp_path, values)[1]
    share, warnings = with_mask(tmp_path, values, MASK_CLASSES="0=ocean, 1=land, 2=ice")
    assert share == pytest.approx(1, abs=0.01)
    assert "mask" not in warnings


@pytest.mark.parametrize(
    ("field", "value", "calves"),
    [("term_type", 3, True), ("TermType", 3, False), ("TermType", 5, True)],
)
def test_a_shelf_has_another_number_in_each_inventory(field, value, calves):
    layer = memory_layer(f"Polygon?field={field}:integer", [(box(0, 0, 1, 1), value)])
    assert ends_in_the_sea(next(layer.getFeatures())) == calves


def shelf(folder, geoid):
    """A shelf of 250 to 450 m and the grounded ice behind it, with no water in the DEM."""
    grid = Grid(500_000.0, 7_000_000.0, 500.0, 500.0, 30, 70)
    row, column = np.indices(grid.shape)
    is_afloat = column >= 30
    thickness = np.where(is_afloat, 450 - 5.0 * (column - 30), 450 + 12.0 * (30 - column))
    thickness = thickness + 10 * np.sin(row / 3)
    surface = thickness * 111 / 1028 + ~is_afloat * 8.0 * (32 - column) + geoid
    radar = Samples.from_raster(np.where(row % 8 == 3, thickness, np.nan), grid)
    given = {
        **points(radar),
        "FIELD_HOLDS": 1,
        "SURFACE": raster(folder / "dem.tif", surface, grid),
    }
    given.update(
        REALIZATIONS=20, SEED=0, OUTPUT_MEAN="TEMPORARY_OUTPUT", OUTPUT_STD="TEMPORARY_OUTPUT"
    )
    return given, thickness, column > 35


@pytest.mark.parametrize("geoid", [-45, -25, 30])
def test_radar_on_a_shelf_gives_the_sea_level_and_its_error_enters_the_thickness(tmp_path, geoid):
    given, thickness, is_afloat = shelf(tmp_path, geoid)
    made = run("glacierbed", **given)
    assert abs((read(made["OUTPUT_MEAN"]) - thickness)[is_afloat].mean()) < 10
    assert read(made["OUTPUT_STD"])[is_afloat].mean() > 5
    again = run("icevolume", ENSEMBLE=made["OUTPUT"])
    for name in "VOLUME_MEAN", "VOLUME_STD":
        assert again[name] == pytest.approx(made[name], rel=1e-3)


def test_a_sea_level_that_contradicts_the_radar_gets_a_warning(tmp_path):
    log = Log()
    run("glacierbed", log, **shelf(tmp_path, -25)[0], SEA_LEVEL=0)
    assert "Flotation overrules" in log.warnings


def test_values_of_both_signs_are_a_bed(tmp_path):
    bed = SURFACE - THICKNESS
    radar = Samples.from_raster(np.where(ICE & (fjord.COLUMN % 8 == 1), bed, np.nan), GRID)
    made = run("glacierbed", **{**fjord.inputs(tmp_path), **points(radar), "FIELD_HOLDS": 0})
    assert made["VOLUME_MEAN"] == pytest.approx(THICKNESS.sum() * 1e4, rel=0.1)


def test_points_in_degrees_become_waypoints_whatever_their_names_begin_with(tmp_path):
    (tmp_path / "sites.csv").write_text("SITE_LAT,SITE_LON,h\n78.1,15.2,5\n78.2,15.3,6\n")
    path = run(
        "importpoints", INPUT=str(tmp_path / "sites.csv"), OUTPUT=str(tmp_path / "sites.gpx")
    )
    store = ogr.Open(path["OUTPUT"])
    places = [point.GetGeometryRef().GetPoint_2D() for point in store.GetLayerByName("waypoints")]
    assert places == [(15.2, 78.1), (15.3, 78.2)]


def test_an_exact_name_wins_and_both_columns_are_kept(tmp_path):
    (tmp_path / "picks.txt").write_text(
        "X Y x y h\n9.1 63.1 501550 6998550 73\n9.2 63.2 501650 6998350 12\n"
    )
    options = {"CRS": UTM, "X_FIELD": "x", "Y_FIELD": "y"}
    layer = run("importpoints", INPUT=str(tmp_path / "picks.txt"), **options)["OUTPUT"]
    first = next(layer.getFeatures())
    assert tuple(first.geometry().asPoint()) == (501550, 6998550)
    assert first.attributes() == [9.1, 63.1, 501550, 6998550, 73]
