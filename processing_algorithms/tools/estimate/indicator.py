"""Indicator kriging."""

from __future__ import annotations

from ...parameters import declare, gaussian
from ...parameters.survey import add_error, add_survey
from ...results.rasters import save_raster
from ...run import Run
from ...tool import Tool
from ...worker import remote


class IndicatorKriging(Tool):
    id_ = "indicatorkriging"
    title = "Indicator kriging"
    group_title = "Estimate"
    keywords = "probability,threshold,below,sea level,exceedance"
    cell_bytes = 250

    def declare(self) -> None:
        add_survey(self)
        self.add(declare.number("THRESHOLD", "Threshold", 0.0))
        add_error(self)
        gaussian.add_variogram(self)
        gaussian.add_binning(self)
        gaussian.add_search(self)
        self.add(declare.raster_output("OUTPUT", "Probability below the threshold"))

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        threshold = run.number("THRESHOLD")
        variogram = gaussian.read_given_variogram(run)
        options = gaussian.read_search(run)
        run.stage(98)
        below = run.call(
            remote.krige_indicator,
            samples,
            area.grid,
            threshold,
            variogram,
            mask=area.mask,
            **options,
        )
        save_raster(run, "OUTPUT", area, below, "probability", {"threshold": threshold})
