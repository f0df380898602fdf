"""Numbers as they are written in different countries."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

# Stand-ins for a missing value that no measurement is likely to equal.
FILL_VALUES = (-9999.0, -99999.0, -32768.0)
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


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves, by being a number under one and not under the other."""
    proven: set[str] = set()
    for cell in cells:
        fitting = [mark for mark in ".," if not math.isnan(parse_number(cell, mark))]
        proven.update(fitting if len(fitting) == 1 else ())
    return proven
