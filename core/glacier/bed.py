"""Radar, a DEM and outlines in; beds and volumes out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..common.feedback import log, quiet, require, stage
from ..common.statistics import held, rank_share
from ..compute.streams import stream
from ..likelihood.design import gap_side
from ..records.glacier import CALVING, DIVIDE, Check, GlacierBed, Site
from ..records.grid import Grid
from ..records.samples import Samples
from ..simulation.surroundings import Surroundings
from .conserving import Conserving, best_of
from .detail import add_detail
from .joining import joined
from .radar import as_thickness, distance_from, expected_by_slope, on_the_ice
from .reading import read_as
from .region import Region
from .sheet import Sheet
from .voids import filled, report_voids

_FOLDS, _MEMBERS, _LEAST_TO_CHECK, _MOST_CHECKED = 3, 39, 30, 3000
# In thicknesses: radar says little of the bed beyond this.
_FAR = 3.0


def glacier_bed(
    radar: Samples,
    site: Site,
    *,
    holds: str | None = None,
    hint: str | None = None,
    realizations: int = 100,
    seed: int = 0,
    survey_surface: np.ndarray | None = None,
    change: np.ndarray | None = None,
    wave_speed_error: float = 0.0,
    outline_error: float = 0.0,
    detail: bool = False,
    image: np.ndarray | None = None,
    check: bool = True,
    around: np.ndarray | None = None,
    mask: np.ndarray | None = None,
) -> GlacierBed:
    """Simulate the thickness of the site's ice.

    The radar `holds` "thickness" or "bed". With None, its values tell, and must agree with any
    `hint`. `survey_surface` is the surface at each point when it was measured, and `change` a
    raster of the DEM less that. `wave_speed_error` is the standard deviation of a share by which
    all the radar is off, and `outline_error` that of the margins' place in metres. With `detail`,
    small forms come from the rock around the ice, or from the `image`. `check` tests the model on
    withheld blocks.

    `around` is an existing ensemble of beds, as (realizations, rows, columns). Only its cells in
    the `mask` are then simulated anew, to join the others.
    """
    require_settings(realizations, wave_speed_error, outline_error)
    model, seen = prepared(site)
    site, grid, cells = model.site, site.grid, model.cells
    outside = Surroundings.of(grid, around, mask, realizations)
    margin = grid.scatter(cells, model.gathered("margin")) if isinstance(model, Region) else None
    reading = read_as(radar, site, expected_thickness(model), holds, hint)
    radar = on_the_ice(as_thickness(radar, site, reading, survey_surface, change), site, margin)
    if outside is not None:
        outside.warn_of_radar_at_the_border(radar)
        seed = outside.fresh_seed(seed)
    tested = 0.05 if site.velocity is None else 0.15
    with stage(0.05, tested):
        chosen = best_of(model, radar)
    with stage(tested, 0.2 if detail else 0.75):
        if outside is None:
            thickness = chosen.thickness(radar, realizations, seed)
        else:
            old = np.array([(site.surface - bed).take(cells) for bed in outside.beds], np.float32)
            inside, rim = outside.inside.take(cells), np.isin(cells, outside.rim)
            require(inside.any(), "The area to simulate anew holds no ice. Check the outlines.")
            old, wanted = np.fmax(old, 0), np.flatnonzero(inside | rim)
            thickness = old.copy()
            thickness[:, wanted] = chosen.thickness(radar, realizations, seed, wanted)
    if detail:
        with stage(0.2, 0.9):
            add_detail(thickness, site, seen, radar, image, seed)
    distance = distance_from(radar, site).take(cells)
    add_errors(
        thickness,
        distance,
        None if margin is None else margin.take(cells),
        wave_speed_error,
        outline_error,
        seed,
    )
    if outside is not None:
        thickness = joined(model, radar, thickness, old, inside, rim)
    label, area, count = site.labels.take(cells), site.areas(cells), site.labels.max() + 1
    areas = np.bincount(label, area, count)
    far_distance = far_from(radar, site)
    return GlacierBed(
        grid,
        np.where(seen | site.ice, site.surface, np.nan),
        cells,
        thickness,
        _edges(model),
        radar,
        reading.holds,
        np.array([np.bincount(label, row * area, count) for row in thickness]),
        areas,
        np.bincount(site.labels.take(grid.cell_of(radar.x, radar.y)), minlength=count),
        np.bincount(label, area * (distance > far_distance), count) / np.maximum(areas, 1e-9),
        far_distance,
        withheld_check(model, chosen, radar, seed) if check else None,
        chosen is not model,
    )


def require_settings(realizations: int, wave_speed_error: float, outline_error: float) -> None:
    require(realizations >= 1, f"{realizations} realizations were asked for. Give one or more.")
    require(
        0 <= wave_speed_error <= 0.3 and outline_error >= 0,
        "The wave speed's error must lie from 0 to 30%, and the outline's be 0 or more.",
    )


def far_from(radar: Samples, site: Site) -> float:
    """In metres."""
    return max(_FAR * float(np.median(radar.values)), 2 * site.grid.cell_size * site.unit)


def prepared(site: Site) -> tuple[Region | Sheet, np.ndarray]:
    """The site's model, with the voids of its surface filled, and where there were none."""
    seen = np.isfinite(site.surface)
    report_voids(np.count_nonzero(site.ice & ~seen), np.count_nonzero(site.ice))
    site = replace(site, surface=filled(site.grid, site.surface, site.ice))
    if site.outlines is None:
        log.info("With no outlines, all is ice, as within an ice sheet.")
        return Sheet.of(site), seen
    return Region.of(site, seen), seen


