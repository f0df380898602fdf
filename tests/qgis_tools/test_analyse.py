from pathlib import Path

import numpy as np
import pytest
from bedsim.core import Grid, Routing, route_water, score_ensemble
from bedsim.processing_algorithms.layers.crs import Crs
from bedsim.processing_algorithms.layers.raster_output import raster_writer
from headless import table_layer
from qgis.core import QgsProcessingException, QgsRasterLayer
from support import real_data
from toolbox import Log, box, memory_layer, raster, read, run

# An equal-area CRS, so that true areas are those on the map.
CRS = "EPSG:6932"
GRID = Grid(0.0, 3000.0, 10.0, 10.0, 300, 280)
BEDS = np.random.default_rng(0).normal(-50, 20, (7, *GRID.shape)).astype("f4")
BEDS[:, :10] = np.nan
TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture(scope="module")
def ensemble(tmp_path_factory):
    path = tmp_path_factory.mktemp("ensemble") / "beds.tif"
    with raster_writer(path, GRID, Crs.named(CRS), [""] * len(BEDS), {}) as write:
        for band, bed in enumerate(BEDS):
            write(band, bed)
    return str(path)


def level(folder, value, grid=GRID, crs=CRS):
    return raster(folder / f"{value} {grid.west}.tif", np.full(grid.shape, value), grid, crs)


@pytest.mark.slow
def test_statistics_equal_numpy(ensemble, tmp_path):
    outputs = dict.fromkeys(
        [f"OUTPUT_{n}" for n in ("MEAN", "STD", "QUANTILES", "PROBABILITY", "DIFFERENCE")],
        TEMPORARY,
    )
    result = run(
        "ensemblestatistics",
        ENSEMBLE=ensemble,
        THRESHOLD=-40,
        REFERENCE=level(tmp_path, 5.0),
        **outputs,
    )
    beds = BEDS.astype(float)
    mean = beds.mean(axis=0)
    expected = (
        mean,
        beds.std(axis=0, ddof=1),
        np.quantile(beds, [0.05, 0.5, 0.95], axis=0),
        (beds < -40).mean(axis=0) + 0 * mean,
        mean - 5,
    )
    for name, values in zip(outputs, expected):
        np.testing.assert_allclose(read(result[name]), values, atol=1e-4)
    by_raster = run(
        "ensemblestatistics",
        ENSEMBLE=ensemble,
        THRESHOLD_RASTER=level(tmp_path, -40.0),
        OUTPUT_PROBABILITY=TEMPORARY,
    )
    np.testing.assert_array_equal(
        read(by_raster["OUTPUT_PROBABILITY"]), read(result["OUTPUT_PROBABILITY"])
    )


def test_volumes_per_realization_and_outline_and_their_change(ensemble, tmp_path):
    log = Log()
    halves = [(box(0, 0, 1000, 3000),), (box(1000, 0, 2000, 3000),)]
    result = run(
        "icevolume",
        log,
        ENSEMBLE=ensemble,
        SURFACE=level(tmp_path, 0.0),
        SECOND_SURFACE=level(tmp_path, -20.0),
        OUTLINES=memory_layer(f"Polygon?crs={CRS}", halves),
        **dict.fromkeys(("OUTPUT_OUTLINES", "OUTPUT_THICKNESS", "OUTPUT_REPORT"), TEMPORARY),
    )
    before, after = (100 * np.fmax(top - BEDS[..., :200].astype(float), 0) for top in (0, -20))
    volumes = before.sum(axis=(1, 2))
    assert (result["VOLUME_MEAN"], result["VOLUME_STD"]) == pytest.approx(
        (volumes.mean(), volumes.std(ddof=1)), rel=1e-4
    )
    assert result["CHANGE_MEAN"] == pytest.approx((after - before).sum() / 7, rel=1e-4)
    assert result["ABOVE_FLOTATION_MEAN"] == 0
    assert "count as no ice" in log.warnings
    assert result["OUTPUT"].featureCount() == 14
    assert np.nanmin(read(result["OUTPUT_THICKNESS"])) == 0
    assert next(result["OUTPUT_OUTLINES"].getFeatures())["volume_mean"] == pytest.approx(
        before[..., :100].sum() / 7, rel=1e-4
    )


