"""Times one task with a Python peer, in a folder from cases.py: peers.py PEER."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

AFTERWARDS: list[Callable[[], None]] = []


def with_gstatsim() -> Callable[[], Any]:
    import gstatsim

    data = pd.read_csv("data.csv")
    cells = pd.read_csv("cells.csv")
    model = [0, 0, 20_000, 20_000, 1, "Exponential"]
    return lambda: gstatsim.Interpolation.okrige_sgs(
        cells.to_numpy(), data, "x", "y", "z", 48, model, 20_000, seed=1, quiet=True
    )


def with_geone() -> Callable[[], Any]:
    """Only its Gaussian routine is used. The DeeSse library within geone has its own licence."""
    from geone import covModel, geosclassicinterface

    data = pd.read_csv("data.csv")
    cells = pd.read_csv("cells.csv")
    side = cells.x.nunique()
    size = cells.x[1] - cells.x[0]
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


def with_gpboost() -> Callable[[], Any]:
    """Vecchia with 20 neighbours, Matérn 1.5 and a nugget. It prints its scores after the fit."""
    import gpboost

    case = np.load("case.npy")
    case[:, :2] = (case[:, :2] - case[:, :2].mean(axis=0)) / 1000
    kept = case[case[:, 3] == 0]
    test = case[case[:, 3] == 1]
    model = gpboost.GPModel(
        gp_coords=kept[:, :2].copy(),
        cov_function="matern",
        cov_fct_shape=1.5,
        gp_approx="vecchia",
        num_neighbors=20,
    )

    def score() -> None:
        from scipy.stats import norm

        prediction = model.predict(
            gp_coords_pred=test[:, :2].copy(), X_pred=np.ones((len(test), 1)), predict_var=True
        )
        std = np.sqrt(prediction["var"])
        error = prediction["mu"] - test[:, 2]
        z = error / std
        crps = std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
        print(
            f"GPBoost on withheld blocks: RMS error {error.dot(error / len(z)) ** 0.5:.1f}, CRPS "
            f"{crps.mean():.1f}, covers {np.mean(abs(z) < 1.645):.1%}"
        )

    AFTERWARDS.append(score)
    return lambda: model.fit(y=kept[:, 2].copy(), X=np.ones((len(kept), 1)))


def with_mpslib() -> Callable[[], Any]:
    """GENESIM as direct sampling: the best of 10,000 candidates, by Euclidean distance."""
    import mpslib

    settings = {"n_cond": 24, "n_max_ite": 10_000, "n_max_cpdf_count": 1, "distance_measure": 2}
    program = mpslib.mpslib(
        method="mps_genesim", simulation_grid_size=np.array([100, 100, 1]), n_threads=1, **settings
    )
    program.ti = np.load("case.npy")[:, :, None]
    return lambda: program.run(silent=True)


def with_topotoolbox() -> Callable[[], Any]:
    import topotoolbox

    def route(bed: np.ndarray) -> Any:
        dem = topotoolbox.GridObject()
        dem.z = bed
        dem.cellsize = 100.0
        return topotoolbox.FlowObject(dem).flow_accumulation()

    beds = np.load("case.npy")
    return lambda: [route(bed).z.max() for bed in beds]


def with_pysheds() -> Callable[[], Any]:
    def route(bed: np.ndarray) -> Any:
        grid, dem = _for_pysheds(bed)
        return grid.accumulation(grid.flowdir(grid.resolve_flats(grid.fill_depressions(dem))))

    beds = np.load("case.npy")
    route(beds[0])
    return lambda: [route(bed).max() for bed in beds]


def pysheds_rasters() -> Callable[[], Any]:
    """Saves the filled DEM, and the unfilled accumulation by D8 and by multiple directions."""
    grid, dem = _for_pysheds(np.load("case.npy"))
    flows = [grid.accumulation(grid.flowdir(dem, routing=r), routing=r) for r in ("d8", "mfd")]
    return lambda: np.save("pysheds.npy", [grid.fill_depressions(dem), *flows])


def _for_pysheds(bed: np.ndarray) -> tuple[Any, Any]:
    from pysheds.grid import Grid
    from pysheds.view import Raster, ViewFinder

    view = ViewFinder(shape=bed.shape, nodata=np.float64(-1e9))
    return Grid(viewfinder=view), Raster(bed.astype(np.float64), view)


PEERS = {
    "GStatSim": with_gstatsim,
    "GPBoost": with_gpboost,
    "geone": with_geone,
    "MPSlib": with_mpslib,
    "TopoToolbox": with_topotoolbox,
    "pysheds": with_pysheds,
    "pysheds-rasters": pysheds_rasters,
}

if __name__ == "__main__":
    work = PEERS[sys.argv[1]]()
    start = time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    for step in AFTERWARDS:
        step()
    print(seconds)
