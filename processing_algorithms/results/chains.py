"""Saves, judges and reports the beds of chains."""

from __future__ import annotations

import numpy as np

from ...core.records.chains import ChainResult
from ...core.records.convergence import diagnose
from ...core.records.problem import BedProblem
from ..parameters import declare
from ..parameters.area import Area
from ..reports.conservation import describe_chains
from ..reports.page import write_report
from ..run import Run
from ..tool import Tool
from .ensemble import save_ensemble
from .numbers import add_numbers
from .radar_error import add_radar_error_output, save_radar_error


def add_bed_outputs(tool: Tool) -> None:
    tool.add(declare.raster_output("OUTPUT", "Ensemble"), declare.report_output())
    add_radar_error_output(tool)
    add_residual_output(tool)


def add_residual_output(tool: Tool) -> None:
    add_numbers(tool, {"RMS_RESIDUAL": "RMS residual (m/a)"})


def save_chains(
    run: Run, problem: BedProblem, area: Area, result: ChainResult, reference: np.ndarray | None
) -> None:
    run.seed = result.seed
    save_ensemble(run, area, result.beds, len(result.beds))
    save_radar_error(run, area, problem.radar, result.radar_error)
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
    faults = diagnose(last).problems
    if faults:
        run.warn(f"The chains have not converged. {' '.join(faults)} More iterations help.")
    write_report(run, describe_chains, problem, result, reference, answer)
    if result.checkpoint:
        run.spent.append(result.checkpoint)
