"""What `glacier_bed` is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ..common.feedback import require
from ..common.storage import ADDED
from .bands import Bands
from .disk import DiskRaster
from .flow import IceFlow
from .grid import Grid, Window
from .samples import Samples
from .sea import NO_SEA, Sea

HOLDS = ("thickness", "bed")
# Kinds of cell beside the ice. Only at a margin does the ice thin to nothing.
MARGIN = 1
DIVIDE = 2
CALVING = 3
MARKED = 4
UNMAPPED = 5
_RASTERS = "surface", "speed", "balance", "marked", "cell_area", "classes", "tidewater"
# The intervals' coverage, and by judgement one that a check must rule out to count as passed.
_NOMINAL = 0.9
_CLEARLY_TOO_LOW = 0.7
# Judgement: the share of the volume that a check must test to speak for the whole.
_MIN_TESTED_SHARE = 0.75
# Judgement: the share of the flow that may be in ice faster than any radar, without a warning.
MAX_UNSURVEYED_FLOW = 0.1
# Measured peak memory, in bytes: for a cell of the window, a cell of ice, a cell of ice in each
# realization, and a cell of ice if mass is conserved.
_WINDOW_BYTES = 250
_ICE_BYTES = 1000
_REALIZATION_BYTES = 12
_CONSERVATION_BYTES = 2500


@dataclass(frozen=True)
class Site:
    """Rasters on the grid, with NaN in gaps. Heights are metres, as is the grid's `unit`.

    `outlines` numbers each glacier's cells from 0, with -1 off the ice. It may be boolean for one
    glacier, and None means that all is ice. `speed` and `balance` are in metres a year. `marked` is
    true along edges that are no margins. `cell_area` is in m², if it differs from that on the map.
    With the `velocity` along x and y, mass is conserved if that helps.

    The level of the `sea` is looked for unless it is given. `classes` are those of `records.sea`,
    `tidewater` is true in outlines that are said to calve, and `bathymetry` is the floor of the sea
    or of a lake. `soundings_hold` says whether that is "elevation", "depth" below the water's
    surface, or "either".
    """

    grid: Grid
    surface: np.ndarray
    outlines: np.ndarray | None = None
    speed: np.ndarray | None = None
    balance: np.ndarray | None = None
    marked: np.ndarray | None = None
    unit: float = 1.0
    cell_area: np.ndarray | None = None
    velocity: tuple[np.ndarray, np.ndarray] | None = None
    sea: Sea = field(default=NO_SEA, metadata=ADDED)
    classes: np.ndarray | None = field(default=None, metadata=ADDED)
    tidewater: np.ndarray | None = field(default=None, metadata=ADDED)
    bathymetry: Samples | None = field(default=None, metadata=ADDED)
    soundings_hold: str = field(default="elevation", metadata=ADDED)

    def __post_init__(self) -> None:
        if self.on_disk:
            return
        if self.speed is None and self.velocity is not None:
            object.__setattr__(self, "speed", np.hypot(*self.velocity))
        for name in ("outlines", *_RASTERS):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, self.grid.checked(getattr(self, name), name))
        if self.outlines is not None and self.outlines.dtype == bool:
            object.__setattr__(self, "outlines", self.outlines.astype(np.int32) - 1)
        require(
            min(self.grid.shape) >= 3 and self.ice.any(),
            "The outlines cover no cell of the surface. Check their CRS, or use smaller cells.",
        )

    @property
    def on_disk(self) -> bool:
        """Whether its rasters are `DiskRaster`s, to be read by `on` and `labels_in`."""
        return isinstance(cast(object, self.surface), DiskRaster)

    def on(self, window: Window, outlines: np.ndarray | None) -> Site:
        """The site in a window, read into memory, with the given `outlines`."""
        rasters: dict[str, Any] = {
            n: getattr(self, n)[window] for n in _RASTERS if getattr(self, n) is not None
        }
        velocity = self.velocity and (self.velocity[0][window], self.velocity[1][window])
        return replace(
            self, grid=self.grid.part(*window), outlines=outlines, velocity=velocity, **rasters
        )

    def labels_in(self, window: Window) -> np.ndarray:
        if self.outlines is None:
            return np.zeros(self.grid.part(*window).shape, np.int32)
        return self.outlines[window]

    def labels_at(self, points: Samples) -> np.ndarray:
        """-1 off the ice, and beyond the grid."""
        cell = self.grid.cell_of(points.x, points.y)
        return np.where(cell >= 0, 0 if self.outlines is None else self.outlines.take(cell), -1)

    def speed_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """In m/a. It is NaN where it is unknown, and beyond the grid."""
        if self.speed is not None:
            return self.grid.sample(self.speed, x, y)
        if self.velocity is not None:
            vx, vy = (self.grid.sample(component, x, y) for component in self.velocity)
            return np.asarray(np.hypot(vx, vy))
        return np.full(len(x), np.nan)

    @property
    def grid_in_metres(self) -> Grid:
        """The same cells, counted from their top left corner."""
        sides = self.grid.cell_width * self.unit, self.grid.cell_height * self.unit
        return Grid(0.0, 0.0, *sides, *self.grid.shape)

    @property
    def flow(self) -> IceFlow:
        """Of a site that has a velocity, with the ice at rest outside the outlines."""
        if self.velocity is None:
            raise ValueError("A flow needs a velocity.")
        balance = 0.0 if self.balance is None else self.balance
        return IceFlow(self.grid, self.surface, *self.velocity, balance, self.unit).within(self.ice)

    @property
    def labels(self) -> np.ndarray:
        return np.zeros(self.grid.shape, np.int32) if self.outlines is None else self.outlines

    @property
    def ice(self) -> np.ndarray:
        return np.asarray(self.labels >= 0)

    def areas(self, cells: np.ndarray) -> np.ndarray:
        """Those of some cells, in m²."""
        on_map = (self.grid.cell_size * self.unit) ** 2
        return np.full(len(cells), on_map) if self.cell_area is None else self.cell_area.take(cells)

    def areas_in(self, window: Window) -> np.ndarray:
        """A raster of each cell's area in m²."""
        if self.cell_area is not None:
            return self.cell_area[window]
        return np.full(self.grid.part(*window).shape, (self.grid.cell_size * self.unit) ** 2)


