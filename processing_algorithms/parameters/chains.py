"""The parameters and outputs that the Markov chain tools share."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.conservation.problem import BedProblem
from ...core.mcmc.diagnostics import diagnose
from ...core.mcmc.records import PAPER_SCHEDULE, QUICK_SCHEDULE, ChainResult, Schedule
from ..reports.conservation import describe_chains
from ..reports.page import write_report
from ..run import Run
from ..settings import checkpoint_folder
from ..tool import Tool
from . import declare
from .area import Area, open_raster, read_raster
from .flow import tolerance_is_open
from .outputs import add_numbers, save_ensemble
from .tiles import add_checkpoints

_PRESETS = "The paper's", "Quick (a tenth)", "Automatic"


def add_chains(tool: Tool, realizations: int | None, automatic: bool = False) -> None:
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
    return (PAPER_SCHEDULE, QUICK_SCHEDULE, PAPER_SCHEDULE)[run.read("Enum", "PRESET")]


def is_automatic(run: Run) -> bool:
    return bool(run.read("Enum", "PRESET") == 2)


def read_chains(run: Run, area: Area) -> dict[str, Any]:
    """The options that all chains take."""
    bed = open_raster(run, "BED", bands=True)
    options = {
        "starts": None
        if bed is None
        else np.array(list(bed.bands_on_grid(run, area.grid, area.crs))),
        "seed": run.optional("Int", "SEED"),
        "checkpoints": str(checkpoint_folder(run)),
    }
    if run.has("REALIZATIONS"):
        options["estimate"] = tolerance_is_open(run)
        options["realizations"] = run.read("Int", "REALIZATIONS")
    return options


def read_reference(run: Run, area: Area) -> np.ndarray | None:
    return read_raster(run, "REFERENCE", area)


def add_bed_outputs(tool: Tool) -> None:
    tool.add(declare.raster_output("OUTPUT", "Ensemble"), declare.report_output())
    add_residual_output(tool)


def add_residual_output(tool: Tool) -> None:
    add_numbers(tool, {"RMS_RESIDUAL": "RMS residual (m/a)"})


def save_chains(
    run: Run, problem: BedProblem, area: Area, result: ChainResult, reference: np.ndarray | None
) -> None:
    save_ensemble(run, area, result.beds, {"realizations": len(result.beds), "seed": result.seed})
    finish_chains(run, problem, result, reference)


def finish_chains(
    run: Run,
    problem: BedProblem,
    result: ChainResult,
    reference: np.ndarray | None,
    answer: str = "",
) -> None:
    """Judge and report the chains."""
    run.seed = result.seed
    last = list(result.traces.values())[-1]
    run.results["RMS_RESIDUAL"] = float(last.rms[-1].mean())
    run.info(f"The RMS residual in the region is {last.rms[-1].mean():.3g} m/a.")
    doubts = diagnose(last).doubts
    if doubts:
        run.warn(f"The chains have not converged. {' '.join(doubts)} More iterations help.")
    write_report(run, describe_chains, problem, result, reference, answer)
    if result.checkpoint:
        run.spent.append(result.checkpoint)
