"""The one sequence of steps from radar, a DEM and outlines to beds and volumes.

A site in memory is the case of one window and one piece, and a patch is a mask on that piece.
"""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..common.feedback import collected, log, quiet, require, stage
from ..compute.distribute import distribute_lazily
from ..records.glacier import Check, GlacierBed, Site
from ..records.samples import Samples
from ..records.tile import TILE_SIDE, best_surveyed
from ..simulation.surroundings import Surroundings
from ..transform.binning import bin_samples
from .conserving import conservation_if_it_helps
from .model import as_measured
from .mountain.neighbours import neighbours_evidence
from .mountain.population import POPULATION
from .mountain.prior import Evidence, Regional, pooled
from .pieces import Drawn, Piece, draw_piece
from .radar.reading import NO_RADAR_ON_THE_ICE, Reading, read_as
from .radar.thickness import as_thickness, on_the_ice
from .settings import Settings
from .site.coast import sea_by_radar, warn_of_missing_fronts, with_coast
from .site.division import Division
from .site.soundings import warn_of_flotation_against_radar, warn_of_unused_soundings
from .site.voids import without_voids
from .stress import thickness_by_slope
from .summary import summarise
from .validation.check import withheld_check
from .validation.verdict import judged, warn_of_mountains
from .workspace import InMemory, Workspace


@dataclass(frozen=True)
class Outcome:
    """`checkpoint` names any folder of tiles, and `seed` is the one that was used.

    `radar_error` is a raster in metres of the error that was estimated, and 0 where none was.
    """

    summary: GlacierBed
    division: Division
    seed: int
    checkpoint: str
    radar_error: Any


def run_pipeline(
    radar: Samples,
    site: Site,
    settings: Settings,
    seed: int | None,
    workspace: Workspace,
    patch: Surroundings | None = None,
) -> Outcome:
    """Read the site and the radar, simulate the ice, check it on withheld radar, and sum it up.

    Ice that is too large for memory is simulated in tiles, and the rest piece by piece. A `seed` of
    None is that of a broken run of the same tiles, or else is drawn.
    """
    with stage(0, 0.05):
        division, reading, radar, regional = read_the_site(radar, site, settings, workspace)
    warn_of_flotation_against_radar(division.site, radar)
    ice_in_pieces = sum(group.cells for group in division.groups)
    checkpoint = ""
    conserved_in_tiles = False
    tiles_done = 0.05
    radar_error = workspace.blank(np.float32)
    if division.tiled is not None:
        tiles_done += 0.8 * division.tiled.cells / (division.tiled.cells + ice_in_pieces)
        with stage(0.05, tiles_done):
            seed, checkpoint, conserved_in_tiles = division.tiled.draw(
                radar, settings, seed, radar_error
            )
    seed = secrets.randbelow(2**31) if seed is None else seed
    if patch is not None:
        patch.warn_of_radar_at_the_border(radar)
        seed = patch.fresh_seed(seed)
    with stage(tiles_done, 0.85):
        drawn = draw_the_pieces(radar, regional, division, settings, seed, workspace, patch)
        edges, conserved_in_pieces = keep_the_pieces(drawn, division, workspace, radar_error)
    if site.bathymetry is not None:
        warn_of_unused_soundings(division.site, workspace.first_depth)
    with stage(0.85, 0.95):
        check = check_on_withheld_radar(radar, division, seed) if settings.check else None
    with stage(0.95, 1):
        summary = summarise(division, workspace, radar, edges)
    warn_of_missing_fronts(division.site, edges, workspace.windows)
    summary = replace(
        summary,
        holds=reading.holds,
        check=check,
        conserves_mass=conserved_in_tiles or conserved_in_pieces,
        neighbours=len(regional.neighbours),
    )
    if site.outlines is None:
        warn_of_mountains(summary, site.unit)
    summary = replace(summary, verdict=judged(summary, division.site))
    return Outcome(summary, division, seed, checkpoint, radar_error)


