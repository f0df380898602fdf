"""Scores an ensemble against a known bed."""

from __future__ import annotations

from dataclasses import astuple
from itertools import chain

import numpy as np

from ....core.records.grid import Window
from ....core.records.scores import Scores, Signature, combine
from ...parameters import declare
from ...parameters.ensemble import add_ensemble, read_ensemble, routing_place
from ...reports.page import Report, write_report
from ...reports.scores import SCORES, explain_scores, warn_if_too_few
from ...results.numbers import add_numbers, save_numbers
from ...run import Run
from ...tool import Tool
from ...worker import remote


class ScoreEnsemble(Tool):
    id_ = "scoreensemble"
    title = "Score an ensemble"
    group_title = "Analyse"
    keywords = "crps,bias,validation,reference,jensen-shannon,coverage"
    cell_bytes = 250
    by_windows = True
    scratch_bytes = 52

    def declare(self) -> None:
        add_ensemble(self)
        self.add(declare.raster("REFERENCE", "Reference", optional=False), declare.report_output())
        add_numbers(self, SCORES)

    def execute(self, run: Run) -> None:
        ensemble = read_ensemble(run)
        truth = ensemble.required("REFERENCE")
        area = ensemble.area
        windows = ensemble.windows()
        warn_if_too_few(run, len(ensemble))

        def piece(window: Window) -> tuple[np.ndarray, np.ndarray]:
            members = ensemble.members(window)
            truth[window] += 0 * members.sum(axis=0)  # A gap in any band is a gap in all.
            return members, truth[window]

        run.stage(20)
        sums = run.call(remote.sum_windows, map(piece, windows), len(windows))
        run.stage(95)
        beds = chain([truth], ensemble.bands(gaps=truth))
        place = routing_place(run, area)
        with run.stream(
            remote.signature_of_each, beds, len(ensemble) + 1, area.grid, *place
        ) as stream:
            of_truth, *signatures = stream
        scores = combine(sums, signatures, of_truth)
        save_numbers(run, SCORES, astuple(scores))
        write_report(run, _describe, scores, signatures, of_truth)


def _describe(
    report: Report, scores: Scores, signatures: list[Signature], truth: Signature
) -> None:
    """Report the scores, and the variograms and flow of the beds beside the reference's."""
    report.answer(
        f"The ensemble's 90% interval covers {scores.coverage:.0%} of the reference's cells, and "
        f"its CRPS is {scores.crps_dem:.3g} in the unit of the bed."
    )
    explain_scores(report)
    report.table(("Score", "Value"), zip(SCORES.values(), astuple(scores)))
    report.figure(
        report.run.call(remote.signature_figure, signatures, truth),
        "Variograms, and flow accumulation on the bare, unfilled bed.",
    )