@dataclass(frozen=True)
class Check:
    """Radar in withheld blocks: its thickness, the prediction, and if the interval covers it.

    For each of its `places` there is its `block`, and its `gap` in metres to radar that was kept.
    """

    observed: np.ndarray
    predicted: np.ndarray
    held: np.ndarray
    places: Samples | None = field(default=None, metadata=ADDED)
    block: np.ndarray | None = field(default=None, metadata=ADDED)
    gap: np.ndarray | None = field(default=None, metadata=ADDED)


@dataclass(frozen=True)
class Verdict:
    """The 90% interval's `coverage` of withheld radar, and the 95% `margin_of_error` of that.

    `tested_share` of the volume lies under conditions like those of that radar. `untested` gives
    the share that does not, for each condition. `unsurveyed_flow` is the share of the flow that is
    in ice faster than the radar reaches.
    """

    coverage: float
    margin_of_error: float
    tested_share: float
    untested: dict[str, float]
    unsurveyed_flow: float = field(default=0.0, metadata=ADDED)

    @property
    def is_too_narrow(self) -> bool:
        return self.coverage + self.margin_of_error < _NOMINAL

    @property
    def is_too_wide(self) -> bool:
        return self.coverage - self.margin_of_error > _NOMINAL

    @property
    def is_inconclusive(self) -> bool:
        return self.coverage - self.margin_of_error < _CLEARLY_TOO_LOW and not self.is_too_narrow

    @property
    def reaches_most(self) -> bool:
        return self.tested_share >= _MIN_TESTED_SHARE

    @property
    def misses_the_fastest_ice(self) -> bool:
        return self.unsurveyed_flow > MAX_UNSURVEYED_FLOW


@dataclass(frozen=True)
class Marine:
    """`floor` is (realizations, cells) beds, in the `cells` that lie under water in any of them.

    Each realization's volume that is `floating`, and that `above_flotation`, are in m³.
    """

    sea: Sea
    cells: np.ndarray
    floor: np.ndarray
    floating: np.ndarray
    above_flotation: np.ndarray


