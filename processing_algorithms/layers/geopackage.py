"""Reads the points of a GeoPackage by SQL, several times faster than feature by feature."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
from qgis.core import QgsFields

from ..inputs import VectorInput
from ..run import Run

# A point's blob ends with these bytes, whatever its header holds.
_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])
_ROWS_AT_ONCE = 50_000


def stored_points(run: Run, source: VectorInput, index: int) -> np.ndarray | None:
    """(3, points) x, y and a field, or None unless the source is a whole table of plain points."""
    stored = source.fields.fieldOrigin(index) == QgsFields.FieldOrigin.OriginProvider
    if source.table is None or not stored or not source.fields[index].isNumeric():
        return None
    (path, name), field = source.table, source.fields[index].name()
    try:
        uri = f"{Path(path).resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True)) as database:
            tables = database.execute("SELECT table_name, column_name FROM gpkg_geometry_columns")
            ((table, shape),) = (t for t in tables if (name or t[0]) == t[0])
            columns = f"substr({_quoted(shape)}, -{_POINT.itemsize}), {_quoted(field)}"
            # SQL takes no names as parameters, so they are quoted.
            rows = database.execute(f"SELECT {columns} FROM {_quoted(table)}")  # nosec B608
            return _points(run, rows, max(source.count, 1))
    except (sqlite3.Error, TypeError, ValueError):
        return None


def _points(run: Run, rows: sqlite3.Cursor, total: int) -> np.ndarray | None:
    parts: list[np.ndarray] = []
    while chunk := rows.fetchmany(_ROWS_AT_ONCE):
        run.progress(min(len(parts) * _ROWS_AT_ONCE / total, 1))
        points = np.frombuffer(b"".join([row[0] for row in chunk]), _POINT)
        if (points["kind"] != 1).any() or np.isnan(points["x"]).any():
            return None
        parts.append(np.array([points["x"], points["y"], [row[1] for row in chunk]], float))
    return np.concatenate(parts, axis=1)


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))
