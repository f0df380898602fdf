"""One rule of flotation in all tools, and the inputs that tell of the sea."""

from pathlib import Path

import numpy as np
import pytest
from bedsim.core import Grid, Samples
from osgeo import gdal
from toolbox import UTM, Log, memory_layer, points, raster, read, run

GRID = Grid(500_000.0, 7_000_000.0, 250.0, 250.0, 30, 60)
ROW, COLUMN = np.indices(GRID.shape)
BED = (
    -600
    + 30 * np.sin(ROW / 3)
    + 20 * np.cos(COLUMN / 4)
    + np.random.default_rng(0).normal(0, 3, GRID.shape)
)
FREEBOARD = np.select([COLUMN < 25, COLUMN < 45], [100 + 15.0 * (25 - COLUMN), 80.0 - COLUMN])
THICKNESS = np.minimum(FREEBOARD - BED, FREEBOARD * 1028 / (1028 - 917))
# The map's cells are this much smaller than true ones, on UTM's central meridian.
VOLUME = THICKNESS.sum() * (250 / 0.9996) ** 2
GEOID = 35


@pytest.fixture
def coast(tmp_path):
    beds, surface = (
        raster(tmp_path / f"{n}.tif", v + GEOID, GRID) for n, v in enumerate((BED, FREEBOARD))
    )
    return {"ENSEMBLE": beds, "SURFACE": surface}


def test_the_water_under_a_shelf_is_no_ice(coast):
    log = Log()
    found = run("icevolume", log, **coast, OUTPUT_REPORT="TEMPORARY_OUTPUT")
    assert found["VOLUME_MEAN"] == pytest.approx(VOLUME, rel=1e-4)
    assert "35.0 m" in log.text
    assert found["FLOATING_MEAN"] == pytest.approx(
        VOLUME * THICKNESS[:, 25:].sum() / THICKNESS.sum(), rel=1e-3
    )
    assert "Grounded" in Path(found["OUTPUT_REPORT"]).read_text("utf-8")
    assert run("icevolume", **coast, FIRN=15)["FLOATING_MEAN"] < 0.8 * found["FLOATING_MEAN"]
    assert run("icevolume", **coast, SEA_LEVEL=-2000)["FLOATING_MEAN"] == 0


def test_water_leaves_at_the_grounding_line(coast):
    water = read(run("waterrouting", **coast)["OUTPUT"])
    assert not water[:, 25:].any()
    assert water[:, 24].sum() > 0.7 * 25 * 30


def test_a_profile_shows_the_base_of_the_ice(coast):
    (west, east), (y, _) = GRID.centres(np.array([600, 659]))
    line = memory_layer(f"LineString?crs={UTM}", [(f"LineString({west} {y},{east} {y})",)])
    base = [
        point["ice_base"] for point in run("profile", **coast, LINE=line)["OUTPUT"].getFeatures()
    ]
    np.testing.assert_allclose(base, (GEOID + FREEBOARD - THICKNESS)[10], atol=0.01)


@pytest.mark.parametrize(
    ("values", "meanings"),
    [
        ((2, 3, 0), "ocean ice_free_land grounded_ice floating_ice lake_vostok"),
        ((0, 2, np.nan), "grounded_ice transiently_grounded_ice_shelf floating_ice_shelf rock"),
    ],
)
def test_a_mask_is_read_by_its_flags_and_bathymetry_in_either_form(
    coast, tmp_path, values, meanings
):
    first = int(meanings.startswith("grounded"))
    mask = raster(
        tmp_path / "mask.tif", first + np.select([COLUMN < 25, COLUMN < 45, True], values), GRID
    )
    flags = ",".join(str(first + k) for k in range(len(meanings.split())))
    gdal.Open(mask, gdal.GA_Update).SetMetadata(
        {"mask#flag_values": f"{{{flags}}}", "mask#flag_meanings": meanings}
    )
    floor = np.where(COLUMN == 55, BED + GEOID, np.nan)
    soundings = points(Samples.from_raster(floor, GRID))["INPUT"]
    found = run(
        "glacierbed",
        **points(
            Samples.from_raster(
                np.where((COLUMN % 5 == 2) & (COLUMN < 25), THICKNESS, np.nan), GRID
            )
        ),
        FIELD_HOLDS=1,
        SURFACE=coast["SURFACE"],
        ICE_MASK=mask,
        BATHYMETRY=soundings if first else raster(tmp_path / "floor.tif", floor, GRID),
        REALIZATIONS=20,
        OUTPUT_GROUNDED="TEMPORARY_OUTPUT",
    )
    np.testing.assert_allclose(read(found["OUTPUT_GROUNDED"]), COLUMN < 25, atol=1e-6)
    np.testing.assert_allclose(read(found["OUTPUT"])[0, :, 55], floor[:, 55], atol=0.01)
    assert found["VOLUME_MEAN"] == pytest.approx(VOLUME, rel=0.02)
    again = run("icevolume", ENSEMBLE=found["OUTPUT"], SURFACE=coast["SURFACE"])
    assert again["VOLUME_MEAN"] == pytest.approx(found["VOLUME_MEAN"], rel=1e-5)
