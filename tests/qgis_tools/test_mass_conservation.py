from pathlib import Path

import numpy as np
import pytest
from bedsim.core import Grid
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy.ndimage import binary_dilation
from support import real_data
from toolbox import Log, box, grid_of, memory_layer, raster, read, run

pytestmark = pytest.mark.slow

POLAR = "EPSG:3413"
# The example's CRS with its axes turned by a quarter, so that its cells stay cells.
TURNED = "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=45 +datum=WGS84 +units=m"


def test_the_true_bed_has_no_residual_however_the_inputs_come(glacier, flow, tmp_path):
    given = {**flow, "BED": glacier["BED"]}
    grid = grid_of(glacier["BED"])
    fields = {name: read(path) for name, path in given.items()}

    def saved(rasters, on=grid, crs=POLAR, **options):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        return {
            name: raster(folder / f"{name}.tif", z, on, crs, **options)
            for name, z in rasters.items()
        }

    west, south, _, _ = grid.extent
    turned_grid = Grid(south, -west, 200, 200, grid.columns, grid.rows)
    turned = {name: np.rot90(z, -1) for name, z in fields.items()}
    turned["VX"], turned["VY"] = turned["VY"], -turned["VX"]
    turned = saved(turned, turned_grid, TURNED)
    other_units = {
        "VX": fields["VX"] / 365.25,
        "VY": fields["VY"] / 365.25,
        "SMB": (fields["SMB"] + 1) * 917,
    }
    variants = [
        given,
        saved(fields, south_up=True),
        turned,
        {**turned, "BED": glacier["BED"]},
        {
            **given,
            **saved({**other_units, "DHDT": 1 + 0 * fields["SMB"]}),
            "VELOCITY_UNIT": 1,
            "SMB_UNIT": 2,
        },
    ]
    for variant in variants:
        log = Log()
        assert run("massresidual", log, **variant)["RMS_RESIDUAL"] < 1e-3
        assert not log.warnings
    assert (
        run("massresidual", **{**given, **saved({"BED": fields["BED"] + 30})})["RMS_RESIDUAL"] > 1
    )


def test_the_true_bed_nearly_conserves_mass_on_a_grid_at_another_angle(glacier, flow):
    result = run("massresidual", **flow, BED=glacier["BED"], TARGET_CRS="EPSG:32626", CELL_SIZE=400)
    smooth = run(
        "kriging", INPUT=glacier["RADAR"], FIELD="bed", EXTENT=glacier["BED"], CELL_SIZE=200
    )
    assert (
        result["RMS_RESIDUAL"]
        < run("massresidual", **flow, BED=smooth["OUTPUT"])["RMS_RESIDUAL"] / 5
    )


def test_the_mask_then_the_direct_sampler_then_the_fine_chain(glacier, radar, flow):
    region = run("fastflowmask", **flow, BED=glacier["BED"])["OUTPUT"]
    inside = read(region) == 1
    ice = read(glacier["SURFACE"]) > read(glacier["BED"])
    assert inside[read(glacier["VX"]) > 200].mean() > 0.9
    assert not inside[~ice].any()
    given = {
        **flow,
        "INPUT": radar["INPUT"],
        "FIELD": "bed",
        "REGION": region,
        "REALIZATIONS": 3,
        "SEED": 0,
    }
    direct = run(
        "massconservingbed",
        **given,
        SIGMA_GROWTH=0,
        SIGMA_RADAR=10,
        OUTPUT_REPORT="TEMPORARY_OUTPUT",
    )
    checked = run("massresidual", **flow, BED=direct["OUTPUT"], REGION=region)
    assert checked["RMS_RESIDUAL"] == pytest.approx(direct["RMS_RESIDUAL"])
    plain = run("sgs", **given, EXTENT=region, CELL_SIZE=200)["OUTPUT"]
    unconstrained = run("massresidual", **flow, BED=plain, REGION=region)
    assert direct["RMS_RESIDUAL"] < 1.5 * 3
    assert unconstrained["RMS_RESIDUAL"] > 10 * 3
    assert len(read(checked["OUTPUT"])) == 3
    chained = run("finechain", **given, BED=direct["OUTPUT"], SIGMA_RADAR=10, ITERATIONS=2000)
    before = read(direct["OUTPUT"])
    after = read(chained["OUTPUT"])
    assert chained["RMS_RESIDUAL"] < 1.05 * direct["RMS_RESIDUAL"]
    assert (before != after)[:, inside].mean() > 0.2
    fixed = ~binary_dilation(inside, iterations=2)
    np.testing.assert_array_equal(before[:, fixed], after[:, fixed])


