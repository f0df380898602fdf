"""Reads point layers into arrays."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource

from ...core.feedback import require
from ..run import Run

_FEATURES_BETWEEN_LOOKS = 20_000


def read_points(
    run: Run, source: QgsProcessingFeatureSource, fields: Sequence[str], label: str | None = None
) -> np.ndarray:
    """(2 + fields, points) x, y and the fields' values, in the layer's CRS and order.

    What is not a number becomes NaN. Each part of a multipoint counts as a point.
    A `label` field adds a last row, which numbers its different values.
    """
    fields = [*fields, label] if label else fields
    indices = [source.fields().lookupField(name) for name in fields]
    for name, index in zip(fields, indices):
        require(
            index >= 0,
            f"The layer has no field '{name}'. It has: {', '.join(source.fields().names())}.",
        )
    request = QgsFeatureRequest().setSubsetOfAttributes(indices)
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    labelled, codes = indices.pop() if label else None, dict[str, int]()
    total, without_place = max(source.featureCount(), 1), 0
    table = array("d")
    add = table.append
    for count, feature in enumerate(source.getFeatures(request, unchecked)):
        if count % _FEATURES_BETWEEN_LOOKS == 0:
            run.progress(min(count / total, 1))
        geometry = feature.geometry()
        try:
            points = [geometry.asPoint()]
        except (TypeError, ValueError):
            points = [] if geometry.isEmpty() else list(geometry.vertices())
            require(
                not points or geometry.constGet().dimension() == 0,
                "The layer holds lines or polygons. Turn them into points with 'Extract vertices'.",
            )
            without_place += not points
        for point in points:
            add(point.x())
            add(point.y())
            for index in indices:
                value = feature[index]
                add(value if type(value) is float else to_number(value))
            if label:
                add(codes.setdefault(str(feature[labelled]), len(codes)))
    if without_place:
        run.warn(f"{without_place:,} features have no geometry and were left out.")
    return np.frombuffer(table).reshape(-1, 2 + len(fields)).T


def to_number(value: Any) -> float:
    """An attribute as a float, or NaN if it is NULL or no number."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
