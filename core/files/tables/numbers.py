"""Numbers as they are written in different countries."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from ...common.feedback import log, report_progress, require

_CELLS_TO_TRY = 2000
MISSING = {
    "",
    "na",
    "n/a",
    "nan",
    "-nan",
    "null",
    "none",
    "nodata",
    "#n/a",
    "-",
    "--",
    "–",
    "?",
    ".",
}

_TIDY = str.maketrans({"−": "-", "’": "'"})
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in ((".", ","), (",", "."))
}


def parse_number(text: str, mark: str) -> float:
    """The number under a decimal mark, with any grouping of thousands, or else NaN.

    >>> parse_number("1.234,5", ","), parse_number("1,234.5", ".")
    (1234.5, 1234.5)
    """
    text = unicodedata.normalize("NFKC", text).translate(_TIDY).strip()
    if not _NUMBERS[mark].fullmatch(text):
        return math.nan
    digits = re.sub(rf"[^\deEdD+\-{mark}]", "", text)
    value = float(digits.replace(mark, ".").lower().replace("d", "e"))
    return value if math.isfinite(value) else math.nan


def readings(text: str) -> set[float]:
    """What the text can mean as a number: nothing, one thing, or for the likes of 1,234 two."""
    return {value for value in (parse_number(text, mark) for mark in ".,") if not math.isnan(value)}


def has_numbers(cells: Sequence[str]) -> bool:
    """Whether a row has two or more."""
    return len(list(islice(filter(readings, cells), 2))) == 2


def read_columns(
    columns: Sequence[tuple[str, Sequence[str]]],
    place: Callable[[int], str],
    cure: str,
    decimal: str | None = None,
) -> list[tuple[np.ndarray, bool]]:
    """For each named column of text its numbers, with NaN for other cells, and if most are numbers.

    A column has one decimal mark: the given one, or that which its own cells prove, or that which
    the other columns do. `place` names a row, and `cure` says how to give the mark.
    """
    proofs = [_proven_marks(cells) for _, cells in columns]
    shared = set().union(*(proof or () for proof in proofs))
    parsed = []
    for (name, cells), proof in zip(columns, proofs):
        marks = {decimal} if decimal else proof or shared
        if len(marks) != 1:
            marks = _unproven(name, cells, place, cure, marks) if proof is not None else {"."}
            if proof and len(marks) == 2:
                log.warning(f"'{name}' has both decimal points and decimal commas.")
        elif marks == {","} and proof and not decimal:
            log.info(f"The numbers of '{name}' have decimal commas.")
        values = np.fmax.reduce([_parse(cells, mark) for mark in marks])
        odd = [k for k in np.flatnonzero(np.isnan(values)) if cells[k].lower() not in MISSING]
        is_numeric = len(odd) <= np.count_nonzero(~np.isnan(values))
        if odd and is_numeric:
            log.warning(
                f"{len(odd):,} cells of '{name}' hold no number and count as missing, the first "
                f"being '{cells[odd[0]][:40]}' on {place(odd[0])}."
            )
        parsed.append((values, is_numeric))
        report_progress(len(parsed) / len(columns))
    return parsed


def _proven_marks(cells: Sequence[str]) -> set[str] | None:
    """The marks under which alone some cell is a number, or None for a column of words."""
    tried = [
        cell for cell in cells[:: 1 + len(cells) // _CELLS_TO_TRY] if cell.lower() not in MISSING
    ]
    if 2 * sum(bool(readings(cell)) for cell in tried) < len(tried):
        return None

    def marks_of(cell: str) -> list[str]:
        return [mark for mark in ".," if not math.isnan(parse_number(cell, mark))]

    proven = {marks[0] for marks in map(marks_of, tried) if len(marks) == 1}
    every = (marks_of(cell) for cell in cells if "." in cell or "," in cell)
    return proven or set(next((marks for marks in every if len(marks) == 1), ()))


def _unproven(
    name: str, cells: Sequence[str], place: Callable[[int], str], cure: str, marks: set[str]
) -> set[str]:
    """The decimal marks to try for a column in which no mark is proven, or both `marks` are.

    That matters only if a cell such as 1,234 can be read both ways. A comma, or a column with both
    marks, is then refused. A point is read as a decimal point, with a warning.
    """
    marked = (k for k, cell in enumerate(cells) if "." in cell or "," in cell)
    row = next((k for k in marked if len(readings(cells[k])) == 2), None)
    if row is None:
        return marks or {"."}
    text = (
        f"{place(row).capitalize()} has '{cells[row]}' for '{name}', and the other numbers do not "
        "settle whether that has decimals or thousands."
    )
    require(not marks and "," not in cells[row], f"{text} {cure}")
    log.warning(f"{text} It is read as {float(cells[row]):g}. Is that wrong? {cure}")
    return {"."}


def _parse(cells: Sequence[str], mark: str) -> np.ndarray:
    with suppress(ValueError):
        if mark == "." and not any("_" in cell for cell in cells):
            return np.array(cells, float)
    return np.array([parse_number(cell, mark) for cell in cells])