def read_the_site(
    radar: Samples, site: Site, settings: Settings, workspace: Workspace
) -> tuple[Division, Reading, Samples, Regional]:
    """Divide the ice into pieces, and turn the radar into thickness on them.

    If the radar on floating ice corrects the sea level, both steps are repeated.
    """
    division = divide_the_ice(site, workspace)
    reading, thickness, regional = read_the_radar(radar, division, settings)
    sea = sea_by_radar(division.site, thickness)
    if sea != division.site.sea:
        with collected():
            division = divide_the_ice(replace(site, sea=sea), workspace)
            reading, thickness, regional = read_the_radar(radar, division, settings)
    return division, reading, thickness, regional


def divide_the_ice(site: Site, workspace: Workspace) -> Division:
    """Settle the coast, fill the DEM's voids, and divide the ice into pieces and tiles."""
    site = with_coast(site, workspace.windows, workspace.blank)
    surface = without_voids(site, workspace.windows, workspace.blank)
    if site.outlines is None:
        has_mask = site.classes is not None
        rock = "The mask says where the rock is." if has_mask else "All land counts as ice."
        log.info(f"There are no outlines, so the bed is modelled as that of an ice sheet. {rock}")
    return workspace.divide(replace(site, surface=surface), site.surface)


def read_the_radar(
    radar: Samples, division: Division, settings: Settings
) -> tuple[Reading, Samples, Regional]:
    """What the radar's field holds, its thickness on the ice, and what radar beyond the ice says.

    The thickness has one value to a cell.
    """
    site = division.site
    if not len(radar):
        require(
            site.outlines is not None,
            "There are no measurements and no outlines. Give the glaciers' outlines, or radar.",
        )
        return Reading("thickness"), radar, Regional()
    reading = read_as(
        radar, *_expected_at_the_radar(radar, division), settings.holds, settings.hint
    )
    thickness = as_thickness(radar, site, reading, settings.survey_surface, settings.change)
    cells = bin_samples(thickness, site.grid)
    neighbours = neighbours_evidence(cells, site, POPULATION)
    require(neighbours or (site.labels_at(cells) >= 0).any(), NO_RADAR_ON_THE_ICE)
    return reading, on_the_ice(cells, site, division.margin_distance), Regional(neighbours)


def _expected_at_the_radar(radar: Samples, division: Division) -> tuple[Site, np.ndarray]:
    """A part of the site with much radar, and a raster of its expected thickness in metres."""
    site = division.site
    if (site.labels_at(radar) >= 0).any():
        model, _ = division.best_surveyed(radar)
        return model.site, model.expected_thickness()
    window, _ = best_surveyed(radar, site.grid, TILE_SIDE)
    part = site.on(window, None)
    return part, thickness_by_slope(part)


def draw_the_pieces(
    radar: Samples,
    regional: Regional,
    division: Division,
    settings: Settings,
    seed: int,
    workspace: Workspace,
    patch: Surroundings | None,
) -> Iterator[Drawn]:
    """The simulated depths of each piece of ice, in order."""
    if len(division.groups) == 1:
        own_radar = radar[division.on_piece(0, radar)]
        return iter([draw_piece(division.piece(0), own_radar, regional, settings, seed, patch)])
    return _draw_side_by_side(radar, regional, division, settings, seed, workspace)


def keep_the_pieces(
    pieces: Iterator[Drawn], division: Division, workspace: Workspace, radar_error: Any
) -> tuple[Any, bool]:
    """Store each piece's depths in the workspace, and its estimated error in `radar_error`.

    Returns a raster of the kinds of edges, and whether any piece conserves mass.
    """
    edges = workspace.blank(np.int8)
    conserving = 0
    for number, drawn in enumerate(pieces):
        window = division.groups[number].window
        workspace.keep(window, drawn.cells, drawn.depth)
        edges[window] = np.maximum(edges[window], drawn.edges)
        conserving += drawn.conservation is not None
        error = drawn.conservation.radar_error if drawn.conservation else None
        if error is not None:
            radar_error[window] = np.where(
                drawn.cells, np.nan_to_num(error.std), radar_error[window]
            )
    if len(division.groups) > 1 and division.site.velocity is not None:
        log.info(
            f"The beds conserve mass in {conserving:,} of {len(division.groups):,} bodies of ice, "
            "which are those where that predicts withheld radar better."
        )
    return edges, conserving > 0


