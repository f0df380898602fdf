"""The synthetic glaciers, whose true beds are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .grid import Grid
from .samples import Samples

# The glacier is placed in west Greenland, in polar stereographic metres.
EXAMPLE_CRS = "EPSG:3413"


@dataclass(frozen=True)
class ExampleGlacier:
    """Rasters on `grid`, in metres and metres of ice a year. The ice flows east, in steady state.

    `surface` is the ground outside the `outline`, an (n, 2) ring. `line` numbers each radar
    point's flight line. `terrain` is ice-free ground on `terrain_grid`, north of the glacier.
    """

    grid: Grid
    bed: np.ndarray
    surface: np.ndarray
    vx: np.ndarray
    vy: np.ndarray
    smb: np.ndarray
    outline: np.ndarray
    radar: Samples
    line: np.ndarray
    terrain: np.ndarray
    terrain_grid: Grid


# It is placed in the Alps, in UTM.
MOUNTAIN_CRS = "EPSG:32632"


@dataclass(frozen=True)
class MountainGlacier:
    """The `surface` is the `bed` off the `ice`. The radar holds thickness, on numbered lines."""

    grid: Grid
    bed: np.ndarray
    surface: np.ndarray
    ice: np.ndarray
    radar: Samples
    line: np.ndarray
