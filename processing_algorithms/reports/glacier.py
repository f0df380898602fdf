"""The report of a glacier's bed and volume."""

from __future__ import annotations

from itertools import islice

import numpy as np

from ...core.common.statistics import interval
from ...core.common.wording import figures, length_text, listed
from ...core.records.glacier import MARGIN, Check, GlacierBed, Verdict
from ...core.records.samples import Samples
from ..worker import remote
from .page import Report
from .realism import describe_realism
from .volume import (
    describe_bands,
    name_a_lone_glacier,
    outline_table,
    remind_of_the_wave_speed,
    state_flotation,
    state_volume,
)

_SHOWN = 3
_ERRORS_OF_RADAR = {
    "ERROR": "single radar picks",
    "WAVE_SPEED_ERROR": "the radar's wave speed",
}


def describe_glacier(
    report: Report,
    glaciers: GlacierBed,
    unit: float,
    names: list[str],
    borrowed: np.ndarray,
) -> None:
    """`unit` is the grid's, in metres."""
    run = report.run
    grid = glaciers.grid
    rasters = (glaciers.mean, glaciers.std)
    state_volume(
        report, glaciers.volumes.sum(axis=1), glaciers.areas.sum(), np.asarray(glaciers.greatest)
    )
    if len(glaciers.radar) and not run.number("WAVE_SPEED_ERROR"):
        remind_of_the_wave_speed(report, glaciers.volumes.sum(axis=1))
    name_a_lone_glacier(report, names)
    _state_methods(report, glaciers)
    report.text(_basis(glaciers))
    report.text(f"The interval leaves out errors of {listed(_errors_left_out(report, glaciers))}.")
    report.text(
        "The maximum thickness comes from single beds. It exceeds the maximum of the mean map, "
        "because each bed has its deepest point in another place, and the mean smooths them all."
    )
    lines = run.call(remote.sections, grid, glaciers.surface, rasters[0])
    maps = grid, glaciers.surface, rasters, glaciers.edges, glaciers.radar, lines, unit
    report.figure(
        run.call(remote.thickness_figure, *maps),
        _map_caption(glaciers),
    )
    for line, caption in zip(
        lines,
        ("A: along the flow, from head to terminus.", "B: across the flow, at the thickest ice."),
    ):
        report.figure(_profile(report, glaciers, line[0], line[1], unit), caption)
    if glaciers.marine is not None:
        marine = glaciers.marine
        state_flotation(
            report,
            marine.sea,
            glaciers.volumes.sum(axis=1),
            marine.floating,
            marine.above_flotation,
        )
    if len(glaciers.radar):
        report.heading("Check on withheld radar")
        _describe_check(report, glaciers.check, glaciers.verdict)
    if glaciers.conserves_mass and glaciers.check is not None:
        report.text(
            "Where mass is conserved, the radar's error is estimated, and the beds need not pass "
            "through the radar. The check scores withheld radar against the beds plus that error."
        )
    beds = [np.where(glaciers.mean > 0, bed, np.nan) for bed in islice(glaciers.beds(), _SHOWN)]
    describe_realism(report, grid, beds, _radar_as_bed(glaciers), unit)
    describe_bands(report, glaciers.bands)
    if len(glaciers.areas) > 1:
        more = {
            "Area (km²)": (glaciers.areas / 1e6).tolist(),
            "Radar cells": glaciers.radar_cells.tolist(),
            "Little or no radar": borrowed.tolist(),
        }
        outline_table(report, names, glaciers.volumes, more)


def _errors_left_out(report: Report, glaciers: GlacierBed) -> list[str]:
    sources = dict(_ERRORS_OF_RADAR) if len(glaciers.radar) else {}
    if glaciers.conserves_mass:  # The error of the picks is then estimated.
        sources.pop("ERROR", None)
    if glaciers.model == "glacier":
        sources["OUTLINE_ERROR"] = "the outlines"
    return [*(text for name, text in sources.items() if not report.run.number(name)), "the DEM"]


def _map_caption(glaciers: GlacierBed) -> str:
    caption = "The dashed lines mark the sections below."
    if glaciers.model == "glacier":
        caption += " The ice thins to zero at its margins."
    if (glaciers.edges > MARGIN).any():
        caption += " It keeps its thickness at the coloured edges."
    return caption


def _radar_as_bed(glaciers: GlacierBed) -> Samples:
    radar = glaciers.radar
    return Samples(
        radar.x, radar.y, glaciers.grid.sample(glaciers.surface, radar.x, radar.y) - radar.values
    )


def _profile(
    report: Report, glaciers: GlacierBed, x: np.ndarray, y: np.ndarray, unit: float
) -> bytes:
    """The figure of the surface, the beds and nearby radar along the line through x and y."""
    grid = glaciers.grid
    picks = _radar_as_bed(glaciers)
    distance = np.append(0, np.hypot(np.diff(x), np.diff(y)).cumsum())
    window = grid.window((x.min(), y.min(), x.max(), y.max()), 2 * grid.cell_size)
    part = grid.part(*window)
    surface = glaciers.surface[window]
    beds = np.array([part.interpolate(bed[window], x, y) for bed in glaciers.beds()])
    near = report.run.call(remote.project_onto, picks, distance, x, y, 0.75 * grid.cell_size)
    lines = {"mean bed": beds.mean(axis=0), "surface": part.interpolate(surface, x, y)}
    if glaciers.marine is not None:
        lines["base of the ice"] = part.interpolate(surface - glaciers.mean[window], x, y)
    km = unit / 1000
    drawn = distance * km, beds[:_SHOWN], interval(beds), lines, near * [[km], [1]]
    figure = report.run.call(remote.profile_figure, *drawn, ("distance (km)", "elevation (m)"), 3.0)
    return figure


