"""Times one simulation with a Python peer, in a folder from cases.py: peers.py PEER."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from typing import Any

import pandas as pd


def with_gstatsim(data: Any, cells: Any) -> Callable[[], Any]:
    import gstatsim

    model = [0, 0, 20_000, 20_000, 1, "Exponential"]
    return lambda: gstatsim.Interpolation.okrige_sgs(
        cells.to_numpy(), data, "x", "y", "z", 48, model, 20_000, seed=1, quiet=True
    )


def with_geone(data: Any, cells: Any) -> Callable[[], Any]:
    """Only its Gaussian routine is used. The DeeSse library within geone has its own licence."""
    from geone import covModel, geosclassicinterface

    side, size = cells.x.nunique(), cells.x[1] - cells.x[0]
    model = covModel.CovModel2D(elem=[("exponential", {"w": 1.0, "r": [20_000.0, 20_000.0]})])
    return lambda: geosclassicinterface.simulate2D(
        model,
        (side, side),
        (size, size),
        (cells.x.min() - size / 2, cells.y.min() - size / 2),
        method="ordinary_kriging",
        x=data[["x", "y"]].to_numpy(),
        v=data.z.to_numpy(),
        searchRadiusRelative=1.0,
        nneighborMax=48,
        nthreads=os.cpu_count(),
        seed=1,
        verbose=0,
    )


if __name__ == "__main__":
    prepare = {"GStatSim": with_gstatsim, "geone": with_geone}[sys.argv[1]]
    work = prepare(pd.read_csv("data.csv"), pd.read_csv("cells.csv"))
    start = time.perf_counter()
    work()
    print(time.perf_counter() - start)
