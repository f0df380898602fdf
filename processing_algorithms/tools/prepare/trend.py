"""Splits measurements into a trend and residuals."""

from __future__ import annotations

from ....core.records.variogram import TRENDS
from ...parameters import declare
from ...parameters.gaussian import TREND_LABELS, add_trend_scale
from ...parameters.survey import add_survey, read_survey
from ...results.rasters import save_raster
from ...run import Run
from ...tool import Tool
from ...worker import remote


class TrendSurface(Tool):
    id_ = "trend"
    title = "Trend and residual"
    group_title = "Prepare"
    keywords = "detrend,polynomial,rbf,regional,drift"

    def declare(self) -> None:
        add_survey(self)
        self.add(declare.choice("TREND", "Trend", TREND_LABELS, TRENDS.index("smooth")))
        add_trend_scale(self, advanced=False)
        self.add(
            declare.raster_output("OUTPUT", "Trend"),
            declare.raster_output("OUTPUT_RESIDUAL", "Residual", optional=True),
        )

    def execute(self, run: Run) -> None:
        run.stage(50)
        samples, area = read_survey(run)
        run.stage(100)
        kind = TRENDS[run.choice("TREND")]
        scale = run.length("TREND_SCALE")
        trend, residual = run.call(remote.separate_trend, samples, area.grid, kind, scale)
        save_raster(run, "OUTPUT", area, area.clip(trend), "terrain")
        save_raster(run, "OUTPUT_RESIDUAL", area, area.clip(residual), "residual")
