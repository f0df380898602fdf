"""How a grid is cut into tiles, and what the tiled functions yield."""

from __future__ import annotations

from dataclasses import dataclass

from ..common.feedback import require
from ..records.grid import Grid, Window
from ..records.tile import TILE_SIDE

# Judgement, in cells: the smallest side of a tile, and the smallest spacing of the coarse lattice.
_MIN_SIDE = 32
_MIN_SPACING = 8


@dataclass(frozen=True)
class Layout:
    grid: Grid
    side: int = TILE_SIDE

    def __post_init__(self) -> None:
        require(
            self.side >= _MIN_SIDE,
            f"Tiles of {self.side} cells are too small. Give {_MIN_SIDE} or more.",
        )

    @property
    def spacing(self) -> int:
        """Of the coarse lattice: a power of two that gives it no more nodes than a tile has."""
        spacing = _MIN_SPACING
        while self.grid.size > (spacing * self.side) ** 2 and 4 * spacing < self.side:
            spacing *= 2
        return spacing

    @property
    def lattice(self) -> Window:
        rows, columns = (slice(min(self.spacing, n) // 2, n, self.spacing) for n in self.grid.shape)
        return rows, columns

    def phases(self) -> list[list[Window]]:
        """Four sets of tiles. No two of a set touch, so they can be simulated at the same time."""
        tiles = self.grid.blocks(self.side)
        return [[tile for tile in tiles if self.phase(tile) == k] for k in range(4)]

    def phase(self, tile: Window) -> int:
        row, column = (part.start // self.side % 2 for part in tile)
        return 2 * (row ^ column) + row

    def earlier_neighbours(self, tile: Window) -> list[Window]:
        """Those of the eight tiles around this one that are simulated before it."""
        top, left = tile[0].start, tile[1].start
        steps = (-self.side, 0, self.side)
        around = [
            (slice(top + i, top + i + self.side), slice(left + j, left + j + self.side))
            for i in steps
            for j in steps
            if 0 <= top + i < self.grid.rows and 0 <= left + j < self.grid.columns
        ]
        return [other for other in around if self.phase(other) < self.phase(tile)]
