"""Reads a table's file for any tool, in place of QGIS, which knows only the plainest tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.common.feedback import require
from ...core.files.tables.names import THICKNESS_NAMES, find
from ...core.files.tables.survey import PointTable, locate
from ..run import Run
from ..worker import remote
from .crs import Crs
from .workbooks import is_workbook, read_workbook


def read_point_table(
    run: Run,
    path: str,
    crs: Crs,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    coordinates: tuple[str | None, str | None] = (None, None),
    columns: Sequence[str] = (),
) -> PointTable:
    """`crs` is that of any map coordinates. With `columns`, the others may be left unread."""
    if is_workbook(path):
        table = run.call(remote.table_from_rows, read_workbook(run, path), decimal, False, columns)
    else:
        table = run.call(remote.read_table, path, encoding, decimal, columns)
    prefer_map = bool(crs) and not crs.in_degrees
    return locate(table, *coordinates, prefer_map=prefer_map, unit=crs.metres_per_unit)


def table_points(
    run: Run, path: str, crs: Crs, fields: Sequence[str | None], label: str | None
) -> tuple[np.ndarray, Crs]:
    """As `read_points`. The run's `FIELD` becomes the table's own spelling, with any unit."""
    field, others = fields[0], [name for name in fields[1:] if name]
    wanted = [field, *others, *filter(None, [label])] if field else []
    table = read_point_table(run, path, crs, columns=wanted)
    field = table.column_name(field) if field else _column_of_thickness(run, table)
    run.overrule(FIELD=field)
    rows = [table.x, table.y, *map(table.numbers, [field, *others])]
    if label:
        texts = table.columns[table.column_name(label)].astype(str)
        _, first, codes = np.unique(texts, return_index=True, return_inverse=True)
        rows.append(first.argsort().argsort()[codes])  # Numbered as they first appear
    return np.array(rows), Crs.named("EPSG:4326") if table.in_degrees else crs


def _column_of_thickness(run: Run, table: PointTable) -> str:
    """A dialog lists only the fields that QGIS sees, and in a Bedmap table those are comments."""
    names = list(table.columns)
    index = find(names, THICKNESS_NAMES) if run.has("FIELD_HOLDS") else None
    require(
        index is not None,
        f"No field is chosen. Choose one of: {', '.join(names)}. If the dialog does not list it, "
        "read the file with 'Import points'.",
    )
    run.info(f"No field is chosen, so '{names[index or 0]}' is used.")
    return names[index or 0]
