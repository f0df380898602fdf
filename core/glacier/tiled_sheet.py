"""Ice that does not fit in memory as one body, simulated in tiles with the model of a sheet."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..common.feedback import require, stage
from ..fitting.least_squares import LEAST_SAMPLES_TO_FIT
from ..records.covariates import Covariates
from ..records.disk import DiskRaster
from ..records.glacier import MARGIN, Site
from ..records.grid import Grid, widened, within
from ..records.samples import Samples
from ..tiles.simulation import iter_sgs_tiles
from .edges import find_edges
from .sheet import Sheet, signs_of, usual_sizes
from .streams import Streams

# A hundred realizations of such a tile take 0.2 GB.
SIDE = 256
_READ, _FRAME = 768, 32


def simulate_sheet(
    site: Site,
    seen: Any,
    ice: DiskRaster,
    radar: Samples,
    typical: Site,
    thickness: Sequence[DiskRaster],
    blank: Callable[[type], DiskRaster],
    seed: int | None,
    checkpoints: str | None,
    at_once: int,
) -> tuple[int, str, bool]:
    """Fill the `thickness` where there is `ice`. Returns the seed, the checkpoint, and whether mass
    is conserved. `seen` is the surface with its voids, and `typical` a part of the site.
    """
    require(
        len(radar) >= LEAST_SAMPLES_TO_FIT,
        f"The ice is too large for memory, and its {len(radar)} radar cells are too few to "
        "simulate "
        "it in tiles. Use larger cells.",
    )
    with stage(0, 0.05):
        sheet = Sheet(site, _covariates(site, typical, blank), np.zeros(0, int))
        bed = sheet.bed_of(radar)
        model = sheet.fit(bed)
    known = bed if site.outlines is None else bed + _margins(site, seen, ice)
    share = 1.0 if site.velocity is None else 0.5
    with stage(0.05, share):
        for tile in iter_sgs_tiles(
            known,
            site.grid,
            model,
            realizations=len(thickness),
            seed=seed,
            mask=ice,
            upper=site.surface,
            checkpoints=checkpoints,
            side=SIDE,
            at_once=at_once,
        ):
            top = site.surface[tile.window]
            for raster, drawn in zip(thickness[tile.first :], tile.values):
                raster[tile.window] = np.fmax(top - drawn, 0)
    with stage(share, 1):
        streams = Streams(site, ice, thickness, radar, model, blank(np.int8))
        conserves = site.velocity is not None and streams.conserve(tile.seed)
    return tile.seed, tile.checkpoint, conserves


def _covariates(site: Site, typical: Site, blank: Callable[[type], DiskRaster]) -> Covariates:
    rasters = {name: blank(np.float32) for name in Sheet.of(typical).covariates.names}
    usual = usual_sizes(typical)
    for window in site.grid.blocks(_READ):
        wider = widened(window, _FRAME, site.grid.shape)
        signs = signs_of(site.on(wider, None), usual)
        for name, raster in rasters.items():
            raster[window] = signs[name][within(window, wider)]
    return Covariates(site.grid, tuple(rasters.values()), tuple(rasters))


def _margins(site: Site, seen: Any, ice: DiskRaster) -> Samples:
    """The rock beside the ice, but not at its divides and calving fronts."""
    found = []
    for window in site.grid.blocks(_READ):
        wider = widened(window, _FRAME, site.grid.shape)
        part, inside = site.on(wider, None), ice[wider]
        sides = part.grid.cell_width * site.unit, part.grid.cell_height * site.unit
        marked = np.zeros(inside.shape, bool) if part.marked is None else part.marked
        given = part.surface, inside, marked, np.isfinite(seen[wider])
        edges = find_edges(Grid(0.0, 0.0, *sides, *inside.shape), *given)
        rock = np.where(edges == MARGIN, part.surface, np.nan)[within(window, wider)]
        found.append(Samples.from_raster(rock, site.grid.part(*window)))
    return Samples.joined(found)
