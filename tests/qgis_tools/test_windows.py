"""Tools that work by windows give what they give in memory."""

import numpy as np
import pytest
from bedsim.core import Grid
from bedsim.processing_algorithms.settings import MEMORY
from toolbox import Log, box, configured, memory_layer, raster, read, run

GRID, CRS = Grid(0.0, -2e6, 100.0, 100.0, 1100, 2100), "EPSG:3413"


@pytest.fixture(scope="module")
def given(plugin, tmp_path_factory):
    from bedsim.processing_algorithms.layers.crs import Crs
    from bedsim.processing_algorithms.layers.raster_output import raster_writer

    folder, rng = tmp_path_factory.mktemp("windows"), np.random.default_rng(0)
    with raster_writer(folder / "beds.tif", GRID, Crs.named(CRS), [""] * 3, {}) as write:
        for band in range(3):
            bed = rng.normal(0, 200, GRID.shape)
            bed[1000:1050, 1000:1050] = np.nan
            write(band, bed)
    top = raster(folder / "top.tif", 500 + np.indices(GRID.shape)[1] / 10, GRID, CRS)
    later = raster(folder / "later.tif", np.full(GRID.shape, 450.0), GRID, CRS)
    boxes = box(5e4, -2.105e6, 1.5e5, -2.02e6), box(1.6e5, -2.1e6, 2.08e5, -2.05e6)
    return {
        "ENSEMBLE": str(folder / "beds.tif"),
        **dict.fromkeys(("SURFACE", "REFERENCE", "THRESHOLD_RASTER"), top),
        "SECOND_SURFACE": later,
        "OUTLET": memory_layer(f"Polygon?crs={CRS}", [(box(9e4, -2.11e6, 1e5, -2.05e6),)]),
        "OUTLINES": memory_layer(f"Polygon?crs={CRS}", [(each,) for each in boxes]),
    }


@pytest.mark.parametrize(
    ("tool", "rasters"),
    [
        ("ensemblestatistics", "MEAN STD QUANTILES PROBABILITY DIFFERENCE"),
        ("icevolume", "MEAN THICKNESS"),
        ("waterrouting", "MEAN CHANNEL PONDING DEPTH CATCHMENT"),
        ("scoreensemble", ""),
    ],
)
def test_windows_change_no_result(given, tool, rasters):
    outputs = {f"OUTPUT_{name}": "TEMPORARY_OUTPUT" for name in rasters.split()}
    whole, log = run(tool, **given, **outputs), Log()
    with configured(MEMORY, 0.61):
        parts = run(tool, log, **given, **outputs)
    assert "worked on in windows" in log.text
    for name in outputs:
        # Water that meets is added up in another order.
        rounding = 2e-7 * ((tool, name) == ("waterrouting", "OUTPUT_MEAN"))
        np.testing.assert_allclose(read(parts[name]), read(whole[name]), rtol=rounding)
    numbers = {name: value for name, value in whole.items() if isinstance(value, float)}
    assert numbers and {name: parts[name] for name in numbers} == pytest.approx(numbers, rel=1e-7)


@pytest.mark.parametrize("single", [0, 1])
def test_an_export_by_windows_holds_every_cell(given, tmp_path, single):
    with configured(MEMORY, 0.61):
        paths = {"OUTPUT": str(tmp_path / "beds.nc"), "OUTPUT_FOLDER": str(tmp_path / "each")}
        run("exportensemble", ENSEMBLE=given["ENSEMBLE"], FORMAT=single, **paths)
    beds = read(given["ENSEMBLE"])
    np.testing.assert_array_equal(read(paths["OUTPUT"]), beds)
    np.testing.assert_array_equal([read(p) for p in sorted((tmp_path / "each").iterdir())], beds)


def test_a_profile_reads_only_along_its_line(given):
    line = memory_layer(f"LineString?crs={CRS}", [("LineString(50 -2000550, 209950 -2000550)",)])
    with configured(MEMORY, 0.31):
        found = run("profile", ENSEMBLE=given["ENSEMBLE"], LINE=line)["OUTPUT"]
    second = [feature["real_2"] for feature in found.getFeatures()]
    np.testing.assert_allclose(second, read(given["ENSEMBLE"])[1, 5], atol=1e-3)
