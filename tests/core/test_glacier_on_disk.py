"""A site that is too large for memory."""

import re
from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import (
    DiskRaster,
    IceFlow,
    Samples,
    Site,
    example_glacier,
    glacier_bed,
    mountain_glacier,
)
from bedsim.core.glacier.bed import glacier_bed_on_disk
from bedsim.core.glacier.sheet import fast_flow
from bedsim.core.records.grid import WHOLE
from scipy.ndimage import binary_erosion


def on_disk(folder, **rasters):
    found = {}
    for name, values in rasters.items():
        found[name] = DiskRaster.create(folder / name, values.shape, values.dtype)
        found[name][0 : values.shape[0], 0 : values.shape[1]] = values
    return found


@pytest.mark.slow
def test_glaciers_on_disk_have_the_beds_that_they_have_in_memory(tmp_path):
    g = mountain_glacier()
    grid = replace(g.grid, columns=2 * g.grid.columns)
    outlines = np.hstack([np.where(g.ice, k, -1) for k in (0, 1)]).astype(np.int32)
    rasters = {"surface": np.tile(g.surface, 2), "outlines": outlines}
    options = {"realizations": 20, "seed": 3, "wave_speed_error": 0.05, "outline_error": 20.0}
    whole = glacier_bed(g.radar, Site(grid, **rasters), check=False, **options)
    site = Site(grid, **on_disk(tmp_path, **rasters))
    parts = glacier_bed_on_disk(g.radar, site, str(tmp_path), 1e9, **options)
    # Only the distance from radar on other glaciers is not known to a body.
    np.testing.assert_allclose([bed[WHOLE] for bed in parts.beds], list(whole.beds()), atol=0.05)
    for name in ("volumes", "areas", "radar_cells", "far"):
        np.testing.assert_allclose(getattr(parts.summary, name), getattr(whole, name), rtol=1e-4)
    np.testing.assert_allclose(np.nan_to_num(parts.std[WHOLE]), whole.std, atol=0.05)
    assert 0.7 < parts.summary.check.held.mean() <= 1


@pytest.mark.parametrize("memory", [1e9, 1e6])
@pytest.mark.parametrize("offset", [-30, 30])
@pytest.mark.slow
def test_memory_and_disk_give_the_same_warnings(tmp_path, caplog, offset, memory):
    """Of a DEM with voids, and of radar that is offset and partly off the ice and the grid."""
    g = mountain_glacier()
    bed = g.grid.interpolate(g.surface, g.radar.x, g.radar.y) - g.radar.values + offset
    astray = Samples([g.grid.west + 30, 0], [g.grid.north - 30, 0], [g.surface[1, 1], 3000])
    radar = replace(g.radar, values=bed) + astray
    surface = g.surface.copy()
    surface[80:85, 60:70] = np.nan
    rasters = {"surface": surface, "outlines": g.ice.astype(np.int32) - 1}
    options = {"realizations": 2, "check": False}
    glacier_bed(radar, Site(g.grid, **rasters), **options)
    in_memory = caplog.messages
    caplog.clear()
    site = Site(g.grid, **on_disk(tmp_path, **rasters))
    glacier_bed_on_disk(radar, site, str(tmp_path), memory, **options)
    assert len(in_memory) >= 4
    assert any("suggests an offset" in line for line in in_memory)
    # Tiles say that they are used, have their own word for data that break the surface, and
    # have covariates, which the glacier model has not.
    assert [
        line for line in caplog.messages if not re.search("tiles|bound|beyond its values", line)
    ] == in_memory


def test_a_body_beyond_memory_still_thins_to_its_margins(tmp_path, caplog):
    g = mountain_glacier()
    rasters = on_disk(tmp_path, surface=g.surface, outlines=g.ice.astype(np.int32) - 1)
    found = glacier_bed_on_disk(
        g.radar, Site(g.grid, **rasters), str(tmp_path), 1e6, realizations=20, check=False
    )
    assert "too large for memory" in caplog.text
    true = (g.surface - g.bed).sum() * g.grid.cell_size**2
    assert found.summary.volumes.mean() == pytest.approx(true, rel=0.15)
    np.testing.assert_allclose(found.beds[0][WHOLE][~g.ice], g.surface[~g.ice], atol=1e-3)


@pytest.mark.slow
def test_a_stream_conserves_mass_across_its_blocks_and_joins_the_slow_ice(tmp_path, monkeypatch):
    monkeypatch.setattr(fast_flow, "_BLOCK", 100)
    g = example_glacier()
    rasters = on_disk(tmp_path, surface=g.surface, balance=g.smb, vx=g.vx, vy=g.vy)
    velocity = (rasters.pop("vx"), rasters.pop("vy"))
    flow = IceFlow(g.grid, g.surface, g.vx, g.vy, g.smb)
    speed = on_disk(tmp_path, speed=flow.speed)

    def beds(**more):
        site = Site(g.grid, **rasters, **more)
        found = glacier_bed_on_disk(
            g.radar, site, str(tmp_path), 1e9, realizations=16, holds="bed", check=False
        )
        return np.array([bed[WHOLE] for bed in found.beds]), found.summary.conserves_mass

    plain, _ = beds(**speed)
    conserving, conserves = beds(velocity=velocity)
    fast = (np.abs(plain - conserving) > 0.01).any(axis=0)
    assert conserves
    assert 0.1 < fast.mean() < 0.9
    inner = binary_erosion(fast, iterations=2)
    loose, tight = (
        np.abs([flow.residual(bed) for bed in each]).mean(axis=0) for each in (plain, conserving)
    )
    ratios = (tight * inner).sum(axis=0)[inner.any(axis=0)] / (loose * inner).sum(axis=0)[
        inner.any(axis=0)
    ]
    assert ratios.max() < 1.45 * np.median(ratios) < 1
    steps = [np.abs(np.diff(each - each.mean(axis=0), axis=1)) for each in (plain, conserving)]
    border = fast[1:] != fast[:-1]
    # A seam would be a greater step. The new beds leave the nugget to the radar, and are smoother.
    assert 0.7 < steps[1][:, border].mean() / steps[0][:, border].mean() < 1.1
