"""Reads point layers, and tables with coordinates, into arrays."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qgis.core import QgsFeature, QgsFeatureRequest, QgsFields

from ...core.common.feedback import InputError, require
from ...core.files.tables.names import as_bracketed, coordinate_columns
from ...core.files.tables.numbers import read_columns, readings
from ..inputs import VectorInput
from ..run import Run
from .crs import Crs
from .stored_points import stored_points
from .tables import Chooser, Points, table_points

_FEATURES_BETWEEN_LOOKS = 20_000


def read_points(
    run: Run,
    source: VectorInput,
    fields: Sequence[str | None],
    label: str | None = None,
    choose: Chooser = lambda names: None,
) -> Points:
    """x, y and the fields' values, in the order of the source.

    A first field of None is one to `choose`, or else the geometry's Z. What is not a number becomes
    NaN. Each part of a multipoint counts as a point. A `label` field adds a last row, which numbers
    its values.
    """
    if _is_table_file(source, [*fields, *filter(None, [label])]) and source.storage:
        return table_points(run, source.storage.path, source.crs, fields, label, choose)
    field = fields[0] or choose(source.fields.names())
    return Points(*_layer_points(run, source, [field, *fields[1:]], label), field)


def _layer_points(
    run: Run, source: VectorInput, fields: Sequence[str | None], label: str | None
) -> tuple[np.ndarray, Crs]:
    """(columns, points) x, y, the `fields` and any `label` of a layer, and their CRS.

    A field of None is the points' Z value. A layer without geometry takes x and y from its columns.
    Plain points with one numeric field are read by quicker paths.
    """
    names = source.fields.names()
    crs = source.crs
    wanted = [*fields, *filter(None, [label])]
    indices = [-1 if name is None else source.fields.lookupField(name) for name in wanted]
    for name, index in zip(wanted, indices):
        require(
            name is None or index >= 0,
            f"The layer has no field '{name}'. It has: {', '.join(names)}.",
        )
    require(
        None not in fields or source.has_z,
        "No field is chosen. Choose the one that holds the measurements.",
    )
    if None in fields:
        run.info("No field is chosen, so the points' Z values are the measurements.")
    field_is_numeric = indices[0] >= 0 and source.fields[indices[0]].isNumeric()
    if source.shape.startswith("Point") and field_is_numeric and len(indices) == 1:
        stored = stored_points(run, source, indices[0])
        if stored is not None:
            return stored, crs
    if source.shape.startswith("Point") and len(indices) == 1 and field_is_numeric:
        return _plain_points(run, source, indices[0]), crs
    if source.shape != "NoGeometry":
        columns = _Columns(source, indices, label is not None)
        return np.array([*_places(run, source, columns), *columns.numbers()]), crs
    coordinates = coordinate_columns(names)
    if coordinates is None:
        raise InputError(
            "The layer has no geometry, and no coordinate fields were recognised among: "
            f"{', '.join(names)}. "
            "Read its file with 'Import points'."
        )
    run.info(
        f"The table's coordinates are '{names[coordinates[0]]}' and '{names[coordinates[1]]}'."
    )
    columns = _Columns(source, [*coordinates[:2], *indices], label is not None)
    for feature in features_of(run, source, columns.indices):
        columns.add(feature, None)
    x, y, *attributes = columns.numbers()
    x, y, in_degrees = as_bracketed(
        x, y, names[coordinates[0]], names[coordinates[1]], crs.metres_per_unit
    )
    return np.array([x, y, *attributes]), Crs.named("EPSG:4326") if in_degrees else crs


def _is_table_file(source: VectorInput, wanted: Sequence[str | None]) -> bool:
    """Whether it is a file as it was saved, and no layer that the user has filtered or added to."""
    storage = source.storage
    fields = source.fields
    if storage is None or storage.subset or source.shape != "NoGeometry":
        return False
    indices = [fields.lookupField(name or "") for name in wanted]
    stored = QgsFields.FieldOrigin.OriginProvider
    if any(index >= 0 and fields.fieldOrigin(index) != stored for index in indices):
        return False
    # A layer may be of any sheet of a workbook, so QGIS's reading counts if it has the columns.
    understood = min(indices) >= 0 and coordinate_columns(fields.names())
    return storage.kind == "CSV" or (storage.kind == "XLSX" and not understood)


def features_of(run: Run, source: VectorInput, indices: list[int]) -> Iterator[QgsFeature]:
    """One feature object is filled again and again, which is faster than making each anew."""
    request = QgsFeatureRequest(source.request)
    request.setSubsetOfAttributes([index for index in indices if index >= 0])
    total = max(source.count, 1)
    feature = QgsFeature()
    count = 0
    cursor = source.features.getFeatures(request)
    try:
        while cursor.nextFeature(feature):
            if count % _FEATURES_BETWEEN_LOOKS == 0:
                run.progress(min(count / total, 1))
            count += 1
            yield feature
    finally:
        cursor.close()


def to_number(value: Any) -> float:
    """A lone attribute as a float, or NaN if it is NULL, no number, or one that reads two ways."""
    try:
        return float(value)
    except (TypeError, ValueError):
        meanings = readings(value) if isinstance(value, str) else set()
        return meanings.pop() if len(meanings) == 1 else math.nan


class _Columns:
    """Gathers attributes. Text is kept as it is, since only a whole column shows what it means."""

    def __init__(self, source: VectorInput, indices: list[int], labelled: bool) -> None:
        self.source = source
        self.indices = indices
        self.labelled = labelled
        self.is_text = [index >= 0 and not source.fields[index].isNumeric() for index in indices]
        self.is_text[-1] |= labelled
        self.cells: list[Any] = [[] if is_text else array("d") for is_text in self.is_text]
        self._each = list(zip(indices, self.is_text, self.cells))

    def add(self, feature: QgsFeature, point: Any) -> None:
        for index, is_text, cells in self._each:
            value = feature[index] if index >= 0 else point.z()
            if is_text:
                cells.append(str(int(value) if isinstance(value, bool) else value).strip())
            else:
                cells.append(value if type(value) is float else to_number(value))

    def numbers(self) -> list[np.ndarray]:
        """The collected columns as numbers. Text is parsed, and labels are numbered from 0."""
        count = len(self.cells) - self.labelled
        texts = {k: self.cells[k] for k in range(count) if self.is_text[k]}
        read = read_columns(
            [(self.source.fields[self.indices[k]].name(), cells) for k, cells in texts.items()],
            lambda row: f"feature {row + 1}",
            "Read its file with 'Import points', and choose the decimal mark there.",
        )
        parsed = {k: values for k, (values, _) in zip(texts, read)}
        columns = [parsed[k] if k in texts else np.frombuffer(self.cells[k]) for k in range(count)]
        if self.labelled:
            codes: dict[str, int] = {}
            columns.append(
                np.array([codes.setdefault(c, len(codes)) for c in self.cells[-1]], float)
            )
        return columns


def _plain_points(run: Run, source: VectorInput, index: int) -> np.ndarray:
    """The usual case, in as few calls for each feature as can be."""
    table = array("d")
    without_place = 0
    for feature in features_of(run, source, [index]):
        try:
            point = feature.geometry().asPoint()
            value = feature[index]
        except ValueError:
            without_place += 1
            continue
        table.extend((point.x(), point.y(), value if type(value) is float else to_number(value)))
    _say_unplaced(run, without_place)
    return np.frombuffer(table).reshape(-1, 3).T


def _say_unplaced(run: Run, count: int) -> None:
    if count:
        run.warn(f"{count:,} features have no geometry and were left out.")


def _places(run: Run, source: VectorInput, columns: _Columns) -> np.ndarray:
    """(2, points) x and y. Each point's attributes go to the columns."""
    places = array("d")
    without_place = 0
    single = -1 not in columns.indices and source.shape.startswith("Point")
    for feature in features_of(run, source, columns.indices):
        geometry = feature.geometry()
        if geometry.isEmpty():
            without_place += 1
            continue
        if not single and geometry.constGet().dimension():
            raise InputError(
                "The layer holds lines or polygons. Turn them into points with 'Extract vertices'."
            )
        for point in (geometry.asPoint(),) if single else geometry.vertices():
            places.append(point.x())
            places.append(point.y())
            columns.add(feature, point)
    _say_unplaced(run, without_place)
    return np.frombuffer(places).reshape(-1, 2).T
