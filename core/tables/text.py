"""From the bytes of a text table to rows of cells."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterator

from ..feedback import InputError, log, require
from .numbers import readings

Row = tuple[int, list[str]]  # The line's number, and its cells.

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", "|", ",", " ")
_LINES_TO_TRY = 60


def decode(data: bytes, encoding: str | None = None) -> str:
    """By the byte order mark, or the given encoding, or as UTF-8, or else as Windows-1252."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if not marked and max(even, odd) > min(len(data), 2000) / 4:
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


def split_rows(text: str) -> Iterator[Row]:
    """The rows, with a GSLIB header turned into a row of names. Comments stay, as first cells."""
    lines = re.split(r"\r\n|\r|\n", text)
    names = _gslib_names(lines)
    if names:
        yield 2, names
        yield from ((n, line.split()) for n, line in enumerate(lines, 1) if n > 2 + len(names))
        return
    filled = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    tried = filled[:: 1 + len(filled) // _LINES_TO_TRY]
    separator = max(_SEPARATORS, key=lambda each: _numbers_found(tried, each))
    yield from _rows(lines, separator)


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    # A quotation mark in a comment must not swallow the lines after it.
    lines = [line.replace('"', "") if line.lstrip().startswith("#") else line for line in lines]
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


def _numbers_found(lines: list[str], separator: str) -> int:
    """Under the wrong separator, fewer cells are numbers."""
    rows = (cells for line in lines for _, cells in _rows([line[:5000]], separator))
    return sum(bool(readings(cell)) for cells in rows if len(cells) > 1 for cell in cells)


def _gslib_names(lines: list[str]) -> list[str]:
    """A title, the number of variables, and a line for the name of each."""
    count = re.fullmatch(r"\s*(\d{1,3})(?:\s+\d+){0,3}\s*", lines[1]) if len(lines) > 2 else None
    names = [line.strip() for line in lines[2 : 2 + int(count[1])]] if count else []
    after = lines[2 + len(names) : 3 + len(names)]
    is_gslib = (
        all(name and not readings(name.split()[0]) for name in names)
        and after
        and len(after[0].split()) == len(names)
    )
    return names if is_gslib else []
