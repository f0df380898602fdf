"""A synthetic mountain glacier whose true bed is known. All its numbers are invented."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import binary_fill_holes, label

from ..compute.streams import stream
from ..records.examples import MountainGlacier
from ..records.grid import Grid
from ..records.samples import Samples

_GRID = Grid(640_000.0, 5_190_000.0, 25.0, 25.0, 150, 240)
# A column in which the valley's centre is sure to hold ice.
_TRUNK_COLUMN = 100
# The length in cells beyond which the hills' spectrum is flat, and the power of its decline.
_HILL_CELLS = 45
_HILL_POWER = 1.1
# The radar's error in metres, and the soundings on a line.
_NOISE = 2.0
_SOUNDINGS = 400
# In cells: where the cross profiles lie, and by how much each may be shifted and slanted.
_PROFILE_COLUMNS = (45, 75, 105, 150, 185)
_SHIFT = 5
_SLANT = 25
# In cells: the long profile's first column, its length, and its distance from the centre line.
_LONG_START = 35
_LONG_LENGTH = 170
_OFF_CENTRE = 4


def mountain_glacier(seed: int = 0) -> MountainGlacier:
    """A valley glacier with a cirque at its head and a basin behind a step. It flows east.

    The bed is a falling valley with parabolic walls, plus random hills. The ice fills it up to a
    level, and is convex across its tongue and concave at its head.
    """
    rng = stream(seed, "example", 1)
    row, column = np.indices(_GRID.shape)
    # From 0 at the head to 1 at the terminus, and from −1 to 1 between the valley's sides.
    along = (column - 18) / 205
    centre_row = 75 + 16 * np.sin(4.5 * along + 0.6)
    half_width_cells = 22 + 26 * np.exp(-(((along - 0.18) / 0.25) ** 2))
    across = (row - centre_row) / half_width_cells
    # All that follow are metres.
    level = 3350 - 750 * along - 150 * along**2 - 35 * np.tanh((along - 0.55) * 12)
    depth = (110 + 60 * np.exp(-(((along - 0.38) / 0.13) ** 2))) * (1 - (2 * along - 1) ** 4)
    walls = 330 * np.tanh((150 * across**2 + (-depth).clip(0)) / 330) - depth.clip(0)
    hills = _hills(rng)
    bed = level + walls + (13 + 12 * np.tanh(across**2 / 4)) * hills / hills.std()
    top = level + 20 * (1 - 2 * along.clip(0, 1)) * np.tanh(across**2)
    parts = label(top > bed)[0]
    trunk = parts[int(centre_row[0, _TRUNK_COLUMN]), _TRUNK_COLUMN]
    ice = binary_fill_holes(parts == trunk) & (top > bed)
    surface = np.where(ice, top, bed)
    radar, line = _survey(surface - bed, centre_row[0], rng)
    on_ice = _GRID.sample(ice, radar.x, radar.y) == 1
    return MountainGlacier(
        grid=_GRID, bed=bed, surface=surface, ice=ice, radar=radar[on_ice], line=line[on_ice]
    )


def _hills(rng: np.random.Generator) -> np.ndarray:
    """White noise whose amplitudes are divided by (1 + (f·length)²)^power, at the frequency f."""
    rows, columns = _GRID.shape
    frequency = np.hypot(np.fft.fftfreq(2 * rows)[:, None], np.fft.rfftfreq(2 * columns))
    noise = np.fft.rfft2(rng.standard_normal((2 * rows, 2 * columns)))
    damping = (1 + (_HILL_CELLS * frequency) ** 2) ** _HILL_POWER
    return np.fft.irfft2(noise / damping)[:rows, :columns]


def _survey(
    thickness: np.ndarray, centre_row: np.ndarray, rng: np.random.Generator
) -> tuple[Samples, np.ndarray]:
    """Noisy soundings of thickness on five cross profiles and one long one, and each one's line."""
    steps = np.linspace(0, 1, _SOUNDINGS)
    tracks = []
    for start in np.array(_PROFILE_COLUMNS) + rng.uniform(-_SHIFT, _SHIFT, len(_PROFILE_COLUMNS)):
        tracks.append([_GRID.rows * steps, start + rng.uniform(-_SLANT, _SLANT) * (steps - 0.5)])
    columns = _LONG_START + _LONG_LENGTH * steps
    tracks.append([np.interp(columns, np.arange(_GRID.columns), centre_row) + _OFF_CENTRE, columns])
    x, y = _GRID.centre(*np.hstack(tracks))
    measured = _GRID.interpolate(thickness, x, y) + rng.normal(0, _NOISE, len(x))
    return Samples(x, y, measured.clip(0)), np.repeat(np.arange(1, len(tracks) + 1), _SOUNDINGS)
