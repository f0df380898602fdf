"""A second run: after its task's thread has ended, or into files that are in use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bedsim.core import Samples
from headless import ROOT
from osgeo import ogr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from support import scattered
from toolbox import UTM, Log, grid_of, in_background, points, read, run

pytestmark = pytest.mark.slow


def test_a_crs_outlasts_the_thread_that_first_needed_it(tmp_path):
    """In a process of its own, whose cache of CRSs is empty."""
    script = Path(__file__).with_name("after_a_pause.py")
    paths = [ROOT / "scripts", ROOT / "tests", os.environ.get("PYTHONPATH", "")]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, paths))}
    ended = subprocess.run(
        [sys.executable, script, tmp_path], env=environment, capture_output=True, text=True
    )
    assert "all held" in ended.stdout, ended.stderr[-3000:]


def test_a_transform_that_cannot_be_made_is_an_error():
    given = points(scattered(30))
    given["INPUT"].setCrs(QgsCoordinateReferenceSystem.fromWkt('LOCAL_CS["site",UNIT["metre",1]]'))
    with pytest.raises(QgsProcessingException, match="cannot be taken from"):
        run("gridpoints", **given, TARGET_CRS=UTM)


@pytest.mark.parametrize("forward", [True, False])
def test_the_project_s_datum_transformation_is_used(forward):
    import processing

    ends = [QgsCoordinateReferenceSystem(name) for name in (UTM, "EPSG:25832")]
    operations = QgsCoordinateTransformContext()
    context = QgsProcessingContext()
    shift = f"+proj=affine +xoff={1000 if forward else -1000}"
    operations.addCoordinateOperation(*ends[:: 1 if forward else -1], shift)
    context.setTransformContext(operations)
    given = {
        **points(Samples([0, 90], [5, 95], [1, 2])),
        "TARGET_CRS": ends[1],
        "OUTPUT": "TEMPORARY_OUTPUT",
    }
    assert (
        grid_of(processing.run("bedsim:gridpoints", given, context=context)["OUTPUT"]).west == 1000
    )


def test_a_layer_may_be_removed_once_the_run_has_started(plugin, glacier, tmp_path):
    project = QgsProject.instance()
    context = QgsProcessingContext()
    context.setProject(project)
    layers = (
        QgsVectorLayer(glacier["RADAR"]),
        QgsVectorLayer(glacier["OUTLINE"]),
        QgsRasterLayer(glacier["SURFACE"]),
    )
    ids = [project.addMapLayer(layer).id() for layer in layers]
    given = {**dict(zip(("INPUT", "MASK", "SURFACE"), ids)), "FIELD": "bed", "CELL_SIZE": 1000}
    given.update(EXTENT=ids[2], OUTPUT=str(tmp_path / "bed.tif"))
    expected = read(run("kriging", **{**given, "OUTPUT": "TEMPORARY_OUTPUT"})["OUTPUT"])
    tool = plugin.provider.algorithm("kriging").create()
    log = Log()
    assert tool.prepare(given, context, log)
    project.removeAllMapLayers()
    np.testing.assert_array_equal(read(tool.runPrepared(given, context, log)["OUTPUT"]), expected)


@pytest.mark.parametrize("as_task", [False, True])
def test_a_loaded_layer_shows_the_new_result(radar, tmp_path, as_task):
    def again(tool, **given):
        return in_background(tool, given) if as_task else run(tool, **given)

    beds = str(tmp_path / "beds.tif")
    errors = str(tmp_path / "errors.gpkg")
    run("sgs", **radar, REALIZATIONS=2, OUTPUT=beds)
    run("crossvalidate", **radar, TOOL=0, OUTPUT=errors)
    loaded = QgsProject.instance().addMapLayers([QgsRasterLayer(beds), QgsVectorLayer(errors)])
    centre = loaded[0].extent().center()
    before = len(list(loaded[1].getFeatures()))
    loaded[0].dataProvider().sample(centre, 1)
    coarse = {**radar, "CELL_SIZE": 1100}
    again("sgs", **coarse, REALIZATIONS=3, OUTPUT=beds)
    again("crossvalidate", **coarse, TOOL=0, OUTPUT=errors)
    assert (loaded[0].bandCount(), loaded[0].width()) == (3, 37)
    expected = grid_of(beds).sample(read(beds)[0], np.array([centre.x()]), np.array([centre.y()]))
    assert loaded[0].dataProvider().sample(centre, 1)[0] == expected[0]
    assert loaded[0].renderer().classificationMax() == pytest.approx(read(beds).max())
    store = ogr.Open(errors)
    assert len(list(loaded[1].getFeatures())) == store.GetLayer().GetFeatureCount() < before
    QgsProject.instance().removeAllMapLayers()


def test_a_shapefile_s_old_index_goes_with_it(radar, tmp_path):
    given = {**radar, "TOOL": 0, "OUTPUT": str(tmp_path / "errors.shp")}
    run("crossvalidate", **{**given, "CELL_SIZE": 2000})
    assert QgsVectorLayer(given["OUTPUT"]).dataProvider().createSpatialIndex()
    assert (tmp_path / "errors.qix").exists()
    run("crossvalidate", **given)
    assert not (tmp_path / "errors.qix").exists()


@pytest.mark.parametrize("blocked", ["std.tif/std.tif", "std.tif"])
def test_outputs_are_replaced_together_or_not_at_all(radar, tmp_path, blocked):
    """The second cannot be written beneath a file, or cannot be moved onto a folder."""
    run("kriging", **radar, OUTPUT=str(tmp_path / "mean.tif"))
    (Path.touch if "/" in blocked else Path.mkdir)(tmp_path / "std.tif")
    before = {file: file.is_file() and file.read_bytes() for file in tmp_path.iterdir()}
    outputs = {"OUTPUT": str(tmp_path / "mean.tif"), "OUTPUT_STD": str(tmp_path / blocked)}
    with pytest.raises(QgsProcessingException, match="cannot be written"):
        run("kriging", **{**radar, "CELL_SIZE": 1000}, **outputs)
    assert {file: file.is_file() and file.read_bytes() for file in tmp_path.iterdir()} == before
