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
from ..records.grid import Window
from ..records.model import Model
from ..records.samples import Samples
from ..simulation.walk import Nodes
from ..transform.binning import bin_samples
from ..transform.chain import fit_transform
from .store import Store
from .sweep import Sweep

# Cells this near a gap screen the rest of the secondary from it.
_SHORE = 3


class Secondary:
    def __init__(self, model: CoModel, sweep: Sweep, store: Store) -> None:
        self.model = model
        self.sweep = sweep
        self.store = store
        self.filling: Sweep | None = None
        self.share_of_the_work = 0.0
        if model.markov == "MM2":
            self.data, self.cell = model.on_grid(sweep.data)
            self.beside = model.secondary.take(self.cell)
            self._find_gaps()

    def sweep_for(self, group: range, pool: Pool, progress: Callable[[float], None]) -> Sweep:
        """The sweep of the measurements' own field, for a group of realizations."""
        model = self.model
        grid = self.model.grid
        if model.markov == "MM1":
            return replace(self.sweep, beside=lambda window: {"collocated": model.on(window)})
        filled = replace(self.store, part=f"gaps{group.start}")
        if self.filling is not None:
            deque(self.filling.tiles(pool, filled, group, progress), 0)

        def beside(window: Window) -> dict[str, Any]:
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

        gap = np.isnan(self.beside)
        data = self.data[~gap]
        inside = self.data[gap]
        simulated = self._filled(filled, group, *np.divmod(self.cell[gap], grid.columns))
        residuals = (inside.values - model.slope * simulated).astype(np.float32)
        return replace(
            self.sweep,
            data=replace(data, values=data.values - model.slope * self.beside[~gap]),
            varying=Nodes(inside.x, inside.y, inside.error, residuals, np.zeros((len(inside), 0))),
            model=model.part(model.residual_variogram),
            beside=beside,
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
        """Set up the simulation of the gaps that lie in the mask or hold a measurement."""
        model = self.model
        sweep = self.sweep
        grid = self.model.grid
        self.store.folder.mkdir(parents=True, exist_ok=True)
        wanted = DiskRaster.create(self.store.folder / "gaps.raw", grid.shape, bool)
        gap = np.isnan(self.beside)
        row, column = np.divmod(self.cell[gap], grid.columns)
        shores = []
        count = 0
        for window in grid.blocks(sweep.layout.side):
            top, left = (max(part.start - _SHORE, 0) for part in window)
            wider = slice(top, window[0].stop + _SHORE), slice(left, window[1].stop + _SHORE)
            inner = tuple(slice(p.start - s, p.stop - s) for p, s in zip(window, (top, left)))
            values = model.secondary[wider]
            if not np.isnan(values).any():
                continue
            near = binary_dilation(np.isnan(values), np.ones((3, 3), bool), _SHORE)
            shores.append(
                Samples.from_raster(np.where(near, values, np.nan)[inner], grid.part(*window))
            )
            needed = np.isnan(values[inner]) & (
                True if sweep.mask is None else sweep.mask[window] > 0
            )
            i, j = row - window[0].start, column - window[1].start
            here = (i >= 0) & (i < needed.shape[0]) & (j >= 0) & (j < needed.shape[1])
            needed[i[here], j[here]] = True
            wanted[window] = needed
            count = count + int(np.count_nonzero(needed))
        if not count:
            return
        log.info(f"The secondary is filled from its variogram in {count:,} cells.")
        lattice = sweep.layout.lattice
        shores.append(Samples.from_raster(model.secondary[lattice], grid.part(*lattice)))
        with quiet():
            known = bin_samples(Samples.joined([*shores, model.hints(self.data[gap])]), grid)
        plain = replace(fit_transform(known, trend="none", normal_score=False), mean=0.0)
        part = Model(plain, model.part(model.secondary_variogram).variogram)
        self.filling = Sweep(
            sweep.layout, known, known, part, sweep.search, sweep.method, wanted, number=1
        )
        self.share_of_the_work = count / (count + grid.size)
