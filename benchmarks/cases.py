"""The benchmark cases, as docs/benchmarks.md describes them."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from bedsim.core.grid import Grid
from bedsim.core.kriging.search import Search
from bedsim.core.samples import Samples, bin_samples
from bedsim.core.variogram.model import Structure, Variogram
from headless import SHARED_DATA
from scipy.stats import norm, rankdata

RADAR = SHARED_DATA / "nioghalvfjerds" / "bed.csv"
EXTENT = (420_000, -1_090_000, 480_000, -1_030_000)
VARIOGRAM = Variogram((Structure("exponential", 1.0, 20_000.0),))
SEARCH = Search(48, 20_000.0)


def radar(cells: int) -> tuple[Samples, Grid]:
    """Normal scores of the cell means on a grid of that many cells a side."""
    grid = Grid.covering(EXTENT, (EXTENT[2] - EXTENT[0]) / cells)
    x, y, bed = np.loadtxt(RADAR, delimiter=",", skiprows=1).T
    means = bin_samples(Samples(x, y, bed), grid)
    scores = norm.ppf((rankdata(means.values) - 0.5) / len(means))
    return Samples(means.x, means.y, scores), grid


def write_for_peers(cells: int, folder: Path) -> None:
    """data.csv has the data cells, and cells.csv the centres of all cells."""
    samples, grid = radar(cells)
    data, centres = np.c_[samples.x, samples.y, samples.values], grid.centres(grid.cells())
    np.savetxt(folder / "data.csv", data, delimiter=",", header="x,y,z", comments="")
    np.savetxt(
        folder / "cells.csv", np.transpose(centres), delimiter=",", header="x,y", comments=""
    )
