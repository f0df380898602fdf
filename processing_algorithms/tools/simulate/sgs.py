"""Sequential Gaussian simulation."""

from __future__ import annotations

from functools import partial

from ....core.records.model import Model
from ....core.records.samples import Samples
from ...methods.gaussian import Shown, simulate
from ...parameters import declare, fitting, gaussian
from ...parameters.area import Area, add_checkpoints
from ...parameters.survey import add_error, add_surface, add_survey
from ...parameters.variation import add_variation, read_variation
from ...reports.page import Report, write_report
from ...reports.variogram import describe_model
from ...results.roughness import add_roughness_output
from ...run import Run
from ...tool import Tool


class SequentialGaussian(Tool):
    id_ = "sgs"
    title = "Sequential Gaussian simulation"
    group_title = "Simulate"
    main = (
        "INPUT FIELD INPUT_RASTER SURFACE MASK COVARIATES CELL_SIZE EXTENT VARIOGRAM REALIZATIONS"
    )
    keywords = "sgs,ensemble,realization,stochastic,bed,topography,conditional"
    cell_bytes = 750
    bytes_for_each = (("NEIGHBOURS", 8),)
    has_tiles = True

    def declare(self) -> None:
        add_survey(self)
        add_surface(self)
        fitting.add_covariates(self)
        add_error(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self)
        gaussian.add_simulation(self)
        fitting.add_fit(self)
        add_variation(self)
        gaussian.add_search(self)
        add_checkpoints(self)
        self.add(declare.raster_output("OUTPUT", "Ensemble"))
        add_roughness_output(self)
        self.add(declare.report_output(by_default=False))

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        shown = Shown.for_report(run)
        fit = partial(gaussian.read_model, run, samples, area, read_variation(run, area))
        model = simulate(run, samples, area, fit, shown)
        write_report(run, _describe, samples, model, area, shown)


def _describe(report: Report, samples: Samples, model: Model, area: Area, shown: Shown) -> None:
    describe_model(report, samples, model)
    shown.describe(report, samples, area)
