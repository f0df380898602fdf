"""Tests a method on withheld measurements."""

from __future__ import annotations

from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from ....core.common.feedback import require
from ....core.records.comodel import MARKOV_MODELS
from ....core.records.problem import PAPER_SIGMA_RESIDUAL
from ....core.records.samples import Samples
from ....core.records.validation import METHODS, PARTITIONS, Validation
from ...layers.symbols import draw_errors
from ...layers.vector_output import point_rows, write_features
from ...parameters import declare, gaussian, site
from ...parameters.area import Area, open_raster, required, required_raster
from ...parameters.fitting import add_covariates, add_fit, read_covariates, read_fit, read_shrink
from ...parameters.flow import add_flow, add_sigma_radar, read_flow, read_region
from ...parameters.ice import add_holds, add_ice, read_holds, read_ice
from ...parameters.library import add_library, read_library
from ...parameters.secondary import add_origin, read_origin
from ...parameters.survey import add_error, add_survey, read_whole_survey
from ...parameters.training_image import image_like
from ...parameters.variation import add_zones, read_zones
from ...reports.page import Report, write_report
from ...reports.scores import warn_if_too_few
from ...results.numbers import add_numbers, save_numbers
from ...run import Run
from ...tool import Tool
from ...worker import remote

_LABELS = (
    "Kriging",
    "Sequential Gaussian simulation",
    "Co-simulation",
    "Direct sampling",
    "Mass-conserving beds, directly",
    "Glacier bed and volume",
    "Direct sampling from a library",
    "Mass-conserving beds, by Markov chains",
)
_WITH_FLOW = "massconservingbed", "mcmcensemble"
_WITH_A_SURFACE = *_WITH_FLOW, "glacierbed"
_PLUS_RADAR_ERROR = (
    "Withheld radar is scored against the beds plus the radar's error, wherever that is given or "
    "estimated. The interval of the beds alone is narrower."
)
_NUMBERS = {
    "RMSE": "RMS error",
    "BIAS": "Bias",
    "CRPS": "CRPS",
    "COVERAGE": "Coverage of the 90% interval",
    "RMSE_IDW": "RMS error of inverse distance weighting",
    "ROUGHNESS": "Roughness relative to the measurements",
}


class CrossValidate(Tool):
    id_ = "crossvalidate"
    title = "Cross-validate"
    group_title = "Analyse"
    main = "INPUT FIELD INPUT_RASTER TOOL WITHHOLD LINE_FIELD SURFACE OUTLINES COVARIATES CELL_SIZE"
    keywords = "validation,withhold,rmse,crps,calibration,blocks,lines"
    cell_bytes = 2000

    def declare(self) -> None:
        add_survey(self)
        self.add(
            declare.choice("TOOL", "Method to test", _LABELS, METHODS.index("sgs")),
            declare.choice("WITHHOLD", "Withhold", ("Blocks", "Whole lines")),
            declare.number("BLOCK_SIZE", "Side of a block", low=0),
            declare.field("LINE_FIELD", "Field that names each point's line"),
            declare.integer("FOLDS", "Folds", 5, 2, 1000),
        )
        add_covariates(self)
        add_error(self)
        add_fit(self)
        gaussian.add_transform(self)
        gaussian.add_realizations(self, 40)
        gaussian.add_search(self)
        self.add(
            declare.raster("SECONDARY", "Secondary raster"),
            declare.choice("MARKOV", "Markov model", MARKOV_MODELS),
            declare.raster("TRAINING_IMAGE", "Training image"),
            declare.number(
                "SIGMA_RESIDUAL",
                "Standard deviation of the residual (m/a)",
                PAPER_SIGMA_RESIDUAL,
                low=0,
            ),
            advanced=True,
        )
        add_sigma_radar(self, advanced=True)
        add_origin(self, advanced=True)
        add_flow(self, optional=True)
        add_ice(self, advanced=True)
        self.add(declare.raster("SPEED", "Speed"), advanced=True)
        add_holds(self, advanced=True)
        site.add_open_edges(self)
        self.add(declare.choice("PARTITION", "Automatic zones", ("None", "K-means", "Quadtree")))
        add_zones(self)
        add_library(self)
        self.add(declare.sink("OUTPUT", "Errors", declare.POINTS), declare.report_output())
        add_numbers(self, _NUMBERS)

    def execute(self, run: Run) -> None:
        run.stage(5)
        method = METHODS[run.choice("TOOL")]
        template = open_raster(run, "SURFACE") if method in _WITH_A_SURFACE else None
        survey = read_whole_survey(run, template, label=run.optional(run.text, "LINE_FIELD"))
        samples = survey.samples
        area = survey.area
        lines = survey.labels
        lines = _lines(run, samples, lines) if run.choice("WITHHOLD") else None
        seed = gaussian.read_seed(run)
        inputs = _inputs(run, method, area, samples)
        if method != "kriging":
            warn_if_too_few(run, run.integer("REALIZATIONS"))
        ice = inputs["site"].ice if method == "glacierbed" else inputs.get("ice")
        run.stage(92)
        validation = run.call(
            remote.cross_validate,
            samples,
            area.grid,
            method,
            lines=lines,
            block_size=run.length("BLOCK_SIZE"),
            folds=run.integer("FOLDS"),
            realizations=run.integer("REALIZATIONS"),
            seed=seed,
            mask=area.mask if ice is None else area.clip(1.0 * ice) == 1,
            inputs=inputs,
        )
        observed = validation.observed
        columns = {
            "observed": observed.values,
            "predicted": validation.predicted,
            "error": validation.predicted - observed.values,
        }
        columns.update(std=validation.std, crps=validation.crps, rank_share=validation.rank_share)
        rows = point_rows(observed.x, observed.y, validation.fold + 1, *columns.values())
        kinds = {"fold": int, **dict.fromkeys(columns, float)}
        dress = partial(draw_errors, typical=validation.summary()["rmse"] or 1.0)
        # The figure is drawn while the points are written.
        wanted = run.output_file("OUTPUT_REPORT")
        with (
            run.start(remote.validation_figure, validation) if wanted else nullcontext(()) as figure
        ):
            write_features(run, "OUTPUT", "Point", area.crs, kinds, rows, dress=dress)
            png = b"".join(figure)
        if method in _WITH_A_SURFACE:
            run.info(_PLUS_RADAR_ERROR)
        save_numbers(run, _NUMBERS, list(validation.summary().values()))
        write_report(run, _describe, validation, png, method)


