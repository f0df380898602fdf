"""Radar, DEMs and outlines as surveys and inventories give them, each with its right volume."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from bedsim.core import Grid
from osgeo import gdal
from qgis.core import QgsGeometry, QgsProcessingException, QgsVectorLayer
from support import real_data
from toolbox import UTM, Log, box, memory_layer, moved, raster, read, run

# A rectangular valley glacier with a parabolic section, and radar along seven lines across it.
GRID = Grid(640_000.0, 5_190_000.0, 50.0, 50.0, 50, 90)
WEST, SOUTH, EAST, NORTH = CORNERS = 640_500, 5_188_250, 644_000, 5_189_250
OUTLINE = box(*CORNERS)
X, Y = (a.ravel() for a in np.meshgrid(np.arange(7) * 450.0, np.arange(32) * 30.0, indexing="ij"))
LINE = (X / 450).astype(int)
X = X + WEST + 375
Y = Y + SOUTH + 35


def surface_at(x, y):
    return 3000 - 0.12 * (x - WEST) + 0.5 * (np.abs(y - SOUTH - 500) - 500).clip(0)


def thickness_at(x, y):
    across = (y - SOUTH - 500) / 500
    along = (x - WEST - 1750) / 1750
    return 120 * (1 - across**2).clip(0) * (1 - along**6).clip(0)


CENTRES = GRID.centre(*np.indices(GRID.shape))
TOP = surface_at(X, Y)
THICKNESS = thickness_at(X, Y)
VOLUME = thickness_at(*CENTRES).sum() * 2500
# Two readings of one survey differ by rounding, or by the few points that one lacks.
SAME = 0.01


def outlines(*rows, fields=""):
    return memory_layer(f"MultiPolygon?crs={UTM}{fields}", rows)


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.log = Log()
        self.dem = raster(folder / "dem.tif", surface_at(*CENTRES), GRID)

    def table(self, name="radar.csv", above="", encoding="utf-8", separator=",", **columns):
        rows = [columns, *zip(*np.broadcast_arrays(*columns.values()))]
        lines = (separator.join(str(c).replace("nan", "") for c in row) for row in rows)
        (self.folder / name).write_text(above + "\n".join(lines), encoding)
        return str(self.folder / name)

    def run(self, columns=None, **more):
        columns = columns or {"thickness": THICKNESS}
        self.log = Log()
        given = {"INPUT": more.get("INPUT") or self.table(x=X, y=Y, **columns), "SEED": 0}
        given.update(FIELD=next(iter(columns)), SURFACE=self.dem, OUTLINES=outlines((OUTLINE,)))
        return run("glacierbed", self.log, **{**given, "REALIZATIONS": 20, **more})

    def volume(self, columns=None, **more):
        return self.run(columns, **more)["VOLUME_MEAN"]


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.fixture(scope="module")
def right(plugin, tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("right"))
    volume = site.volume()
    assert volume == pytest.approx(VOLUME, rel=0.05)
    assert not site.log.warnings
    return pytest.approx(volume, rel=SAME)


@pytest.mark.parametrize("thinning", [0, 30])
@pytest.mark.parametrize(
    ("rows", "value", "words"),
    [
        (LINE == 3, 0, "At 32 of 224 points (14%), the first at 642225, 5188285"),
        (LINE == 3, 9999, "is an outlier"),
        (np.arange(224) == 80, TOP + 110, "is an outlier"),
        (np.arange(224) // 4 == 20, np.nan, "missing for a few rows"),
    ],
)
@pytest.mark.slow
def test_blunders_in_the_survey_s_surface_are_named(site, right, thinning, rows, value, words):
    columns = {"thickness": THICKNESS + thinning, "z": np.where(rows, value, TOP + thinning)}
    assert site.volume(columns, SURFACE_FIELD="z") == right
    assert words in site.log.warnings
    assert ("The DEM lies" in site.log.text + site.log.warnings) == bool(thinning)


def test_one_survey_s_correction_is_not_given_to_another(site, right):
    old = LINE < 3
    columns = {"thickness": THICKNESS + 30 * old, "z": np.where(old, TOP + 30, np.nan)}
    assert site.volume(columns, SURFACE_FIELD="z") == right
    assert "At 128 of 224" in site.log.warnings
    assert "given no correction" in site.log.warnings
    assert site.volume({**columns, "z": TOP + 30 * old}, SURFACE_FIELD="z") == right
    assert "outlier" not in site.log.warnings
    assert "The DEM lies -30.0 to" in site.log.text
    with pytest.raises(QgsProcessingException, match="in metres, or leave it out"):
        site.run({**columns, "z": TOP / 0.3048}, SURFACE_FIELD="z")


@pytest.mark.parametrize(
    ("value", "words"), [(np.nan, "has a gap"), (-999, "is an outlier"), (0, "is exactly 0")]
)
def test_flaws_of_the_elevation_change_are_named(site, right, value, words):
    change = np.where(abs(CENTRES[0] - X[LINE == 3][0]) < 200, value, -30.0)
    path = raster(site.folder / "change.tif", change, GRID)
    volume = site.volume({"thickness": THICKNESS + 30}, ELEVATION_CHANGE=path)
    assert words in site.log.warnings
    assert "32 of 224 points (14%)" in site.log.warnings
    assert (volume == right) == (value != 0)


def test_zeros_amid_thick_ice_are_no_picks_and_those_on_the_outline_are_data(site, right):
    gaps = (LINE % 2 == 1) & (THICKNESS > 110)
    assert site.volume({"thickness": THICKNESS * ~gaps}) == pytest.approx(right.expected, rel=0.02)
    assert f"{gaps.sum()} points have a thickness of 0" in site.log.warnings
    rim = np.arange(WEST + 100.0, EAST, 100)
    x, y = np.append(X, rim), np.append(Y, 0 * rim + NORTH - 1)
    site.run(INPUT=site.table(x=x, y=y, thickness=np.append(THICKNESS, 0 * rim)))
    assert "thickness of 0" not in site.log.warnings


def test_a_name_that_the_values_contradict_is_asked_about(site):
    low = raster(site.folder / "low.tif", surface_at(*CENTRES) - 2300, GRID)
    with pytest.raises(QgsProcessingException, match="the field's name says thickness"):
        site.run({"thickness": TOP - 2300 - THICKNESS}, SURFACE=low)
    with pytest.raises(QgsProcessingException, match="the field's name says bed"):
        site.run({"bed": THICKNESS})


def test_negative_depths_are_depths(site, right):
    low = raster(site.folder / "low.tif", surface_at(*CENTRES) - 2550, GRID)
    assert site.volume({"depth": -THICKNESS}, SURFACE=low) == right
    assert "taken as depths" in site.log.warnings
    assert site.volume({"z": -THICKNESS}, FIELD_HOLDS=1) == right


@pytest.mark.parametrize("bands", [[1], [1, 1, 1]])
def test_a_picture_is_no_dem(site, bands):
    shade = gdal.DEMProcessing("", site.dem, "hillshade", format="MEM")
    gdal.Translate(str(site.folder / "picture.tif"), shade, bandList=bands)
    with pytest.raises(QgsProcessingException, match="is a picture"):
        site.run(SURFACE=str(site.folder / "picture.tif"))


def test_a_sliver_between_outlines_is_no_rock(site, right):
    middle = WEST + 1775  # The centres of a column lie in the gap.
    apart = outlines((box(WEST, SOUTH, middle - 1, NORTH),), (box(middle + 1, SOUTH, EAST, NORTH),))
    found = site.run(OUTLINES=apart)
    assert found["VOLUME_MEAN"] == right
    assert found["AREA"] == pytest.approx(3.5e6, rel=2e-3)
    summed = run("icevolume", ENSEMBLE=found["OUTPUT"], SURFACE=site.dem, OUTLINES=apart)
    assert summed["VOLUME_MEAN"] == pytest.approx(found["VOLUME_MEAN"], rel=1e-5)
    wide = outlines(
        (box(WEST, SOUTH, middle - 26, NORTH),), (box(middle + 26, SOUTH, EAST, NORTH),)
    )
    assert site.run(OUTLINES=wide)["AREA"] == pytest.approx(3.45e6, rel=2e-3)


def test_glims_rock_debris_and_earlier_outlines_are_no_ice(site):
    rock = box(WEST + 900, SOUTH + 400, WEST + 1200, SOUTH + 600)
    holed = QgsGeometry.fromWkt(OUTLINE).difference(QgsGeometry.fromWkt(rock)).asWkt()
    glims = outlines(
        (rock, "intrnl_rock", "G1", "2015-08-01"),
        (OUTLINE, "glac_bound", "G1", "2015-08-01"),
        (box(WEST, SOUTH, WEST + 500, NORTH), "debris_cov", "G1", "2015-08-01"),
        (box(WEST, SOUTH, EAST + 300, NORTH), "glac_bound", "G1", "1969-09-01"),
        fields="&field=line_type:string&field=glac_id:string&field=src_date:string",
    )
    expected = site.volume(OUTLINES=outlines((holed,)))
    assert site.volume(OUTLINES=glims) == pytest.approx(expected, rel=1e-6)
    assert "cut out of the ice" in site.log.text
    assert "only the latest" in site.log.warnings


@pytest.mark.parametrize("ending", ["gpkg", "shp"])
@pytest.mark.slow
def test_the_table_keeps_the_attributes_and_says_why_an_outline_has_no_volume(site, ending):
    fields = "&field=fid:integer&field=BgnDate:string&field=rgi_id:string&field=Area:double"
    shapes = OUTLINE, OUTLINE, box(640_101, 5_189_801, 640_110, 5_189_810), box(0, 0, 900, 900)
    given = outlines(
        *((s, 7, "20030799", f"RGI-{k}", k / 2) for k, s in enumerate(shapes)), fields=fields
    )
    path = str(site.folder / f"table.{ending}")
    page = site.run(OUTLINES=given, OUTPUT_OUTLINES=path, OUTPUT_REPORT="TEMPORARY_OUTPUT")
    rows = list(QgsVectorLayer(path).getFeatures())
    assert [row["source"] for row in rows] == [
        "duplicate",
        "radar",
        "smaller than a cell",
        "off the grid",
    ]
    names = "name", "BgnDate", "rgi_id", "input_Area", "input_fid"
    assert [rows[1][name] for name in names] == ["RGI-1", "20030799", "RGI-1", 0.5, 7]
    assert "<td>RGI-1</td>" in Path(page["OUTPUT_REPORT"]).read_text("utf-8")


@pytest.mark.slow
def test_the_glaciers_of_oetztal_have_their_own_names(tmp_path):
    folder = real_data("oetztal")
    given = {"SURFACE": str(folder / "srtm.tif"), "OUTLINES": str(folder / "rgi_oetztal.shp")}
    (tmp_path / "one.csv").write_text("lon,lat,thickness\n10.76,46.8,150\n")
    log = Log()
    outputs = {"OUTPUT_OUTLINES": "TEMPORARY_OUTPUT"}
    beds = run("glacierbed", INPUT=str(tmp_path / "one.csv"), **given, **outputs, REALIZATIONS=19)
    summed = run("icevolume", log, ENSEMBLE=beds["OUTPUT"], **given, **outputs)
    for result in (beds, summed):
        names = {row["name"] for row in result["OUTPUT_OUTLINES"].getFeatures()}
        assert len(names) == 20
        assert {"Hintereisferner", "RGI50-11.00663"} < names
    # Without outlines, the rock of this DEM in degrees is judged too.
    whole = run("icevolume", log, ENSEMBLE=beds["OUTPUT"], SURFACE=given["SURFACE"])
    assert "above the surface" not in log.warnings
    assert whole["VOLUME_MEAN"] == pytest.approx(beds["VOLUME_MEAN"], rel=1e-5)


@pytest.mark.parametrize("cell_size", [110, 140, 190])
def test_cells_that_the_dem_covers_in_part_count_by_their_share(site, cell_size):
    found = site.run(OUTLINES=None, CELL_SIZE=cell_size, FIELD_HOLDS=1)
    summed = run("icevolume", site.log, ENSEMBLE=found["OUTPUT"], SURFACE=site.dem)
    assert summed["VOLUME_MEAN"] == pytest.approx(found["VOLUME_MEAN"], rel=1e-5)
    assert found["AREA"] == pytest.approx(GRID.size * 2500, rel=1e-3)
    assert "voids" not in site.log.warnings
    assert "misses" not in site.log.warnings


def test_glathida_and_bedmap_tables_are_read_as_they_come(site, right):
    longitude, latitude = moved(X, Y, UTM, "EPSG:4326")
    glathida = {
        "POINT_ID": np.where(LINE, "7", "7a"),
        "POINT_LAT": latitude,
        "POINT_LON": longitude,
    }
    path = site.table("TTT.csv", **glathida, THICKNESS=THICKNESS, REMARKS='"a, b"')
    assert site.volume(INPUT=path) == right
    assert not site.log.warnings
    bedmap = {
        "longitude (degree_east)": longitude,
        "latitude (degree_north)": latitude,
        "surface_altitude (m)": -9999,
        "land_ice_thickness (m)": THICKNESS,
        "bedrock_altitude (m)": TOP - THICKNESS,
    }
    for encoding, field in (
        ("utf-8", "land_ice_thickness (m)"),
        ("utf-16", "bed"),
        ("utf-8", None),
    ):
        path = site.table("bedmap.csv", "#project: a, b\n#year: 2015\n", encoding, **bedmap)
        assert site.volume(INPUT=path, FIELD=field) == right


@pytest.mark.parametrize("name", ["thickness", "ice thickness"])
@pytest.mark.parametrize("separator", ["\t", ";", ", "])
@pytest.mark.slow
def test_numbered_line_names_do_not_choose_the_separator(site, right, name, separator):
    columns = {"profile": [f"Line {k}" for k in LINE], "x": X, "y": Y, name: THICKNESS.round(1)}
    path = site.table("lines.txt", separator=separator, **columns)
    first = next(run("importpoints", INPUT=path, CRS=UTM)["OUTPUT"].getFeatures())
    assert (*first.geometry().asPoint(), first["profile"]) == (X[0], Y[0], "Line 0")
    assert site.volume(INPUT=path, FIELD=name) == right


def test_a_dbf_number_may_be_padded_on_both_sides(site):
    path = site.folder / "radar.shp"
    table = site.table(x=X, y=Y, z=np.where(LINE == 6, 77.25, 11.5))
    run("importpoints", INPUT=table, CRS=UTM, OUTPUT=str(path))
    dbf = path.with_suffix(".dbf")
    number = b"     77.25000"
    assert number in dbf.read_bytes()
    dbf.write_bytes(dbf.read_bytes().replace(number, b"    77.25    "))
    assert np.nanmax(read(run("gridpoints", INPUT=str(path), FIELD="z")["OUTPUT"])) == 77.25


def test_a_patch_whose_copy_cannot_fit_on_the_disk_is_refused_at_once(site):
    side = int(shutil.disk_usage(site.folder).free ** 0.5)
    west, north = GRID.west, GRID.north
    bounds = west, north - 50 * side, west + 50 * side, north
    gdal.BuildVRT(str(site.folder / "huge.vrt"), [site.dem] * 3, outputBounds=bounds, separate=True)
    given = {"ENSEMBLE": str(site.folder / "huge.vrt"), "OUTPUT": str(site.folder / "copy.tif")}
    with pytest.raises(QgsProcessingException, match=r"patched copy .* GB of disk"):
        site.run(**given, PATCH_AREA=outlines((OUTLINE,)))
