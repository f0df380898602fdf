"""Finds radar picks that mass conservation says are too shallow."""

from __future__ import annotations

import numpy as np

from ....core.records.problem import PAPER_SIGMA_RADAR
from ....core.records.samples import Samples
from ...layers.crs import Crs
from ...layers.polygons import contains, read_polygons
from ...layers.vector_output import point_rows, write_features
from ...parameters import chains, declare
from ...parameters.flow import (
    add_problem,
    estimates_radar_error,
    pose,
    read_beds,
    read_flow,
    read_picks,
    read_sigma,
)
from ...results.chains import add_residual_output, finish_chains
from ...results.radar_error import add_radar_error_output, save_radar_error
from ...run import Run
from ...tool import Tool
from ...worker import remote


class ScreenRadar(Tool):
    id_ = "screenradar"
    title = "Screen radar"
    group_title = "Mass conservation: single steps"
    main = "INPUT FIELD SURFACE VX VY SMB REGION SIGMA_RADAR THRESHOLD EXCLUDE"
    keywords = "clutter,outlier,preprocessing,mcmc,picks"
    cell_bytes = 900

    def declare(self) -> None:
        add_problem(self)
        self.add(
            declare.number("THRESHOLD", "Rejection threshold (standard deviations)", 1.5, low=0),
            declare.features("EXCLUDE", "Reject all picks in these polygons", declare.POLYGONS),
        )
        chains.add_chains(self, realizations=None)
        chains.add_iterations(self)
        self.add(
            declare.sink("OUTPUT", "Kept picks", declare.POINTS, optional=False),
            declare.sink("OUTPUT_REJECTED", "Rejected picks", declare.POINTS),
            declare.report_output(),
        )
        add_radar_error_output(self)
        add_residual_output(self)

    def execute(self, run: Run) -> None:
        picks, area = read_picks(run)
        excluded = _excluded(run, picks, area.crs)
        flow = read_flow(run, area)
        reference = chains.read_reference(run, area)
        beds = read_beds(run, picks, flow)[0]
        estimates = estimates_radar_error(run)
        used = np.where(excluded, np.nan, beds)
        problem = pose(run, picks, used, flow, area, 0.0 if estimates else PAPER_SIGMA_RADAR)
        start = chains.read_start(run, area)
        iterations = run.optional(run.integer, "ITERATIONS") or chains.read_schedule(run).screening
        sigma = read_sigma(run, problem, area)
        threshold = run.number("THRESHOLD")
        run.stage(90)
        screening = run.call(
            remote.screen_radar,
            problem,
            sigma,
            threshold=threshold,
            iterations=iterations,
            radar_error=estimates,
            **start,
        )
        save_radar_error(run, area, problem.radar, screening.chain.radar_error)
        excess = area.grid.sample(screening.excess, picks.x, picks.y)
        above = beds > area.grid.sample(problem.ceiling, picks.x, picks.y)
        causes = {
            "excluded": excluded,
            "no surface": np.isnan(beds),
            "above the surface": above,
            "too shallow": excess >= screening.limit,
        }
        reason = np.select(list(causes.values()), list(causes), "")
        field = run.optional(run.text, "FIELD") or "bed"
        columns = {field: float, "above_chain": float, "reason": str}
        for name, which in (("OUTPUT", reason == ""), ("OUTPUT_REJECTED", reason != "")):
            rows = point_rows(*(c[which] for c in (picks.x, picks.y, picks.values, excess, reason)))
            write_features(run, name, "Point", area.crs, columns, rows)
        answer = f"{np.count_nonzero(reason != ''):,} of {len(picks):,} picks are rejected."
        run.info(answer)
        finish_chains(run, problem, screening.chain, reference, answer)


def _excluded(run: Run, picks: Samples, crs: Crs) -> np.ndarray:
    if not run.given("EXCLUDE"):
        return np.zeros(len(picks), bool)
    return contains(read_polygons(run, "EXCLUDE", crs), picks.x, picks.y)
