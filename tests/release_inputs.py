"""The inputs behind the files in tests/released, and the record of a release's public surface.

Checkpoints are found by a digest of these inputs, so they are whole numbers that every machine
computes alike. Nothing here may change.
"""

import dataclasses
import inspect

import bedsim.core as core
import numpy as np
from bedsim.core import Grid, IceFlow, Samples, Schedule, Structure, Variogram
from bedsim.core.records.comodel import Standardised
from bedsim.core.records.transform import NormalScore

GRID = Grid(500_000.0, 5_200_000.0, 100.0, 100.0, 36, 40)
SMALL = Grid(500_000.0, 5_200_000.0, 100.0, 100.0, 10, 12)
VARIOGRAM = Variogram((Structure("spherical", 900.0, 1500.0),), 16.0)
SCHEDULE = Schedule(10, 12, 12, 2)


def hills(grid):
    row, column = np.indices(grid.shape)
    waves = 5 * abs(row % 14 - 7) + 6 * abs((column + row // 3) % 18 - 9)
    return 1000.0 + 2 * column + waves + (row * 7 + column * column) % 5


def radar(grid=GRID):
    row, column = np.indices(grid.shape)
    return Samples.from_raster(
        np.where((row % 9 == 4) | (column % 9 == 4), hills(grid), np.nan), grid
    )


def flow_rasters():
    column = np.indices(SMALL.shape)[1]
    return {"SURFACE": 1600.0 - 4 * column, "VX": 100.0 + column, "VY": 0.0 * column}


def chains(folder):
    problem = core.pose_problem(
        IceFlow(SMALL, *flow_rasters().values()), radar(SMALL), np.ones(SMALL.shape)
    )
    return core.mcmc_ensemble(problem, realizations=2, schedule=SCHEDULE, checkpoints=folder)


def tiles(folder):
    return core.iter_sgs_tiles(radar(), GRID, VARIOGRAM, seed=3, checkpoints=folder, side=32)


def kriging_tiles(folder):
    return core.iter_kriging_tiles(radar(), GRID, VARIOGRAM, checkpoints=folder, side=32)


def images():
    return [hills(GRID)[:24, :24], hills(GRID)[10:34, 15:39]]


def layers(folder):
    """Tool parameters for the radar, and for a chain through that of the small grid."""
    from toolbox import points, raster

    rasters = {**flow_rasters(), "REGION": np.ones(SMALL.shape)}
    chain = {name: raster(folder / f"{name}.tif", rasters[name], SMALL) for name in rasters}
    chain.update(points(radar(SMALL)), ITERATIONS=12, REALIZATIONS=2, SEED=5)
    return {**points(radar()), "CELL_SIZE": 100}, chain


def checkpointed_records():
    """One of each dataclass that goes into the digest of a checkpoint."""
    trend = core.Trend("linear", (1.0, 2.0), 3.0, np.arange(3.0), None, np.zeros((0, 0)))
    zones = core.Zones(SMALL, np.zeros(SMALL.shape), (VARIOGRAM,))
    directions = core.Directions(SMALL, hills(SMALL), 2.0)
    scores = NormalScore(np.arange(513.0))
    model = core.Model(core.Transform(trend, scores, 0.5), VARIOGRAM, zones, directions)
    standard = Standardised(hills(SMALL), SMALL, model.transform, 2.0)
    flow = IceFlow(SMALL, *flow_rasters().values())
    return {
        "Model": model,
        "CoModel": core.CoModel(model, SMALL, standard, 0.5, 2.0, "MM2", VARIOGRAM, VARIOGRAM),
        "BedProblem": core.BedProblem(flow, radar(SMALL), np.ones(SMALL.shape, bool)),
        "Search": core.Search(),
        "Schedule": SCHEDULE,
    }


def library_surface():
    """Each public function's and method's parameters, and each class's other members."""
    surface = {}
    for name in core.__all__:
        value = getattr(core, name)
        is_record = dataclasses.is_dataclass(value)
        surface[name] = _signature(value) if is_record or inspect.isfunction(value) else []
        for member in vars(value) if is_record else ():
            own = getattr(value, member)
            if not member.startswith("_") and (inspect.isroutine(own) or isinstance(own, property)):
                surface[f"{name}.{member}"] = _signature(own) if callable(own) else []
    return surface


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        f"{p.name} {p.kind.name} {'required' if _needed(p) else 'optional'}" for p in parameters
    ]


def _needed(parameter):
    return parameter.default is parameter.empty and not parameter.kind.name.startswith("VAR")


def toolbox_surface(provider):
    """Each tool's and model's parameters and outputs."""
    return {
        tool.name(): {
            "parameters": {p.name(): _parameter(p) for p in tool.parameterDefinitions()},
            "outputs": {output.name(): output.type() for output in tool.outputDefinitions()},
        }
        for tool in provider.algorithms()
    }


def _parameter(parameter):
    optional = parameter.flags() & parameter.Flag.FlagOptional
    default = parameter.defaultValue()
    need = (
        "optional" if optional else "default" if isinstance(default, (int, float)) else "required"
    )
    return [parameter.type(), need, *(parameter.options() if parameter.type() == "enum" else ())]
