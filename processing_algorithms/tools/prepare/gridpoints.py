"""Summarises points per cell."""

from __future__ import annotations

from ...parameters import declare
from ...parameters.survey import add_survey, read_survey
from ...results.rasters import save_raster
from ...run import Run
from ...tool import Tool
from ...worker import remote


class GridPoints(Tool):
    id_ = "gridpoints"
    title = "Grid points"
    group_title = "Prepare"
    keywords = "bin,block,mean,median,rasterize,count"

    def declare(self) -> None:
        add_survey(self)
        self.add(
            declare.choice("STATISTIC", "Statistic", ("Mean", "Median")),
            declare.raster_output("OUTPUT", "Gridded values"),
            declare.raster_output("OUTPUT_COUNT", "Points per cell", optional=True),
            declare.raster_output("OUTPUT_STD", "Standard deviation per cell", optional=True),
        )

    def execute(self, run: Run) -> None:
        run.stage(80)
        samples, area = read_survey(run)
        run.stage(100)
        cells = run.call(remote.grid_points, samples, area.grid, run.choice("STATISTIC") == 1)
        save_raster(run, "OUTPUT", area, area.clip(cells.value), "terrain")
        save_raster(run, "OUTPUT_COUNT", area, area.clip(cells.count.astype(float)), "magnitude")
        save_raster(run, "OUTPUT_STD", area, area.clip(cells.spread), "magnitude")