def test_volume_uses_true_areas(tmp_path):
    # At the pole, the scale of EPSG:3031 is 0.97276901.
    grid = Grid(-5000.0, 5000.0, 1000.0, 1000.0, 10, 10)
    result = run(
        "icevolume",
        ENSEMBLE=level(tmp_path, 0.0, grid, "EPSG:3031"),
        SURFACE=level(tmp_path, 1.0, grid, "EPSG:3031"),
    )
    assert (result["VOLUME_MEAN"], result["VOLUME_STD"]) == pytest.approx(
        (1e8 / 0.97276901**2, 0), rel=1e-5
    )


@pytest.mark.parametrize(
    ("tool", "name"),
    [("icevolume", "SURFACE"), ("waterrouting", "SURFACE"), ("scoreensemble", "REFERENCE")],
)
def test_a_raster_that_misses_is_an_error_and_one_that_covers_part_is_counted(
    ensemble, tmp_path, tool, name
):
    with pytest.raises(QgsProcessingException, match="has no values"):
        run(
            tool,
            ENSEMBLE=ensemble,
            **{name: level(tmp_path, 9.0, Grid(9e4, 3000.0, 10.0, 10.0, 9, 9))},
        )
    log = Log()
    run(
        tool,
        log,
        ENSEMBLE=ensemble,
        **{name: level(tmp_path, 9.0, Grid(700.0, 3000.0, 10.0, 10.0, 300, 280))},
    )
    assert "misses 20,300 cells, 25.0%" in log.warnings


def test_routing_and_its_probabilities(ensemble, tmp_path):
    outputs = dict.fromkeys(
        [f"OUTPUT_{n}" for n in ("MEAN", "CHANNEL", "PONDING", "DEPTH", "CATCHMENT")], TEMPORARY
    )
    outlet = memory_layer(f"Polygon?crs={CRS}", [(box(0, 0, 2800, 10),)])
    result = run(
        "waterrouting", ENSEMBLE=ensemble, ROUTING=1, CHANNEL_THRESHOLD=50, OUTLET=outlet, **outputs
    )
    flows = [
        route_water(bed, GRID, Routing(False), outlet=np.indices(GRID.shape)[0] == 299)
        for bed in BEDS
    ]
    water, depth, drained = (
        np.array([getattr(f, n) for f in flows]) for n in ("accumulation", "ponding", "drained")
    )
    np.testing.assert_array_equal(read(result["OUTPUT"]), water)
    for name, values in zip(outputs, (water, water >= 50, depth > 0, depth, drained)):
        np.testing.assert_allclose(
            read(result[name]), values.mean(axis=0) + 0 * water[0], rtol=1e-6
        )
    melted = run("waterrouting", ENSEMBLE=ensemble, ROUTING=1, MELT=level(tmp_path, 0.5))
    np.testing.assert_array_equal(read(melted["OUTPUT"]), water / 2)


@pytest.mark.slow
def test_streamed_scores_equal_those_in_memory(ensemble, tmp_path):
    truth = np.random.default_rng(1).normal(-50, 20, GRID.shape)
    result = run(
        "scoreensemble",
        ENSEMBLE=ensemble,
        REFERENCE=raster(tmp_path / "truth.tif", truth, GRID, CRS),
        OUTPUT_REPORT=TEMPORARY,
    )
    for name, value in vars(score_ensemble(BEDS, truth, GRID)).items():
        assert result[name.upper()] == pytest.approx(
            value, rel=0.01 if name == "coverage" else 1e-6
        )


