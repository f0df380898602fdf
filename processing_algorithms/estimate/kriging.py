"""Simple and ordinary kriging."""

from __future__ import annotations

from ...core.model import FITS
from ..parameters import declare, fitting, gaussian
from ..parameters.outputs import add_estimate_outputs, save_estimate
from ..parameters.survey import add_error, add_surface, add_survey
from ..parameters.tiles import add_checkpoints, krige_in_tiles
from ..parameters.variation import add_variation, read_variation
from ..reports.page import write_report
from ..reports.variogram import describe_model
from ..run import Run
from ..tool import Tool


class Kriging(Tool):
    id_ = "kriging"
    title = "Kriging"
    group_title = "Estimate"
    main = "INPUT FIELD INPUT_RASTER SURFACE MASK COVARIATES CELL_SIZE EXTENT VARIOGRAM"
    keywords = "interpolation,ordinary,simple,uncertainty,dem"
    cell_bytes = 250
    has_tiles = True

    def declare(self) -> None:
        add_survey(self)
        add_surface(self)
        fitting.add_covariates(self)
        add_error(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self)
        gaussian.add_binning(self)
        fitting.add_fit(self)
        add_variation(self)
        gaussian.add_search(self)
        add_checkpoints(self)
        add_estimate_outputs(self)
        fitting.add_roughness_output(self)
        self.add(declare.report_output(by_default=False))

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        options = {**gaussian.read_search(run), "upper": gaussian.read_ceiling(run, area)}
        run.stage(8 if area.tiled else 30)
        variation = read_variation(run, area)
        if fitting.may_resume_older(run, area):
            options["older"] = gaussian.read_model(run, samples, area, **variation, fit=FITS[1])
        model = gaussian.read_model(run, samples, area, **variation)
        fitting.save_roughness(run, area, model)
        if area.tiled:
            krige_in_tiles(run, samples, area, model, options)
        else:
            run.stage(98)
            estimate = run.call("krige", samples, area.grid, model, mask=area.mask, **options)
            save_estimate(run, area, estimate, model.variogram)
        write_report(run, describe_model, samples, model)
