"""Estimates and fits a variogram."""

from __future__ import annotations

from ....core.records.experimental import ESTIMATORS, VariogramStudy
from ....core.records.samples import Samples
from ....core.records.variogram import MODELS
from ...parameters import declare
from ...parameters.fitting import add_covariates, add_fit, read_covariates, read_fit, read_shrink
from ...parameters.gaussian import MODEL_LABELS, add_binning, add_transform, read_transform, thinned
from ...parameters.survey import add_error, add_surface, add_survey, read_survey
from ...reports.page import write_report
from ...reports.variogram import describe_study
from ...results.variogram import save_variogram
from ...run import Run
from ...tool import Tool
from ...worker import remote


class FitVariogram(Tool):
    id_ = "variogram"
    title = "Fit variogram"
    group_title = "Variogram"
    keywords = "semivariogram,covariance,anisotropy,range,sill,nugget"
    main = "INPUT FIELD INPUT_RASTER MASK SURFACE CELL_SIZE COVARIATES ERROR TREND NORMAL_SCORE"

    def declare(self) -> None:
        add_survey(self)
        add_surface(self)
        add_covariates(self)
        add_error(self)
        add_transform(self)
        add_fit(self)
        add_binning(self)
        self.add(
            declare.choice("MODEL", "Model", (*MODEL_LABELS, "Automatic"), len(MODELS)),
            declare.switch("NESTED", "Allow two nested structures", True),
            declare.switch("ANISOTROPY", "Allow anisotropy", True),
            declare.choice("ESTIMATOR", "Estimator", ("Matheron", "Cressie-Hawkins")),
            declare.number("MAX_LAG", "Maximum lag", low=0),
            declare.integer("LAGS", "Number of equal lag classes", None, 3, 1000),
            advanced=True,
        )
        self.add(declare.variogram_output(), declare.report_output())

    def execute(self, run: Run) -> None:
        study, samples = read_study(run)
        save_variogram(run, study.variogram)
        has_cells = run.given("INPUT_RASTER") or (run.given("SURFACE") and run.given("MASK"))
        write_report(run, describe_study, study, None if has_cells else samples)


def read_study(run: Run) -> tuple[VariogramStudy, Samples]:
    """The experimental variogram with its fit, and the measurements as they were read."""
    run.stage(20)
    samples, area = read_survey(run)
    chosen = run.choice("MODEL")
    transform = read_transform(run)
    run.stage(85)
    study = run.call(
        remote.study_variogram,
        thinned(run, samples, area),
        trend=transform["trend"],
        trend_scale=transform["trend_scale"],
        normal_score=run.switch("NORMAL_SCORE"),
        shrink=read_shrink(run),
        **read_fit(run),
        covariates=read_covariates(run, area, samples),
        max_lag=run.length("MAX_LAG"),
        lags=run.optional(run.integer, "LAGS"),
        estimator=ESTIMATORS[run.choice("ESTIMATOR")],
        models=MODELS[chosen : chosen + 1] or MODELS,
        nested=run.switch("NESTED"),
        anisotropy=run.switch("ANISOTROPY"),
    )
    return study, samples
