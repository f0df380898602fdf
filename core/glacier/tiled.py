"""`glacier_bed` for a site on disk."""

from __future__ import annotations

import secrets
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from ..common.feedback import collected, log, require, stage
from ..records.disk import DiskRaster
from ..records.glacier import BedOnDisk, Check, Site, body_bytes
from ..records.grid import Window
from ..records.samples import Samples
from ..records.tile import MOST_AT_ONCE, best_surveyed
from .bed import add_errors, expected_thickness, require_settings, withheld_check
from .bodies import Found, bodies
from .conserving import best_of
from .radar import as_thickness, on_the_ice
from .reading import read_as
from .region import Region
from .sheet import Sheet
from .tiled_bodies import Drawing, Piece, simulate_bodies
from .tiled_sheet import SIDE, simulate_sheet
from .tiled_summary import summarise
from .voids import filled_on_disk

_WINDOW = 1024


def glacier_bed_on_disk(
    radar: Samples,
    site: Site,
    folder: str,
    memory: float,
    *,
    holds: str | None = None,
    hint: str | None = None,
    realizations: int = 100,
    seed: int | None = 0,
    survey_surface: np.ndarray | None = None,
    change: np.ndarray | None = None,
    wave_speed_error: float = 0.0,
    outline_error: float = 0.0,
    detail: bool = False,
    image: np.ndarray | None = None,
    check: bool = True,
    checkpoints: str | None = None,
) -> BedOnDisk:
    """Its rasters go in the `folder`. A body that takes over `memory` bytes goes in tiles."""
    require_settings(realizations, wave_speed_error, outline_error)
    grid, numbers = site.grid, count()

    def blank(dtype: type = np.float64) -> DiskRaster:
        return DiskRaster.create(Path(folder, f"glacier-{next(numbers)}.raw"), grid.shape, dtype)

    def need(body: Found) -> float:
        window = grid.part(*body.window).size
        return body_bytes(window, body.cells, realizations, site.velocity is not None)

    seen, site = site.surface, replace(site, surface=filled_on_disk(site, blank))
    every = [] if site.outlines is None else bodies(grid, site.outlines)
    small = {number: body for number, body in enumerate(every) if need(body) <= memory}
    apart = np.concatenate([[-1], *(body.outlines for body in small.values())])
    typical, window = _best_surveyed(site, seen, small, radar, apart)
    own = radar[site.labels_at(radar) >= 0]
    reading = read_as(own, typical.site, expected_thickness(typical), holds, hint)
    radar = on_the_ice(as_thickness(radar, site, reading, survey_surface, change), site, None)
    thickness, edges = [blank(np.float32) for _ in range(realizations)], blank(np.int8)
    cells = sum(body.cells for body in small.values())
    share = 0.9 * (1 - cells / (sum(body.cells for body in every) or 1))
    sheet, checkpoint, conserves = blank(bool), "", False
    if len(small) < max(len(every), 1):
        _announce(len(every) - len(small), detail, outline_error)
        for part in grid.blocks(_WINDOW):
            sheet[part] = ~np.isin(site.labels_in(part), apart)
        own = radar[~np.isin(site.labels_at(radar), apart)]
        at_once = max(1, int(memory / SIDE**2 / (1200 + 24 * min(realizations, MOST_AT_ONCE))))
        given = own, site.on(window, None), thickness, blank, seed, checkpoints, at_once
        with stage(0, share):
            seed, checkpoint, conserves = simulate_sheet(site, seen, sheet, *given)
    seed = secrets.randbelow(2**31) if seed is None else seed
    if small:
        drawing = Drawing(realizations, seed, wave_speed_error, outline_error, detail, image)
        at_once = max(1, int(memory / max(map(need, small.values()))))
        with stage(share, 0.9):
            conserves |= simulate_bodies(
                site, seen, small, radar, drawing, thickness, edges, at_once
            )
    factors = np.ones((realizations, 1))
    add_errors(factors, np.zeros(1), None, wave_speed_error, 0.0, seed)
    tested = _check(typical, radar, seed) if check else None
    with stage(0.92, 1):
        mean, std = blank(np.float32), blank(np.float32)
        summary = summarise(site, seen, radar, thickness, (sheet, factors), edges, mean, std)
    summary = replace(summary, holds=reading.holds, check=tested, conserves_mass=conserves)
    return BedOnDisk(summary, tuple(thickness), mean, std, seed, checkpoint)


def _announce(large: int, detail: bool, outline_error: float) -> None:
    if large:
        log.warning(
            f"{large:,} bodies of ice are too large for memory. They are simulated in tiles, as an "
            "ice sheet whose bed meets the rock at its margins. For the model of a glacier, use "
            "larger cells or allow more memory."
        )
    else:
        log.info("With no outlines, all is ice, as within an ice sheet. It is simulated in tiles.")
    if detail or (large and outline_error):
        log.warning("In tiles, the detail is the model's, and errors of the outlines are left out.")


def _best_surveyed(
    site: Site, seen: np.ndarray, small: dict[int, Found], radar: Samples, apart: np.ndarray
) -> tuple[Region | Sheet, Window]:
    """The model of the body or the tile with the most radar, and the window of the best tile."""
    grid, label = site.grid, site.labels_at(radar)
    require(
        label.max() >= 0,
        "No measurement lies on the ice. Check the outlines, and the CRS of all inputs.",
    )
    window, in_tile = best_surveyed(radar[~np.isin(label, apart)], grid, SIDE)
    # A tile at the rim may be a sliver.
    window = (
        slice(max(window[0].stop - SIDE, 0), window[0].stop),
        slice(max(window[1].stop - SIDE, 0), window[1].stop),
    )
    counts = np.bincount(label[label >= 0], minlength=apart.max() + 1)
    best = max(small.values(), key=lambda body: counts[body.outlines].sum(), default=None)
    if best is None or counts[best.outlines].sum() < in_tile:
        return Sheet.of(site.on(window, None)), window
    return Piece.of(site, seen, best, radar).region(), window


def _check(typical: Region | Sheet, radar: Samples, seed: int) -> Check | None:
    log.info("The check on withheld radar is made where there is most of it.")
    own = radar[typical.site.labels_at(radar) >= 0]
    with collected():
        return withheld_check(typical, best_of(typical, own), own, seed)