def test_profile(glacier, radar, line):
    log = Log()
    given = {"SURFACE": glacier["SURFACE"], "INPUT": radar["INPUT"], "FIELD": "bed"}
    result = run(
        "profile", log, ENSEMBLE=glacier["BED"], LINE=line, **given, OUTPUT_FIGURE=TEMPORARY
    )
    rows = np.array(
        [
            (row["distance"], row["low"], row["real_1"], row["surface"])
            for row in result["OUTPUT"].getFeatures()
        ]
    )
    bed, surface = (read(glacier[name])[:, 100] for name in ("BED", "SURFACE"))
    np.testing.assert_allclose(rows.T, [np.arange(150) * 200, bed, bed, surface], atol=1e-3)
    assert Path(result["OUTPUT_FIGURE"]).read_bytes().startswith(b"\x89PNG")
    assert "lie within 200 m of the line" in log.text


@pytest.mark.slow
def test_cross_validation_ranks_the_methods_as_the_example_demands(glacier, radar, flow):
    given = {
        **radar,
        **flow,
        "SECONDARY": glacier["BED"],
        "TRAINING_IMAGE": glacier["TERRAIN"],
        "SEED": 0,
    }
    given.update(WITHHOLD=1, LINE_FIELD="line", FOLDS=3, REALIZATIONS=8)
    results = [run("crossvalidate", **given, TOOL=tool) for tool in range(5)]
    kriging, sgs, cosimulation, sampling, conserving = (result["RMSE"] for result in results)
    assert cosimulation < conserving < kriging < results[0]["RMSE_IDW"]
    assert sgs == pytest.approx(kriging, rel=0.1)
    assert sampling < results[0]["RMSE_IDW"]
    errors = [row["error"] for row in results[1]["OUTPUT"].getFeatures()]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(sgs)


@pytest.mark.parametrize("name", ["nioghalvfjerds", "tsanfleuron", "bedmap3", "pine_island"])
@pytest.mark.slow
def test_the_defaults_are_calibrated_and_beat_inverse_distance_on_real_data(name):
    given = {
        "nioghalvfjerds": lambda: {
            "INPUT": table_layer(real_data(f"{name}/bed.csv"), "EPSG:3413"),
            "FIELD": "Bed",
        },
        "tsanfleuron": lambda: {
            "INPUT": table_layer(real_data(f"{name}/gpr.csv"), "EPSG:21781"),
            "FIELD": "Bedrock_Al",
        },
        "bedmap3": lambda: {
            "INPUT_RASTER": QgsRasterLayer(
                f"NETCDF:{real_data('bedmap3/west_antarctica.nc')}:thick_cond"
            )
        },
        "pine_island": lambda: {"INPUT_RASTER": str(real_data(f"{name}/radar_lines.tif"))},
    }[name]()
    kriging, sgs = (
        run("crossvalidate", **given, TOOL=tool, SEED=0, OUTPUT=None) for tool in (0, 1)
    )
    print(
        f"| {name} | {sgs['COVERAGE']:.1%} | {sgs['CRPS']:.3g} | {kriging['RMSE']:.3g} | "
        f"{kriging['RMSE_IDW']:.3g} |"
    )
    assert 0.87 <= sgs["COVERAGE"] <= 0.95
    assert kriging["RMSE"] < kriging["RMSE_IDW"]


@pytest.mark.slow
def test_comparison_ranks_every_parameter_set(glacier):
    given = {
        "ZONE_COUNT": 2,
        "ZONE_SIZE": 24,
        "REALIZATIONS": 4,
        "SAMPLING_THRESHOLDS": "0, 0.05",
        "SGS_NEIGHBOURS": "12 24",
    }
    result = run(
        "comparemethods", INPUT_RASTER=glacier["TERRAIN"], **given, SEED=0, OUTPUT_REPORT=TEMPORARY
    )
    rows = list(result["OUTPUT"].getFeatures())
    assert len({row["method"] for row in rows}) == 5
    assert result["BEST"] == rows[0]["method"]
    assert [r["fair_crps_volume"] for r in rows] == sorted(r["fair_crps_volume"] for r in rows)
    with pytest.raises(QgsProcessingException, match="fewer or smaller"):
        run("comparemethods", INPUT_RASTER=glacier["TERRAIN"])
