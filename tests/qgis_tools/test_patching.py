"""New measurements in an existing ensemble, through the tools."""

import json

import numpy as np
import pytest
from bedsim.core import Samples, Structure, Variogram
from osgeo import gdal
from qgis.core import QgsProcessingException
from toolbox import Log, box, grid_of, memory_layer, points, read, run, variogram_file


def area_in(path, rows, columns):
    """The parameter, and its cells."""
    grid = grid_of(path)
    crs = gdal.Open(path).GetSpatialRef().GetAuthorityCode(None)
    inside = np.zeros(grid.shape, bool)
    inside[rows, columns] = True
    layer = memory_layer(f"Polygon?crs=EPSG:{crs}", [(box(*grid.part(rows, columns).extent),)])
    return {"ENSEMBLE": path, "PATCH_AREA": layer}, inside, f"EPSG:{crs}"


@pytest.fixture(scope="module")
def existing(glacier):
    given = {"INPUT": glacier["RADAR"], "FIELD": "bed", "SURFACE": glacier["SURFACE"]}
    return run("sgs", **given, REALIZATIONS=12, SEED=1)["OUTPUT"]


@pytest.mark.parametrize(
    ("tool", "form"),
    [("sgs", "as it is"), ("sgs", "Float64"), ("sgs", "netCDF"), ("cosimulation", "as it is")],
)
@pytest.mark.slow
def test_only_the_area_changes(glacier, existing, tool, form, tmp_path):
    if tool == "cosimulation":
        given = {"INPUT": glacier["RADAR"], "FIELD": "bed", "SECONDARY": glacier["SURFACE"]}
        grid = {"CELL_SIZE": grid_of(existing).cell_size, "EXTENT": existing}
        existing = run(tool, **given, **grid, REALIZATIONS=12, SEED=1)["OUTPUT"]
    path = str(tmp_path / "old.tif") if form == "Float64" else existing
    if form == "Float64":
        gdal.Translate(path, existing, outputType=gdal.GDT_Float64).BuildOverviews("AVERAGE", [2])
    patch, inside, crs = area_in(path, slice(50, 90), slice(60, 120))
    truth = read(glacier["BED"])
    line = np.zeros(inside.shape, bool)
    line[71, 65:115] = True
    survey = points(Samples.from_raster(np.where(line, truth, np.nan), grid_of(path)), crs)
    output = str(tmp_path / ("new.nc" if form == "netCDF" else "new.tif"))
    log = Log()
    run(tool, log, **survey, **patch, SECONDARY=glacier["SURFACE"], SEED=2, OUTPUT=output)
    old = read(path)
    new = (
        read(output)
        if form != "netCDF"
        else np.array([read(f"NETCDF:{output}:Band{k + 1}") for k in range(12)])
    )
    measured = (old == old[0]).all(axis=0) & ~line
    assert new[:, ~inside | measured].tobytes() == old[:, ~inside | measured].tobytes()
    assert (new != old)[:, inside & ~measured].mean() > 0.99
    assert "earlier measurements" in log.text
    np.testing.assert_allclose(new[:, line], np.tile(truth[line], (12, 1)), atol=1e-3)
    steps = np.abs(np.diff(new - new.mean(axis=0), axis=2))
    across = inside[:, 1:] != inside[:, :-1]
    within = inside[:, 1:] & inside[:, :-1]
    assert steps[:, across].mean() == pytest.approx(steps[:, within].mean(), rel=0.25)
    if form != "netCDF":
        dataset = gdal.Open(output)
        assert dataset.GetMetadataItem("BEDSIM_SEED") == "1"
        assert [p["seed"] for p in json.loads(dataset.GetMetadataItem("BEDSIM_PATCHES"))] == [2]
    if form == "Float64":
        halved = new[3].reshape(75, 2, 100, 2).mean(axis=(1, 3))
        np.testing.assert_allclose(
            dataset.GetRasterBand(4).GetOverview(0).ReadAsArray(), halved, atol=1e-3
        )


@pytest.mark.slow
def test_a_glacier_is_patched_with_its_volume(glacier):
    names = {"INPUT": "RADAR", "SURFACE": "SURFACE", "OUTLINES": "OUTLINE"}
    given = {**{k: glacier[f"MOUNTAIN_{name}"] for k, name in names.items()}, "FIELD": "thickness"}
    first = run("glacierbed", **given, REALIZATIONS=20, SEED=1)
    old = read(first["OUTPUT"])
    surface = read(given["SURFACE"])
    row, column = (int(k) for k in np.unravel_index((surface - old[0]).argmax(), surface.shape))
    patch, inside, _ = area_in(
        first["OUTPUT"], slice(row - 10, row + 10), slice(column - 10, column + 10)
    )
    log = Log()
    second = run("glacierbed", log, **given, **patch, SEED=2, OUTPUT_REPORT="TEMPORARY_OUTPUT")
    new = read(second["OUTPUT"])
    assert new[:, ~inside].tobytes() == old[:, ~inside].tobytes()
    assert not log.warnings
    assert (new != old)[:, inside].mean() > 0.8
    volume = run("icevolume", ENSEMBLE=second["OUTPUT"], SURFACE=given["SURFACE"])["VOLUME_MEAN"]
    assert second["VOLUME_MEAN"] == pytest.approx(volume, rel=1e-4)


def test_a_patch_that_loses_measurements_or_roughness_warns(glacier, existing, tmp_path):
    patch, _, crs = area_in(existing, slice(50, 90), slice(60, 120))
    x, y = grid_of(existing).centres(np.array([70 * 200 + 90]))
    rough = variogram_file(tmp_path, Variogram((Structure("exponential", 2e5, 3000.0),)))
    log = Log()
    run(
        "sgs",
        log,
        **points(Samples(x, y, [0.0]), crs),
        **patch,
        VARIOGRAM=rough,
        KEEP_MEASURED=False,
    )
    assert "times as rough" in log.warnings
    assert "over five times what it was" in log.warnings


def test_half_a_patch_and_an_area_elsewhere_are_refused(glacier, existing):
    given = {"INPUT": glacier["RADAR"], "FIELD": "bed", "ENSEMBLE": existing}
    with pytest.raises(QgsProcessingException, match="Give both"):
        run("sgs", **given)
    crs = area_in(existing, slice(1), slice(1))[2]
    with pytest.raises(QgsProcessingException, match="holds no cell"):
        run("sgs", **given, PATCH_AREA=memory_layer(f"Polygon?crs={crs}", [(box(0, 0, 9, 9),)]))
