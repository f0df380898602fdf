"""Input that is sound but unusual, given to every tool that maps measurements."""

from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import Grid, Samples, Structure, Variogram
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer
from support import real_data, scattered, square
from toolbox import (
    UTM,
    Log,
    extent,
    grid_of,
    memory_layer,
    points,
    raster,
    read,
    run,
    variogram_file,
)

pytestmark = pytest.mark.slow

SAMPLES = scattered(120)
ALONG = np.linspace(0, 100, 120)


def as_rows(shape, field="double", value=float):
    rows = [
        (shape.format(x, y, z), value(z))
        for x, y, z in zip(*(c.tolist() for c in (SAMPLES.x, SAMPLES.y, SAMPLES.values)))
    ]
    return memory_layer(f"{shape.partition('(')[0]}?crs={UTM}&field=z:{field}", rows)


def filtered():
    layer = points(SAMPLES + Samples([900.0], [900.0], [1e6]))["INPUT"]
    layer.setSubsetString("z < 100")
    return {"INPUT": layer, "FIELD": "z"}


def without_geometry():
    rows = [
        (None, *row) for row in zip(*(c.tolist() for c in (SAMPLES.x, SAMPLES.y, SAMPLES.values)))
    ]
    return {
        "INPUT": memory_layer(
            "None?field=Easting:double&field=NORTHING:double&field=z:double", rows
        ),
        "FIELD": "z",
    }


# Each has the values of SAMPLES, times the factor.
CASES = {
    "date line": (
        lambda: points(
            replace(SAMPLES, x=(SAMPLES.x / 100 + 359.5) % 360 - 180, y=SAMPLES.y / 100 + 50),
            "EPSG:4326",
        ),
        1,
    ),
    "pole": (
        lambda: points(
            replace(SAMPLES, x=SAMPLES.x * 3.6 - 180, y=SAMPLES.y / 100 - 90), "EPSG:4326"
        ),
        1,
    ),
    "no CRS": (lambda: points(SAMPLES, "none"), 1),
    "feet": (lambda: points(SAMPLES, "EPSG:2229"), 1),
    "text": (
        lambda: {
            "INPUT": as_rows("Point({} {})", "string", lambda z: f"{z:.6f}".replace(".", ",")),
            "FIELD": "z",
        },
        1,
    ),
    "multipoints": (lambda: {"INPUT": as_rows("MultiPoint(({} {}))"), "FIELD": "z"}, 1),
    "Z values": (lambda: {"INPUT": as_rows("PointZ({} {} {})")}, 1),
    "filtered": (filtered, 1),
    "table": (without_geometry, 1),
    "diagonal line": (lambda: points(replace(SAMPLES, x=ALONG, y=ALONG)), 1),
    "level line": (lambda: points(replace(SAMPLES, x=ALONG, y=0 * ALONG)), 1),
    "tiny": (lambda: points(replace(SAMPLES, values=SAMPLES.values * 1e-9)), 1e-9),
    "huge": (lambda: points(replace(SAMPLES, values=SAMPLES.values * 1e9)), 1e9),
}


@pytest.mark.parametrize("case", CASES)
def test_every_mapping_tool_gives_a_sound_result(case, tmp_path):
    source, factor = CASES[case]
    gridded = run("gridpoints", **source())["OUTPUT"]
    data = read(gridded) / factor
    grid = grid_of(gridded)
    assert grid.size <= 400**2
    assert np.nanmean(data) == pytest.approx(SAMPLES.values.mean(), abs=0.1)
    row, column = np.indices((60, 60))
    image = raster(
        tmp_path / "image.tif", factor * np.sin(row / 3) * np.cos(column / 5), square(60), None
    )
    more = {"TRAINING_IMAGE": image, "REALIZATIONS": 1, "SEED": 0}
    smooth = run("trend", **source())["OUTPUT"]
    for tool in ("kriging", "sgs", "cokriging", "cosimulation", "directsampling"):
        values = read(run(tool, **source(), **more, SECONDARY=smooth)["OUTPUT"]) / factor
        assert np.abs(values).max() < 10, tool
        np.testing.assert_allclose(
            np.where(np.isnan(data), np.nan, values), data, atol=1e-4, err_msg=tool
        )
    assert 0 < read(run("indicatorkriging", **source())["OUTPUT"]).mean() < 1
    assert run("partition", **source())["OUTPUT"].featureCount() == 3
    assert run("variogram", **source(), OUTPUT_REPORT="TEMPORARY_OUTPUT")["OUTPUT_REPORT"]
    assert 0 < run("crossvalidate", **source(), TOOL=0, SEED=0)["RMSE"] / factor < 2


