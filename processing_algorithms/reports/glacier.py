"""The report of a glacier's bed and volume."""

from __future__ import annotations

import numpy as np

from ...core.common.statistics import interval
from ...core.records.glacier import Check, GlacierBed
from ..worker import remote
from .page import Report
from .volume import figures, name_a_lone_glacier, outline_table, state_volume

_SHOWN = 3
_LEFT_OUT = {
    "ERROR": "errors of single radar picks beyond their scatter",
    "WAVE_SPEED_ERROR": "an error of the wave speed, which would move all the radar alike",
    "OUTLINE_ERROR": "errors of the outlines",
}


def describe_glacier(
    report: Report,
    found: GlacierBed,
    greatest: float,
    unit: float,
    names: list[str],
    borrowed: np.ndarray,
) -> None:
    """`greatest` is the most of the mean thickness, and `unit` is the grid's, in metres."""
    run, grid, rasters = report.run, found.grid, (found.mean, found.std)
    state_volume(report, found.volumes.sum(axis=1), found.areas.sum(), greatest)
    name_a_lone_glacier(report, names)
    left_out = [text for name, text in _LEFT_OUT.items() if not run.number(name)]
    report.text(
        f"The measurements hold {'thickness' if found.holds == 'thickness' else 'bed elevation'}. "
        f"{np.average(found.far, weights=found.areas):.0%} of the ice lies over "
        f"{figures(found.far_distance)} m from any of them, and rests on the model alone."
    )
    report.text(f"The interval leaves out {'; '.join([*left_out, 'and errors of the DEM'])}.")
    lines = run.call(remote.sections, grid, found.surface, rasters[0])
    maps = grid, found.surface, rasters, found.edges, found.radar, lines, unit
    report.figure(
        run.call(remote.thickness_figure, *maps),
        "The ice thins to nothing at its margins. It does not at the edges in colour, at the "
        "grid's rim, or between outlines.",
    )
    for line, caption in zip(lines, ("A: along the thickest ice.", "B: across it.")):
        report.figure(_profile(report, found, line[0], line[1], unit), caption)
    report.heading("Check on withheld radar")
    _describe_check(report, found.check)
    if len(found.areas) > 1:
        more = {
            "Area (km²)": (found.areas / 1e6).tolist(),
            "Radar cells": found.radar_cells.tolist(),
            "Borrowed": borrowed.tolist(),
        }
        outline_table(report, names, found.volumes, more)


def _profile(report: Report, found: GlacierBed, x: np.ndarray, y: np.ndarray, unit: float) -> bytes:
    grid, radar = found.grid, found.radar
    distance = np.append(0, np.hypot(np.diff(x), np.diff(y)).cumsum())
    window = grid.window((x.min(), y.min(), x.max(), y.max()), 2 * grid.cell_size)
    part, surface = grid.part(*window), found.surface[window]
    cell = np.arange(grid.size).reshape(grid.shape)[window]
    place = np.searchsorted(found.cells, cell).clip(0, len(found.cells) - 1)
    on_ice = found.cells[place] == cell
    beds = np.array(
        [part.interpolate(surface - on_ice * row[place], x, y) for row in found.thickness]
    )
    picks = type(radar)(
        radar.x, radar.y, grid.sample(found.surface, radar.x, radar.y) - radar.values
    )
    near = report.run.call(remote.project_onto, picks, distance, x, y, 0.75 * grid.cell_size)
    lines = {"mean bed": beds.mean(axis=0), "surface": part.interpolate(surface, x, y)}
    km = unit / 1000
    drawn = distance * km, beds[:_SHOWN], interval(beds), lines, near * [[km], [1]]
    figure = report.run.call(remote.profile_figure, *drawn, ("distance (km)", "elevation (m)"), 3.0)
    return figure


def _describe_check(report: Report, check: Check | None) -> None:
    if check is None:
        report.text(
            "There is too little radar to withhold any, so the result is unchecked.", alert=True
        )
        return
    coverage, error = check.held.mean(), np.abs(check.predicted - check.observed).mean()
    verdict = (
        "The uncertainty is too small here: take the intervals as a lower limit."
        if coverage < 0.8
        else "The uncertainty is larger than it need be."
        if coverage > 0.98
        else "The uncertainty can be believed."
    )
    report.text(
        f"{verdict} With blocks of radar withheld, the 90% interval covers {coverage:.0%} of them, "
        "and the "
        f"thickness was off by {figures(error)} m on average, or "
        f"{error / max(check.observed.mean(), 1e-9):.0%}.",
        alert=coverage < 0.8,
    )
    if coverage < 0.8:
        report.run.warn(
            f"The 90% interval covers only {coverage:.0%} of withheld radar, so the uncertainty is "
            "too small."
        )
    report.figure(report.run.call(remote.check_figure, check), "Each dot is a radar cell.")
