"""Finds a table's header, and makes sure that it and all rows have the same columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

from ...common.feedback import InputError, log, require
from .names import coordinate_columns, plain
from .numbers import has_numbers, readings

# The table's shape is judged from about so many rows.
_ROWS_TO_TRY = 1000
_REMARK = re.compile(r"(note|comment|remark|description|flag)s?|")
# Where spaces separate columns, these tell that two words are one name, from the surest down.
_JOINTS: tuple[Callable[[str, str], object], ...] = (
    lambda a, b: plain(b) in ("no", "nr", "num", "number", "m", "km", "ft", "deg") or b == "#",
    lambda a, b: a.istitle() and b.islower() and len(b) > 1,
    lambda a, b: plain(a) in ("utm", "ice") or plain(b) in ("id", "name", "coord", "coordinate"),
    lambda a, b: (
        plain(b) in ("elevation", "elev", "altitude", "height", "depth")
        and plain(a) in ("bed", "bedrock", "surface")
    ),
)


def column_names(
    above: list[list[str]], lines: list[int], body: list[Sequence[str]], spaced: bool
) -> tuple[list[str], int]:
    """The names, if there is a header, and the number of columns. `above` are the title rows."""
    rows = [(line, cells) for line, cells in zip(lines[:_ROWS_TO_TRY], body) if has_numbers(cells)]
    rows = rows or list(zip(lines, body))
    commonest = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    names = _header(above, commonest, spaced)
    line, example = next(row for row in rows if len(row[1]) == commonest)
    if 0 < len(names) == commonest - 1 and _counts_rows([cells for _, cells in rows]):
        log.info("The first column has no name, and numbers the rows.")
        names = ["row", *names]
    if names and len(names) != commonest:
        extra = [cell for _, cells in rows for cell in cells[len(names) :]]
        lacking = [name for name in names[commonest:] if not _REMARK.fullmatch(plain(name))]
        require(
            not any(map(readings, extra)) and (not lacking or max(map(len, body)) >= len(names)),
            f"Line {line} has {len(example)} cells, and the header has {len(names)} names. Give "
            "each column one name without spaces, and check for decimal commas between commas.",
        )
    width = max(commonest, len(names))
    _require_even(lines, body, width)
    return names, width


def _require_even(lines: list[int], body: list[Sequence[str]], width: int) -> None:
    """Refuse a row that is wider than the table, or that ends before the last numeric column.

    A row may lack remarks at its end. One that lacks a number may have its other cells shifted.
    """
    whole = [cells for cells in body[:: 1 + len(body) // _ROWS_TO_TRY] if len(cells) >= width]
    numeric = [k for k in range(width) if 2 * sum(bool(readings(c[k])) for c in whole) > len(whole)]
    for line, cells in zip(lines, body):
        if len(cells) > width and any(map(str.strip, cells[width:])):
            raise InputError(
                f"Line {line} has {len(cells)} cells, and the others have {width}. Check it for a "
                "stray separator, such as a decimal comma."
            )
        if numeric and len(cells) <= numeric[-1] and has_numbers(cells):
            raise InputError(
                f"Line {line} has {len(cells)} cells, and the others have {width}, so it is not "
                "known which one is missing. Write NA in its place."
            )


def _header(above: list[list[str]], width: int, spaced: bool) -> list[str]:
    """The last row that names coordinates, or else the last that is as wide as the data."""
    rows = [_joined(row, width) if spaced else row for row in above]
    named = [row for row in rows if coordinate_columns(row)]
    # A comment may give the names with spaces, whatever separates the data.
    worded = [_joined(row[0].split(), width) for row in above if len(row) == 1]
    named = named or [row for row in worded if len(row) == width and coordinate_columns(row)]
    wide = [row for row in rows[-2:] if len(row) == width and sum(map(bool, row)) > 1]
    return [cell.strip() for cell in (named or wide or [[]])[-1]]


def _joined(words: list[str], width: int) -> list[str]:
    """Column names from the `words` of a header whose cells are separated by spaces.

    A unit in brackets joins the word before it. Other words are joined only if that gives as many
    names as the table's `width`.
    """
    names = re.findall(
        r"\S+?(?:\s*(?:\([^)]*\)|\[[^]]*\]))+|\S+", " ".join(w.replace(" ", "\0") for w in words)
    )
    names = [name.replace("\0", " ") for name in names]
    joints: set[int] = set()
    for belong in _JOINTS if len(names) > width else ():
        joints |= {k for k in range(1, len(names)) if belong(names[k - 1], names[k])}
        if len(joints) == len(names) - width:
            for k in sorted(joints, reverse=True):
                names[k - 1 : k + 1] = [" ".join(names[k - 1 : k + 1])]
            if coordinate_columns(names):
                log.info(f"The header is read as: {', '.join(names)}.")
            break
    return names


def _counts_rows(rows: list[Sequence[str]]) -> bool:
    """As R writes a table."""
    first = [cells[0].strip() for cells in rows]
    return any(first == [str(k + start) for k in range(len(rows))] for start in (0, 1))
