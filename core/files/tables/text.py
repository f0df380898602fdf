"""From the bytes of a text table to rows of cells."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from ...common.feedback import InputError, log, require
from .numbers import has_numbers, readings

Row = tuple[int, list[str]]  # The line's number, and its cells.

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", "|", ",", " ")
# The separator and the encoding are judged from so many lines, characters of a line, and bytes.
_LINES_TO_TRY = 60
_CHARACTERS_TO_TRY = 1000
_BYTES_TO_TRY = 2000
# Judgement: a separator with this share of the best one's consistent rows is as good as that.
_NEARLY = 0.8
COMMENTS = ("#", "%", "//", "!")


def decode(data: bytes, encoding: str | None = None) -> str:
    """A file's text, by its byte order mark, the given encoding, UTF-8 or else Windows-1252."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    # In UTF-16 without a mark, every second byte of Latin text is zero.
    start = data[:_BYTES_TO_TRY]
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if not marked and max(even, odd) > len(start) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"The encoding '{encoding}' is unknown. Give one such as cp1250."
        ) from None
    except UnicodeError as error:
        require(
            not (marked or encoding), f"It is not in its encoding: {error}. Save it again as UTF-8."
        )
        log.warning(
            "The file is not UTF-8 and is read as Windows-1252. If names look wrong, give its "
            "encoding."
        )
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\0")
    require("\0" not in text, "It is not text. Save it as CSV or xlsx.")
    return text


def split_rows(text: str) -> tuple[Iterator[Row], bool]:
    """The rows, and whether spaces separate their cells.

    A GSLIB header is turned into a row of names. Comments stay, as first cells.
    """
    lines = re.split(r"\r\n|\r|\n", text)
    names = _gslib_names(lines)
    if names:
        body = ((n, line.split()) for n, line in enumerate(lines, 1) if n > 2 + len(names))
        return chain([(2, names)], body), False
    filled = [line for line in lines if line.strip() and not line.lstrip().startswith(COMMENTS)]
    tried = filled[:: 1 + len(filled) // _LINES_TO_TRY]
    separator = _separator(filled[:_LINES_TO_TRY], tried)
    return _rows(_with_quotes_closed(lines, separator), separator), separator == " "


def _with_quotes_closed(lines: list[str], separator: str) -> list[str]:
    """The lines without quotation marks that are never closed, which would swallow other rows.

    A quoted cell may run over several lines, but not past a line that has numbers.
    """
    lines = [
        line.replace('"', "") if line.lstrip().startswith(COMMENTS) else line for line in lines
    ]
    closed = -1
    stray = []
    for k in [k for k, line in enumerate(lines) if line.count('"') % 2]:
        if k <= closed or next(_rows([lines[k], ""], separator))[0] == 1:
            continue
        for end, line in enumerate(lines[k + 1 : k + _LINES_TO_TRY], k + 1):
            if has_numbers(line.partition('"')[0].split(separator.strip(" ") or None)):
                break
            if line.count('"') % 2:
                closed = end
                break
        if closed < k:
            lines[k] = "".join(lines[k].rsplit('"', 1))
            stray.append(k + 1)
    if stray:
        log.warning(
            f"{len(stray):,} lines open a quotation that they do not close, the first being line "
            f"{stray[0]}. Their mark is left out."
        )
    return lines


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """The number and the cells of each line. A space as separator stands for any run of blanks."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip(" ") for line in lines]
    reader = csv.reader(
        lines, delimiter=separator, skipinitialspace=separator != "\t", strict=False
    )
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} cannot be read: {error}. Check its quotation marks."
        ) from None


def _separator(first: list[str], tried: list[str]) -> str:
    """The separator under which the rows are consistent. `first` are lines that may be a header.

    Among equals, it is one that cuts a header alike, then one that leaves no numbers joined in a
    cell, and then the one that is least likely to stand within a cell.
    """
    rows = {mark: _rows_of_numbers(tried, mark) for mark in _SEPARATORS}
    consistent = {mark: _consistent_rows(rows[mark]) for mark in _SEPARATORS}
    candidates = [s for s in _SEPARATORS if consistent[s] >= _NEARLY * max(consistent.values())]

    def merit(separator: str) -> tuple[bool, bool]:
        widths = {len(cells) for cells in rows[separator]}
        titles = (cells for cells in _split(first, separator) if not has_numbers(cells))
        joined = any(_is_several_numbers(cell) for cells in rows[separator] for cell in cells)
        return any(len(cells) in widths for cells in titles), not joined

    return max(candidates, key=merit)


def _split(lines: list[str], separator: str) -> Iterator[list[str]]:
    return (cells for line in lines for _, cells in _rows([line[:_CHARACTERS_TO_TRY]], separator))


def _rows_of_numbers(lines: list[str], separator: str) -> list[list[str]]:
    return [cells for cells in _split(lines, separator) if has_numbers(cells)]


def _consistent_rows(rows: list[list[str]]) -> int:
    """How many have one width, or end their numbers in one column and so differ in remarks."""
    widths = Counter(map(len, rows))
    last_numbers = Counter(max(k for k, c in enumerate(cells) if readings(c)) for cells in rows)
    return max([0, *widths.values(), *last_numbers.values()])


def _is_several_numbers(cell: str) -> bool:
    parts = re.split(r"[\s;|]+", cell.strip())
    return len(parts) > 1 and not readings(cell) and all(map(readings, parts))


def _gslib_names(lines: list[str]) -> list[str]:
    """The names in a GSLIB header, or none if the lines do not start with one.

    That header is a title, the number of variables, and a line for the name of each.
    """
    count = re.fullmatch(r"\s*(\d{1,3})(?:\s+\d+){0,3}\s*", lines[1]) if len(lines) > 2 else None
    names = [line.strip() for line in lines[2 : 2 + int(count[1])]] if count else []
    after = lines[2 + len(names) : 3 + len(names)]
    is_gslib = (
        all(name and not readings(name.split()[0]) for name in names)
        and after
        and len(after[0].split()) == len(names)
    )
    return names if is_gslib else []
