"""Ice flow on a grid, and the mass conservation residual of a bed under it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..common import deferred
from ..common.feedback import require
from ..common.storage import NOT_IN_DIGEST
from .grid import Grid, Window

ICE_DENSITY = 917.0
WATER_DENSITY = 1000.0
SEA_DENSITY = 1028.0


@dataclass(frozen=True)
class IceFlow:
    """Rasters in metres and metres of ice a year, with NaN in gaps. `vy` is positive northwards.

    `balance` is the surface mass balance less the rate of thickening. `unit` is the grid's unit
    of length, in metres. `scale` is (3, rows, columns): each cell's true width, height and area
    over those on the map. Without it, the map is taken to be true.
    """

    grid: Grid
    surface: np.ndarray
    vx: np.ndarray
    vy: np.ndarray
    balance: np.ndarray | float = 0.0
    unit: float = 1.0
    # It follows from the grid's place, so a checkpoint made without it is of the same problem.
    scale: np.ndarray | None = field(default=None, metadata=NOT_IN_DIGEST)

    def __post_init__(self) -> None:
        if np.ndim(self.balance) == 0:
            object.__setattr__(self, "balance", np.full(self.grid.shape, self.balance))
        for name in ("surface", "vx", "vy", "balance"):
            object.__setattr__(
                self, name, self.grid.checked(getattr(self, name), name).astype(float)
            )
        require(
            min(self.grid.shape) >= 3,
            f"The grid has only {self.grid.columns} × {self.grid.rows} cells. Use smaller cells.",
        )

    @property
    def speed(self) -> np.ndarray:
        return np.hypot(self.vx, self.vy)

    @property
    def cell_metres(self) -> float:
        return self.grid.cell_size * self.unit

    def residual(self, bed: np.ndarray) -> np.ndarray:
        """∇·(v·(surface − bed)) − balance, in metres a year (Shao et al., Eq. 2).

        Differences are central, and one-sided on the rim. The result is NaN in a gap, and in the
        four cells whose differences would reach into it.
        """
        return self.residual_function()(bed)

    def residual_function(self) -> Callable[[np.ndarray], np.ndarray]:
        """The function from a bed to its residual r = ∇·(H·u) − balance, with H = surface − bed.

        It equals `residual`, but computes the factors that all beds share only once. On a distorted
        map, the divergence is the sum of the fluxes through a cell's true sides over its true area.
        """
        through_x, through_y, area = self._metric(self.vx, self.vy)
        # Rows run against y.
        step_x = self.grid.cell_width * self.unit
        step_y = -self.grid.cell_height * self.unit
        has_velocity = np.isfinite(self.vx + self.vy)

        def residual(bed: np.ndarray) -> np.ndarray:
            thickness = self.surface - self.grid.checked(bed, "bed")
            divergence = np.gradient(through_x * thickness, step_x, axis=1)
            divergence += np.gradient(through_y * thickness, step_y, axis=0)
            known = has_velocity & np.isfinite(thickness)
            return np.where(known, divergence / area - self.balance, np.nan)

        return residual

    def linear_form(self, region: np.ndarray) -> tuple[np.ndarray, Any, np.ndarray]:
        """The residual as a linear function of the flat bed: r = A·bed + c.

        Since r = ∇·(u·(surface − bed)) − balance, A is minus the divergence matrix, and c is the
        residual of a bed at zero. Returns the region's cells that have a residual, the sparse A,
        and c.
        """
        constant = self.residual(np.zeros(self.grid.shape)).ravel()
        cells = np.flatnonzero(np.isfinite(constant) & region.ravel())
        require(
            len(cells),
            "No cell of the region has a surface, a velocity and a mass balance, in it and beside "
            "it. Check that those rasters cover the region.",
        )
        return cells, -self.divergence(cells, self.vx, self.vy), constant[cells]

    def divergence(self, cells: np.ndarray, east: np.ndarray, north: np.ndarray) -> Any:
        """The sparse (cells, grid size) matrix D with D·h = ∇·(h·u), for a flat raster h.

        The vector field u has the components `east` and `north`. Along each axis, the derivative is
        (u·h ahead − u·h behind) / distance. It is central, and one-sided on the rim.
        """
        grid = self.grid
        *through, area = self._metric(east, north)
        row, column = np.divmod(cells, grid.columns)
        places = []
        weights = []
        for velocity, index, count, stride, step in (
            (through[0], column, grid.columns, 1, grid.cell_width),
            (through[1], row, grid.rows, grid.columns, -grid.cell_height),
        ):
            back = 1 * (index > 0)
            ahead = 1 * (index < count - 1)
            per_metre = 1 / ((back + ahead) * step * self.unit * area.take(cells))
            for sign, place in (-1, cells - stride * back), (1, cells + stride * ahead):
                places.append(place)
                weights.append(sign * per_metre * np.nan_to_num(velocity.take(place)))
        entries = np.transpose(weights).ravel()
        columns = np.transpose(places).ravel()
        row_starts = len(places) * np.arange(len(cells) + 1)
        matrix = deferred.csr_matrix((entries, columns, row_starts), (len(cells), grid.size))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def within(self, ice: np.ndarray) -> IceFlow:
        """At rest off the ice, where the velocity often has gaps."""
        return replace(self, vx=np.where(ice, self.vx, 0.0), vy=np.where(ice, self.vy, 0.0))

    def on(self, window: Window) -> IceFlow:
        rasters = {name: getattr(self, name)[window] for name in ("surface", "vx", "vy", "balance")}
        scale = None if self.scale is None else self.scale[:, window[0], window[1]]
        return replace(self, grid=self.grid.part(*window), scale=scale, **rasters)

    def _metric(self, vx: np.ndarray, vy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The velocities times the true length of the sides that they cross, and the true area."""
        width, height, area = np.ones((3, *self.grid.shape)) if self.scale is None else self.scale
        return vx * area / width, vy * area / height, area


def rms(values: np.ndarray) -> float:
    """The root mean square of what is not NaN."""
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else float("nan")
