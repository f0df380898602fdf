import json
import re
from pathlib import Path

import bedsim
import numpy as np
import pytest
from bedsim.core import Samples, Structure, Variogram, bin_samples, read_variogram
from headless import table_layer
from osgeo import gdal
from qgis.core import QgsProcessingException
from support import dense_kriging, real_data, scattered, semivariance, square
from tool_reference import PAGE, reference
from toolbox import Log, extent, grid_of, points, read, run, tools, variogram_file

GRID = square(10, 10.0)
ON_GRID = {"EXTENT": extent(GRID), "CELL_SIZE": 10}
MODEL = Variogram((Structure("spherical", 0.59, 90, 45, 30),), 0.05)


def test_every_tool_and_parameter_has_help():
    for tool in tools():
        text = tool.shortHelpString()
        assert "Use it" in text, tool.id()
        assert tool.tags(), tool.id()
        assert not tool.icon().pixmap(16).isNull(), tool.id()
        # The example is BedSim's own.
        assert re.search(r"et al\.|[a-z] \(?(19|20)\d\d", text) or tool.name() == "example", (
            tool.id()
        )
        assert [p.name() for p in tool.parameterDefinitions() if not p.help()] == []


def test_gridpoints():
    samples = Samples([1, 2, 3, 15], [99, 98, 97, 85], [1, 2, 9, 7])
    more = {"OUTPUT_COUNT": "TEMPORARY_OUTPUT", "OUTPUT_STD": "TEMPORARY_OUTPUT"}
    result = run("gridpoints", **points(samples), **ON_GRID, **more)
    assert [read(result[name])[0, 0] for name in ("OUTPUT", *more)] == pytest.approx(
        [4, 3, 19**0.5]
    )
    assert np.isfinite(read(result["OUTPUT"])).sum() == 2
    median = run("gridpoints", **points(samples), **ON_GRID, STATISTIC=1)
    assert list(median) == ["OUTPUT"]
    assert read(median["OUTPUT"])[0, 0] == 2


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_trend_and_residual_add_up_to_the_data(kind):
    samples = bin_samples(scattered(60), GRID)
    result = run(
        "trend", **points(samples), **ON_GRID, TREND=kind, OUTPUT_RESIDUAL="TEMPORARY_OUTPUT"
    )
    trend = read(result["OUTPUT"])
    residual = read(result["OUTPUT_RESIDUAL"])
    np.testing.assert_allclose(
        GRID.sample(trend + residual, samples.x, samples.y), samples.values, atol=1e-6
    )
    assert np.nanstd(residual) < samples.values.std()


def test_definevariogram():
    numbers = {"SILL": 0.59, "RANGE": 90, "MINOR_RANGE": 45, "AZIMUTH": 30, "NUGGET": 0.05}
    assert read_variogram(run("definevariogram", MODEL=2, **numbers)["OUTPUT"]) == MODEL
    nested = run("definevariogram", RANGE=5, MODEL_2=3, SILL_2=2, RANGE_2=50, SMOOTHNESS_2=1)
    assert read_variogram(nested["OUTPUT"]).structures[1] == Structure(
        "matern", 2, 50, smoothness=1
    )
    with pytest.raises(QgsProcessingException, match="both a sill and a range"):
        run("definevariogram", RANGE=5, SILL_2=2)


@pytest.mark.parametrize("method", [0, 1])
@pytest.mark.parametrize("binned", [False, True])
def test_kriging_equals_a_dense_solve(method, binned, tmp_path):
    samples = scattered(40)
    result = run(
        "kriging",
        **points(samples),
        **ON_GRID,
        VARIOGRAM=variogram_file(tmp_path, MODEL),
        BIN=binned,
        METHOD=method,
        OUTPUT_STD=str(tmp_path / "écart type.tif"),
    )
    used = bin_samples(samples, GRID) if binned else samples
    mean, covariance = dense_kriging(used, *GRID.centres(GRID.cells()), MODEL, method == 0)
    assert grid_of(result["OUTPUT"]) == GRID
    np.testing.assert_allclose(read(result["OUTPUT"]).ravel(), mean, atol=1e-6)
    np.testing.assert_allclose(
        read(result["OUTPUT_STD"]).ravel() ** 2, np.diag(covariance), atol=1e-6
    )


