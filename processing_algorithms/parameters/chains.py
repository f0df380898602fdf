"""The parameters and outputs that the Markov chain tools share."""

from __future__ import annotations

import numpy as np

from ...core.records.chains import PAPER_SCHEDULE, QUICK_SCHEDULE, Schedule
from ..run import Run
from ..settings import checkpoint_folder
from ..tool import Tool
from . import declare
from .area import Area, add_checkpoints, open_raster, read_raster
from .flow import estimates_radar_error, tolerance_is_open
from .options import ChainOptions, ChainStart

_PRESETS = "The paper's", "Quick (a tenth)", "Automatic"


def add_chains(tool: Tool, realizations: int | None, automatic: bool = False) -> None:
    """Declare what all chains take: a starting bed, their length, a seed and checkpoints."""
    presets = _PRESETS if automatic else _PRESETS[:2]
    tool.add(
        declare.raster("BED", "Starting bed or ensemble"),
        declare.choice("PRESET", "Length of the chains", presets, 2 * automatic),
    )
    if realizations:
        tool.add(declare.integer("REALIZATIONS", "Realizations", realizations, 1, 65535))
    tool.add(declare.integer("SEED", "Seed (empty: a new one)"))
    tool.add(declare.raster("REFERENCE", "Reference bed for the report"), advanced=True)
    add_checkpoints(tool)


def add_iterations(tool: Tool, name: str = "ITERATIONS", label: str = "Iterations") -> None:
    tool.add(declare.integer(name, label, None, 1), advanced=True)


def read_schedule(run: Run) -> Schedule:
    return (PAPER_SCHEDULE, QUICK_SCHEDULE, PAPER_SCHEDULE)[run.choice("PRESET")]


def is_automatic(run: Run) -> bool:
    return bool(run.choice("PRESET") == 2)


def read_start(run: Run, area: Area) -> ChainStart:
    bed = open_raster(run, "BED", bands=True)
    starts = None if bed is None else np.array(list(bed.bands_on_grid(run, area.grid, area.crs)))
    seed = run.optional(run.integer, "SEED")
    return {"starts": starts, "seed": seed, "checkpoints": str(checkpoint_folder(run))}


def read_chains(run: Run, area: Area, automatic: bool = False) -> ChainOptions:
    """The options of all chains that make an ensemble."""
    if not automatic and not run.given("SIGMA_RADAR"):
        run.info("As in the paper, the radar's error is not estimated.")
    return {
        **read_start(run, area),
        "estimate": tolerance_is_open(run),
        "radar_error": automatic and estimates_radar_error(run),
        "realizations": run.integer("REALIZATIONS"),
    }


def read_reference(run: Run, area: Area) -> np.ndarray | None:
    return read_raster(run, "REFERENCE", area)
