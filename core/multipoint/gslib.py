"""Grids in the text format of GSLIB and SGeMS."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..common.feedback import InputError, log, require
from ..common.limits import MAX_TEXT_BYTES, require_size

_MISSING = (-999.0, -9999.0, -99999.0, -9999999.0, -9966699.0)
# A larger size is a fill value too.
_HUGE = 1e20


def read_gslib(path: str | Path) -> np.ndarray:
    """The first variable as a north-up raster. The first line must give the grid's size."""
    try:
        require_size(path, MAX_TEXT_BYTES, "Clip it.")
        return _parse(Path(path).read_text("utf-8-sig", errors="replace").splitlines())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path} is no GSLIB grid that can be used. {error}") from None


def _parse(lines: list[str]) -> np.ndarray:
    """The first variable of a GSLIB grid, as a north-up raster with NaN in its gaps."""
    size = re.search(
        r"(?<![\w.])(\d{1,9})[ \tx×,]+(\d{1,9})(?:[ \tx×,]+(\d{1,9}))?(?![\d.])",
        lines[0] if lines else "",
    )
    header = re.match(r"\s*(\d{1,4})\b", lines[1] if len(lines) > 1 else "")
    if size is None or header is None:
        raise InputError("Start it with a line 'nx ny nz' and one with the number of variables.")
    columns, rows, layers = (int(n or 1) for n in size.groups())
    variables = int(header[1])
    require(layers == 1, f"It has {layers} layers. Give a grid of one.")
    try:
        values = np.array(" ".join(lines[2 + variables :]).split(), float)
    except ValueError as error:
        raise InputError(f"Below its header it holds more than numbers: {error}.") from None
    require(
        len(values) == rows * columns * variables > 0,
        f"It has {len(values):,} values, but its header states {rows * columns * variables:,}.",
    )
    if variables > 1:
        log.info(f"The grid has {variables} variables. The first, {lines[2].strip()}, is used.")
    # x runs fastest, and y from the south.
    raster = values[::variables].reshape(rows, columns)[::-1]
    missing = np.isin(raster, _MISSING) | (np.abs(raster) > _HUGE)
    if missing.any():
        log.info(f"{np.count_nonzero(missing):,} cells hold a fill value and count as gaps.")
    return np.where(missing, np.nan, raster)
