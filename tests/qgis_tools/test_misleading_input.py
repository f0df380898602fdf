"""Input that could give a wrong result with no warning, and the right result for each kind."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import Grid, Samples
from osgeo import gdal, osr
from qgis.core import QgsProcessingException, QgsRasterLayer, QgsRasterRange
from support import scattered
from toolbox import UTM, Log, box, extent, grid_of, memory_layer, moved, points, raster, read, run

GRID = Grid(500_000.0, 5_200_000.0, 100.0, 100.0, 10, 10)
LEVEL = np.ones(GRID.shape)
_SPREAD = scattered(40, 3000.0)
SURVEY = Samples(_SPREAD.x + 500_000, _SPREAD.y + 5_197_000, 2000 + 40 * _SPREAD.values)


def edit(path):
    return gdal.Open(str(path), gdal.GA_Update)


def undeclared(path, values, grid=GRID, crs=UTM):
    dataset = edit(raster(path, values, grid, crs))
    dataset.GetRasterBand(1).DeleteNoDataValue()
    return str(path)


def in_unit(path, values, unit):
    dataset = edit(raster(path, values, GRID))
    dataset.GetRasterBand(1).SetUnitType(unit)
    return str(path)


def volume(beds, surface, log=None):
    return run("icevolume", log, ENSEMBLE=beds, SURFACE=surface)["VOLUME_MEAN"]


def imported(tmp_path, text, log=None, **more):
    (tmp_path / "table.txt").write_text(text, "utf-8")
    layer = run("importpoints", log, INPUT=str(tmp_path / "table.txt"), **more)["OUTPUT"]
    names = layer.fields().names()
    return [
        (*f.geometry().asPoint(), dict(zip(names, f.attributes()))) for f in layer.getFeatures()
    ]


@pytest.mark.parametrize("fill", [-9999, -32768, -3.4e38, 9.96921e36])
@pytest.mark.parametrize("role", [0, 1])
def test_an_undeclared_fill_value_is_a_gap_in_every_role(tmp_path, fill, role):
    values = [1000 * LEVEL, 1200 * LEVEL]
    log = Log()
    values[role][4:6, 4:6] = fill
    paths = [undeclared(tmp_path / f"{k}.tif", each) for k, each in enumerate(values)]
    assert volume(*paths, log) == pytest.approx(1.92e8, rel=1e-3)
    assert f"fill value, {fill:g}" in log.warnings


def test_a_fill_value_in_the_surface_gives_no_bed(tmp_path):
    surface = 1200 * LEVEL
    log = Log()
    surface[4, 4] = -9999
    text = "x,y,thickness\n500450,5199550,200\n500380,5199550,200\n500150,5199850,200\n"
    given = {"CRS": UTM, "SURFACE": undeclared(tmp_path / "surface.tif", surface)}
    beds = [row["bed"] or None for *_, row in imported(tmp_path, text, log, **given)]
    assert beds == [None, 1000, 1000]
    assert "fill value" in log.warnings


def test_a_repeated_far_value_is_named_and_kept(tmp_path):
    values = SURVEY.values.copy()
    log = Log()
    values[[3, 9]] = -999
    result = run("gridpoints", log, **points(replace(SURVEY, values=values)), CELL_SIZE=5)
    assert (
        f"2 points hold -999, far outside the other values, the first at {SURVEY.x[3]:.10g}"
        in log.warnings
    )
    assert np.nanmin(read(result["OUTPUT"])) == -999
    surface = 1200 * LEVEL
    surface[0, :3] = 9999
    volume(
        raster(tmp_path / "b.tif", 1000 * LEVEL, GRID),
        raster(tmp_path / "s.tif", surface, GRID),
        log,
    )
    assert "holds 9999 again and again" in log.warnings


def test_the_layer_s_own_nodata_settings_count(tmp_path):
    values = np.arange(100.0).reshape(GRID.shape) % 5
    dataset = edit(raster(tmp_path / "thickness.tif", values, GRID))
    dataset.GetRasterBand(1).SetNoDataValue(0)
    del dataset
    layer = QgsRasterLayer(str(tmp_path / "thickness.tif"))
    layer.dataProvider().setUseSourceNoDataValue(1, False)
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(4, np.nan)])
    found = read(run("gridpoints", INPUT_RASTER=layer)["OUTPUT"])
    np.testing.assert_array_equal(found, np.where(values == 4, np.nan, values))


def test_open_options_count(tmp_path):
    path = raster(tmp_path / "bed.tif", np.arange(100.0).reshape(GRID.shape), GRID)
    edit(path).BuildOverviews("AVERAGE", [2])
    layer = QgsRasterLayer(f"{path}|option:NUM_THREADS=1|option:OVERVIEW_LEVEL=0")
    assert grid_of(run("gridpoints", INPUT_RASTER=layer)["OUTPUT"]).cell_size == 200


@pytest.mark.parametrize("bend", [0, 300])
def test_control_points_place_a_raster_or_are_refused(tmp_path, bend):
    dataset = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "gcp.tif"), 10, 10)
    corners = [
        (500_000 + 100 * i + bend * i * j / 100, 5_200_000 - 100 * j, 0, i, j)
        for i in (0, 10)
        for j in (0, 10)
    ]
    reference = osr.SpatialReference()
    reference.SetFromUserInput(UTM)
    dataset.SetGCPs([gdal.GCP(*corner) for corner in corners], reference.ExportToWkt())
    dataset.GetRasterBand(1).WriteArray(LEVEL)
    del dataset
    if bend:
        with pytest.raises(QgsProcessingException, match=r"control points.*Warp"):
            run("gridpoints", INPUT_RASTER=str(tmp_path / "gcp.tif"))
    else:
        assert grid_of(run("gridpoints", INPUT_RASTER=str(tmp_path / "gcp.tif"))["OUTPUT"]) == GRID


@pytest.mark.parametrize(
    ("longitude", "crs", "cells"),
    [
        (180, "EPSG:32760", Grid(179, -16, 0.1, 0.1, 20, 20)),
        (180, "EPSG:32760", Grid(-181, -16, 0.1, 0.1, 20, 20)),
        (180, "EPSG:32760", Grid(-180, -16.99, 0.0005, 0.0005, 40, 720_000)),
        (-0.125, "EPSG:32730", Grid(-0.125, -16, 0.25, 0.25, 8, 1440)),
        (0, "EPSG:32730", Grid(-0.125, -16, 0.25, 0.25, 8, 1440)),
    ],
)
@pytest.mark.slow
def test_a_raster_across_the_longitude_seam(tmp_path, longitude, crs, cells):
    (x,), (y,) = moved([longitude], [-17], "EPSG:4326", crs)
    bed = raster(
        tmp_path / "bed.tif", 1000 * LEVEL, replace(GRID, west=x - 500, north=y + 500), crs
    )
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(tmp_path / "top.tif"), cells.columns, cells.rows, 1, gdal.GDT_Int16, ["COMPRESS=LZW"]
    )
    dataset.SetGeoTransform((cells.west, cells.cell_width, 0, cells.north, 0, -cells.cell_height))
    dataset.SetProjection(osr.SRS_WKT_WGS84_LAT_LONG)
    dataset.GetRasterBand(1).Fill(1200)
    del dataset
    assert volume(bed, str(tmp_path / "top.tif")) == pytest.approx(2e8, rel=3e-3)


@pytest.mark.parametrize(
    ("unit", "size"), [("US survey foot", 1200 / 3937), ("ft", 0.3048), ("cm", 0.01)]
)
def test_heights_in_another_unit_become_metres(tmp_path, unit, size):
    log = Log()
    surface = in_unit(tmp_path / "top.tif", 1200 / size * LEVEL, unit)
    found = volume(in_unit(tmp_path / "bed.tif", 1000 * LEVEL, "m"), surface, log)
    assert found == pytest.approx(2e8, rel=1e-3)
    assert "turned into metres" in log.warnings


def test_rain_in_millimetres_stays_so(tmp_path):
    assert (
        read(run("gridpoints", INPUT_RASTER=in_unit(tmp_path / "r.tif", LEVEL, "mm"))["OUTPUT"])
        == 1
    ).all()


def test_a_text_field_has_one_decimal_mark():
    def values(*texts):
        rows = [(f"Point({500_050 + 100 * k} 5199950)", text) for k, text in enumerate(texts)]
        layer = memory_layer(f"Point?crs={UTM}&field=z:string", rows)
        found = run("gridpoints", INPUT=layer, FIELD="z", EXTENT=extent(GRID), CELL_SIZE=100)
        return read(found["OUTPUT"])[0, : len(texts)].tolist()

    assert values("2.014,5", "2.020", "1.998") == [2014.5, 2020, 1998]
    assert values("2,014.5", "2,020", "1.5") == [2014.5, 2020, 1.5]
    with pytest.raises(QgsProcessingException, match="Feature 2 has '2,020'"):
        values("5", "2,020")


def test_brackets_on_coordinates_are_honoured(tmp_path):
    south = imported(tmp_path, "Latitude (°S),Longitude (°W),Bed\n75.1,100.2,-500\n")
    assert south[0][:2] == (-100.2, -75.1)
    assert imported(tmp_path, "X [km],Y [km],Bed\n500.5,5200,1\n", CRS=UTM)[0][:2] == (
        500_500,
        5_200_000,
    )


@pytest.mark.parametrize("factor", [10, 0.1, -1])
@pytest.mark.slow
def test_a_slip_is_named_with_its_place(factor):
    values = SURVEY.values.round(1)
    log = Log()
    values[7] *= factor
    run("kriging", log, **points(replace(SURVEY, values=values)))
    assert f"The value {values[7]:g} at {SURVEY.x[7]:.10g}, {SURVEY.y[7]:.10g}" in log.warnings


def test_sound_data_get_no_warning(radar):
    log = Log()
    run("kriging", log, **points(SURVEY))
    run("kriging", log, **radar)
    assert log.warnings == ""


def test_a_point_at_the_origin_is_left_out_and_another_far_one_named():
    log = Log()
    found = run("kriging", log, **points(SURVEY + Samples([0], [0], [2000])))["OUTPUT"]
    np.testing.assert_array_equal(read(found), read(run("kriging", **points(SURVEY))["OUTPUT"]))
    assert "at 0, 0" in log.warnings
    far = points(SURVEY + Samples([50_123], [5_198_000], [2000]))
    with pytest.raises(QgsProcessingException, match="far from all the others, at 50123, 5198000"):
        run("kriging", **far)
    run("kriging", log, **far, EXTENT=extent(GRID))
    assert "at 50123, 5198000" in log.warnings


@pytest.mark.parametrize(("crs", "target"), [("none", UTM), ("none", None), (UTM, None)])
def test_degrees_without_their_crs_are_warned_of(crs, target):
    log = Log()
    degrees = replace(SURVEY, x=9 + _SPREAD.x / 1e5, y=47 + _SPREAD.y / 1e5)
    run("kriging", log, **points(degrees, crs), TARGET_CRS=target)
    assert "look like degrees" in log.warnings


@pytest.mark.parametrize("form", ["layer", "its box", "west to east"])
def test_an_extent_across_the_antimeridian(form):
    x, y = (_SPREAD.x / 2e4 + 359.925) % 360 - 180, _SPREAD.y / 1.1e5 - 79.9
    given = points(replace(SURVEY, x=x, y=y), "EPSG:4326")
    rest = f"{y.min()},{y.max()} [EPSG:4326]"
    forms = {"layer": given["INPUT"], "its box": f"{x.min()},{x.max()},{rest}"}
    found = run("kriging", **given, EXTENT=forms.get(form, f"179.925,-179.925,{rest}"))
    west, south, east, north = grid_of(found["OUTPUT"]).extent
    assert (east - west, north - south) == pytest.approx((3000, 3000), abs=300)


@pytest.mark.parametrize(("bend", "trend"), [(30, 4), (30, 1), (30, 2), (30, 3), (200, 1)])
@pytest.mark.slow
def test_no_trend_is_fitted_across_one_line(bend, trend):
    along = np.linspace(0, 3000, 60)
    values = (
        2000 + along / 40 + 15 * np.sin(along / 480) + np.random.default_rng(0).normal(0, 2, 60)
    )
    line = Samples(500_000 + along, 5_199_500 + bend * np.sin(along / 480), values)
    area = {"EXTENT": f"500000,503000,5199000,5200000 [{UTM}]", "OUTPUT_STD": "TEMPORARY_OUTPUT"}
    found = run("kriging", **points(line), **area, TREND=trend)
    mean = read(found["OUTPUT"])
    std = read(found["OUTPUT_STD"])
    assert values.min() - 25 < mean.min()
    assert mean.max() < values.max() + 25
    assert std[0].mean() > 1.5 * np.sort(std, axis=0)[2].mean()


@pytest.fixture
def valley(tmp_path):
    """A glacier of known thickness in 30 × 30 cells: its parameters, and a DEM with some voids."""
    grid = replace(GRID, rows=30, columns=30)
    row, column = np.indices(grid.shape)
    ice = (abs(row - 14.5) < 10) & (abs(column - 14.5) < 10)
    surface = 2200.0 - 4 * column + 3 * np.sin(row)
    thickness = ice * 200 * np.cos((row - 14.5) / 6.7) * np.cos((column - 14.5) / 6.7)
    lines = ice & ((row % 5 == 2) | (column % 5 == 2))
    radar = Samples.from_raster(np.where(lines, surface - thickness, np.nan), grid)
    outline = memory_layer(f"Polygon?crs={UTM}", [(box(500_500, 5_197_500, 502_500, 5_199_500),)])

    def dem(voids):
        holes = np.random.default_rng(0).random(grid.shape) < voids
        return raster(tmp_path / "dem.tif", np.where(holes, np.nan, surface), grid)

    return {**points(radar), "MASK": outline, "SEED": 0}, dem, surface, thickness[ice].mean()


@pytest.mark.parametrize("voids", [0, 0.03, 0.3])
@pytest.mark.parametrize("role", ["SURFACE", "INPUT_RASTER"])
@pytest.mark.parametrize("tool", ["kriging", "sgs", "directsampling"])
@pytest.mark.slow
def test_the_ice_surface_is_never_taken_for_the_bed(valley, tool, role, voids):
    given, dem, surface, thickness = valley
    beds = read(run(tool, **given, **{role: dem(voids)})["OUTPUT"])
    assert np.nanmean(surface - beds) == pytest.approx(
        thickness, rel=0.3 if tool[0] == "d" else 0.1
    )


@pytest.mark.parametrize("tool", ["kriging", "sgs"])
def test_the_surface_bounds_the_bed(valley, tool, tmp_path):
    given, dem, surface, _ = valley
    surface = surface.copy()
    surface[9:11, 9:11] -= 250
    path = raster(tmp_path / "pit.tif", surface, grid_of(dem(0)))
    assert np.nanmax(read(run(tool, **given, SURFACE=path)["OUTPUT"]) - surface) <= 1e-3


def test_a_nearly_full_raster_of_measurements_is_honoured(valley, tmp_path):
    given, dem, surface, _ = valley
    log = Log()
    path = dem(0.01)
    beds = read(run("sgs", log, INPUT_RASTER=path, MASK=given["MASK"], REALIZATIONS=1)["OUTPUT"])
    assert np.nanmax(np.abs(beds - surface)[read(path) > 0]) < 1e-3
    assert "give it as the surface" in log.warnings


def test_one_raster_in_two_roles_is_refused(glacier, flow):
    with pytest.raises(QgsProcessingException, match="both as 'Ensemble' and as 'Ice surface'"):
        volume(glacier["SURFACE"], QgsRasterLayer(glacier["SURFACE"]))
    with pytest.raises(QgsProcessingException, match="both as 'Velocity along x'"):
        run("massresidual", **{**flow, "VY": flow["VX"]}, BED=glacier["BED"])
    with pytest.raises(QgsProcessingException, match="nowhere below the surface"):
        volume(glacier["SURFACE"], glacier["BED"])


def test_thickness_is_not_taken_for_beds(valley, glacier, tmp_path):
    _, dem, surface, _ = valley
    thickness = raster(tmp_path / "h.tif", np.indices(surface.shape)[0] * 5.0, grid_of(dem(0)))
    with pytest.raises(QgsProcessingException, match="look like thickness"):
        volume(thickness, raster(tmp_path / "steep.tif", 3 * surface - 4000, grid_of(thickness)))
    given = {"ENSEMBLE": glacier["BED"], "SURFACE": glacier["SURFACE"]}
    own = run("icevolume", **given, OUTPUT_THICKNESS="TEMPORARY_OUTPUT")["OUTPUT_THICKNESS"]
    with pytest.raises(QgsProcessingException, match="holds thickness"):
        volume(own, glacier["SURFACE"])


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:6933", "EPSG:3413"])
def test_mass_conservation_uses_true_distances(tmp_path, crs):
    """Ice of 100 m that stretches by 1% a year in x and in y needs 2 m a year."""
    (west,), (north,) = moved([-45], [78], "EPSG:4326", crs)
    grid = replace(GRID, west=west, north=north)
    x, y = (c.ravel() for c in grid.centre(*np.indices(grid.shape)))
    local = "+proj=tmerc +lat_0=78 +lon_0=-45 +datum=WGS84"
    east, up = moved(x, y, crs, local).reshape(2, *grid.shape)
    values = {"BED": 0, "SURFACE": 100, "VX": 30 + east / 100, "VY": up / 100, "SMB": 2}
    given = {k: raster(tmp_path / f"{k}.tif", v * LEVEL, grid, crs) for k, v in values.items()}
    assert abs(run("massresidual", **given)["MEAN_RESIDUAL"]) < 0.005


@pytest.mark.parametrize(("own", "chosen"), [("EPSG:2056", "2056"), ("EPSG:3857", "32632")])
def test_degrees_take_the_crs_of_the_run_s_rasters(tmp_path, own, chosen):
    x, y = moved(SURVEY.x, SURVEY.y, UTM, own)
    grid = Grid.covering((x.min() - 500, y.min() - 500, x.max() + 500, y.max() + 500), 100)
    bound = raster(tmp_path / "top.tif", np.full(grid.shape, 3000.0), grid, own)
    degrees = points(
        Samples(*moved(SURVEY.x, SURVEY.y, UTM, "EPSG:4326"), SURVEY.values), "EPSG:4326"
    )
    dataset = gdal.Open(run("sgs", **degrees, UPPER_BOUND=bound)["OUTPUT"])
    assert dataset.GetSpatialRef().GetAuthorityCode(None) == chosen


def test_what_is_beyond_a_limit_is_refused(tmp_path, radar, flow):
    structure = {"model": "spherical", "sill": 1, "range": 9}
    (tmp_path / "many.json").write_text(json.dumps({"structures": [structure] * 101}))
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(500_000_000)
    (tmp_path / "wide.csv").write_text("x,y," + "a," * 50_000 + "\n" + "1," * 50_002)
    for tool, given, message in (
        ("sgs", {**radar, "VARIOGRAM": str(tmp_path / "many.json")}, "101 structures"),
        (
            "sgs",
            {**radar, "VARIOGRAM": str(tmp_path / "huge.json")},
            "500.0 MB, and the maximum is 1 MB",
        ),
        ("sgs", {**radar, "CELL_SIZE": 1e-300}, "out of all proportion"),
        ("sgs", {**radar, "CELL_SIZE": 1e300}, "out of all proportion"),
        ("importpoints", {"INPUT": str(tmp_path / "wide.csv")}, "50,003 columns"),
        ("mesochain", {**radar, **flow, "ITERATIONS": 2 * 10**9}, "Give 1 to 100,000,000"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            run(tool, **given)


@pytest.mark.slow
def test_a_long_chain_says_how_long_it_will_take(radar, flow):
    class Impatient(Log):
        def pushInfo(self, text):
            super().pushInfo(text)
            if "expected to take about" in text or time.monotonic() > deadline:
                self.cancel()

    log = Impatient()
    deadline = time.monotonic() + 150
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("mesochain", log, **radar, **flow, ITERATIONS=10**8)
    assert "expected to take about" in log.text