@pytest.mark.parametrize("tool", ["kriging", "sgs"])
def test_five_points_need_a_variogram_and_are_honoured_under_its_nugget(tool, tmp_path):
    five = Samples([5, 15, 45, 75, 95], [95, 35, 55, 15, 85], [1, 2, 3, 4, 5])
    given = {
        **points(five),
        "EXTENT": f"0,103,-3,100 [{UTM}]",
        "CELL_SIZE": 10,
        "REALIZATIONS": 1,
        "BIN": False,
    }
    with pytest.raises(QgsProcessingException, match="Define variogram"):
        run(tool, **given)
    path = run(
        tool,
        **given,
        VARIOGRAM=variogram_file(tmp_path, Variogram((Structure("spherical", 1, 50),), 0.5)),
    )["OUTPUT"]
    assert grid_of(path).extent == (0, -10, 110, 100)
    np.testing.assert_allclose(
        grid_of(path).sample(read(path), five.x, five.y), five.values, atol=1e-6
    )


def test_a_rotated_raster_of_scaled_integers(tmp_path):
    cos = 10 * np.cos(0.5)
    sin = 10 * np.sin(0.5)
    row, column = np.indices((60, 60)) + 0.5
    x, y = cos * column + sin * row, 600 + sin * column - cos * row
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(tmp_path / "turned.tif"), 60, 60, 1, gdal.GDT_Int16
    )
    dataset.SetGeoTransform((0, cos, sin, 600, sin, -cos))
    band = dataset.GetRasterBand(1)
    band.WriteArray(np.round((x + y - 500) / 0.05))
    band.SetScale(0.05)
    band.SetOffset(500)
    del band, dataset
    grid = Grid(300.0, 550.0, 20.0, 20.0, 8, 8)
    plane = np.add(*grid.centre(*np.indices(grid.shape)))
    as_data = run(
        "gridpoints", INPUT_RASTER=str(tmp_path / "turned.tif"), EXTENT=extent(grid), CELL_SIZE=20
    )
    np.testing.assert_allclose(read(as_data["OUTPUT"]), plane, atol=8)
    given = {
        "ENSEMBLE": raster(tmp_path / "plane.tif", plane, grid, None),
        "REFERENCE": str(tmp_path / "turned.tif"),
    }
    assert run("scoreensemble", **given)["MAB_DEM"] < 0.05


@pytest.mark.parametrize(
    ("name", "variable"),
    [("byrd/bedmachine_500m.nc", "bed"), ("bedmap3/west_antarctica.nc", "bed_topography")],
)
def test_netcdf_variables(name, variable):
    layer = QgsRasterLayer(f'NETCDF:"{real_data(name)}":{variable}')
    path = run("gridpoints", INPUT_RASTER=layer)["OUTPUT"]
    grid = grid_of(path)
    values = read(path)
    assert grid.cell_size == 500
    assert grid.shape == (layer.height(), layer.width())
    for row, column in ((3, 5), (150, 170)):
        point = type(layer.extent().center())(*grid.centre(row, column))
        assert values[row, column] == pytest.approx(layer.dataProvider().sample(point, 1)[0])


def test_only_a_window_of_a_continent_is_read(tmp_path):
    # As doubles, the whole would take 320 GB.
    options = ["TILED=YES", "SPARSE_OK=YES", "BLOCKXSIZE=1024", "BLOCKYSIZE=1024", "BIGTIFF=YES"]
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(tmp_path / "all.tif"), 200_000, 200_000, 1, gdal.GDT_Float32, options
    )
    dataset.SetGeoTransform((-1e6, 10, 0, 1e6, 0, -10))
    dataset.GetRasterBand(1).WriteArray(np.full((30, 30), 1.5), 99_990, 99_980)
    del dataset
    window = {"EXTENT": extent(square(10, 10.0)), "CELL_SIZE": 10}
    log = Log()
    assert (
        read(
            run("sgs", log, **points(SAMPLES), **window, UPPER_BOUND=str(tmp_path / "all.tif"))[
                "OUTPUT"
            ]
        ).max()
        <= 1.5
    )
    assert (
        read(run("gridpoints", INPUT_RASTER=str(tmp_path / "all.tif"), **window)["OUTPUT"]) == 1.5
    ).all()
    with pytest.raises(QgsProcessingException, match="too many"):
        run("gridpoints", INPUT_RASTER=str(tmp_path / "all.tif"))


def test_every_tool_runs_without_its_optional_outputs(plugin, every_tool):
    # An export needs one of its two outputs, since it has no other result.
    with pytest.raises(QgsProcessingException, match="nothing to write"):
        run("exportensemble", ENSEMBLE=every_tool.pop("exportensemble")["ENSEMBLE"], OUTPUT=None)
    for name, parameters in every_tool.items():
        outputs = plugin.provider.algorithm(name).destinationParameterDefinitions()
        off = {o.name(): None for o in outputs if o.flags() & o.Flag.FlagOptional}
        result = run(name, **{**parameters, **off})
        assert not any(result.get(output) for output in off), name
        assert all(result[o.name()] for o in outputs if o.name() not in off), name
