"""Reads point layers, and tables with coordinates, into arrays."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qgis.core import QgsFeature, QgsFeatureRequest, QgsProcessingFeatureSource, QgsWkbTypes

from ...core.feedback import InputError, require
from ...core.tables.names import coordinate_columns
from ...core.tables.numbers import readings
from ..run import Run
from .crs import Crs
from .geopackage import stored_points

_FEATURES_BETWEEN_LOOKS = 20_000


def read_points(
    run: Run,
    source: QgsProcessingFeatureSource,
    fields: Sequence[str | None],
    label: str | None = None,
) -> tuple[np.ndarray, Crs]:
    """(2 + fields, points) x, y and the fields' values in the order of `INPUT`, and their CRS.

    A field of None is the geometry's Z. What is not a number becomes NaN. Each part of a
    multipoint counts as a point. A `label` field adds a last row, which numbers its values.
    """
    names, crs = source.fields().names(), source.sourceCrs()
    indices = [
        -1 if name is None else source.fields().lookupField(name)
        for name in [*fields, *filter(None, [label])]
    ]
    for name, index in zip([*fields, label], indices):
        require(
            name is None or index >= 0,
            f"The layer has no field '{name}'. It has: {', '.join(names)}.",
        )
    require(
        None not in fields or QgsWkbTypes.hasZ(source.wkbType()),
        "No field is chosen. Choose the one that holds the measurements.",
    )
    if None in fields:
        run.info("No field is chosen, so the points' Z values are the measurements.")
    shape = QgsWkbTypes.displayString(source.wkbType())
    if shape == "Point" and len(indices) == 1:
        stored = stored_points(run, "INPUT", names[indices[0]])
        if stored is not None:
            return stored, crs
    if shape != "NoGeometry":
        return _from_geometry(run, source, indices, label is not None), crs
    found = coordinate_columns(names)
    if found is None:
        raise InputError(
            "The layer has no geometry, and no fields that are plainly coordinates among: "
            f"{', '.join(names)}. "
            "Read its file with 'Import points'."
        )
    run.info(f"The table's coordinates are '{names[found[0]]}' and '{names[found[1]]}'.")
    indices, table, codes = [*found[:2], *indices], array("d"), _Codes()
    for feature in _features(run, source, indices):
        table.extend(to_number(feature[index]) for index in indices)
        if label:
            table[-1] = codes[str(feature[indices[-1]])]
    return np.frombuffer(table).reshape(-1, len(indices)).T, Crs("EPSG:4326") if found[2] else crs


def to_number(value: Any) -> float:
    """An attribute as a float, or NaN if it is NULL, no number, or one that reads two ways."""
    try:
        return float(value)
    except (TypeError, ValueError):
        meanings = readings(value) if isinstance(value, str) else set()
        return meanings.pop() if len(meanings) == 1 else math.nan


class _Codes(dict[str, int]):
    def __missing__(self, key: str) -> int:
        return self.setdefault(key, len(self))


def _from_geometry(
    run: Run, source: QgsProcessingFeatureSource, indices: list[int], labelled: bool
) -> np.ndarray:
    table, codes, without_place, with_z = array("d"), _Codes(), 0, -1 in indices
    add = table.append
    single = (
        not with_z and QgsWkbTypes.displayString(QgsWkbTypes.flatType(source.wkbType())) == "Point"
    )
    for feature in _features(run, source, indices):
        geometry = feature.geometry()
        if geometry.isEmpty():
            without_place += 1
            continue
        if not single and geometry.constGet().dimension():
            raise InputError(
                "The layer holds lines or polygons. Turn them into points with 'Extract vertices'."
            )
        for point in (geometry.asPoint(),) if single else geometry.vertices():
            add(point.x())
            add(point.y())
            for index in indices:
                value = feature[index] if index >= 0 else point.z()
                add(value if type(value) is float else to_number(value))
            if labelled:
                table[-1] = codes[str(value)]
    if without_place:
        run.warn(f"{without_place:,} features have no geometry and were left out.")
    return np.frombuffer(table).reshape(-1, 2 + len(indices)).T


def _features(
    run: Run, source: QgsProcessingFeatureSource, indices: list[int]
) -> Iterator[QgsFeature]:
    """One feature object is filled again and again, which is faster than making each anew."""
    request = QgsFeatureRequest().setSubsetOfAttributes([index for index in indices if index >= 0])
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    total, feature, count = max(source.featureCount(), 1), QgsFeature(), 0
    cursor = source.getFeatures(request, unchecked)
    try:
        while cursor.nextFeature(feature):
            if count % _FEATURES_BETWEEN_LOOKS == 0:
                run.progress(min(count / total, 1))
            count += 1
            yield feature
    finally:
        cursor.close()
