"""Finds the coordinates and the bed in a table, and merges tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count

import numpy as np

from ...common.feedback import InputError, log, require
from ...records.table import Table
from .names import as_bracketed, coordinate_columns, find, plain

# Judgement: a reading of BOTTOM needs this many times the rows that speak against it.
_MAJORITY = 9
# ELEVATION is the surface's if it lies one thickness above BOTTOM, within this share plus 1 m.
_THICKNESS_TOLERANCE = 0.01


@dataclass(frozen=True)
class PointTable:
    """Rows that have a place. `in_degrees` says that their columns are longitude and latitude."""

    x: np.ndarray
    y: np.ndarray
    in_degrees: bool
    columns: dict[str, np.ndarray]

    def numbers(self, name: str) -> np.ndarray:
        """A column by its name, in any case and with or without its unit."""
        return _numbers(self.columns, name)

    def column_name(self, name: str) -> str:
        return _spelling(self.columns, name)


def locate(
    table: Table,
    x_name: str | None = None,
    y_name: str | None = None,
    prefer_map: bool = False,
    unit: float = 1.0,
) -> PointTable:
    """The rows with coordinates. Bedmap and CReSIS layouts gain a column `bed`.

    `unit` is the length in metres of the unit that map coordinates are wanted in.
    """
    columns = {
        name: np.array(cells, object if isinstance(cells, tuple) else float)
        for name, cells in table.columns.items()
    }
    names = list(columns)
    if not table.named and not x_name and len(names) > 1:
        log.info("The table has no header, so its first columns are taken as x, y and z.")
        names[:3] = "xyz"[: len(names)]
        columns = dict(zip(names, columns.values()))
    require(
        bool(x_name) == bool(y_name), "Only one coordinate column is named. Name both, or neither."
    )
    if not x_name or not y_name:
        coordinates = coordinate_columns(names, prefer_map)
        if coordinates is None:
            raise InputError(
                f"The coordinate columns were not recognised. Name two of: {', '.join(names)}."
            )
        x_name = names[coordinates[0]]
        y_name = names[coordinates[1]]
    x_name = _spelling(columns, x_name)
    y_name = _spelling(columns, y_name)
    x, y, in_degrees = as_bracketed(
        _numbers(columns, x_name), _numbers(columns, y_name), x_name, y_name, unit
    )
    placed = np.isfinite(x) & np.isfinite(y)
    require(placed.any(), f"No row has numbers for both '{x_name}' and '{y_name}'.")
    log.info(f"{np.count_nonzero(placed):,} rows are placed by '{x_name}' and '{y_name}'.")
    if not placed.all():
        log.warning(f"{np.count_nonzero(~placed):,} rows have no coordinates and were left out.")
    bed = _published_bed(columns)
    if bed is not None and find(names, {"bed"}) is None:
        columns["bed"] = bed
    return PointTable(x[placed], y[placed], in_degrees, {k: c[placed] for k, c in columns.items()})


def merge_columns(tables: Sequence[PointTable]) -> dict[str, np.ndarray]:
    """All columns, matched by name in any case. One that is text in any table is text in all."""
    columns = [_distinct_in_any_case(table.columns) for table in tables]
    spelling = {name.lower(): name for of_table in reversed(columns) for name in of_table}
    merged = {}
    for key in dict.fromkeys(name.lower() for of_table in columns for name in of_table):
        in_lower_case = (
            {name.lower(): cells for name, cells in of_table.items()} for of_table in columns
        )
        parts = [
            cells.get(key, np.full(len(table.x), np.nan))
            for cells, table in zip(in_lower_case, tables)
        ]
        if any(part.dtype == object for part in parts):
            parts = [
                p
                if p.dtype == object
                else np.array(["" if np.isnan(v) else f"{v:.15g}" for v in p], object)
                for p in parts
            ]
        merged[spelling[key]] = np.concatenate(parts)
    return merged


def _distinct_in_any_case(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Most formats cannot tell `X` from `x`, so the later of two such names gets a number."""
    distinct: dict[str, np.ndarray] = {}
    for name, cells in columns.items():
        taken = {other.lower() for other in distinct}
        numbered = (f"{name}_{number}" for number in count(2))
        new = next(
            candidate for candidate in chain([name], numbered) if candidate.lower() not in taken
        )
        if new != name:
            log.info(f"The column '{name}' differs from another only by case, and becomes '{new}'.")
        distinct[new] = cells
    return distinct


def _spelling(columns: dict[str, np.ndarray], name: str) -> str:
    """The table's own spelling of a column's name, which may differ in case or punctuation."""
    names = list(columns)
    if name.strip() in names:
        return name.strip()
    exact = [k for k, column in enumerate(names) if column.lower() == name.strip().lower()]
    index = exact[0] if exact else find(names, {plain(name)})
    if index is None:
        raise InputError(f"The table has no column '{name}'. It has: {', '.join(names)}.")
    return names[index]


def _numbers(columns: dict[str, np.ndarray], name: str) -> np.ndarray:
    values = columns[_spelling(columns, name)]
    require(
        values.dtype != object,
        f"The column '{name}' holds text such as '{str(values[0])[:40]}'. Write it as decimal "
        "numbers.",
    )
    return values


def _published_bed(columns: dict[str, np.ndarray]) -> np.ndarray | None:
    """The bed elevation, if the table has the columns of a known published format."""
    names = {plain(name) for name in columns}
    if names >= {"thick", "elevation", "bottom"}:
        return _bed_from_bottom(columns, "surface" in names)
    if names >= {"surfacealtitude", "landicethickness", "bedrockaltitude"}:
        surface, thick, bed = (
            _numbers(columns, n) for n in ("surfacealtitude", "landicethickness", "bedrockaltitude")
        )
        log.info(
            "This is a Bedmap table. 'bed' is the bedrock's altitude, or else surface − thickness."
        )
        return np.where(np.isnan(bed), surface - thick, bed)
    return None


def _bed_from_bottom(columns: dict[str, np.ndarray], has_surface: bool) -> np.ndarray | None:
    """The bed elevation from the columns ELEVATION, BOTTOM and THICK, or None if that is unclear.

    CReSIS gives SURFACE and BOTTOM as ranges below the aircraft, so bed = ELEVATION − BOTTOM.
    Others give them as elevations, so bed = BOTTOM. A large majority of the rows decides.
    """
    thick, height, bottom = (_numbers(columns, n) for n in ("thick", "elevation", "bottom"))
    if has_surface:
        downwards = (bottom - _numbers(columns, "surface"))[thick > 0]
    else:
        # ELEVATION is the aircraft's, unless it lies just one thickness above BOTTOM.
        downwards = (np.abs(height - thick - bottom) - _THICKNESS_TOLERANCE * thick - 1)[thick > 0]
    ranges = np.count_nonzero(downwards > 0)
    elevations = np.count_nonzero(downwards < 0)
    if ranges > _MAJORITY * elevations:
        log.info(
            "This is a CReSIS table. 'bed' is ELEVATION − BOTTOM, and empty where THICK is missing."
        )
        return np.where(np.isnan(thick), np.nan, height - bottom)
    if elevations > _MAJORITY * ranges:
        log.info("BOTTOM lies below the surface, so it is an elevation, and 'bed' is a copy of it.")
        return np.where(np.isnan(thick), np.nan, bottom)
    log.warning("It is not clear whether BOTTOM is a range or an elevation, so no 'bed' is made.")
    return None
