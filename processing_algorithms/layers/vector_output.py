"""Writes features: to a tool's output, or to a GeoPackage."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsFeatureSink,
    QgsFields,
    QgsGeometry,
    QgsPointXY,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ...core.feedback import require
from ..run import Run
from .crs import Crs
from .files import replacing

Row = tuple[QgsGeometry, Sequence[Any]]
_TYPES = {int: "integer", float: "double", str: "string(0)"}  # 0 sets no limit to the length


def point_rows(x: np.ndarray, y: np.ndarray, *columns: np.ndarray) -> Iterator[Row]:
    """Points with the columns as attributes, where NaN becomes NULL."""
    for east, north, *values in zip(*(column.tolist() for column in (x, y, *columns))):
        attributes = [None if isinstance(v, float) and math.isnan(v) else v for v in values]
        yield QgsGeometry.fromPointXY(QgsPointXY(east, north)), attributes


def write_features(
    run: Run, name: str, shape: str, crs: Crs, columns: Mapping[str, type], rows: Iterable[Row]
) -> None:
    """Fill an output parameter, unless it is optional and was left off."""
    layer = _blank(shape, columns)
    sink, destination = run.read("Sink", name, layer.fields(), layer.wkbType(), crs)
    if sink is not None:
        _fill(sink, layer.fields(), rows, destination)
        run.results[name] = destination


def write_geopackage(
    run: Run, path: Path, shape: str, crs: Crs, columns: Mapping[str, type], rows: Iterable[Row]
) -> None:
    layer = _blank(shape, columns)
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    with replacing(path) as unfinished:
        writer = QgsVectorFileWriter.create(
            str(unfinished),
            layer.fields(),
            layer.wkbType(),
            crs,
            run.context.transformContext(),
            options,
        )
        _fill(writer, layer.fields(), rows, str(path))
        del writer  # Closes the file.


def _blank(shape: str, columns: Mapping[str, type]) -> QgsVectorLayer:
    """A memory layer's address declares fields in the same way under Qt 5 and Qt 6."""
    fields = "&".join(f"field={quote(name)}:{_TYPES[kind]}" for name, kind in columns.items())
    return QgsVectorLayer(f"{shape}?{fields}", "", "memory")


def _fill(sink: QgsFeatureSink, fields: QgsFields, rows: Iterable[Row], name: str) -> None:
    for geometry, attributes in rows:
        feature = QgsFeature(fields)
        feature.setGeometry(geometry)
        feature.setAttributes(list(attributes))
        require(sink.addFeature(feature), f"{name} cannot be written: {sink.lastError()}")
