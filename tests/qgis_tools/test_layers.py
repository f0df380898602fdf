import re
import shutil

import numpy as np
import pytest
from bedsim.core import Grid, Samples
from bedsim.processing_algorithms.inputs import raster_input, vector_input
from bedsim.processing_algorithms.layers.crs import Crs
from bedsim.processing_algorithms.layers.rasters import Raster
from bedsim.processing_algorithms.layers.stored_points import stored_points
from bedsim.processing_algorithms.run import Run
from headless import table_layer
from osgeo import gdal
from qgis.core import (
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from support import scattered, square
from toolbox import UTM, Log, box, extent, grid_of, memory_layer, moved, points, raster, read, run

GRID = square(10, 10.0)
ON_GRID = {"EXTENT": extent(GRID), "CELL_SIZE": 10}


def test_only_selected_features_are_used():
    layer = points(Samples([5, 15, 25], [5, 5, 5], [1, 2, 3]))["INPUT"]
    QgsProject.instance().addMapLayer(layer)
    layer.selectByExpression("z > 1")
    selection = QgsProcessingFeatureSourceDefinition(layer.id(), True)
    values = read(run("gridpoints", INPUT=selection, FIELD="z", **ON_GRID)["OUTPUT"])
    QgsProject.instance().removeAllMapLayers()
    assert values[np.isfinite(values)].tolist() == [2, 3]


def test_unusable_features_are_left_out_and_counted():
    rows = [("MultiPoint(5 5,15 5)", "1.5"), (None, "7")]
    rows += [("MultiPoint(25 5)", text) for text in (None, "deep", "nan", "-9999", " 4 ")]
    log = Log()
    layer = memory_layer(f"MultiPoint?crs={UTM}&field=z:string", rows)
    values = read(run("gridpoints", log, INPUT=layer, FIELD="z", **ON_GRID)["OUTPUT"])
    assert values[np.isfinite(values)].tolist() == [1.5, 1.5, 4]
    assert "1 feature has no geometry" in log.warnings
    assert "4 points were left out" in log.warnings


@pytest.mark.parametrize(
    ("longitude", "latitude", "code"),
    [(7.2, 46.3, 32632), (-70, -33, 32719), (-45, 75, 3413), (180, -80, 3031), (179.9, 51, 32660)],
)
def test_degrees_are_projected(longitude, latitude, code):
    samples = scattered(30, side=0.15)
    x, y = (samples.x + longitude + 180) % 360 - 180, samples.y + latitude
    log = Log()
    source = points(Samples(x, y, samples.values), "EPSG:4326")
    path = run("gridpoints", log, **source, CELL_SIZE=20)["OUTPUT"]
    assert f"projected to EPSG:{code}" in log.text
    assert gdal.Open(path).GetSpatialRef().GetAuthorityCode(None) == str(code)
    found = grid_of(path).sample(read(path), *moved(x, y, "EPSG:4326", f"EPSG:{code}"))
    np.testing.assert_allclose(found, samples.values, atol=1e-6)


def test_points_and_mask_in_other_crss_land_on_the_target_grid():
    grid = Grid(400_000, 5_100_000, 100, 100, 10, 10)
    x, y = moved([400_150.0, 400_850.0], [5_099_950.0] * 2, UTM, "EPSG:3857")
    ring = moved(
        [399e3, 400.5e3, 400.5e3, 399e3, 399e3], [5.2e6, 5.2e6, 5e6, 5e6, 5.2e6], UTM, "EPSG:32631"
    )
    outline = f"Polygon(({','.join(f'{a} {b}' for a, b in ring.T)}))"
    result = run(
        "gridpoints",
        **points(Samples(x, y, [1, 2]), "EPSG:3857"),
        MASK=memory_layer("Polygon?crs=EPSG:32631", [(outline,)]),
        TARGET_CRS=UTM,
        EXTENT=extent(grid),
        CELL_SIZE=100,
    )
    np.testing.assert_array_equal(read(result["OUTPUT"]), grid.scatter([1], [1]))


@pytest.mark.parametrize("south_up", [False, True])
@pytest.mark.parametrize("crs", [UTM, None])
def test_a_raster_with_gaps_sets_the_grid(tmp_path, south_up, crs):
    grid = Grid(100.0, 500.0, 10.0, 20.0, 12, 15)
    values = np.random.default_rng(0).normal(size=grid.shape).cumsum(axis=0).astype("f4")
    values[3:8, 4:] = np.nan
    source = raster(tmp_path / "gaps.tif", values, grid, crs, south_up)
    path = run("sgs", INPUT_RASTER=source, REALIZATIONS=1)["OUTPUT"]
    assert grid_of(path) == grid
    assert np.isfinite(read(path)).all()
    np.testing.assert_array_equal(np.where(np.isnan(values), np.nan, read(path)), values)


def test_points_and_raster_together(tmp_path):
    source = raster(tmp_path / "dem.tif", GRID.scatter([0, 1], [1, 2]), GRID)
    result = run("gridpoints", **points(Samples([15, 25], [95, 95], [7, 8])), INPUT_RASTER=source)
    np.testing.assert_array_equal(read(result["OUTPUT"]), GRID.scatter([0, 1, 2], [1, 7, 8]))


def test_other_output_formats(tmp_path):
    source = {**points(scattered(30)), **ON_GRID}
    path = run("gridpoints", **source, OUTPUT=str(tmp_path / "out.img"))["OUTPUT"]
    assert gdal.Open(path).GetDriver().ShortName == "HFA"
    np.testing.assert_array_equal(read(path), read(run("gridpoints", **source)["OUTPUT"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"INPUT": None}, "no measurements"),
        ({"FIELD": None}, "No field"),
        ({"FIELD": "depth"}, "no field 'depth'.*z"),
        ({"CELL_SIZE": 0.0002}, "too many.*Try"),
        ({"TARGET_CRS": "EPSG:4326"}, "in degrees"),
        ({"SECTORS": 3}, "1, 4 or 8"),
        ({"VARIOGRAM": "/nowhere/v.json"}, "cannot be read"),
        ({"MASK": box(500, 500, 600, 600)}, "mask covers no cell"),
    ],
)
def test_bad_input_gets_a_message(change, message):
    if "MASK" in change:
        change = {"MASK": memory_layer(f"Polygon?crs={UTM}", [(change["MASK"],)])}
    with pytest.raises(QgsProcessingException, match=message) as caught:
        run("sgs", **{**points(scattered(30)), **ON_GRID, **change})
    assert "Traceback" not in str(caught.value)