def check_on_withheld_radar(radar: Samples, division: Division, seed: int) -> Check | None:
    """On the piece or the tile that has most of it."""
    model, number = division.best_surveyed(radar)
    if number is None or len(division.groups) > 1:
        log.info("The check on withheld radar uses the part of the ice that has the most radar.")
    radar = radar[model.site.labels_at(radar) >= 0]
    return withheld_check(model, radar, seed)


def predict(
    radar: Samples, site: Site, settings: Settings, seed: int, cells: np.ndarray
) -> np.ndarray:
    """For cross-validation: (realizations, cells) predictions of the radar's field in some `cells`.

    They are thickness or bed elevation, whichever the radar holds. They include any estimated error
    of the radar, and leave out the water under floating ice.
    """
    with collected():
        division, reading, radar, regional = read_the_site(
            radar, site, settings, InMemory(site.grid)
        )
    model = division.piece(0).model.informed_by(regional)
    wanted = np.searchsorted(model.cells, cells)
    conservation = conservation_if_it_helps(model, radar)
    thickness = model.thickness(radar, settings.realizations, seed, wanted, conservation)
    error = conservation.radar_error if conservation else None
    thickness = as_measured(thickness, cells, error, seed)
    sea = model.site.sea
    surface = model.site.surface.take(cells)
    thickness = np.array(
        [sea.of_realization(k).without_water(surface, row) for k, row in enumerate(thickness)]
    )
    if reading.holds == "thickness":
        return reading.sign * thickness
    return np.asarray(model.site.surface.take(cells) - thickness)


def _draw_side_by_side(
    radar: Samples,
    regional: Regional,
    division: Division,
    settings: Settings,
    seed: int,
    workspace: Workspace,
) -> Iterator[Drawn]:
    """Simulate several pieces in parallel, in two passes, so that each learns from all radar.

    The first pass finds what the radar of each body says about the regression coefficients. That
    evidence is pooled, and the second pass draws each piece with its pooled coefficients.
    """
    count = len(division.groups)
    if not count:
        return
    at_once = workspace.pieces_at_once(division)

    def surveys() -> Iterator[tuple[Piece, Samples]]:
        for number in range(count):
            # A copy leaves behind any model that the piece has built, which is large to send.
            yield replace(division.piece(number)), radar[division.on_piece(number, radar)]

    with stage(0, 0.2):
        bodies = list(distribute_lazily(_evidence_of, surveys(), count, at_once))
    orders = (
        (*survey, known) for survey, known in zip(surveys(), _pooled_by_piece(bodies, regional))
    )
    # These two may be on disk, and have done their work.
    settings = replace(settings, survey_surface=None, change=None)
    with stage(0.2, 1):
        yield from distribute_lazily(partial(_draw_quietly, settings, seed), orders, count, at_once)


def _pooled_by_piece(
    pieces: list[list[tuple[int, Evidence]]], regional: Regional
) -> Iterator[Regional]:
    """Each piece's coefficients, given the radar of all pieces, and the numbers of its bodies.

    `pieces` has the count of cells and the evidence of each body. Bodies are numbered from the
    largest down, as they are in memory, so that they get the same random numbers.
    """
    cells, evidence = zip(*(body for bodies in pieces for body in bodies))
    coefficients = iter(pooled(evidence, POPULATION, regional.neighbours))
    numbers = iter(np.argsort(np.argsort(-np.array(cells), kind="stable")).tolist())
    for bodies in pieces:
        yield Regional(
            coefficients=list(islice(coefficients, len(bodies))),
            numbers=list(islice(numbers, len(bodies))),
        )


def _evidence_of(survey: tuple[Piece, Samples]) -> list[tuple[int, Evidence]]:
    piece, radar = survey
    return piece.evidence(radar)


def _draw_quietly(settings: Settings, seed: int, order: tuple[Piece, Samples, Regional]) -> Drawn:
    with quiet():
        return draw_piece(*order, settings, seed)
