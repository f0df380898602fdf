"""A synthetic outlet glacier whose true bed is known. All its numbers are invented."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import map_coordinates

from ..compute.streams import stream
from ..records.examples import ExampleGlacier
from ..records.grid import Grid
from ..records.samples import Samples

# All lengths are metres.
RADAR_NOISE = 5.0
_WEST = -150_000.0
_NORTH = -2_250_000.0
_LENGTH = 40_000.0
_WIDTH = 30_000.0
_CELL = 200.0
_THINNEST = 20.0


def example_glacier(seed: int = 0) -> ExampleGlacier:
    """An outlet glacier that flows east in a winding, deepening trough with random hills.

    Its velocity is a prescribed flux divided by the thickness. Its mass balance equals the
    divergence of that flux by central differences, so the true bed has no residual.
    """
    rng = stream(seed, "example")
    grid = Grid.covering((_WEST, _NORTH - _WIDTH, _WEST + _LENGTH, _NORTH), _CELL)
    x, y = grid.centre(*np.indices(grid.shape))
    # From 0 in the west to 1 in the east, and from −1 to 1 between the margins.
    along = (x - _WEST) / _LENGTH
    centre, half_width = _valley(along)
    across = (y - centre) / half_width
    hills = _hills((2 * grid.rows + 10, grid.columns), rng)
    top = 1500 - 700 * along - 400 * along**2
    trough = (350 + 350 * along) * np.exp(-((across / 0.35) ** 2))
    bed = top - 520 * np.tanh(1.6 * (1 - np.abs(across))) - trough + hills[-grid.rows :]
    ice = np.abs(across) < 1
    # The ice thins to the ground at its margins, and always covers the hills inside them.
    rim = np.clip((np.abs(across) - 0.7) / 0.3, 0, 1) ** 2
    thickness = np.where(ice, np.maximum((top - bed) * (1 - rim), 0) + _THINNEST, 0.0)
    flux_x, flux_y = _flux(along, across, half_width)
    vx, vy = (np.where(ice, flux / np.maximum(thickness, 1), 0.0) for flux in (flux_x, flux_y))
    smb = np.gradient(vx * thickness, _CELL, axis=1) - np.gradient(vy * thickness, _CELL, axis=0)
    radar, line = _survey(grid, bed, ice, rng)
    terrain_grid = Grid(_WEST, _NORTH + _WIDTH + 10 * _CELL, _CELL, _CELL, *grid.shape)
    return ExampleGlacier(
        grid=grid,
        bed=bed,
        surface=bed + thickness,
        vx=vx,
        vy=vy,
        smb=smb,
        outline=_outline(grid),
        radar=radar,
        line=line,
        terrain=top + 500 + hills[: grid.rows],
        terrain_grid=terrain_grid,
    )


def _valley(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The y of the centre line, and the half width."""
    centre = _NORTH - _WIDTH / 2 + 2200 * np.sin(2 * np.pi * along * 0.9 + 0.4)
    return centre, 9000 + 3000 * np.cos(np.pi * along)


def _hills(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Self-affine relief, flat beyond about 6 km, with a standard deviation of 70 m."""
    frequency = np.hypot(np.fft.fftfreq(shape[0], _CELL)[:, None], np.fft.rfftfreq(shape[1], _CELL))
    spectrum = np.fft.rfft2(rng.standard_normal(shape)) / (1 + (6000 * frequency) ** 2)
    relief = np.fft.irfft2(spectrum, shape)
    return 70 * (relief - relief.mean()) / relief.std()


def _flux(along: np.ndarray, across: np.ndarray, half_width: np.ndarray) -> list[np.ndarray]:
    """Ice flux in m²/a along the lines of equal `across`, which fades out at the margins."""
    discharge = 2.4e9 + 0.5e9 * np.sin(0.7 * np.pi * along)
    share = np.where(np.abs(across) < 1, np.cos(np.pi * across / 2) ** 4, 0.0) * 4 / 3
    flux_x = discharge * share / half_width
    return [flux_x, -flux_x * half_width * np.gradient(across, _CELL, axis=1)]


def _outline(grid: Grid) -> np.ndarray:
    along = np.linspace(0, 1, grid.columns + 1)
    centre, half_width = _valley(along)
    x = _WEST + along * _LENGTH
    ring = np.column_stack([[*x, *x[::-1]], [*(centre - half_width), *(centre + half_width)[::-1]]])
    return np.vstack([ring, ring[0]])


def _survey(
    grid: Grid, bed: np.ndarray, ice: np.ndarray, rng: np.random.Generator
) -> tuple[Samples, np.ndarray]:
    """Soundings every 60 m over ice, on ten cross lines and four long ones that wander a little."""
    # The lines' ends, as shares of the length eastwards and of the width southwards.
    ends = [((u, 0.0), (u + rng.uniform(-0.06, 0.06), 1.0)) for u in np.linspace(0.06, 0.94, 10)]
    ends += [((0.0, v), (1.0, w)) for v, w in ((0.2, 0.45), (0.42, 0.7), (0.6, 0.55), (0.8, 0.35))]
    tracks = []
    for number, (start, end) in enumerate(np.array(ends) * [_LENGTH, _WIDTH], 1):
        steps = np.linspace(0, 1, int(np.hypot(*(end - start)) / 60))[:, None]
        drift = 150 * np.sin(steps * rng.uniform(4, 9, 2) + rng.uniform(0, 6, 2))
        tracks.append(np.column_stack([start + steps * (end - start) + drift, 0 * steps + number]))
    east, south, line = np.concatenate(tracks).T
    x, y = _WEST + east, _NORTH - south
    elevation = map_coordinates(
        bed, [south / _CELL - 0.5, east / _CELL - 0.5], order=1, mode="nearest"
    )
    over_ice = grid.sample(ice, x, y) == 1
    radar = Samples(x, y, elevation + rng.normal(0, RADAR_NOISE, len(x)))
    return radar[over_ice], line[over_ice].astype(np.int64)
