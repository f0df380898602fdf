"""From rows of cells to named columns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ...common.feedback import InputError, log, require
from ...common.fills import is_fill
from ...common.limits import MAX_TEXT_BYTES, require_columns, require_size
from ...records.table import Table
from .header import column_names
from .names import coordinate_columns, names_a_coordinate, plain
from .numbers import MISSING, has_numbers, read_columns
from .text import COMMENTS, decode, split_rows

_TOTAL = re.compile(
    r"(sub|grand |zwischen)?(totals?|totale|sum|summe|somme|gesamt)\W*", re.IGNORECASE
)
# These may name a point too, and so count only below the last one.
_SUMMARY = re.compile(
    r"(mean|average|avg|median|min(imum)?|max(imum)?|std|stdev|count|mittel(wert)?|moyenne)\W*",
    re.IGNORECASE,
)
# Judgement: a title has fewer rows with numbers than this.
_MAX_TITLE_ROWS = 20
# Judgement: more rows than this, and than a third of all, are no totals but names of points.
_FEW_TOTALS = 5


def read_table(
    path: str | Path,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Sequence[str] = (),
) -> Table:
    """Read CSV, TSV, XYZ or GSLIB text. `decimal` is "." or ",", or None to find it out.

    If `columns` are named and the table has them, only they and the coordinates are read.
    """
    try:
        require_size(path, MAX_TEXT_BYTES, "Split it, and give the parts as further tables.")
        rows, spaced = split_rows(decode(Path(path).read_bytes(), encoding))
        return table_from_rows(rows, decimal, spaced, columns)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path} cannot be used. {error}") from None


def table_from_rows(
    rows: Iterable[tuple[int, Sequence[str]]],
    decimal: str | None = None,
    spaced: bool = False,
    wanted: Sequence[str] = (),
) -> Table:
    """Skips titles, comments, totals and empty rows. Rows are a line's number and its cells.

    `spaced` says that spaces separate the cells, and so may have cut a name in two.
    """
    above, lines, body = _title_and_body(rows)
    require(body, "It has no row with two numbers in it. Check that it is a table of points.")
    lines, body = _without_totals(lines, body)
    names, width = column_names(above, lines, body, spaced)
    texts = {
        name: [cells[k].strip() if k < len(cells) else "" for cells in body]
        for k, name in _to_read(_unique(names, width), wanted)
    }
    named = [(n, cells) for n, cells in texts.items() if any(cells) or not n.startswith("column_")]
    numbers = read_columns(
        named, lambda row: f"line {lines[row]}", "Choose the decimal mark.", decimal
    )
    columns = {
        name: _without_fills(name, values) if is_numeric else tuple(cells)
        for (name, cells), (values, is_numeric) in zip(named, numbers)
    }
    return Table(columns, bool(names))


def _to_read(names: list[str], wanted: Sequence[str]) -> list[tuple[int, str]]:
    """The numbers and names of the wanted columns and the coordinates, or else of all."""
    keys = set(map(plain, wanted))
    if not keys or not keys <= set(map(plain, names)) or not coordinate_columns(names):
        return list(enumerate(names))
    return [(k, n) for k, n in enumerate(names) if plain(n) in keys or names_a_coordinate(n)]


def _title_and_body(
    rows: Iterable[tuple[int, Sequence[str]]],
) -> tuple[list[list[str]], list[int], list[Sequence[str]]]:
    """Split numbered rows into those above the data, the line numbers of the data, and the data."""
    above: list[list[str]] = []
    lines: list[int] = []
    body: list[Sequence[str]] = []
    for line, cells in rows:
        if not any(map(str.strip, cells)):
            continue
        require_columns(len(cells))
        first = cells[0].strip()
        comment = first.startswith(COMMENTS) and first.lower() not in MISSING
        # Whatever has numbers before a row of names is part of the title.
        if (
            len(body) < _MAX_TITLE_ROWS
            and not comment
            and not has_numbers(cells)
            and coordinate_columns(cells)
            and not any(map(coordinate_columns, above))
        ):
            above = [*above, *map(list, body)]
            lines = []
            body = []
        if not body and (comment or not has_numbers(cells)):
            bare = first.lstrip("".join(COMMENTS) + " ")
            above.append([bare, *cells[1:]] if bare or not comment else list(cells[1:]))
        elif not comment:
            lines.append(line)
            body.append(cells)
    return above, lines, body


def _without_totals(
    lines: list[int], body: list[Sequence[str]]
) -> tuple[list[int], list[Sequence[str]]]:
    """The line numbers and rows without totals and other summaries, which are logged."""

    def says(words: re.Pattern[str], cells: Sequence[str]) -> bool:
        return any(words.fullmatch(cell.strip()) for cell in cells)

    end = len(body)
    while end and (says(_TOTAL, body[end - 1]) or says(_SUMMARY, body[end - 1])):
        end -= 1
    totals = {k for k in range(end) if says(_TOTAL, body[k][:1])} | set(range(end, len(body)))
    totals = {k for k in totals if has_numbers(body[k])}
    if not totals or end == 0 or len(totals) > max(_FEW_TOTALS, len(body) / 3):
        return lines, body
    log.warning(
        f"{len(totals):,} rows are totals or the like and were left out, the first being line "
        f"{lines[min(totals)]}: {' '.join(body[min(totals)])[:60]}."
    )
    kept = [k for k in range(len(body)) if k not in totals]
    return [lines[k] for k in kept], [body[k] for k in kept]


def _unique(names: list[str], width: int) -> list[str]:
    unique: list[str] = []
    for k in range(width):
        name = (names[k] if k < len(names) else "") or f"column_{k + 1}"
        unique.append(f"{name}_{k + 1}" if name in unique else name)
    return unique


def _without_fills(name: str, values: np.ndarray) -> np.ndarray:
    filled = is_fill(values)
    if filled.any():
        log.info(
            f"{np.count_nonzero(filled):,} cells of '{name}' hold a fill value such as -9999 and "
            "count as missing."
        )
    return np.where(filled, math.nan, values)
