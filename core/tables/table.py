"""From rows of cells to named columns."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..feedback import InputError, log, report_progress, require
from .names import coordinate_columns
from .numbers import FILL_VALUES, MISSING, decimal_marks, parse_number, readings
from .text import decode, split_rows

_CELLS_TO_TRY = 2000


@dataclass(frozen=True)
class Table:
    """Columns of text, or of numbers with NaN for missing ones. `named` says it had a header."""

    columns: dict[str, np.ndarray | tuple[str, ...]]
    named: bool


def read_table(path: str | Path, encoding: str | None = None, decimal: str | None = None) -> Table:
    """Read CSV, TSV, XYZ or GSLIB text. `decimal` is "." or ",", or None to find it out."""
    try:
        return table_from_rows(split_rows(decode(Path(path).read_bytes(), encoding)), decimal)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path} cannot be used. {error}") from None


def table_from_rows(rows: Iterable[tuple[int, Sequence[str]]], decimal: str | None = None) -> Table:
    """Skips titles, comments and empty rows. Rows are pairs of a line's number and its cells."""
    above: list[list[str]] = []
    lines: list[int] = []
    body: list[Sequence[str]] = []
    for line, cells in rows:
        if not any(map(str.strip, cells)):
            continue
        comment = cells[0].lstrip().startswith("#") and cells[0].strip().lower() not in MISSING
        # Whatever has numbers before a row of names is part of the title.
        if (
            len(body) < 20
            and not comment
            and not _has_numbers(cells)
            and coordinate_columns(cells)
            and not any(map(coordinate_columns, above))
        ):
            above, lines, body = [*above, *map(list, body)], [], []
        if not body and (comment or not _has_numbers(cells)):
            above.append(
                [cells[0].lstrip("# "), *cells[1:]]
                if cells[0].strip("# ") or not comment
                else list(cells[1:])
            )
        elif not comment:
            lines.append(line)
            body.append(cells)
    require(body, "It has no row with two numbers in it. Check that it is a table of points.")
    width = Counter(map(len, body)).most_common(1)[0][0]
    names = _header(above, width)
    width = max(width, len(names))
    for line, cells in zip(lines, body):
        require(
            len(cells) <= width or not any(map(str.strip, cells[width:])),
            f"Line {line} has {len(cells)} cells, and the others have {width}. Check it for a "
            "stray separator, such as a decimal comma.",
        )
    texts = [[cells[k].strip() if k < len(cells) else "" for cells in body] for k in range(width)]
    mark, columns = decimal or _decimal_mark(texts, lines), {}
    for name, cells in zip(_unique(names, width), texts):
        if any(cells) or not name.startswith("column_"):
            columns[name] = _column(name, cells, lines, mark)
        report_progress(len(columns) / width)
    return Table(columns, bool(names))


def _has_numbers(cells: Sequence[str]) -> bool:
    return sum(bool(readings(cell)) for cell in cells) >= 2


def _header(above: list[list[str]], width: int) -> list[str]:
    """The last row that names coordinates, or else the last that is as wide as the data."""
    named = [row for row in above if coordinate_columns(row)]
    # A comment may give the names with spaces, whatever separates the data.
    named += (
        []
        if named
        else [
            r[0].split()
            for r in above
            if len(r) == 1 and len(r[0].split()) == width and coordinate_columns(r[0].split())
        ]
    )
    wide = [row for row in above[-2:] if len(row) == width and sum(map(bool, row)) > 1]
    return [cell.strip() for cell in (named or wide or [[]])[-1]]


def _unique(names: list[str], width: int) -> list[str]:
    unique: list[str] = []
    for k in range(width):
        name = (names[k] if k < len(names) else "") or f"column_{k + 1}"
        unique.append(f"{name}_{k + 1}" if name.lower() in map(str.lower, unique) else name)
    return unique


def _decimal_mark(texts: list[list[str]], lines: list[int]) -> str:
    """A comma if some number proves it and none proves the point."""
    tried = [cells[:: 1 + len(cells) // _CELLS_TO_TRY] for cells in texts]
    numeric = [
        cells for cells in tried if 2 * sum(map(bool, map(readings, cells))) > sum(map(bool, cells))
    ]
    proven = decimal_marks(cell for cells in numeric for cell in cells)
    unsure = next((cell for cells in numeric for cell in cells if "," in cell), None)
    if unsure is not None and len(proven) != 1:
        line = next(lines[cells.index(unsure)] for cells in texts if unsure in cells)
        raise InputError(
            f"Line {line} has '{unsure}', and the other numbers do not settle whether its comma "
            "marks decimals or thousands. Choose the decimal mark."
        )
    if proven == {","}:
        log.info("The numbers have decimal commas.")
    return "," if proven == {","} else "."


def _column(
    name: str, cells: list[str], lines: list[int], mark: str
) -> np.ndarray | tuple[str, ...]:
    try:
        values = np.array(cells, float) if mark == "." else None
    except ValueError:
        values = None
    if values is None:
        values = np.array([parse_number(cell, mark) for cell in cells])
        odd = [k for k in np.flatnonzero(np.isnan(values)) if cells[k].lower() not in MISSING]
        if len(odd) > np.isfinite(values).sum():
            return tuple(cells)
        if odd:
            log.warning(
                f"{len(odd):,} cells of '{name}' are no numbers and count as missing, the first "
                f"being '{cells[odd[0]][:40]}' on line {lines[odd[0]]}."
            )
    filled = np.isin(values, FILL_VALUES)
    if filled.any():
        log.info(
            f"{np.count_nonzero(filled):,} cells of '{name}' hold a fill value such as -9999 and "
            "count as missing."
        )
    return np.where(filled | np.isinf(values), math.nan, values)
