"""Independent references and made-up data that several test files use."""

import numpy as np
import pytest
from bedsim.core import Grid, Samples
from headless import SHARED_DATA


def real_data(name):
    if not (SHARED_DATA / name).exists():
        pytest.skip(f"the public data set {name} is not in {SHARED_DATA}")
    return SHARED_DATA / name


def square(cells, size=1.0):
    return Grid(0.0, cells * size, size, size, cells, cells)


def scattered(count, side=100.0, seed=0):
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, side, (2, count))
    return Samples(x, y, np.sin(x / side * 5) + np.cos(y / side * 4) + random.normal(0, 0.3, count))


def between(variogram, x, y, other_x, other_y):
    return variogram.covariance(x[:, None] - other_x, y[:, None] - other_y)


def dense_kriging(samples, x, y, variogram, ordinary):
    """Mean and covariance at x and y from one solve with all samples."""
    count = len(samples)
    left = between(variogram, samples.x, samples.y, samples.x, samples.y) + np.diag(
        samples.error**2
    )
    right = between(variogram, samples.x, samples.y, x, y)
    if ordinary:
        left = np.block([[left, np.ones((count, 1))], [np.ones((1, count)), np.zeros((1, 1))]])
        right = np.vstack([right, np.ones(len(x))])
    weights = np.linalg.solve(left, right)
    mean = samples.values.mean()
    estimate = mean + (samples.values - mean) @ weights[:count]
    return estimate, between(variogram, x, y, x, y) - weights.T @ right


def gaussian_field(grid, variogram, seed):
    """An unconditional field by circulant embedding, which shares no code with the engine."""
    dy, dx = (np.fft.fftfreq(2 * n, 1 / (2 * n)) * grid.cell_size for n in grid.shape)
    spectrum = np.fft.fft2(variogram.covariance(dx, -dy[:, None])).real.clip(0)
    noise = np.fft.fft2(np.random.default_rng(seed).standard_normal(spectrum.shape))
    return np.fft.ifft2(noise * np.sqrt(spectrum)).real[: grid.rows, : grid.columns]


def along_lines(field, grid, spacing):
    """Samples of every so many rows and columns."""
    row, column = np.indices(grid.shape)
    on_line = (row % spacing == spacing // 2) | (column % spacing == spacing // 2)
    return Samples.from_raster(np.where(on_line, field, np.nan), grid)


def semivariance(rasters, rows=0, columns=0):
    """Half the mean squared difference between cells that many rows down and columns right."""
    shifted = rasters[..., rows:, columns:]
    return np.nanmean((shifted - rasters[..., : shifted.shape[-2], : shifted.shape[-1]]) ** 2) / 2


def read_image(name):
    from osgeo import gdal

    values = gdal.Open(str(real_data(name))).ReadAsArray().astype(float)
    return np.where(values == -9999, np.nan, values)


def read_byrd():
    """The Byrd rasters by name, with NaN for nodata, and their grid."""
    names = "surface", "vx", "vy", "smb", "radar_bed", "bedmachine_bed", "region"
    rasters = {name: read_image(f"byrd/{name}.tif") for name in names}
    return rasters, Grid(349750.0, -800250.0, 1000.0, 1000.0, 200, 200)