@dataclass(frozen=True)
class GlacierBed:
    """`thickness` is (realizations, cells) for the flat indices `cells`, which are the ice's.

    `surface` has its voids filled. `edges` gives the kind of each cell beside the ice. `radar` is
    the thickness as used, one value to a cell, and `holds` what was given. `volumes` is
    (realizations, outlines) in m³. For each outline there are its `areas`, its number of
    `radar_cells`, and the share of it that is `far` from any, which is beyond `far_distance`.
    `greatest` is each realization's greatest thickness, and `neighbours` counts the surveys beyond
    the outlines that informed the level. Where there is a sea, `marine` tells of it. `bands` has
    the ice by the elevation of its surface. The `model` of most of it is "glacier" or "ice sheet".
    `radar_error` is a raster of the radar's estimated error in metres, and 0 where none was used.
    `lakes` are the flat cells of sounded lakes, and their floor as (realizations, cells).
    """

    grid: Grid
    surface: np.ndarray
    cells: np.ndarray
    thickness: np.ndarray
    edges: np.ndarray
    radar: Samples
    holds: str
    volumes: np.ndarray
    areas: np.ndarray
    radar_cells: np.ndarray
    far: np.ndarray
    far_distance: float
    check: Check | None
    conserves_mass: bool = False
    greatest: np.ndarray | None = field(default=None, metadata=ADDED)
    verdict: Verdict | None = field(default=None, metadata=ADDED)
    neighbours: int = field(default=0, metadata=ADDED)
    marine: Marine | None = field(default=None, metadata=ADDED)
    bands: Bands | None = field(default=None, metadata=ADDED)
    model: str = field(default="glacier", metadata=ADDED)
    radar_error: np.ndarray | None = field(default=None, metadata=ADDED)
    lakes: tuple[np.ndarray, np.ndarray] | None = field(default=None, metadata=ADDED)

    @property
    def mean(self) -> np.ndarray:
        """A raster of the mean thickness, which is 0 off the ice."""
        return self._raster(self.thickness.mean(axis=0, dtype=float))

    @property
    def std(self) -> np.ndarray:
        mean = self.thickness.mean(axis=0, dtype=float)
        squares = sum((row - mean) ** 2 for row in self.thickness)
        return self._raster(np.sqrt(squares / max(len(self.thickness) - 1, 1)))

    def beds(self) -> Iterator[np.ndarray]:
        """Each realization's bed as a float32 raster.

        The bed is surface − thickness on the ice, the simulated floor under the sea and under
        sounded lakes, and the surface elsewhere.
        """
        rock = self.surface.astype(np.float32)
        for number, thickness in enumerate(self.thickness):
            bed = rock.copy()
            bed.ravel()[self.cells] -= thickness
            if self.marine is not None:
                bed.ravel()[self.marine.cells] = self.marine.floor[number]
            if self.lakes is not None:
                bed.ravel()[self.lakes[0]] = self.lakes[1][number]
            yield bed

    def _raster(self, values: np.ndarray) -> np.ndarray:
        raster = 0 * self.surface
        raster.flat[self.cells] += values
        return raster


@dataclass(frozen=True)
class BedOnDisk:
    """`summary` has the volumes of the whole, but rasters of every so many cells only.

    `mean` and `std` are those of thickness, with NaN off the ice. `checkpoint` names any folder
    that is to be deleted once the result is safe. The others are as in `GlacierBed`.
    """

    summary: GlacierBed
    beds: tuple[DiskRaster, ...]
    mean: DiskRaster
    std: DiskRaster
    seed: int
    checkpoint: str
    radar_error: DiskRaster
    surface: DiskRaster


def body_bytes(window: float, ice: float, realizations: int, conserving: bool) -> float:
    """The memory that drawing one body takes, from the cells of its window and of its ice."""
    per_ice_cell = _ICE_BYTES + _REALIZATION_BYTES * realizations + _CONSERVATION_BYTES * conserving
    return _WINDOW_BYTES * window + ice * per_ice_cell


def typical_thickness(area: np.ndarray | float) -> np.ndarray:
    """H = 34 m · (A / km²)^0.375, for an area in m² (Bahr et al. 1997)."""
    return 34 * (np.asarray(area) / 1e6) ** 0.375
