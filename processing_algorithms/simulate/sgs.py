"""Sequential Gaussian simulation."""

from __future__ import annotations

from ...core.model import FITS
from ..parameters import declare, fitting, gaussian
from ..parameters.outputs import save_ensemble
from ..parameters.survey import add_error, add_surface, add_survey
from ..parameters.tiles import add_checkpoints, simulate_in_tiles
from ..parameters.variation import add_variation, read_variation
from ..reports.page import write_report
from ..reports.variogram import describe_model
from ..run import Run
from ..tool import Tool


class SequentialGaussian(Tool):
    id_ = "sgs"
    title = "Sequential Gaussian simulation"
    group_title = "Simulate"
    main = (
        "INPUT FIELD INPUT_RASTER SURFACE MASK COVARIATES CELL_SIZE EXTENT VARIOGRAM REALIZATIONS"
    )
    keywords = "sgs,ensemble,realization,stochastic,bed,topography,conditional"
    cell_bytes = 600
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
        fitting.add_roughness_output(self)
        self.add(declare.report_output(by_default=False))

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        options = gaussian.read_simulation(run, area)
        run.stage(7 if area.tiled else 20)
        variation = read_variation(run, area)
        if fitting.may_resume_older(run, area):
            options["older"] = gaussian.read_model(run, samples, area, **variation, fit=FITS[1])
        model = gaussian.read_model(run, samples, area, **variation)
        fitting.save_roughness(run, area, model)
        if area.tiled:
            simulate_in_tiles(run, samples, area, model, options)
        else:
            run.stage(100)
            with run.stream("iter_sgs", samples, area.grid, model, **options) as beds:
                save_ensemble(run, area, beds, options, model.variogram)
        write_report(run, describe_model, samples, model)
