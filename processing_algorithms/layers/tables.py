"""Reads a table's file for any tool, in place of QGIS, which knows only the plainest tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Optional

import numpy as np

from ...core.common.feedback import require
from ...core.files.tables.survey import PointTable, locate
from ..run import Run
from ..worker import remote
from .crs import Crs
from .workbooks import is_workbook, read_workbook

# From the names of a source's fields, the one that holds the measurements, or None.
Chooser = Callable[[list[str]], Optional[str]]


class Points(NamedTuple):
    """`table` is (2 + fields, points). `field` is the first field as it is spelt, or None for Z."""

    table: np.ndarray
    crs: Crs
    field: str | None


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
    run: Run, path: str, crs: Crs, fields: Sequence[str | None], label: str | None, choose: Chooser
) -> Points:
    """As `read_points`."""
    field = fields[0]
    others = [name for name in fields[1:] if name]
    wanted = [field, *others, *filter(None, [label])] if field else []
    table = read_point_table(run, path, crs, columns=wanted)
    if field is None:
        field = choose([name for name, cells in table.columns.items() if cells.dtype != object])
    require(
        field,
        f"No field is chosen. Choose one of: {', '.join(table.columns)}. If the dialog does not "
        "list it, read the file with 'Import points'.",
    )
    field = table.column_name(field or "")
    rows = [table.x, table.y, *map(table.numbers, [field, *others])]
    if label:
        texts = table.columns[table.column_name(label)].astype(str)
        _, first, codes = np.unique(texts, return_index=True, return_inverse=True)
        rows.append(first.argsort().argsort()[codes])  # Numbered as they first appear
    return Points(np.array(rows), Crs.named("EPSG:4326") if table.in_degrees else crs, field)
