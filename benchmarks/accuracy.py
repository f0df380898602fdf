"""The slow checks of accuracy that the docs quote: accuracy.py [NAME ...]."""

from __future__ import annotations

import sys
import tempfile
from dataclasses import astuple
from pathlib import Path

import numpy as np
from headless import load_package
from run import PEER_PYTHON, measure


def davos() -> None:
    """The experiment of Neven et al. (2021), with the defaults of `comparemethods`."""
    from bedsim.core import Grid, compare_methods
    from cases import DAVOS, read

    dem = read(DAVOS)
    for name, scores in compare_methods(dem, Grid(0, 0, 30, 30, *dem.shape)).scores.items():
        print("|", name, "|", " | ".join(f"{value:.3g}" for value in astuple(scores)), "|")


def routing() -> None:
    """Against pysheds on the Davos DEM. A wall takes the rules for the rim out of play."""
    from bedsim.core import Grid, Routing, route_water
    from cases import DAVOS, read

    dem = np.pad(read(DAVOS)[:600, :600].astype(float), 2, constant_values=9000)
    dem[0] = 0
    dem[-1] = 0
    dem[:, 0] = 0
    dem[:, -1] = 0
    dem[300, :3] = 0
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "case.npy"), dem)
        measure([*PEER_PYTHON, "pysheds-rasters"], folder)
        theirs = np.load(Path(folder, "pysheds.npy"))
    grid = Grid(0, 0, 1, 1, *dem.shape)
    ours = {
        "filled level": dem + route_water(dem, grid).ponding,
        "D8": route_water(dem, grid, Routing(False, fill=False)).accumulation,
        "multiple directions": route_water(dem, grid, Routing(True, fill=False)).accumulation,
    }
    for (name, raster), other in zip(ours.items(), theirs):
        print(
            f"{name}: equal to 1e-6 in {np.isclose(raster, other, 1e-6)[2:-2, 3:-2].mean():.3%} of "
            "the cells"
        )


if __name__ == "__main__":
    load_package()
    import calibration
    import conservation
    import glaciers
    import methods
    import next_steps
    import parts
    import population
    import single_beds
    import troughs

    checks = [routing, davos, calibration.surveys, calibration.synthetic, calibration.example]
    checks += [glaciers.twenty, glaciers.byrd, glaciers.roughness, population.population]
    checks += [
        population.by_size,
        glaciers.soundings,
        glaciers.stress,
        glaciers.centre_line,
        glaciers.bookkeeping,
        glaciers.shelf,
    ]
    checks += [next_steps.lakes, next_steps.plans]
    checks += [*single_beds.CHECKS, parts.parts]
    named = {check.__name__: check for check in checks}
    named["conserving-aletsch"] = conservation.aletsch
    named.update({f"troughs-{f.__name__}": f for f in troughs.CHECKS})
    named.update({f"methods-{f.__name__}": f for f in methods.CHECKS})
    for name in sys.argv[1:] or named:
        named[name]()