def _state_methods(report: Report, glaciers: GlacierBed) -> None:
    """Add the model, and the inputs that it used, to the methods paragraph."""
    if glaciers.model == "glacier":
        report.method(
            "The square root of the ice thickness was modelled as a Gaussian process around a "
            "regression on slope, width, height and ice flux (Haeberli and Hoelzle 1995; Huss "
            "and Farinotti 2012), with a prior fitted to glaciers of GlaThiDa and a limit on the "
            "driving stress."
        )
    else:
        report.method(
            "The bed was drawn by sequential Gaussian simulation (MacKie et al. 2023), with the "
            "surface's elevation, slope and curvature as covariates."
        )
    if report.run.given("VX") or report.run.given("SPEED"):
        report.method("The surface speed of the ice was a further predictor.")
    report.method(
        "The model was fitted by the likelihood of Vecchia (1988) to radar in "
        f"{len(glaciers.radar):,} cells, and conditioned on that radar."
        if len(glaciers.radar)
        else "There was no radar on the ice."
    )
    if glaciers.conserves_mass:
        report.method(
            "The beds were conditioned on mass conservation (Shao et al.; Bardsley et al. 2014)."
        )
    if report.run.choice("DETAIL") or report.run.given("TRAINING_IMAGE"):
        report.method("Small forms came from direct sampling of terrain (Mariethoz et al. 2010).")
    if glaciers.marine is not None:
        report.method("Floating ice was taken to be in hydrostatic balance.")
    for name, words in (
        ("WAVE_SPEED_ERROR", "{:g}% in the wave speed"),
        ("OUTLINE_ERROR", "{:g} m in the outlines"),
    ):
        if report.run.number(name):
            report.method(
                f"The intervals include an error of {words.format(report.run.number(name))}."
            )
    if glaciers.verdict is not None:
        report.method(
            f"In block cross-validation the 90% interval covered {glaciers.verdict.coverage:.0%} "
            f"of the radar, under conditions that hold for {glaciers.verdict.tested_share:.0%} of "
            "the volume."
        )


def _basis(glaciers: GlacierBed) -> str:
    """What the answer rests on."""
    if len(glaciers.radar):
        return (
            "The measurements hold "
            f"{'thickness' if glaciers.holds == 'thickness' else 'bed elevation'}. "
            f"{np.average(glaciers.far, weights=glaciers.areas):.0%} of the ice lies over "
            f"{length_text(glaciers.far_distance)} from any of them, and relies on the model alone."
        )
    nearby = ", and on the radar of neighbours beyond the outlines" if glaciers.neighbours else ""
    return (
        "No measurement on this ice went into the answer. It rests on the surface, the outlines, "
        f"and how thick several hundred surveyed glaciers are{nearby}. One glacier's volume is "
        "typically off by 40%. A single radar line across it would tell more."
    )


def _describe_check(report: Report, check: Check | None, verdict: Verdict | None) -> None:
    """Report the check on withheld radar, and the share of the volume that it is valid for."""
    if check is None or verdict is None:
        report.text(
            "There is too little radar to withhold any, so the result is unchecked.", alert=True
        )
        return
    error = np.abs(check.predicted - check.observed).mean()
    report.text(
        f"{_in_words(verdict)} With blocks of radar withheld, the 90% interval covers "
        f"{verdict.coverage:.0%} ± {verdict.margin_of_error:.0%} of it, and the thickness was off "
        f"by {figures(error)} m on average, or {error / max(check.observed.mean(), 1e-9):.0%}.",
        alert=verdict.is_too_narrow or verdict.is_inconclusive or not verdict.reaches_most,
    )
    if verdict.misses_the_fastest_ice:
        report.text(
            "The fastest ice has no radar, or almost none. A trough under it may be much deeper "
            "than the beds and their uncertainty show.",
            alert=True,
        )
    report.text(
        f"{verdict.tested_share:.0%} of the volume lies under conditions that this radar tested, "
        "and the check is valid only for that part."
    )
    rows = ([condition, f"{share:.0%}"] for condition, share in verdict.untested.items())
    report.table(("Condition", "Volume beyond the tested range"), rows)
    report.figure(report.run.call(remote.check_figure, check), "Each dot is a radar cell.")


def _in_words(verdict: Verdict) -> str:
    """The verdict in one sentence. The most serious finding comes first."""
    if verdict.is_too_narrow:
        return "The uncertainty is too small here: take the intervals as a lower limit."
    if not verdict.reaches_most:
        return "The check is not valid for much of this ice, so it cannot confirm the volume."
    if verdict.misses_the_fastest_ice:
        return "The check is valid only for the slower ice."
    if verdict.is_inconclusive:
        return "The blocks are too few, or too different, to tell whether the uncertainty is right."
    if verdict.is_too_wide:
        return "Where it was tested, the uncertainty is larger than necessary."
    return "Where it was tested, the uncertainty can be believed."
