"""Reads the cells of a spreadsheet."""

from __future__ import annotations

from pathlib import Path

from osgeo import gdal

from ...core.common.feedback import InputError, require
from ...core.common.limits import require_columns, require_size
from ..run import Run
from .gdal_calls import checked

_MAX_BYTES = 200e6
_AS_TEXT = {"OGR_XLSX_HEADERS": "DISABLE", "OGR_XLSX_FIELD_TYPES": "STRING"}


def is_workbook(path: str) -> bool:
    try:
        with Path(path).open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def read_workbook(run: Run, path: str) -> list[tuple[int, list[str]]]:
    """The numbered rows of the sheet that has most, as text."""
    require_size(path, _MAX_BYTES, "Save it as CSV.")
    for option, value in _AS_TEXT.items():
        gdal.SetThreadLocalConfigOption(option, value)
    try:
        book = checked(f"open {path}", gdal.OpenEx, path, gdal.OF_VECTOR, ["XLSX"])
        require(
            book and book.GetLayerCount(),
            f"{path} is no xlsx workbook. Unpack it, or save it as xlsx or CSV.",
        )
        sheet = max(
            map(book.GetLayer, range(book.GetLayerCount())), key=lambda s: s.GetFeatureCount()
        )
        if book.GetLayerCount() > 1:
            run.info(
                f"The workbook has {book.GetLayerCount()} sheets. The longest, "
                f"'{sheet.GetName()}', is used."
            )
        require_columns(sheet.GetLayerDefn().GetFieldCount())
        rows = []
        for row in sheet:
            run.progress(0)
            rows.append(
                (row.GetFID(), [row.GetFieldAsString(k) for k in range(row.GetFieldCount())])
            )
        return rows
    finally:
        for option in _AS_TEXT:
            gdal.SetThreadLocalConfigOption(option, None)
