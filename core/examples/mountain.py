"""A synthetic mountain glacier whose true bed is known."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import binary_fill_holes, label

from ..compute.streams import stream
from ..records.examples import MountainGlacier
from ..records.grid import Grid
from ..records.samples import Samples

_GRID = Grid(640_000.0, 5_190_000.0, 25.0, 25.0, 150, 240)
_NOISE = 2.0


def mountain_glacier(seed: int = 0) -> MountainGlacier:
    """A valley glacier with a cirque at its head and a basin behind a step. It flows east.

    The bed is a falling valley floor with parabolic walls, plus random hills. All numbers are
    invented. The radar has five cross profiles and one line along the valley.
    """
    rng = stream(seed, "example", 1)
    grid = _GRID
    row, column = np.indices(grid.shape)
    along = (column - 18) / 205
    centre = 75 + 16 * np.sin(4.5 * along + 0.6)
    half_width = 22 + 26 * np.exp(-(((along - 0.18) / 0.25) ** 2))
    across = (row - centre) / half_width
    level = 3350 - 750 * along - 150 * along**2 - 35 * np.tanh((along - 0.55) * 12)
    depth = (110 + 60 * np.exp(-(((along - 0.38) / 0.13) ** 2))) * (1 - (2 * along - 1) ** 4)
    walls = 330 * np.tanh((150 * across**2 + (-depth).clip(0)) / 330) - depth.clip(0)
    frequency = np.hypot(np.fft.fftfreq(2 * grid.rows)[:, None], np.fft.rfftfreq(2 * grid.columns))
    noise = np.fft.rfft2(rng.standard_normal((2 * grid.rows, 2 * grid.columns)))
    hills = np.fft.irfft2(noise / (1 + (45 * frequency) ** 2) ** 1.1)[: grid.rows, : grid.columns]
    bed = level + walls + (13 + 12 * np.tanh(across**2 / 4)) * hills / hills.std()
    top = level + 20 * (1 - 2 * along.clip(0, 1)) * np.tanh(across**2)
    parts = label(top > bed)[0]
    ice = binary_fill_holes(parts == parts[int(centre[0, 100]), 100]) & (top > bed)
    surface = np.where(ice, top, bed)
    steps = np.linspace(0, 1, 400)
    tracks = []
    for start in np.array([45, 75, 105, 150, 185]) + rng.uniform(-5, 5, 5):
        tracks.append([grid.rows * steps, start + rng.uniform(-25, 25) * (steps - 0.5)])
    tracks.append([np.interp(35 + 170 * steps, column[0], centre[0]) + 4, 35 + 170 * steps])
    x, y = grid.centre(*np.hstack(tracks))
    thickness = (grid.interpolate(surface - bed, x, y) + rng.normal(0, _NOISE, len(x))).clip(0)
    on_ice = grid.sample(ice, x, y) == 1
    line = np.repeat(np.arange(1, 7), len(steps))
    return MountainGlacier(grid, bed, surface, ice, Samples(x, y, thickness)[on_ice], line[on_ice])
