"""Every output format keeps the CRSs that glaciologists use, and none of them crashes QGIS."""

import numpy as np
import pytest
import xarray
from bedsim.core import Grid
from osgeo import gdal, ogr, osr
from qgis.core import QgsCoordinateReferenceSystem, QgsRasterLayer
from toolbox import Log, grid_of, moved, raster, read, run

# Each with a longitude and latitude in its area.
PLACES = {
    **dict.fromkeys(
        ("EPSG:2056", "EPSG:21781", "EPSG:32632", "EPSG:25832", "EPSG:3035", "EPSG:3857"), (8, 46.5)
    ),
    **dict.fromkeys(("EPSG:31254", "EPSG:31287", "EPSG:31467", "EPSG:3003"), (10.8, 46.8)),
    **dict.fromkeys(("EPSG:2154", "EPSG:27572", "EPSG:2056+5728"), (6.9, 45.9)),
    **dict.fromkeys(("EPSG:3413", "EPSG:3995", "EPSG:6931", "EPSG:5041"), (-45, 75)),
    **dict.fromkeys(("EPSG:3031", "EPSG:3976", "EPSG:6932", "EPSG:3294"), (162, -77)),
    **dict.fromkeys(("EPSG:3338", "EPSG:26931", "EPSG:3005", "EPSG:3979"), (-134, 58.5)),
    **dict.fromkeys(("EPSG:2193", "EPSG:27200"), (170.2, -43.5)),
    "EPSG:3057": (-17, 64.4),
    "EPSG:3006": (18.6, 67.9),
    "EPSG:2285": (-121.8, 48.8),
    "EPSG:32718": (-73.5, -49),
    "EPSG:6933": (86, 28),
    "EPSG:8857": (86, 28),
    "+proj=tmerc +lon_0=10.76 +k=0.9996 +datum=WGS84": (10.8, 46.8),
    "+proj=aea +lat_0=36 +lon_0=85 +lat_1=25 +lat_2=47 +datum=WGS84": (86, 28),
    "+proj=sterea +lat_0=72 +lon_0=-40 +datum=WGS84": (-45, 75),
    "+proj=omerc +lat_0=61 +lonc=-139 +alpha=30 +gamma=0 +datum=WGS84": (-139, 61),
}


def as_wkt(name):
    reference = osr.SpatialReference()
    reference.SetFromUserInput(name)
    return reference.ExportToWkt(["FORMAT=WKT2_2019"])


def assert_in_place(reference, name, x, y):
    """A file's CRS may be spelt otherwise, but must put a point within a centimetre."""
    there = moved([x], [y], reference.ExportToWkt(["FORMAT=WKT2_2019"]), name)
    np.testing.assert_allclose(there.ravel(), (x, y), atol=0.01)


@pytest.mark.parametrize("name", PLACES)
@pytest.mark.slow
def test_every_format_keeps_the_crs(name, tmp_path):
    (x,), (y,) = moved(*np.transpose([PLACES[name]]), "EPSG:4326", name).round()
    grid = Grid(x, y, 100.0, 100.0, 4, 5)
    values = np.arange(20.0).reshape(4, 5)
    beds = QgsRasterLayer(raster(tmp_path / "beds.tif", values, grid, None))
    beds.setCrs(crs := QgsCoordinateReferenceSystem.fromWkt(as_wkt(name)))
    paths = [run("exportensemble", ENSEMBLE=beds, OUTPUT=str(tmp_path / "all.nc"))["OUTPUT"]]
    for kind, ending in enumerate(("tif", "nc")):
        run("exportensemble", ENSEMBLE=beds, OUTPUT=None, OUTPUT_FOLDER=str(tmp_path), FORMAT=kind)
        paths.append(str(tmp_path / f"bed_001.{ending}"))
    for ending in ("tif", "nc", "img", "gpkg"):
        paths.append(str(tmp_path / f"gridded.{ending}"))
        log = Log()
        run("gridpoints", log, INPUT_RASTER=beds, OUTPUT=paths[-1])
        if ending == "img" and not gdal.Open(paths[-1]).GetSpatialRef():
            assert "gridded.img cannot hold" in log.warnings
            assert paths.pop()
    for path in paths:
        np.testing.assert_array_equal(read(path), values, path)
        assert grid_of(path).extent == pytest.approx(grid.extent, abs=1e-6), path
        assert gdal.Open(path).GetSpatialRef() is not None, path
        assert_in_place(gdal.Open(path).GetSpatialRef(), name, x, y)
    (tmp_path / "table.csv").write_text(f"x,y,z\n{x},{y},1\n")
    for ending in ("gpkg", "shp"):
        path = str(tmp_path / f"points.{ending}")
        run("importpoints", INPUT=str(tmp_path / "table.csv"), CRS=crs, OUTPUT=path)
        store = ogr.Open(path)
        assert_in_place(store.GetLayer(0).GetSpatialRef(), name, x, y)
    assert not list(tmp_path.glob("*partial*"))
    assert_cf_attributes_agree(paths[0], name, x, y)


def assert_cf_attributes_agree(path, name, x, y):
    """pyproj reads them without the WKT, which tests them against an independent translation."""
    pyproj = pytest.importorskip("pyproj")
    with xarray.open_dataset(path) as dataset:
        attributes = dict(dataset[dataset["bed"].grid_mapping].attrs)
    del attributes["crs_wkt"], attributes["spatial_ref"]
    if attributes:
        whole = pyproj.CRS(as_wkt(name))
        metres = whole.axis_info[0].unit_conversion_factor
        for side in ("false_easting", "false_northing"):
            attributes[side] *= metres
        by_cf = pyproj.Proj(pyproj.CRS.from_cf(attributes))(x * metres, y * metres, inverse=True)
        np.testing.assert_allclose(by_cf, pyproj.Proj(whole)(x, y, inverse=True), atol=1e-7)
