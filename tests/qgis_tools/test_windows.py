"""Tools that work by windows give what they give in memory."""

import numpy as np
import pytest
from bedsim.processing_algorithms.settings import MEMORY
from toolbox import Log, configured, memory_layer, read, run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("tool", "rasters"),
    [
        ("ensemblestatistics", "MEAN STD QUANTILES PROBABILITY DIFFERENCE"),
        ("icevolume", "MEAN THICKNESS"),
        ("waterrouting", "MEAN CHANNEL PONDING DEPTH CATCHMENT"),
        ("scoreensemble", ""),
    ],
)
def test_windows_change_no_result(wide, tool, rasters):
    outputs = {f"OUTPUT_{name}": "TEMPORARY_OUTPUT" for name in rasters.split()}
    whole = run(tool, **wide, **outputs)
    log = Log()
    with configured(MEMORY, 0.61):
        parts = run(tool, log, **wide, **outputs)
    assert "processed in windows" in log.text
    for name in outputs:
        # Water that meets is added up in another order.
        rounding = 2e-7 * ((tool, name) == ("waterrouting", "OUTPUT_MEAN"))
        np.testing.assert_allclose(read(parts[name]), read(whole[name]), rtol=rounding)
    numbers = {name: value for name, value in whole.items() if isinstance(value, float)}
    assert numbers
    assert {name: parts[name] for name in numbers} == pytest.approx(numbers, rel=1e-7)


@pytest.mark.parametrize("single", [0, 1])
def test_an_export_by_windows_holds_every_cell(wide, tmp_path, single):
    with configured(MEMORY, 0.61):
        paths = {"OUTPUT": str(tmp_path / "beds.nc"), "OUTPUT_FOLDER": str(tmp_path / "each")}
        run("exportensemble", ENSEMBLE=wide["ENSEMBLE"], FORMAT=single, **paths)
    beds = read(wide["ENSEMBLE"])
    np.testing.assert_array_equal(read(paths["OUTPUT"]), beds)
    np.testing.assert_array_equal([read(p) for p in sorted((tmp_path / "each").iterdir())], beds)


def test_a_profile_reads_only_along_its_line(wide):
    line = memory_layer("LineString?crs=EPSG:3413", [("LineString(50 -2000550, 209950 -2000550)",)])
    with configured(MEMORY, 0.31):
        found = run("profile", ENSEMBLE=wide["ENSEMBLE"], LINE=line)["OUTPUT"]
    second = [feature["real_2"] for feature in found.getFeatures()]
    np.testing.assert_allclose(second, read(wide["ENSEMBLE"])[1, 5], atol=1e-3)
