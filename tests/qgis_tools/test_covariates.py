import re
from pathlib import Path

import numpy as np
import pytest
from bedsim.processing_algorithms.settings import MEMORY
from qgis.core import QgsProcessingException
from support import real_data, square
from toolbox import Log, configured, raster, read, run

pytestmark = pytest.mark.slow

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.mark.parametrize("tool", ["kriging", "sgs", "massconservingbed", "finechain", "mesochain"])
def test_the_mean_follows_a_covariate(glacier, radar, flow, tool):
    given = {**radar, "CELL_SIZE": 400, "SEED": 0, "REALIZATIONS": 2, "ITERATIONS": 50}
    given.update(flow if tool not in ("kriging", "sgs") else {}, SIGMA_GROWTH=0.3)
    truth = read(run("gridpoints", INPUT_RASTER=glacier["BED"], CELL_SIZE=400)["OUTPUT"])
    plain, led = (
        np.abs(read(run(tool, **given, COVARIATES=rasters)["OUTPUT"]) - truth).mean()
        for rasters in (None, [glacier["BED"]])
    )
    assert led < 0.4 * plain


@pytest.mark.parametrize("tool", ["variogram", "kriging"])
def test_the_report_shows_what_each_explains(glacier, radar, tool):
    result = run(
        tool, **radar, COVARIATES=[glacier["BED"], glacier["SMB"]], OUTPUT_REPORT=TEMPORARY
    )
    page = Path(result["OUTPUT_REPORT"]).read_text("utf-8")
    shares = dict(re.findall(r"<td>(bed|smb)</td><td>([-+]\d+)%", page))
    assert int(shares["bed"]) > 100
    assert abs(int(shares["smb"])) < 10


def test_a_covariate_that_misses_the_area_is_named(radar, tmp_path):
    with pytest.raises(QgsProcessingException, match="'far' has no values inside"):
        run("sgs", **radar, COVARIATES=[raster(tmp_path / "far.tif", np.eye(9), square(9))])


def test_covariates_and_roughness_in_tiles(glacier, radar, tmp_path):
    given = {**radar, "CELL_SIZE": 28, "COVARIATES": [glacier["SURFACE"]], "NEIGHBOURS": 8}
    given.update(OUTPUT_ROUGHNESS=TEMPORARY, CHECKPOINTS=str(tmp_path), SURFACE=glacier["SURFACE"])
    log = Log()
    whole = run("kriging", **given)
    with configured(MEMORY, 0.6):
        tiled = run("kriging", log, **given)
    assert "in tiles" in log.text
    for name in ("OUTPUT", "OUTPUT_ROUGHNESS"):
        np.testing.assert_allclose(read(tiled[name]), read(whole[name]), atol=1e-3)


def test_on_byrd_covariates_lower_the_crps_and_the_roughness_varies():
    given = {
        "INPUT_RASTER": str(real_data("byrd/radar_bed.tif")),
        "SEED": 0,
        "TOOL": 0,
        "OUTPUT": None,
    }
    rasters = [str(real_data(f"byrd/{name}.tif")) for name in ("surface", "vx", "vy")]
    plain, led = (run("crossvalidate", **given, COVARIATES=each) for each in (None, rasters))
    assert led["CRPS"] < 0.97 * plain["CRPS"]
    assert 0.87 < led["COVERAGE"] < 0.93
    factor = read(
        run("kriging", INPUT_RASTER=given["INPUT_RASTER"], OUTPUT_ROUGHNESS=TEMPORARY)[
            "OUTPUT_ROUGHNESS"
        ]
    )
    assert factor.min() < 0.7
    assert factor.max() > 1.4
