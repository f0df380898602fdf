"""Tiles are joined exactly, whatever their size."""

import numpy as np
import pytest
from bedsim.core import Grid, Routing, route_water
from bedsim.core.hydrology.tiled import route_in_tiles
from bedsim.core.records.grid import WHOLE
from scipy.ndimage import gaussian_filter


def terrain(kind, rng, shape):
    hills = 300 * gaussian_filter(rng.normal(size=shape), 4) + rng.normal(0, 1, shape)
    row, column = np.indices(shape)
    if kind == "terraces":
        return np.round(hills / 15)
    if kind == "lake":
        return hills / 10 + np.hypot(row - shape[0] / 2, column - shape[1] / 2)
    if kind == "maze":
        walls = (row % 4 == 0) & np.where(row % 8 == 0, column > 2, column < shape[1] - 3)
        bed = np.pad(10.0 * walls[1:-1, 1:-1], 1, constant_values=20)
        bed[0, 1] = -1
        return bed
    return np.where(gaussian_filter(rng.normal(size=shape), 2) > 0.25, np.nan, hills)


@pytest.mark.parametrize("kind", ["gaps", "terraces", "lake", "maze"])
@pytest.mark.parametrize("multiple", [True, False])
@pytest.mark.parametrize(("fill", "side"), [(True, 16), (True, 33), (False, 32)])
@pytest.mark.slow
def test_tiles_give_the_flow_of_the_whole_grid(kind, multiple, fill, side, tmp_path):
    rng = np.random.default_rng(side)
    grid = Grid(0.0, 0.0, 10.0, 13.0, 67, 97)
    bed = terrain(kind, rng, grid.shape)
    routing = Routing(multiple, fill)
    given = {"outlet": rng.random(grid.shape) < 0.002}
    if kind == "gaps":
        given.update(melt=rng.random(grid.shape), surface=np.indices(grid.shape)[1] + 20.0)
    whole = route_water(bed, grid, routing, **given)
    parts = route_in_tiles(bed, grid, routing, tmp_path, side=side, **given)
    np.testing.assert_array_equal(parts.ponding[WHOLE], whole.ponding)
    np.testing.assert_allclose(parts.accumulation[WHOLE], whole.accumulation, rtol=1e-12)
    np.testing.assert_array_equal(parts.drained[WHOLE], whole.drained)
