"""What a secondary raster adds to a tiled simulation.

Under MM2, the secondary's gaps are first filled by a tiled simulation of their own.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation

from ..common.feedback import log, quiet
from ..compute.pool import Pool
from ..records.comodel import CoModel
from ..records.disk import DiskRaster
from ..records.grid import Window, widened, within
from ..records.model import Model
from ..records.samples import Samples
from ..simulation.walk import Nodes
from ..transform.binning import bin_samples
from ..transform.chain import fit_transform
from .store import Store
from .sweep import Sweep

# Cells this near a gap screen the rest of the secondary from it.
_BORDER = 3


class Secondary:
    def __init__(self, model: CoModel, sweep: Sweep, store: Store) -> None:
        self.model = model
        self.sweep = sweep
        self.store = store
        self.filling: Sweep | None = None
        self.share_of_the_work = 0.0
        if model.markov == "MM2":
            self.data, self.cell = model.on_grid(sweep.data)
            self.at_data = model.secondary.take(self.cell)
            self._find_gaps()

    def sweep_for(self, group: range, pool: Pool, progress: Callable[[float], None]) -> Sweep:
        """The sweep of the measurements' own field, for a group of realizations.

        Under MM1, each tile gets the secondary in its window. Under MM2, the secondary's gaps are
        simulated first, and the sweep is of the residual Z1 − ρσ·Z2. In a gap, that residual
        differs between realizations.
        """
        model = self.model
        grid = self.model.grid
        if model.markov == "MM1":
            return replace(self.sweep, secondary=lambda window: {"collocated": model.on(window)})
        filled = replace(self.store, part=f"gaps{group.start}")
        if self.filling is not None:
            deque(self.filling.tiles(pool, filled, group, progress), 0)

        def of_window(window: Window) -> dict[str, Any]:
            """MM2's part of a window: ρσ·Z2 with its gaps simulated, and the scatter's σ."""
            rows, columns = (np.arange(count)[part] for count, part in zip(grid.shape, window))
            secondary = model.secondary[window][None].astype(np.float32)
            i, j = np.nonzero(np.isnan(secondary[0]))
            if len(i):
                secondary = np.repeat(secondary, len(group), axis=0)
                secondary[:, i, j] = np.nan_to_num(self._filled(filled, group, rows[i], columns[j]))
            cells = np.add.outer(rows * grid.columns, columns).ravel()
            return {
                "explained": np.float32(model.slope) * secondary,
                "scatter": model.nugget_std(cells).astype(np.float32),
            }

        gap = np.isnan(self.at_data)
        data = self.data[~gap]
        inside = self.data[gap]
        simulated = self._filled(filled, group, *np.divmod(self.cell[gap], grid.columns))
        residuals = (inside.values - model.slope * simulated).astype(np.float32)
        return replace(
            self.sweep,
            data=replace(data, values=data.values - model.slope * self.at_data[~gap]),
            varying=Nodes(inside.x, inside.y, inside.error, residuals, np.zeros((len(inside), 0))),
            model=model.part(model.residual_variogram),
            secondary=of_window,
        )

    def _filled(
        self, store: Store, group: range, row: np.ndarray, column: np.ndarray
    ) -> np.ndarray:
        """(realizations, cells) of the simulated secondary, or NaN where it was not needed."""
        values = np.full((len(group), len(row)), np.nan)
        side = self.sweep.layout.side
        corner = row // side + 1j * (column // side)
        for tile_corner in np.unique(corner) if self.filling is not None else ():
            in_tile = corner == tile_corner
            top = int(tile_corner.real) * side
            left = int(tile_corner.imag) * side
            tile = store.tile((slice(top, top + side), slice(left, left + side)))
            values[:, in_tile] = tile.values[:, row[in_tile] - top, column[in_tile] - left]
        return values

    def _find_gaps(self) -> None:
        """Set up `filling`, the simulation of the gaps that lie in the mask or hold a measurement.

        It is conditioned on the secondary around the gaps and on the coarse lattice, and on what
        the measurements in the gaps say about it.
        """
        model = self.model
        sweep = self.sweep
        grid = model.grid
        self.store.folder.mkdir(parents=True, exist_ok=True)
        wanted = DiskRaster.create(self.store.folder / "gaps.raw", grid.shape, bool)
        borders = []
        count = 0
        for window in grid.blocks(sweep.layout.side):
            wider = widened(window, _BORDER, grid.shape)
            inner = within(window, wider)
            values = model.secondary[wider]
            if not np.isnan(values).any():
                continue
            is_near = binary_dilation(np.isnan(values), np.ones((3, 3), bool), _BORDER)
            border = np.where(is_near, values, np.nan)[inner]
            borders.append(Samples.from_raster(border, grid.part(*window)))
            needed = self._needed(window, np.isnan(values[inner]))
            wanted[window] = needed
            count += int(np.count_nonzero(needed))
        if not count:
            return
        log.info(f"The secondary is filled from its variogram in {count:,} cells.")
        lattice = sweep.layout.lattice
        on_lattice = Samples.from_raster(model.secondary[lattice], grid.part(*lattice))
        hints = model.hints(self.data[np.isnan(self.at_data)])
        with quiet():
            known = bin_samples(Samples.joined([*borders, on_lattice, hints]), grid)
        no_transform = replace(fit_transform(known, trend="none", normal_score=False), mean=0.0)
        self.filling = Sweep(
            layout=sweep.layout,
            samples=known,
            data=known,
            model=Model(no_transform, model.part(model.secondary_variogram).variogram),
            search=sweep.search,
            method=sweep.method,
            mask=wanted,
            number=1,
        )
        self.share_of_the_work = count / (count + grid.size)

    def _needed(self, window: Window, is_gap: np.ndarray) -> np.ndarray:
        """A window's raster of the gaps that lie in the mask, or hold a measurement."""
        mask = self.sweep.mask
        needed = is_gap & (True if mask is None else mask[window] > 0)
        row, column = np.divmod(self.cell[np.isnan(self.at_data)], self.model.grid.columns)
        i, j = row - window[0].start, column - window[1].start
        here = (i >= 0) & (i < needed.shape[0]) & (j >= 0) & (j < needed.shape[1])
        needed[i[here], j[here]] = True
        return np.asarray(needed)
