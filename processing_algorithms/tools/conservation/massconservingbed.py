"""The direct sampler of mass-conserving beds."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ....core.common.feedback import require
from ....core.records.flow import rms
from ....core.records.kriging import Search
from ....core.records.model import Model
from ....core.records.problem import PRIOR_SEARCH, BedProblem, FlowErrors
from ....core.records.variogram import Variogram
from ...parameters import chains, declare, gaussian
from ...parameters.area import Area, read_raster
from ...parameters.fitting import add_fit, read_fit, read_shrink
from ...parameters.flow import (
    add_problem,
    estimates_radar_error,
    read_problem,
    read_sigma,
    tolerance_is_open,
    yearly,
)
from ...reports.conservation import describe_beds, describe_radar_error, judge_conservation
from ...reports.page import Report, write_report
from ...reports.realism import REALIZATIONS_SHOWN
from ...reports.variogram import covariate_table, model_table
from ...results.chains import add_bed_outputs
from ...results.ensemble import keeping, save_ensemble
from ...results.radar_error import save_radar_error
from ...run import Run
from ...tool import Tool
from ...worker import remote


class MassConservingBed(Tool):
    id_ = "massconservingbed"
    title = "Mass-conserving beds, directly"
    group_title = "Mass conservation"
    main = "INPUT FIELD SURFACE VX VY VELOCITY_UNIT SMB OUTLINES REGION REALIZATIONS"
    keywords = "ensemble,inversion,posterior,gaussian,flux"
    cell_bytes = 3600
    bytes_for_each = (("NEIGHBOURS", 8),)

    def declare(self) -> None:
        add_problem(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self, normal_score=False)
        add_fit(self)
        gaussian.add_realizations(self, 40)
        gaussian.add_neighbours(self, PRIOR_SEARCH.neighbours)
        self.add(
            declare.raster("VELOCITY_ERROR", "Error of the velocity"),
            declare.raster("BALANCE_ERROR", "Error of the mass balance (m of ice a year)"),
            advanced=True,
        )
        self.add(declare.raster("REFERENCE", "Reference bed for the report"), advanced=True)
        add_bed_outputs(self)

    def execute(self, run: Run) -> None:
        problem, area = read_problem(run)
        reference = chains.read_reference(run, area)
        variogram = gaussian.read_given_variogram(run)
        require(
            not (variogram and variogram.normal_score),
            "The variogram was fitted with normal scores, under which the residual is not linear. "
            "Fit it again without them, or leave it empty.",
        )
        run.stage(15)
        model = _prior(run, problem, variogram)
        sigma = read_sigma(run, problem, area)
        run.stage(45)
        errors = _errors(run, problem, model, area)
        count = run.integer("REALIZATIONS")
        seed = gaussian.read_seed(run)
        search = Search(run.integer("NEIGHBOURS"))
        run.stage(95)
        if model is None and problem.ice is None:
            model = run.call(remote.default_model, problem)
        shown: list[np.ndarray] = []
        with run.stream(
            remote.iter_mass_conserving_beds,
            problem,
            model,
            sigma,
            realizations=count,
            seed=seed,
            search=search,
            errors=errors,
        ) as beds:
            passing = _measured(run, problem, keeping(beds, shown, REALIZATIONS_SHOWN))
            save_ensemble(run, area, passing, count, model.variogram if model else None)
        save_radar_error(run, area, problem.radar, errors.radar if errors else None)
        write_report(run, _describe, problem, model, shown, reference, errors)


def _prior(run: Run, problem: BedProblem, variogram: Variogram | None) -> Model | None:
    """None is the model of `glacierbed`."""
    settings = gaussian.read_transform(run)
    fit = read_fit(run)
    settings["normal_score"] = False
    is_chosen = variogram or settings["trend"] or problem.covariates
    is_tuned = "fit" in fit or not fit["local_roughness"]
    if not is_chosen and not (is_tuned if problem.ice is None else problem.ice.all()):
        run.info("The prior is the model of 'Glacier bed and volume'.")
        return None
    model = run.call(
        remote.fit_model,
        problem.known,
        variogram,
        covariates=problem.covariates,
        **settings,
        **fit,
        shrink=read_shrink(run),
    )
    return model


def _errors(run: Run, problem: BedProblem, model: Model | None, area: Area) -> FlowErrors | None:
    """The errors of the flow: estimated on withheld radar, or as given, or None for none."""
    velocity, balance = (read_raster(run, n, area) for n in ("VELOCITY_ERROR", "BALANCE_ERROR"))
    for raster in (velocity, balance):
        require(
            raster is None or np.nanmin(raster) >= 0,
            "A raster of errors is negative in places. Give standard deviations.",
        )
    if velocity is not None:
        velocity = velocity * yearly(run, "VELOCITY_ERROR")
    radar_error = estimates_radar_error(run)
    if tolerance_is_open(run):
        arguments = run.number("SIGMA_RESIDUAL"), velocity, balance
        return run.call(remote.estimate_errors, problem, model, *arguments, radar_error=radar_error)
    run.info("The tolerance is given, so the uncertainty is not tested on withheld radar.")
    if velocity is None and balance is None:
        return None
    return FlowErrors(noise=0.0, velocity=velocity, balance=balance)


def _measured(run: Run, problem: BedProblem, beds: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    residuals = []
    residual_of = problem.flow.residual_function()
    for bed in beds:
        residuals.append(rms(residual_of(bed)[problem.region]))
        yield bed
    run.results["RMS_RESIDUAL"] = float(np.mean(residuals))
    run.info(f"The RMS residual in the region is {np.mean(residuals):.3g} m/a.")


def _describe(
    report: Report,
    problem: BedProblem,
    model: Model | None,
    beds: list[np.ndarray],
    reference: np.ndarray | None,
    errors: FlowErrors | None,
) -> None:
    """Report how well the beds conserve mass, their prior, and their realism."""
    plain = judge_conservation(report, problem, model, beds[0], errors.block if errors else 1)
    describe_radar_error(report, errors.radar if errors else None)
    report.text("Each bed is an independent draw, so there is no convergence to judge.")
    if model is not None:
        report.heading("The prior")
        model_table(report, model.variogram)
        covariate_table(report, model.explained)
    describe_beds(report, problem, beds, {"without conservation": plain}, reference)
