"""Every simulating tool's report compares its beds with the measurements."""

from pathlib import Path

import numpy as np
import pytest
from bedsim.core import Structure, Variogram
from qgis.core import QgsProcessingException
from toolbox import Log, read, run, variogram_file

FEW = {"REALIZATIONS": 2, "SEED": 0, "OUTPUT_REPORT": "TEMPORARY_OUTPUT"}


@pytest.mark.parametrize("tool", ["sgs", "cosimulation", "directsampling", "nonstationarymps"])
def test_a_report_has_the_section_and_no_warning_on_defaults(tool, glacier, radar):
    given = {"SECONDARY": glacier["BED"], "TRAINING_IMAGE": glacier["TERRAIN"], "TILE_SIZE": 70}
    log = Log()
    result = run(tool, log, **radar, **given, TRAINING_IMAGES=[glacier["TERRAIN"]], **FEW)
    assert "times as rough as the measurements" in Path(result["OUTPUT_REPORT"]).read_text()
    assert "than the measurements" not in log.warnings


@pytest.mark.parametrize(("sill", "word"), [(1e7, "far rougher"), (1.0, "far smoother")])
def test_beds_that_are_unlike_the_radar_are_warned_of(radar, tmp_path, sill, word):
    variogram = variogram_file(tmp_path, Variogram((Structure("exponential", sill, 500),)))
    result = run("sgs", **radar, VARIOGRAM=variogram, NORMAL_SCORE=False, METHOD=1, **FEW)
    assert word in Path(result["OUTPUT_REPORT"]).read_text()


def test_the_map_of_drawn_images_has_one_image_to_a_subarea(glacier, radar):
    library = {"TRAINING_IMAGES": [glacier["TERRAIN"]], "TILE_SIZE": 70, "MAX_POINTS": 10**6}
    result = run("nonstationarymps", **radar, **library, **FEW, OUTPUT_IMAGE="TEMPORARY_OUTPUT")
    drawn = read(result["OUTPUT_IMAGE"])
    assert [len(np.unique(band)) for band in drawn] == [1, 1]
    assert drawn.min() >= 1


@pytest.mark.parametrize("method", [{"PARTITION": 1}, {"PARTITION": 2}, {"TOOL": 6}, {"TOOL": 7}])
def test_zones_the_library_and_the_chains_are_cross_validated(method, glacier, radar, flow):
    given = {**radar, "FOLDS": 2, "REALIZATIONS": 19, "SEED": 0, "CELL_SIZE": 1000, **method}
    library = {"TRAINING_IMAGES": [glacier["TERRAIN"]], "TILE_SIZE": 70}
    found = run("crossvalidate", **given, **library, **(flow if method.get("TOOL") == 7 else {}))
    assert found["RMSE"] < 1.1 * found["RMSE_IDW"]
    assert found["COVERAGE"] > 0.75
    assert 0.5 < found["ROUGHNESS"] < 2


def test_zones_are_refused_for_a_method_that_would_ignore_them(glacier, radar):
    with pytest.raises(QgsProcessingException, match="take zones"):
        run("crossvalidate", **radar, TOOL=2, SECONDARY=glacier["BED"], PARTITION=1)
