"""Where to survey next."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsPointXY

from ....core.common.wording import figures
from ....core.records.grid import widened, within
from ....core.records.sea import Sea
from ....core.records.survey_plan import GOALS, SurveyPlan
from ...layers.vector_output import write_features
from ...parameters import declare
from ...parameters.area import Area
from ...parameters.ensemble import Ensemble, add_ensemble, read_ensemble
from ...parameters.sea import add_sea
from ...parameters.thinned import Thinned, thinned
from ...reports.page import Report, write_report
from ...results.numbers import add_numbers, save_numbers
from ...run import Run
from ...tool import Tool
from ...worker import remote

_NUMBERS = {
    "STD_BEFORE": "Standard deviation now (m³ of volume, or m of bed)",
    "STD_AFTER": "Standard deviation after the survey",
    "STD_AFTER_LOW": "Standard deviation after the survey: low end of its range",
    "STD_AFTER_HIGH": "Standard deviation after the survey: high end of its range",
}
# Judgement: with fewer realizations, chance has a large part in the plan.
_ENOUGH = 50


class PlanSurvey(Tool):
    id_ = "plansurvey"
    title = "Plan a survey"
    group_title = "Analyse"
    keywords = "radar lines,flight,gpx,borehole,design,field work,next"
    by_windows = True
    cell_bytes = 60

    def declare(self) -> None:
        add_ensemble(self)
        self.add(
            declare.features("MASK", "Accessible area", declare.POLYGONS),
            declare.number("LENGTH", "Length of the whole survey (km)", low=0),
            declare.number("LINE_LENGTH", "Length of each line (km)", low=0),
            declare.choice("GOAL", "Goal of the survey", ("The volume", "The bed everywhere")),
            declare.raster("SURFACE", "Ice surface"),
            declare.number("MAX_SLOPE", "Maximum slope (°)", 30.0, 0, 90),
            declare.integer("BOREHOLES", "Number of boreholes, instead of lines", 0),
        )
        add_sea(self)
        self.add(
            declare.sink("OUTPUT", "Survey", declare.ANY_GEOMETRY, optional=False),
            declare.report_output(),
        )
        add_numbers(self, _NUMBERS)

    def execute(self, run: Run) -> None:
        ensemble = read_ensemble(run)
        area = ensemble.area
        surface = ensemble.surface()
        per_km = 1000 / ensemble.area.crs.metres_per_unit
        if len(ensemble) < _ENOUGH:
            run.warn(
                f"With {len(ensemble)} realizations, the plan and its predicted standard "
                "deviation are only approximate. Use about 100."
            )
        run.stage(40)
        sea = ensemble.sea()
        few = thinned(ensemble, surface, sea)
        allowed = _allowed(run, ensemble, surface, sea)
        run.stage(85)
        total, line = (
            km and km * per_km
            for km in (run.optional(run.number, "LENGTH"), run.length("LINE_LENGTH"))
        )
        plan = run.call(
            remote.plan_survey,
            few.beds,
            few.grid,
            total,
            goal=GOALS[run.choice("GOAL")],
            line_length=line,
            boreholes=run.integer("BOREHOLES"),
            allowed=None if allowed is None else _throughout(allowed, area, few),
            volumes=few.volumes,
            of_glacier_model=ensemble.raster.dataset.GetMetadataItem("BEDSIM_MODEL") == "glacier",
        )
        _save(run, area, plan, plan.lengths / per_km)
        save_numbers(run, _NUMBERS, [*plan.std[[0, -1]], *plan.std_range])
        write_report(run, _describe, few, plan, area.crs.metres_per_unit)


def _allowed(run: Run, ensemble: Ensemble, surface: Any, sea: Sea) -> Any:
    """A raster of the ice within any mask and the slope limit, or None if nothing tells."""
    area = ensemble.area
    if surface is None:
        run.warn("There is no surface, so the plan cannot keep to the slope limit. Give it.")
        return ensemble.ice(surface, sea) if area.mask is None else area.mask
    allowed = ensemble.ice(surface, sea)
    grid = area.grid
    unit = area.crs.metres_per_unit
    for window in area.windows():
        wider = widened(window, 1, grid.shape)
        rise = np.gradient(surface[wider], grid.cell_height * unit, grid.cell_width * unit)
        slope = np.degrees(np.arctan(np.hypot(*rise)[within(window, wider)]))
        allowed[window] &= area.inside(window) & ~(slope > run.number("MAX_SLOPE"))
    return allowed


def _throughout(allowed: Any, area: Area, few: Thinned) -> np.ndarray:
    """On the thinned grid: the cells in which all of the area's are allowed."""
    coarse = np.ones(few.grid.size, bool)
    for window in area.windows():
        cells = few.grid.cell_of(*area.grid.part(*window).centres(np.flatnonzero(~allowed[window])))
        coarse[cells[cells >= 0]] = False
    return coarse.reshape(few.grid.shape)


def _save(run: Run, area: Area, plan: SurveyPlan, km: np.ndarray) -> None:
    """Write the plan's lines or boreholes, each with the standard deviation that it leaves."""
    are_lines = not run.integer("BOREHOLES")
    rows = []
    for rank, (ends, length, std) in enumerate(
        zip(plan.lines.tolist(), km.tolist(), plan.std[1:].tolist()), 1
    ):
        points = [QgsPointXY(*end) for end in ends]
        shape = (
            QgsGeometry.fromPolylineXY(points) if are_lines else QgsGeometry.fromPointXY(points[0])
        )
        rows.append((shape, [rank, f"{'Line' if are_lines else 'Borehole'} {rank}", length, std]))
    columns = {"rank": int, "name": str, "length_km": float, "std_after": float}
    write_features(run, "OUTPUT", "LineString" if are_lines else "Point", area.crs, columns, rows)


def _describe(report: Report, few: Thinned, plan: SurveyPlan, unit: float) -> None:
    """Report how the standard deviation falls with each line, and map the plan."""
    run = report.run
    count = len(plan.lines)
    km = np.append(0, plan.lengths.cumsum()) * unit / 1000
    of_volume = run.choice("GOAL") == 0
    holes = run.integer("BOREHOLES")
    std, size, goal = (plan.std / 1e9, "km³", "volume") if of_volume else (plan.std, "m", "bed")
    work = f"{count} boreholes" if holes else f"{figures(km[-1])} km of radar in {count} lines"
    low, high = np.array(plan.std_range) / (1e9 if of_volume else 1)
    report.answer(
        f"With {work}, the standard deviation of the {goal} should fall from {figures(std[0])} to "
        f"between {figures(low)} and {figures(high)} {size}."
    )
    report.text(
        "The lines are ranked by their benefit, so you can stop after any of them. The figure "
        "and the table show the ensemble's own prediction. The range above allows for refitting "
        "the model to the new radar. Check the ground for crevasses and other dangers yourself."
    )
    effort, name = (np.arange(count + 1.0), "boreholes") if holes else (km, "km surveyed")
    names = name, f"standard deviation ({size})"
    report.figure(
        run.call(remote.worth_figure, effort, std, names), "Stop where the curve levels off."
    )
    figure = run.call(remote.plan_figure, few.grid, few.beds.mean(axis=0), plan, unit)
    report.figure(figure, "The plan, and the uncertainty that it would leave.")
    report.table(
        ("Rank", "Surveyed (km)", f"Standard deviation ({size})"),
        zip(range(count + 1), km.tolist(), std.tolist()),
    )
    report.method(f"The plan has {work}, and its goal was the {goal}.")
