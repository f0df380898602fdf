"""A job with a known answer, to tell whether an installation works."""

from __future__ import annotations

import sys
from importlib import import_module

import numpy as np

from ..common.feedback import require
from ..common.threads import thread_count
from ..estimation.kriging import krige
from ..records.grid import Grid
from ..records.samples import Samples
from ..records.variogram import Structure, Variogram


def tiny_job() -> dict[str, str]:
    """Krige the middle of a square from its corners, which gives their mean. Returns versions."""
    grid = Grid(0.0, 3.0, 1.0, 1.0, 3, 3)
    corners = Samples(*grid.centres(np.array([0, 2, 6, 8])), np.array([1.0, 2, 4, 9]))
    middle = krige(corners, grid, Variogram((Structure("exponential", 1.0, 5.0),))).mean[1, 1]
    require(abs(middle - 4) < 1e-4, f"Kriging gave {middle} where the answer is 4.")
    names = "numpy", "numba", "llvmlite", "scipy", "sklearn", "matplotlib"
    versions = ", ".join(f"{name} {import_module(name).__version__}" for name in names)
    return {
        "Worker's Python": sys.version.split()[0],
        "Libraries": versions,
        "Threads": str(thread_count()),
    }