def test_screening_sorts_every_pick(glacier, radar, flow):
    outline = memory_layer(f"Polygon?crs={POLAR}", [(box(-150e3, -2280e3, -145e3, -2250e3),)])
    result = run(
        "screenradar",
        **radar,
        **flow,
        EXCLUDE=outline,
        BED=glacier["BED"],
        SEED=0,
        ITERATIONS=2000,
        OUTPUT_REJECTED="TEMPORARY_OUTPUT",
    )
    kept, rejected = (list(result[name].getFeatures()) for name in ("OUTPUT", "OUTPUT_REJECTED"))
    assert len(kept) + len(rejected) == 5710
    assert min(pick.geometry().asPoint().x() for pick in kept) > -145e3
    assert {pick["reason"] for pick in rejected} == {"excluded", "above the surface", "too shallow"}
    assert run("gridpoints", INPUT=result["OUTPUT"], FIELD="bed")


def test_a_cancelled_ensemble_resumes_to_the_same_beds_and_owns_up_to_being_short(
    radar, flow, tmp_path
):
    given = {**radar, **flow, "REALIZATIONS": 2, "MESO_ITERATIONS": 600, "FINE_ITERATIONS": 3000}
    given.update(CHECKPOINTS=str(tmp_path), SEED=4, OUTPUT_REPORT="TEMPORARY_OUTPUT")
    unbroken = run("mcmcensemble", **given)
    assert "have not converged" in Path(unbroken["OUTPUT_REPORT"]).read_text("utf-8")
    assert not list(tmp_path.iterdir())
    cancelling = Log()
    log = Log()
    cancelling.progressChanged.connect(lambda percent: percent > 50 and cancelling.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("mcmcensemble", cancelling, **given)
    resumed = run("mcmcensemble", log, **given)
    assert "Resuming" in log.text
    assert "have not converged" in log.warnings
    np.testing.assert_array_equal(read(resumed["OUTPUT"]), read(unbroken["OUTPUT"]))


@pytest.mark.parametrize("tool", ["mesochain", "massconservingbed", "massresidual"])
def test_an_empty_region_says_why(glacier, radar, flow, tmp_path, tool):
    empty = raster(tmp_path / "empty.tif", 0 * read(glacier["BED"]), grid_of(glacier["BED"]), POLAR)
    with pytest.raises(
        QgsProcessingException, match="region is empty: its raster has no value above zero"
    ):
        run(tool, **radar, **flow, BED=glacier["BED"], REGION=empty)


def test_on_byrd_the_direct_sampler_conserves_mass_as_well_as_bedmachine():
    flow = {
        name.upper(): str(real_data(f"byrd/{name}.tif"))
        for name in ("surface", "vx", "vy", "smb", "region")
    }
    reference = run("massresidual", **flow, BED=str(real_data("byrd/bedmachine_bed.tif")))
    log = Log()
    radar = str(real_data("byrd/radar_bed.tif"))
    options = {"REALIZATIONS": 4, "OUTPUT_RADAR_ERROR": "TEMPORARY_OUTPUT"}
    result = run("massconservingbed", log, **flow, INPUT_RASTER=radar, **options)
    # BedMachine misses the radar by 120 m under slow ice, and by 245 m in the trunk.
    error = read(result["OUTPUT_RADAR_ERROR"])
    speed = np.hypot(read(flow["VX"]), read(flow["VY"]))
    in_trunk, elsewhere = (
        np.median(error[read(flow["REGION"]) * part > 0]) for part in (speed > 300, speed < 100)
    )
    assert np.isfinite(error).all()
    assert 50 < elsewhere < in_trunk < 400
    assert result["RMS_RESIDUAL"] < 6.5
    tight = {"SIGMA_RADAR": 80, "SIGMA_GROWTH": 0, "REALIZATIONS": 1}
    loose_radar = run("massconservingbed", **flow, INPUT_RASTER=radar, **tight)
    # It is 5.5 in the map's metres, which at 81° S are 2% longer than true ones.
    assert (
        loose_radar["RMS_RESIDUAL"]
        < reference["RMS_RESIDUAL"]
        == pytest.approx(5.5 * 0.98, abs=0.05)
    )
    assert log.warnings.startswith("12 radar cells lie above the surface")
    assert log.warnings.count("\n") == 1
    assert gdal.Open(result["OUTPUT"]).RasterCount == 4


@pytest.mark.parametrize(
    ("tool", "options", "expected"),
    [
        ("massconservingbed", {"SIGMA_RADAR": 0}, 0),
        ("massconservingbed", {"SIGMA_RADAR": 12, "SIGMA_GROWTH": 0.02}, 12),
        ("mcmcensemble", {"PRESET": 0, "MESO_ITERATIONS": 60, "FINE_ITERATIONS": 60}, 0),
        ("mcmcensemble", {"FINE_ITERATIONS": 60}, None),
        ("glacierbed", {}, None),
    ],
)
@pytest.mark.slow
def test_the_radar_s_error_is_written_and_is_estimated_only_by_default(
    glacier, flow, tmp_path, tool, options, expected
):
    grid = grid_of(glacier["BED"])
    bed = read(glacier["BED"])
    lines = (np.indices(grid.shape) % 20 == 0).any(axis=0) & (read(glacier["SURFACE"]) > bed + 200)
    picks = np.where(lines, bed + np.random.default_rng(0).normal(0, 20, bed.shape), np.nan)
    given = {"INPUT_RASTER": raster(tmp_path / "picks.tif", picks, grid, POLAR), "FIELD_HOLDS": 2}
    given.update(REALIZATIONS=2, SEED=0, OUTPUT_RADAR_ERROR="TEMPORARY_OUTPUT", **options)
    result = run(tool, **flow, **given)
    error = read(result["OUTPUT_RADAR_ERROR"])[lines]
    misfit = (read(result["OUTPUT"]) - picks)[0]
    assert (abs(misfit[lines]).max() < 0.01) == (expected == 0)
    if expected is None:
        assert 15 < np.median(error) < 40, "it is 20 m, and the estimate errs on the large side"
    else:
        np.testing.assert_allclose(error, expected)


@pytest.mark.parametrize("tool", ["massconservingbed", "finechain"])
def test_thickness_and_outlines_leave_bare_rock_bare(glacier, flow, tmp_path, tool):
    grid = grid_of(glacier["BED"])
    surface = read(glacier["SURFACE"])
    bed = read(glacier["BED"])
    lines = (np.indices(grid.shape)[1] % 20 == 0) & (surface > bed + 5)
    thickness = raster(tmp_path / "h.tif", np.where(lines, surface - bed, np.nan), grid, POLAR)
    given = {"INPUT_RASTER": thickness, "FIELD_HOLDS": 1, "OUTLINES": glacier["OUTLINE"]}
    given.update(REALIZATIONS=2, SEED=0, SIGMA_GROWTH=0.02, ITERATIONS=500)
    drawn = read(run(tool, **flow, **given)["OUTPUT"])[0]
    assert np.mean(np.abs(drawn - surface)[surface == bed] < 0.01) > 0.99
    np.testing.assert_allclose(drawn[lines], bed[lines], atol=0.01)