def _lines(run: Run, samples: Samples, named: np.ndarray | None) -> np.ndarray:
    """Each sample's line: from the `named` field, or else traced from the order of the points."""
    require(
        not run.given("INPUT_RASTER"),
        "A raster has no lines to withhold. Withhold blocks, or give only points.",
    )
    if named is not None:
        return named
    run.info("No field names the lines, so they are traced from the order of the points.")
    return run.call(remote.track_numbers, samples)


def _inputs(run: Run, method: str, area: Area, samples: Samples) -> dict[str, Any]:
    """The keyword arguments of the method's function in `core.analysis.predictors`."""
    covariates = read_covariates(run, area, samples)
    require(
        covariates is None
        or method
        not in ("directsampling", "cosimulation", "glacierbed", "nonstationarymps", "mcmcensemble"),
        "This method takes no covariates. Leave them out, or test another.",
    )
    require(
        method in ("kriging", "sgs") or not (run.given("ZONES") or run.choice("PARTITION")),
        "Only kriging and sequential Gaussian simulation take zones. Leave the zones out, or test "
        "one of those methods.",
    )
    if method == "nonstationarymps":
        images, library = read_library(run)
        subareas = {"most_points": run.integer("MAX_POINTS"), "least_side": run.length("MIN_SIDE")}
        return {"images": list(images.values()), "library": library, **subareas}
    if method == "glacierbed":
        ground = site.read_site(
            run, required(run, "SURFACE"), area, site.outlines_of(run, area.crs)
        )
        return {"site": ground, **read_holds(run)}
    if method == "directsampling":
        return {"image": image_like(run, required(run, "TRAINING_IMAGE"), area)[0]}
    settings: dict[str, Any] = {**gaussian.read_transform(run), **read_fit(run)}
    settings.update(covariates=covariates, shrink=read_shrink(run))
    if method in _WITH_FLOW:
        sigma = run.number("SIGMA_RESIDUAL")
        return {
            **settings,
            "flow": read_flow(run, area),
            "region": read_region(run, area),
            "sigma": sigma,
            "sigma_radar": run.optional(run.number, "SIGMA_RADAR"),
            "ice": read_ice(run, area),
            **read_holds(run),
        }
    if method == "cosimulation":
        del settings["covariates"], settings["shrink"]
        settings.update(
            secondary=required_raster(run, "SECONDARY", area),
            markov=MARKOV_MODELS[run.choice("MARKOV")],
            from_data=read_origin(run),
        )
    else:
        settings.update(_zones(run, area))
    return {**settings, **gaussian.read_search(run)}


def _zones(run: Run, area: Area) -> dict[str, Any]:
    """The arguments for the given zones, or for a partition that each fold makes for itself."""
    zones = read_zones(run, area)
    if zones is None:
        return {"partition": (None, *PARTITIONS)[run.choice("PARTITION")]}
    require(not run.choice("PARTITION"), "Both given and automatic zones are chosen. Choose one.")
    if any(zones.variograms):
        run.warn(
            "The zones have variograms in their attributes, and those are used in every fold. If "
            "they were fitted to these measurements, the test is a little too favourable. "
            "'Automatic zones' avoids that."
        )
    return {"zones": zones}


def _describe(report: Report, validation: Validation, png: bytes, method: str) -> None:
    """Report the scores, and whether the coverage of the 90% interval lies from 85 to 95%."""
    summary = validation.summary()
    coverage = summary["coverage"]
    verdict = (
        "too small" if coverage < 0.85 else "larger than necessary" if coverage > 0.95 else "fair"
    )
    report.answer(
        f"The 90% interval covers {coverage:.0%} of {len(validation.observed):,} withheld cells, "
        f"so the uncertainty is {verdict}."
    )
    report.text("Trend, transform and variogram were fitted without them.")
    if method in _WITH_A_SURFACE:
        report.text(_PLUS_RADAR_ERROR)
    report.table(list(_NUMBERS.values()), [list(summary.values())])
    report.figure(
        png,
        "Left: calibration. A curve below the diagonal means that the uncertainty is too small. "
        "Middle and right: the predictions and their errors.",
    )
