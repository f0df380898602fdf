"""The direct sampler of mass-conserving beds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ...core.conservation.problem import PRIOR_SEARCH, BedProblem
from ...core.feedback import require
from ...core.kriging.search import Search
from ...core.model import Model
from ..parameters import chains, declare, gaussian
from ..parameters.fitting import add_fit, read_fit
from ..parameters.flow import add_problem, read_problem, read_sigma
from ..parameters.outputs import keeping, save_ensemble
from ..reports.conservation import describe_beds
from ..reports.page import Report, write_report
from ..reports.secondary import REALIZATIONS_SHOWN
from ..reports.variogram import covariate_table, model_table
from ..run import Run
from ..tool import Tool


class MassConservingBed(Tool):
    id_ = "massconservingbed"
    title = "Mass-conserving beds, directly"
    group_title = "Mass conservation"
    keywords = "ensemble,inversion,posterior,gaussian,flux"
    cell_bytes = 1900
    bytes_for_each = (("NEIGHBOURS", 8),)

    def declare(self) -> None:
        add_problem(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self, normal_score=False)
        add_fit(self)
        gaussian.add_realizations(self, 40)
        gaussian.add_neighbours(self, PRIOR_SEARCH.neighbours)
        self.add(declare.raster("REFERENCE", "Reference bed for the report"), advanced=True)
        chains.add_bed_outputs(self)

    def execute(self, run: Run) -> None:
        problem, area = read_problem(run)
        reference, variogram = chains.read_reference(run, area), gaussian.read_given_variogram(run)
        require(
            not (variogram and variogram.normal_score),
            "The variogram was fitted with normal scores, under which the residual is not linear. "
            "Fit it again without them, or leave it empty.",
        )
        run.stage(15)
        settings = {
            **gaussian.read_transform(run),
            **read_fit(run),
            "normal_score": False,
            "covariates": problem.covariates,
        }
        model = run.call("fit_model", problem.radar, variogram, **settings)
        run.stage(35)
        growth = None
        if not run.given("SIGMA_GROWTH") and not run.given("SIGMA_RASTER"):
            growth = run.call(
                "estimate_growth", problem, model, run.read("Double", "SIGMA_RESIDUAL")
            )
        sigma = read_sigma(run, problem, area, growth)
        options = {
            "realizations": run.read("Int", "REALIZATIONS"),
            "seed": gaussian.read_seed(run),
            "search": Search(run.read("Int", "NEIGHBOURS")),
        }
        run.stage(95)
        shown: list[np.ndarray] = []
        with run.stream("iter_mass_conserving_beds", problem, model, sigma, **options) as beds:
            passing = _measured(run, problem, keeping(beds, shown, REALIZATIONS_SHOWN))
            save_ensemble(run, area, passing, options, model.variogram)
        write_report(run, _describe, problem, model, shown, reference)


def _measured(run: Run, problem: BedProblem, beds: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    residuals = []
    for bed in beds:
        residuals.append(problem.rms_residual(bed))
        yield bed
    run.results["RMS_RESIDUAL"] = float(np.mean(residuals))
    run.info(f"The RMS residual in the region is {np.mean(residuals):.3g} m/a.")


def _describe(
    report: Report,
    problem: BedProblem,
    model: Model,
    beds: list[np.ndarray],
    reference: np.ndarray | None,
) -> None:
    report.text(
        "Each bed is an independent draw, so there is no convergence to judge. The prior is:"
    )
    model_table(report, model.variogram)
    covariate_table(report, model.explained)
    plain = report.run.call("sgs", problem.radar, problem.grid, model, search=PRIOR_SEARCH)[0]
    describe_beds(report, problem, beds, {"without conservation": plain}, reference)
