import numpy as np
import pytest
from bedsim.core import example_glacier
from matplotlib.path import Path


@pytest.mark.parametrize("seed", range(3))
def test_the_glacier_is_consistent(seed):
    glacier = example_glacier(seed)
    grid = glacier.grid
    thickness = glacier.surface - glacier.bed
    inside = Path(glacier.outline).contains_points(np.transpose(grid.centres(grid.cells())))
    assert np.mean(inside != (thickness > 0).ravel()) < 1e-3
    assert thickness.min() == 0
    # What enters the reach between two gates, and falls on it, leaves it.
    flux = (glacier.vx * thickness).sum(axis=0) * grid.cell_height
    gained = glacier.smb[:, 20:120].sum() * grid.cell_size**2
    assert flux[119:121].mean() - flux[19:21].mean() == pytest.approx(gained, rel=1e-6)
    assert np.abs(glacier.smb).max() < 5
    misfit = glacier.radar.values - grid.sample(glacier.bed, glacier.radar.x, glacier.radar.y)
    assert abs(misfit.mean()) < 1
    assert 5 < misfit.std() < 20
