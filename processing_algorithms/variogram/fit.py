"""Estimates and fits a variogram."""

from __future__ import annotations

from ...core.samples import Samples
from ...core.variogram.experimental import ESTIMATORS
from ...core.variogram.model import MODELS
from ...core.variogram.study import VariogramStudy
from ..parameters import declare
from ..parameters.fitting import add_covariates, add_fit, read_covariates, read_fit
from ..parameters.gaussian import MODEL_LABELS, add_binning, add_transform, read_transform, thinned
from ..parameters.outputs import save_variogram
from ..parameters.survey import add_error, add_survey, read_survey
from ..reports.page import write_report
from ..reports.variogram import describe_study
from ..run import Run
from ..tool import Tool


class FitVariogram(Tool):
    id_ = "variogram"
    title = "Fit variogram"
    group_title = "Variogram"
    keywords = "semivariogram,covariance,anisotropy,range,sill,nugget"

    def declare(self) -> None:
        add_survey(self, mask=False)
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
            declare.number("MAX_LAG", "Largest lag", low=0),
            declare.integer("LAGS", "Number of equal lag classes", None, 3, 1000),
            advanced=True,
        )
        self.add(declare.variogram_output(), declare.report_output())

    def execute(self, run: Run) -> None:
        study, samples = read_study(run)
        save_variogram(run, study.variogram)
        write_report(run, describe_study, study, None if run.given("INPUT_RASTER") else samples)


def read_study(run: Run) -> tuple[VariogramStudy, Samples]:
    """The experimental variogram with its fit, and the measurements as they were read."""
    run.stage(20)
    samples, area = read_survey(run)
    chosen = run.read("Enum", "MODEL")
    run.stage(85)
    study = run.call(
        "study_variogram",
        thinned(run, samples, area),
        **{**read_transform(run), "normal_score": run.read("Boolean", "NORMAL_SCORE")},
        **read_fit(run),
        covariates=read_covariates(run, area, samples),
        max_lag=run.length("MAX_LAG"),
        lags=run.optional("Int", "LAGS"),
        estimator=ESTIMATORS[run.read("Enum", "ESTIMATOR")],
        models=MODELS[chosen : chosen + 1] or MODELS,
        nested=run.read("Boolean", "NESTED"),
        anisotropy=run.read("Boolean", "ANISOTROPY"),
    )
    return study, samples
