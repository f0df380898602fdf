"""Reads the points of common formats from their files, several times faster than QGIS does.

Anything unusual makes a reader give up, and QGIS's own features are read instead.
"""

from __future__ import annotations

import csv
import re
import sqlite3
import struct
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import numpy as np
from qgis.core import QgsFeatureRequest, QgsFields
from qgis.PyQt.QtCore import QUrl

from ..inputs import Storage, VectorInput
from ..run import Run

# A point's blob ends with these bytes, whatever its header holds.
_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])
_ROWS_AT_ONCE = 50_000
_COMPARED = 20
_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "=": np.equal,
    "<>": np.not_equal,
    "!=": np.not_equal,
}
_PLAIN_TEXT = {
    *("xField", "yField", "crs", "type", "delimiter", "maxFields", "detectTypes", "field"),
    *("spatialIndex", "subsetIndex", "watchFile", "encoding", "trimFields", "geomType", "subset"),
}


def stored_points(run: Run, source: VectorInput, index: int) -> np.ndarray | None:
    """(3, points) x, y and a numeric field, or None if they must be read feature by feature."""
    storage = source.storage
    field = source.fields[index]
    stored = source.fields.fieldOrigin(index) == QgsFields.FieldOrigin.OriginProvider
    if storage is None or storage.kind not in _READERS or not stored or not field.isNumeric():
        return None
    try:
        table = _READERS[storage.kind](run, storage, field.name())
    except (sqlite3.Error, struct.error, OSError, TypeError, ValueError, StopIteration):
        return None
    return table if np.isfinite(table[:2]).all() and _agrees(source, index, table) else None


def _agrees(source: VectorInput, index: int, table: np.ndarray) -> bool:
    """Whether QGIS has as many features, and the same first ones."""
    if table.shape[1] != source.count:
        return False
    first = source.features.getFeatures(QgsFeatureRequest(source.request).setLimit(_COMPARED))
    rows = [(*f.geometry().asPoint(), f[index]) for f in first if f.hasGeometry()]
    seen = np.array([[c if isinstance(c, (int, float)) else np.nan for c in row] for row in rows]).T
    first_rows = table[:, :_COMPARED]
    return seen.shape == first_rows.shape and bool(
        np.allclose(seen, first_rows, 1e-14, 0, equal_nan=True)
    )


def _geopackage(run: Run, storage: Storage, field: str) -> np.ndarray:
    """(3, points) x, y and a field, read straight from a GeoPackage's table of plain points."""
    uri = f"{Path(storage.path).resolve().as_uri()}?mode=ro"
    with closing(sqlite3.connect(uri, uri=True)) as database:
        tables = database.execute("SELECT table_name, column_name FROM gpkg_geometry_columns")
        ((table, shape),) = (t for t in tables if (storage.table or t[0]) == t[0])
        columns = f"substr({_quoted(shape)}, -{_POINT.itemsize}), {_quoted(field)}"
        # SQL takes no names as parameters, so they are quoted. A layer's filter is SQL already.
        where = f" WHERE {storage.subset}" if storage.subset else ""
        rows = database.execute(f"SELECT {columns} FROM {_quoted(table)}{where}")  # nosec B608
        parts: list[np.ndarray] = []
        while chunk := rows.fetchmany(_ROWS_AT_ONCE):
            run.progress(0)
            points = np.frombuffer(b"".join([row[0] for row in chunk]), _POINT)
            if (points["kind"] != 1).any():
                raise ValueError("Not all are plain points.")
            parts.append(np.array([points["x"], points["y"], [row[1] for row in chunk]], float))
    return np.concatenate(parts, axis=1)


def _shapefile(run: Run, storage: Storage, field: str) -> np.ndarray:
    """Points have records of one size, in both of its files."""
    path = Path(storage.path)
    with path.open("rb") as file:
        size = 8 + 2 * struct.unpack(">i", file.read(108)[104:])[0]
    layout = [
        ("head", "V8"),
        ("kind", "<i4"),
        ("x", "<f8"),
        ("y", "<f8"),
        ("rest", f"V{size - 28}"),
    ]
    shapes = np.fromfile(path, layout, offset=100)
    if not np.isin(shapes["kind"], (1, 11, 21)).all():
        raise ValueError("Not all are points.")
    attributes = np.memmap(
        path.with_suffix(".DBF" if path.suffix.isupper() else ".dbf"), np.uint8, "r"
    )
    count, start, width = struct.unpack_from("<IHH", attributes[:12].tobytes(), 4)
    header = attributes[:start].tobytes()
    columns = {}
    offset = 1
    for at in range(32, start - 32, 32):
        columns[header[at : at + 11].partition(b"\0")[0].decode("latin-1")] = (
            offset,
            header[at + 16],
        )
        offset += header[at + 16]
    records = attributes[start : start + count * width].reshape(count, width)

    def column(name: str) -> np.ndarray:
        if name not in columns:
            raise ValueError("There is no such field.")
        first, length = columns[name]
        text = np.ascontiguousarray(records[:, first : first + length])
        empty = np.isin(text, list(b"* \0")).all(axis=1)
        return np.where(empty, b"nan", text.view(f"S{length}")[:, 0]).astype(float)

    table = np.array([shapes["x"], shapes["y"], column(field)])
    return table[:, (records[:, 0] != ord("*")) & _passing(storage.subset, column)]


def _text(run: Run, storage: Storage, field: str) -> np.ndarray:
    """(3, points) x, y and a field, read straight from the file of a delimited text layer."""
    address = QUrl(storage.path)
    options = dict(parse_qsl(address.query(QUrl.ComponentFormattingOption.FullyEncoded)))
    delimiter = options.get("delimiter", ",").replace("\\t", "\t")
    if options.keys() - _PLAIN_TEXT or options.get("type", "csv") != "csv" or len(delimiter) != 1:
        raise ValueError("It has settings that only QGIS knows.")
    with open(address.toLocalFile(), encoding="utf-8-sig") as file:
        names = [name.strip() for name in next(csv.reader(file, delimiter=delimiter))]

    def columns(*wanted: str) -> np.ndarray:
        """(columns, rows) the numbers in the named columns."""
        used = [names.index(name) for name in wanted]
        settings: dict[str, Any] = {
            "delimiter": delimiter,
            "comments": None,
            "quotechar": '"',
            "encoding": "utf-8",
        }
        return np.loadtxt(address.toLocalFile(), skiprows=1, usecols=used, ndmin=2, **settings).T

    table = columns(options.get("xField", ""), options.get("yField", ""), field)
    return table[:, _passing(storage.subset, lambda name: columns(name)[0]) & np.isfinite(table[0])]


def _passing(subset: str, column: Callable[[str], np.ndarray]) -> np.ndarray:
    """Which rows pass a filter that compares fields with numbers, joined by AND."""
    passed = np.array(True)
    for clause in re.split(r"\s+and\s+", subset.strip(), flags=re.IGNORECASE) if subset else ():
        parts = re.fullmatch(r'"?(\w+)"?\s*(<=|>=|<>|!=|<|>|=)\s*([-+\d.eE]+)', clause)
        if parts is None:
            raise ValueError("The filter is not a simple one.")
        values = column(parts[1])
        passed = passed & _COMPARISONS[parts[2]](values, float(parts[3])) & ~np.isnan(values)
    return passed


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


_READERS = {"GPKG": _geopackage, "ESRI Shapefile": _shapefile, "Delimited text file": _text}