def expected_thickness(model: Region | Sheet) -> np.ndarray:
    if isinstance(model, Sheet):
        return expected_by_slope(model.site)
    return model.site.grid.scatter(model.cells, 0.75 * model.gathered("scale") ** 2)


def _edges(model: Region | Sheet) -> np.ndarray:
    if isinstance(model, Sheet):
        return np.zeros(model.site.grid.shape, np.int8)
    edges = model.edges()
    for kind, name in ((DIVIDE, "divides"), (CALVING, "calving fronts")):
        if (edges == kind).any():
            length = np.count_nonzero(edges == kind) * model.site.grid.cell_size * model.site.unit
            log.info(
                f"About {length / 1000:.2g} km of the outlines are {name}, where the ice stays "
                "thick."
            )
    return edges


def add_errors(
    thickness: np.ndarray,
    distance: np.ndarray,
    margin: np.ndarray | None,
    speed: float,
    outline: float,
    seed: int,
) -> None:
    """A margin that lies farther out thickens the ice beside it, except at the radar."""
    for number, row in enumerate(thickness if speed or outline else ()):
        faster, wider = stream(seed, "glacier", 2, number).standard_normal(2)
        if outline and margin is not None:
            growth = np.sqrt((1 + wider * outline / (margin + outline)).clip(0)) - 1
            row *= 1 + growth * -np.expm1(-distance / (row + 1))
        row *= np.exp(faster * speed - speed**2 / 2)


def withheld_check(
    model: Region | Sheet, chosen: Region | Sheet | Conserving, radar: Samples, seed: int
) -> Check | None:
    """Everything is fitted anew without each third of the blocks."""
    grid = model.site.grid
    if len(radar) < _LEAST_TO_CHECK:
        return None
    side = gap_side(radar)
    if isinstance(model, Region):
        side = min(side, max(shape.length for shape in model.shapes) / model.site.unit / 3)
    block = np.unique(
        Grid.covering(radar.extent, side).cell_of(radar.x, radar.y), return_inverse=True
    )[1]
    if block.max() < _FOLDS:
        return None
    rng = stream(0, "experiment")
    fold = rng.permutation(block.max() + 1)[block] % _FOLDS
    tested = rng.random(len(radar)) < _MOST_CHECKED / len(radar)
    place = np.searchsorted(model.cells, grid.cell_of(radar.x, radar.y))
    members = np.empty((_MEMBERS, len(radar)), np.float32)
    for number in range(_FOLDS):
        out = tested & (fold == number)
        with quiet():
            members[:, out] = chosen.thickness(
                radar[fold != number], _MEMBERS, seed + 1 + number, place[out]
            )
    members, truth = members[:, tested], radar.values[tested]
    return Check(truth, members.mean(axis=0), held(rank_share(members, truth)))
