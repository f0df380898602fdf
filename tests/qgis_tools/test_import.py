import numpy as np
import pytest
from bedsim.core import Grid
from osgeo import ogr
from qgis.core import QgsProcessingException, QgsVectorLayer
from support import real_data
from toolbox import UTM, Log, raster, read, run


def table(folder, text, name="survey.csv"):
    (folder / name).write_text(text, "utf-8")
    return str(folder / name)


def rows(layer, *fields):
    return [
        (f.geometry().asPoint().x(), f.geometry().asPoint().y(), *(f[n] or None for n in fields))
        for f in layer.getFeatures()
    ]


def test_several_files_merge_by_column_name(tmp_path):
    first = table(tmp_path, "x,y,Bed,fid\n1,2,3,a\n", "première ligne.csv")
    second = table(tmp_path, "BED;Northing;Easting\n6,5;5;4\n-9999;8;7\n")
    path = run(
        "importpoints",
        INPUT=first,
        MORE_INPUTS=[second],
        CRS=UTM,
        OUTPUT=str(tmp_path / "tous é.gpkg"),
    )["OUTPUT"]
    layer = QgsVectorLayer(path)
    assert layer.crs().authid() == UTM
    assert rows(layer, "Bed", "source_file") == [
        (1, 2, 3, "première ligne.csv"),
        (4, 5, 6.5, "survey.csv"),
        (7, 8, None, "survey.csv"),
    ]


def test_a_workbook_with_a_title(tmp_path):
    book = ogr.GetDriverByName("XLSX").CreateDataSource(str(tmp_path / "survey.xlsx"))
    sheet = book.CreateLayer("picks")
    for name in ("Survey", "of", "today"):
        sheet.CreateField(ogr.FieldDefn(name))
    for cells in (("Lon", "Lat", "z"), ("7.25", "46.5", "2500.125"), ("7.5", "46.75", "2400")):
        row = ogr.Feature(sheet.GetLayerDefn())
        for k, cell in enumerate(cells):
            row.SetField(k, cell)
        sheet.CreateFeature(row)
    del book
    layer = run("importpoints", INPUT=str(tmp_path / "survey.xlsx"))["OUTPUT"]
    assert layer.crs().authid() == "EPSG:4326"
    assert rows(layer, "z") == [
        (7.25, 46.5, 2500.125),
        (7.5, 46.75, 2400),
    ]


def test_thickness_becomes_bed(tmp_path):
    grid = Grid(0.0, 100.0, 10.0, 10.0, 10, 10)
    log = Log()
    surface = raster(tmp_path / "surface.tif", 1000 + grid.centre(*np.indices(grid.shape))[0], grid)
    given = {"INPUT": table(tmp_path, "x y Thickness\n20 50 100\n500 50 100\n"), "CRS": UTM}
    assert rows(run("importpoints", log, **given, SURFACE=surface)["OUTPUT"], "bed") == [
        (20, 50, 920),
        (500, 50, None),
    ]
    assert "no value at 1 point." in log.warnings


def test_text_cannot_become_a_formula_in_csv(tmp_path):
    source = table(tmp_path, "x,y,=name\n-1,2,=1+1\n3,4,@sum\n")
    run("importpoints", INPUT=source, CRS=UTM, OUTPUT=str(tmp_path / "out.csv"))
    header, first, second = (tmp_path / "out.csv").read_text().splitlines()
    assert header.endswith(",'=name")
    assert first.startswith("-1,2")
    assert first.endswith(",'=1+1")
    assert second.endswith(",'@sum")


def test_coordinates_that_are_not_degrees_are_caught(tmp_path):
    with pytest.raises(QgsProcessingException, match="not longitude and latitude"):
        run("importpoints", INPUT=table(tmp_path, "x,y,z\n4e5,5e6,1\n"), CRS="EPSG:4326")


def test_a_real_table_grids_alike_imported_and_as_it_is():
    path = str(real_data("tsanfleuron/gpr.csv"))
    imported = run("importpoints", INPUT=path, CRS="EPSG:21781")["OUTPUT"]
    assert imported.featureCount() == 9611
    first, second = (
        read(run("gridpoints", INPUT=source, FIELD="Bedrock_Al")["OUTPUT"])
        for source in (imported, path)
    )
    np.testing.assert_array_equal(first, second)
