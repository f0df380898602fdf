"""Collocated co-kriging."""

from __future__ import annotations

from ...parameters import declare, gaussian
from ...parameters.area import required_raster
from ...parameters.secondary import add_secondary, read_comodel
from ...parameters.survey import add_error, add_survey
from ...reports.page import write_report
from ...reports.secondary import describe_secondary
from ...results.estimate import add_estimate_outputs, save_estimate
from ...results.roughness import add_roughness_output, save_roughness
from ...run import Run
from ...tool import Tool
from ...worker import remote


class CoKriging(Tool):
    id_ = "cokriging"
    title = "Co-kriging"
    group_title = "Estimate"
    main = "INPUT FIELD INPUT_RASTER SECONDARY MASK CELL_SIZE EXTENT VARIOGRAM"
    keywords = "collocated,secondary,markov,covariate,interpolation"
    cell_bytes = 350

    def declare(self) -> None:
        add_survey(self)
        add_error(self)
        add_secondary(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self)
        gaussian.add_binning(self)
        gaussian.add_search(self)
        add_estimate_outputs(self)
        add_roughness_output(self)
        self.add(declare.report_output())

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        options = gaussian.read_search(run)
        run.stage(30)
        secondary = required_raster(run, "SECONDARY", area)
        model = read_comodel(run, samples, area, secondary)
        save_roughness(run, area, model.primary)
        run.stage(90)
        estimate = run.call(remote.cokrige, samples, model, mask=area.mask, **options)
        save_estimate(run, area, estimate, model.primary.variogram)
        write_report(
            run, describe_secondary, model, secondary, samples, [estimate.mean], simulated=False
        )
