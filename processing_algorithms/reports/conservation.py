"""The reports of the mass conservation tools."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.records.chains import ChainResult
from ...core.records.convergence import diagnose
from ...core.records.flow import rms
from ...core.records.model import Model
from ...core.records.problem import BedProblem, RadarError
from ..worker import remote
from .page import Report
from .realism import describe_realism

# Beds that keep more than this share of the residual hardly conserve mass.
_HARDLY = 0.7


def judge_conservation(
    report: Report, problem: BedProblem, model: Model | None, bed: np.ndarray, block: int = 1
) -> np.ndarray:
    """Say how far conservation lowered the residual, and return a bed without it."""
    run = report.run
    plain = run.call(remote.plain_bed, problem, model)
    before = problem.rms_residual(plain)
    after = problem.rms_residual(bed)
    change = f"RMS residual is {after:.3g} m/a, against {before:.3g} without conservation."
    if block > 1:
        of_plain, of_bed = (problem.rms_residual(raster, block) for raster in (plain, bed))
        report.answer(
            f"Over blocks of {block * problem.flow.cell_metres:,.0f} m, the beds' RMS residual is "
            f"{of_bed:.3g} m/a, against {of_plain:.3g} without conservation. From cell to cell, "
            f"the {change}"
        )
        report.text(
            "The beds pass through the radar, whose scatter no flow explains. To conserve mass "
            "in every cell, leave the standard deviation of the radar empty, so that its error "
            "is estimated."
        )
        return np.asarray(plain)
    sigma = run.number("SIGMA_RESIDUAL")
    if after < max(_HARDLY * before, 1.5 * sigma):
        report.answer(f"The beds' {change}")
        return np.asarray(plain)
    report.answer(
        f"Mass is hardly conserved from cell to cell: the {change} The radar and the flow disagree "
        "at that scale. Check the velocity, and let the radar's error and the tolerance be "
        "estimated if you have not done so."
    )
    return np.asarray(plain)


def describe_radar_error(report: Report, error: RadarError | None) -> None:
    """State the radar's estimated error, if there is one."""
    if error is None:
        return
    report.text(
        "The beds do not pass exactly through the radar. Its error is estimated from three parts: "
        f"{error.floor:.2g} m, {error.share:.1%} of the thickness, and the bed's slope over "
        f"{error.offset:.2f} thicknesses. {np.count_nonzero(error.outlier_factor > 1):,} radar "
        "cells contradict their neighbours and the flow, and count for less."
    )


def describe_chains(
    report: Report,
    problem: BedProblem,
    result: ChainResult,
    reference: np.ndarray | None,
    answer: str,
) -> None:
    """Report the chains' convergence, their traces and their beds.

    With no `answer`, the report opens with a verdict on how well the first bed conserves mass.
    """
    rows = []
    if answer:
        report.answer(answer)
    else:
        model = report.run.call(remote.default_model, problem)
        judge_conservation(report, problem, model, result.beds[0])
    describe_radar_error(report, result.radar_error)
    for kind, trace in result.traces.items():
        diagnosis = diagnose(trace)
        if diagnosis.problems:
            report.text(
                f"The {kind} chains have not converged. {' '.join(diagnosis.problems)} Their beds "
                "conserve mass as well as the residual below says, but their uncertainty is not "
                "yet reliable. Run more iterations, or start from the beds of 'Mass-conserving "
                "beds, directly'.",
                alert=True,
            )
        else:
            report.text(f"The {kind} chains show no sign that they have not converged.")
        shares = f"{np.nanmean(trace.accepted):.0%}", f"{trace.updated[-1].mean():.0%}"
        size = trace.rms.shape[1], f"{trace.iteration[-1]:,}"
        rows.append(
            (kind, *size, float(trace.rms[-1].mean()), *shares, float(np.median(diagnosis.r_hat)))
        )
    header = (
        "Kind",
        "Chains",
        "Iterations",
        "Last RMS residual (m/a)",
        "Accepted",
        "Updated",
        "Median R-hat",
    )
    report.table(header, rows)
    level = None if reference is None else problem.rms_residual(reference)
    report.figure(
        report.run.call(remote.trace_figure, result.traces, level),
        "The progress of the chains. The residual should level off.",
    )
    report.figure(
        report.run.call(remote.mixing_figure, result.traces),
        "Autocorrelation and split R-hat in 100 cells, over the second half of the chains. R-hat "
        "is 1 if the chains agree.",
    )
    describe_beds(report, problem, result.beds, {"start": result.start}, reference)


def describe_beds(
    report: Report,
    problem: BedProblem,
    beds: Sequence[np.ndarray] | np.ndarray,
    before: dict[str, np.ndarray],
    reference: np.ndarray | None,
) -> None:
    """Report the residuals and the realism of the beds, beside those `before` and any reference."""

    def in_region(raster: np.ndarray) -> np.ndarray:
        return np.where(problem.region, raster, np.nan)

    shown = {
        **before,
        "realization 1": beds[0],
        **({} if reference is None else {"reference": reference}),
    }
    report.heading("Residuals")
    describe_residuals(
        report, {name: in_region(problem.flow.residual(bed)) for name, bed in shown.items()}
    )
    unit = problem.flow.cell_metres / problem.grid.cell_size
    describe_realism(report, problem.grid, list(beds), problem.radar, unit)


def describe_residuals(report: Report, residuals: dict[str, np.ndarray]) -> None:
    titled = {f"{name}: RMS {rms(values):.3g}": values for name, values in residuals.items()}
    report.figure(
        report.run.call(remote.map_figure, titled, "residual (m/a)", True),
        "Where it is positive, more ice flows out of a cell than flows in or falls on it.",
    )
