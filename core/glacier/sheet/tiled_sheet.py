"""Ice that does not fit in memory as one body, simulated in tiles with the ice sheet model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...common.feedback import collected, log, require, stage
from ...conservation.afloat import find_afloat
from ...fitting.least_squares import MIN_SAMPLES_TO_FIT
from ...records.covariates import Covariates
from ...records.disk import AnyRaster, DiskRaster
from ...records.glacier import MARGIN, Site
from ...records.grid import Window, widened, within
from ...records.model import Model
from ...records.samples import Samples
from ...records.sea import ROCK
from ...records.tile import MAX_AT_ONCE, best_surveyed
from ...tiles.simulation import iter_sgs_tiles
from ..mountain.input_errors import wave_speed_factor
from ..settings import Settings
from ..site.edges import find_edges
from ..site.groups import Group
from ..site.sea_floor import soundings_in
from .fast_flow import FastFlow
from .ice_sheet import IceSheetModel, covariates_of, typical_sizes

# In cells: the side of a tile, of a window that is read, and the frame that filters need around it.
_TILE_SIDE = 256
_WINDOW_SIDE = 768
_FRAME = 32
# Measured: a tile's bytes of memory for each cell, and more for each realization.
_CELL_BYTES = 1200
_REALIZATION_BYTES = 24


@dataclass(frozen=True)
class Storage:
    """A raster per realization, what makes more, bytes of `memory`, and where tiles stay."""

    thickness: Sequence[DiskRaster]
    blank: Callable[[type], DiskRaster]
    memory: float
    checkpoints: str | None


class TiledIce:
    """The `groups` of outlines, or on a site without any, all its cells."""

    def __init__(
        self, site: Site, with_voids: AnyRaster, groups: list[Group], storage: Storage
    ) -> None:
        self.site = site
        self.with_voids = with_voids
        self.groups = groups
        self.storage = storage
        self.outlines = np.concatenate([group.outlines for group in groups] or [np.zeros(1, int)])
        self.cells = sum(group.cells for group in groups) or site.grid.size
        self.ice = storage.blank(bool)
        for window in site.grid.blocks(_WINDOW_SIDE):
            self.ice[window] = np.isin(site.labels_in(window), self.outlines)

    def holds(self, points: Samples) -> np.ndarray:
        return np.isin(self.site.labels_at(points), self.outlines)

    def best_surveyed(self, radar: Samples) -> tuple[Window, int]:
        """The tile with the most radar, and how much. One at the rim is widened to a whole tile."""
        window, count = best_surveyed(radar[self.holds(radar)], self.site.grid, _TILE_SIDE)
        rows, columns = (slice(max(part.stop - _TILE_SIDE, 0), part.stop) for part in window)
        return (rows, columns), count

    def model_on(self, window: Window) -> IceSheetModel:
        return IceSheetModel.of(self.site.on(window, None))

    def margin_distance(self, points: Samples) -> np.ndarray:
        """In metres, to the side of the nearest cell of rock."""
        if not len(self._rock):
            return np.full(len(points), np.inf)
        tree = cKDTree(np.column_stack([self._rock.x, self._rock.y]))
        to_centre = tree.query(np.column_stack([points.x, points.y]))[0]
        return np.asarray((to_centre - self.site.grid.cell_size / 2) * self.site.unit)

    def draw(
        self, radar: Samples, settings: Settings, seed: int | None, radar_error: DiskRaster
    ) -> tuple[int, str, bool]:
        """Fit the ice sheet model, simulate it in tiles, and store the thickness.

        With a velocity, fast regions are then drawn anew to conserve mass, which also fills in
        `radar_error`. Returns the seed, the checkpoint, and whether any region conserves mass.
        """
        site = self.site
        storage = self.storage
        self._announce(settings)
        typical = self.model_on(self.best_surveyed(radar)[0])
        radar = radar[self.holds(radar)]
        require(
            len(radar) >= MIN_SAMPLES_TO_FIT,
            f"The ice is too large for memory, and its {len(radar)} radar cells are too few to "
            "simulate it in tiles. Use larger cells.",
        )
        with stage(0, 0.05):
            sheet = IceSheetModel(site, self._covariates(typical))
            bed, ceiling = self._measured_and_ceiling(sheet.bed_of(radar))
            model = sheet.fit(bed)
        tiles_done = 1.0 if site.velocity is None else 0.5
        with stage(0.05, tiles_done):
            seed, checkpoint = self._simulate(bed, ceiling, model, settings.realizations, seed)
        with stage(tiles_done, 1):
            fast = FastFlow(
                site=site,
                ice=self.ice,
                thickness=storage.thickness,
                radar=radar,
                model=model,
                state=storage.blank(np.int8),
                radar_error=radar_error,
            )
            conserves = site.velocity is not None and fast.conserve(seed)
        for number, raster in enumerate(storage.thickness if settings.wave_speed_error else ()):
            for window in site.grid.blocks(_WINDOW_SIDE):
                raster[window] *= wave_speed_factor(settings.wave_speed_error, seed, number)
        return seed, checkpoint, conserves

    def _simulate(
        self, bed: Samples, ceiling: AnyRaster, model: Model, count: int, seed: int | None
    ) -> tuple[int, str]:
        """Simulate beds through the measured `bed` and the rock, and store max(surface − bed, 0).

        Returns the seed that was used, and the checkpoint.
        """
        site = self.site
        storage = self.storage
        cell_bytes = _CELL_BYTES + _REALIZATION_BYTES * min(count, MAX_AT_ONCE)
        for tile in iter_sgs_tiles(
            bed + self._rock if len(self._rock) else bed,
            site.grid,
            model,
            realizations=count,
            seed=seed,
            mask=self.ice,
            upper=ceiling,
            checkpoints=storage.checkpoints,
            side=_TILE_SIDE,
            at_once=max(1, int(storage.memory / _TILE_SIDE**2 / cell_bytes)),
        ):
            surface = site.surface[tile.window]
            may_be_ice = site.classes is None or site.classes[tile.window] != ROCK
            for raster, drawn in zip(storage.thickness[tile.first :], tile.values):
                raster[tile.window] = np.fmax(surface - drawn, 0) * may_be_ice
        return tile.seed, tile.checkpoint

    def _measured_and_ceiling(self, bed: Samples) -> tuple[Samples, AnyRaster]:
        """The radar on grounded ice with any soundings, and the highest that the bed may lie."""
        site = self.site
        grid = self.site.grid
        if not site.sea.exists:
            return bed, site.surface
        ceiling = self.storage.blank(np.float64)
        measured = []
        for window in grid.blocks(_WINDOW_SIDE):
            part = site.on(window, None)
            picks = bed[part.grid.cell_of(bed.x, bed.y) >= 0]
            with collected():
                afloat = find_afloat(part.grid, part.surface, site.sea, picks, part.classes)
                measured += [picks[~afloat.radar], soundings_in(part, afloat.likely)]
            ceiling[window] = np.where(afloat.likely, site.sea.base(part.surface), part.surface)
        log.info(
            "In tiles, the bed is cut off at the base of floating ice, and at the sea's level."
        )
        return Samples.joined(measured), ceiling

    def _announce(self, settings: Settings) -> None:
        """Log that the ice is simulated in tiles, and which settings then have no effect."""
        if self.groups:
            log.warning(
                f"{len(self.groups):,} bodies of ice are too large for memory. They are simulated "
                "in tiles, as an ice sheet whose bed meets the rock at its margins. For the model "
                "of a glacier, use larger cells or allow more memory."
            )
        else:
            log.info("The ice is simulated in tiles.")
        if settings.detail or (self.groups and settings.outline_error):
            log.warning(
                "In tiles, fine detail is not taken from the terrain, and errors of the outlines "
                "are left out."
            )

    def _covariates(self, typical: IceSheetModel) -> Covariates:
        """The covariates as rasters on disk, with the floors and scales of the `typical` tile."""
        grid = self.site.grid
        sizes = typical_sizes(typical.site)
        rasters = {name: self.storage.blank(np.float32) for name in typical.covariates.names}
        for window in grid.blocks(_WINDOW_SIDE):
            wider = widened(window, _FRAME, grid.shape)
            in_window = covariates_of(self.site.on(wider, None), sizes)
            for name, raster in rasters.items():
                raster[window] = in_window[name][within(window, wider)]
        return Covariates(grid, tuple(rasters.values()), tuple(rasters))

    @cached_property
    def _rock(self) -> Samples:
        """The surface beside the ice, but not at its divides and calving fronts."""
        grid = self.site.grid
        parts = [Samples.none()]
        for window in grid.blocks(_WINDOW_SIDE) if self.groups else ():
            wider = widened(window, _FRAME, grid.shape)
            part = self.site.on(wider, None)
            measured = np.isfinite(self.with_voids[wider])
            edges = find_edges(part, self.ice[wider], measured)
            rock = np.where(edges == MARGIN, part.surface, np.nan)[within(window, wider)]
            parts.append(Samples.from_raster(rock, grid.part(*window)))
        return Samples.joined(parts)
