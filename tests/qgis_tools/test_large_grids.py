"""Tools under a memory setting that their grid does not fit in."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from bedsim.processing_algorithms.settings import MEMORY
from osgeo import gdal
from qgis.core import QgsProcessingException
from support import semivariance
from toolbox import Log, at_progress, configured, grid_of, read, run, workers

pytestmark = pytest.mark.slow


@pytest.fixture
def large(radar, glacier, tmp_path):
    grid = {"CELL_SIZE": 38, "MASK": glacier["OUTLINE"], "CHECKPOINTS": str(tmp_path / "kept")}
    return {**radar, **grid, "NEIGHBOURS": 16, "REALIZATIONS": 2}


def in_tiles(tool, gigabytes, log=None, **parameters):
    log = log or Log()
    with configured(MEMORY, gigabytes):
        results = run(tool, log, **parameters)
    assert "in tiles" in log.text
    assert list(Path(parameters["CHECKPOINTS"]).iterdir()) == []
    assert Path(results["OUTPUT"]).read_bytes()[:4] == b"II+\0"  # BigTIFF
    dataset = gdal.Open(results["OUTPUT"])
    last = dataset.GetRasterBand(dataset.RasterCount)
    overview = last.GetOverview(last.GetOverviewCount() - 1).ReadAsArray()
    assert overview.shape[1] <= 256
    assert np.nanmean(overview) == pytest.approx(np.nanmean(last.ReadAsArray()), rel=0.02)
    return results


def test_kriging_in_tiles_gives_the_same_maps(large):
    large["OUTPUT_STD"] = "TEMPORARY_OUTPUT"
    whole = run("kriging", **large)
    tiles = in_tiles("kriging", 0.4, **large)
    for name in ("OUTPUT", "OUTPUT_STD"):
        np.testing.assert_allclose(read(tiles[name]), read(whole[name]), atol=1e-3)


def test_simulation_in_tiles_survives_a_kill(large, radar, glacier):
    large.update(ZONES=run("partition", **radar)["OUTPUT"], UPPER_BOUND=glacier["SURFACE"])
    killer = at_progress(60, lambda log: [os.kill(pid, signal.SIGKILL) for pid in workers()])
    with configured(MEMORY, 0.6), pytest.raises(QgsProcessingException, match="ended with code"):
        run("sgs", killer, **large)
    (kept,) = Path(large["CHECKPOINTS"]).iterdir()
    assert len(list(kept.glob("*.npz"))) > 2
    log = Log()
    path = in_tiles("sgs", 0.6, log, **large)["OUTPUT"]
    seed = int(gdal.Open(path).GetMetadataItem("BEDSIM_SEED"))
    assert "Resuming" in log.text
    assert f"-{seed}.tiles" in kept.name
    np.testing.assert_array_equal(
        read(path), read(in_tiles("sgs", 0.8, **large, SEED=seed)["OUTPUT"])
    )
    beds = read(path)
    # The seed also draws each realization's sill, so only beds of one seed are equally rough.
    whole = read(run("sgs", **large, SEED=seed)["OUTPUT"])
    assert (np.isnan(beds) == np.isnan(whole)).all()
    assert semivariance(beds, 0, 3) == pytest.approx(semivariance(whole, 0, 3), rel=0.15)
    thickness = run("icevolume", log, ENSEMBLE=path, SURFACE=glacier["SURFACE"])
    assert thickness["VOLUME_MEAN"] > 0
    assert "above the surface" not in log.warnings


def test_cosimulation_in_tiles_reports_on_one(large, glacier, capfd):
    large.update(SECONDARY=glacier["BED"], OUTPUT_REPORT="TEMPORARY_OUTPUT", REALIZATIONS=3, SEED=1)
    results = in_tiles("cosimulation", 0.65, **large)
    assert "ERROR" not in capfd.readouterr().err  # GDAL's threads report there alone.
    grid = grid_of(results["OUTPUT"])
    truth = grid_of(glacier["BED"]).sample(read(glacier["BED"]), *grid.centres(grid.cells()))
    assert np.nanstd(read(results["OUTPUT"])[0].ravel() - truth) < 25
    assert "of one tile" in Path(results["OUTPUT_REPORT"]).read_text("utf-8")
