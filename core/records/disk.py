"""A raster that stays on disk."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Union

import numpy as np

from ..common.feedback import InputError
from .grid import Window, widened

_ROWS_AT_ONCE = 128


@dataclass(frozen=True)
class DiskRaster:
    """A file of bare values, row after row. It stands in for an array in the tiled functions.

    It reads and writes plainly, since mapped pages would count as the process's memory.
    """

    path: str
    shape: tuple[int, int]
    dtype: str

    @classmethod
    def create(cls, path: str | Path, shape: tuple[int, int], dtype: type) -> DiskRaster:
        """A new file of zeros."""
        with open(path, "wb") as file:
            file.truncate(shape[0] * shape[1] * np.dtype(dtype).itemsize)
        return cls(str(path), shape, np.dtype(dtype).str)

    def __getitem__(self, window: Window) -> np.ndarray:
        """Read a window, row by row. Its slices may have steps."""
        rows, columns = (range(size)[part] for size, part in zip(self.shape, window))
        values = np.empty((len(rows), len(columns)), self.dtype)
        line = np.empty(columns.stop - columns.start, self.dtype)
        with open(self.path, "rb") as file:
            for place, row in enumerate(rows):
                file.seek((row * self.shape[1] + columns.start) * line.itemsize)
                file.readinto((values[place] if columns.step == 1 else line).data)
                if columns.step > 1:
                    values[place] = line[:: columns.step]
        return values

    def __setitem__(self, window: Window, values: np.ndarray) -> None:
        """Write a window, row by row. A full disk gives a message for the user."""
        lines = enumerate(np.ascontiguousarray(values, self.dtype), window[0].start)
        try:
            with open(self.path, "r+b") as file:
                for row, line in lines:
                    file.seek((row * self.shape[1] + window[1].start) * line.itemsize)
                    file.write(line.data)
        except OSError as error:
            raise InputError(
                f"{Path(self.path).parent} cannot be written: {error.strerror}. Make room on its "
                "disk, or choose another folder for checkpoints."
            ) from None

    def take(self, cells: np.ndarray) -> np.ndarray:
        """The values at flat indices, as an array's `take` gives them.

        Each strip of rows that contains any of the cells is read once.
        """
        values = np.empty(len(cells), self.dtype)
        if not len(cells):
            return values
        flat = cells.astype(np.int64) % math.prod(self.shape)
        strip, within = np.divmod(flat, _ROWS_AT_ONCE * self.shape[1])
        order = np.argsort(strip, kind="stable")
        for in_strip in np.split(order, np.flatnonzero(np.diff(strip[order])) + 1):
            top = int(strip[in_strip[0]]) * _ROWS_AT_ONCE
            rows = self[slice(top, top + _ROWS_AT_ONCE), slice(None)]
            values[in_strip] = rows.take(within[in_strip])
        return values

    def digest(self) -> bytes:
        digest = hashlib.sha256()
        with open(self.path, "rb") as file:
            while block := file.read(2**22):
                digest.update(block)
        return digest.digest()


AnyRaster = Union[np.ndarray, DiskRaster]


def framed(raster: AnyRaster, window: Window, margin: int, beyond: float = np.nan) -> np.ndarray:
    """A window with a margin of cells around it, which hold `beyond` where the raster ends."""
    wider = widened(window, margin, raster.shape)
    missing = [
        (margin - (inner.start - wide.start), margin - (wide.stop - inner.stop))
        for inner, wide in zip(window, wider)
    ]
    return np.pad(raster[wider], missing, constant_values=beyond)