@pytest.mark.slow
def test_variogram_then_sgs_brackets_the_true_bed(glacier, radar):
    radar["CELL_SIZE"] = 200
    fitted = run("variogram", **radar, OUTPUT_REPORT="TEMPORARY_OUTPUT")
    page = Path(fitted["OUTPUT_REPORT"]).read_text("utf-8")
    assert page.count("data:image/png") >= 2
    assert "://" not in page
    log = Log()
    options = {"VARIOGRAM": fitted["OUTPUT"], "MASK": glacier["OUTLINE"], "REALIZATIONS": 40}
    path = run("sgs", log, **radar, **options, SEED=5)["OUTPUT"]
    beds = read(path)
    truth = read(glacier["BED"])
    between_lines = beds.std(axis=0) > 0.01
    covered = np.abs(truth - beds.mean(axis=0)) < 1.645 * beds.std(axis=0)
    assert covered[between_lines].mean() == pytest.approx(0.9, abs=0.04)
    assert log.percentages == sorted(log.percentages)
    assert len(set(log.percentages)) > 4
    dataset = gdal.Open(path)
    tags = dataset.GetMetadata()
    band = dataset.GetRasterBand(40)
    assert (tags["BEDSIM_SEED"], tags["BEDSIM_FORMAT"], band.DataType) == (
        "5",
        "1",
        gdal.GDT_Float32,
    )
    assert json.loads(tags["BEDSIM_VARIOGRAM"]) == json.loads(Path(fitted["OUTPUT"]).read_text())
    assert dataset.GetMetadata("IMAGE_STRUCTURE")["COMPRESSION"] == "DEFLATE"
    assert band.GetBlockSize()[1] > 1
    with pytest.raises(QgsProcessingException, match="fitted with normal scores"):
        run("sgs", **radar, **options, NORMAL_SCORE=False)


def test_the_recorded_seed_repeats_a_run(radar):
    first = run("sgs", **radar, REALIZATIONS=2)["OUTPUT"]
    seed = int(gdal.Open(first).GetMetadataItem("BEDSIM_SEED"))
    np.testing.assert_array_equal(
        read(run("sgs", **radar, REALIZATIONS=2, SEED=seed)["OUTPUT"]), read(first)
    )


@pytest.mark.slow
def test_every_report_stands_alone_and_records_its_run(every_tool, glacier):
    for name in ("variogram", "cosimulation", "mesochain", "icevolume", "crossvalidate"):
        log = Log()
        page = Path(run(name, log, **every_tool[name])["OUTPUT_REPORT"]).read_text("utf-8")
        assert "://" not in page
        assert f"BedSim {bedsim.__version__}" in page
        assert str(Path(glacier["RADAR"]).parent) in page
        for seed in re.findall(r"Seed: (\d+)", log.text):
            assert f"<td>{seed}</td>" in page


@pytest.mark.slow
def test_names_in_reports_stay_text():
    source = points(scattered(80))
    source["INPUT"].setName("<script>x</script>")
    page = Path(
        run("variogram", **source, OUTPUT_REPORT="TEMPORARY_OUTPUT")["OUTPUT_REPORT"]
    ).read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


@pytest.mark.parametrize(
    ("name", "crs", "field"),
    [
        ("nioghalvfjerds/bed.csv", "EPSG:3413", "Bed"),
        ("tsanfleuron/gpr.csv", "EPSG:21781", "Bedrock_Al"),
    ],
)
@pytest.mark.slow
def test_sgs_needs_only_layer_and_field_on_real_data(name, crs, field):
    source = {"INPUT": table_layer(real_data(name), crs), "FIELD": field}
    beds = read(run("sgs", **source, SEED=0)["OUTPUT"])
    data = read(run("gridpoints", **source)["OUTPUT"])
    known = np.isfinite(data)
    assert np.isfinite(beds).all()
    assert beds.std(axis=0)[~known].min() > 0
    assert np.abs(beds[:, known] - data[known]).max() < 1e-3
    assert np.ptp(beds) < 2 * np.ptp(data[known])
    for lag in (2, 10):
        assert 0.5 < semivariance(beds, columns=lag) / semivariance(data, columns=lag) < 2


def test_the_tool_reference_is_current():
    assert PAGE.read_text("utf-8") == reference(), "run `make docs`"


def test_lengths_that_the_worker_logs_have_their_unit(radar):
    log = Log()
    run("kriging", log, **radar)
    assert re.search(r"Fitted variogram: .* range [\d.,]+ m\b", log.text)
    assert "map units" not in log.text