@pytest.mark.parametrize("cell_size", [4, 10, 25, 30])
def test_resampling_keeps_a_plane_and_does_not_spread_a_gap(tmp_path, cell_size):
    source = square(40, 10.0)
    target = Grid.covering((35, 35, 365, 365), cell_size)
    x, y = source.centre(*np.indices(source.shape))
    plane = np.where((np.abs(x - 200) < 50) & (np.abs(y - 200) < 50), np.nan, x - 2 * y)
    layer = QgsRasterLayer(raster(tmp_path / "plane.tif", plane, source))
    job = Run(None, {}, QgsProcessingContext(), Log(), None)
    found = Raster.open(raster_input(layer)).on_grid(job, target, Crs.of(layer.crs()))
    x, y = target.centre(*np.indices(target.shape))
    from_gap = np.maximum(np.abs(x - 200), np.abs(y - 200)) - 50
    np.testing.assert_allclose(found[from_gap > 20], (x - 2 * y)[from_gap > 20], atol=1e-4)
    assert np.isfinite(found[from_gap > 0]).all()
    assert np.isnan(found[from_gap < -15]).all()


def test_a_geopackage_read_by_sql_is_what_qgis_reads(glacier, tmp_path):
    layer = QgsVectorLayer(shutil.copy(glacier["RADAR"], tmp_path / "r é #1.gpkg").as_posix())
    job = Run(None, {}, QgsProcessingContext(), Log(), None)
    layer.dataProvider().changeAttributeValues({2: {layer.fields().lookupField("bed"): None}})
    rows = [(*f.geometry().asPoint(), f["bed"] or np.nan) for f in layer.getFeatures()]
    stored = stored_points(job, vector_input(layer), layer.fields().lookupField("bed"))
    np.testing.assert_array_equal(stored.T, rows)

    def count():
        log = Log()
        run("gridpoints", log, INPUT=layer, FIELD="bed")
        return int(re.search(r"Read ([\d,]+) points", log.text)[1].replace(",", ""))

    assert count() == len(rows) - 1
    layer.setSubsetString("fid <= 500")
    assert count() == 499
    layer.setSubsetString("")
    layer.startEditing()
    layer.deleteFeature(1)
    assert count() == len(rows) - 2
    layer.rollBack()
    layer.dataProvider().changeGeometryValues({3: QgsGeometry()})
    assert count() == len(rows) - 2


@pytest.mark.parametrize("subset", ["", '"line" > 3 AND bed <= 700', "line in (2, 3)"])
@pytest.mark.parametrize("ending", ["gpkg", "shp", "csv"])
@pytest.mark.slow
def test_points_read_from_their_file_are_what_qgis_reads(glacier, tmp_path, ending, subset):
    path = tmp_path / f"r é.{ending}"
    options = ["GEOMETRY=AS_XY"] if ending == "csv" else []
    gdal.VectorTranslate(str(path), glacier["RADAR"], layerCreationOptions=options)
    layer = table_layer(path, "EPSG:3413") if ending == "csv" else QgsVectorLayer(str(path))
    index = layer.fields().lookupField("bed")
    layer.dataProvider().changeAttributeValues({2: {index: None}})
    layer.setSubsetString(subset)
    rows = [(*f.geometry().asPoint(), f["bed"] or np.nan) for f in layer.getFeatures()]
    job = Run(None, {}, QgsProcessingContext(), Log(), None)
    stored = stored_points(job, vector_input(layer), index)
    if "in (" in subset and ending != "gpkg":
        assert stored is None
    else:
        np.testing.assert_allclose(stored.T, rows, rtol=1e-14)
