"""Writes features: to a tool's output, or to a file."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import ogr
from qgis.core import (
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFieldConstraints,
    QgsFields,
    QgsGeometry,
    QgsPointXY,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core.common.feedback import InputError, require
from ..checks.guards import paths_of
from ..run import Run
from .crs import Crs
from .files import replacing, require_whole
from .gdal_calls import quietly
from .gpx import write_gpx
from .loading import present
from .symbols import ACCENT, draw_lightly

Row = tuple[QgsGeometry, Sequence[Any]]
# Each one's type, or a field of another layer to take that from.
Columns = Mapping[str, Any]
# A length of 0 sets no limit.
_TYPES = {int: "integer", float: "double", str: "string(0)"}
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 10_000


def point_rows(x: np.ndarray, y: np.ndarray, *columns: np.ndarray) -> Iterator[Row]:
    """Points with the columns as attributes, where NaN becomes NULL."""
    for start in range(0, len(x), _ROWS_AT_ONCE):
        parts = (column[start : start + _ROWS_AT_ONCE] for column in (x, y, *columns))
        for east, north, *attributes in zip(
            *(np.where(p == p, p, np.array(None)).tolist() for p in parts)
        ):
            yield QgsGeometry.fromPointXY(QgsPointXY(east, north)), attributes


def write_features(
    run: Run,
    name: str,
    shape: str,
    crs: Crs,
    columns: Columns,
    rows: Iterable[Row],
    count: int = 0,
    dress: Callable[[QgsVectorLayer], None] | None = None,
) -> None:
    """Fill an output parameter, unless it was left off. With a `count` of rows, show progress."""
    if next(paths_of(run, name), None):
        run.results[name] = path = run.output_layer(name)
        write_vector_file(run, Path(path), shape, crs, columns, rows, count)
    else:
        fields, kind = _schema(shape, columns)
        sink, destination = run.sink(name, fields, kind, crs.for_qgis())
        if sink is None:
            return
        _fill(run, sink, fields, rows, destination, count)
        run.results[name] = destination
    look = (ACCENT, 1.6) if name == "OUTPUT_REJECTED" else ()
    present(run, name, run.results[name], dress or (lambda layer: draw_lightly(layer, *look)))


def write_vector_file(
    run: Run,
    path: Path,
    shape: str,
    crs: Crs,
    columns: Columns,
    rows: Iterable[Row],
    count: int = 0,
) -> None:
    """Write features in the format of the path's ending. The file appears only when complete."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = driver = QgsVectorFileWriter.driverForExtension(path.suffix)
    require(driver, f"QGIS cannot write '{path.suffix}' files. Save the output as .gpkg.")
    options.fileEncoding = "UTF-8"
    if driver == "CSV":
        options.layerOptions = [f"GEOMETRY={'AS_XY' if shape == 'Point' else 'AS_WKT'}"]
        columns = {_as_text(name): kind for name, kind in columns.items()}
        rows = ((geometry, [_as_text(value) for value in values]) for geometry, values in rows)
    if driver == "GPX":
        require(
            crs and shape.endswith(("Point", "LineString")),
            "GPX takes points or lines that have a CRS. Save the output as .gpkg.",
        )
        write_gpx(run, path, crs, list(columns), rows)
        return
    fields, kind = _schema(shape, columns)
    with replacing(path) as unfinished:
        context = run.context.transformContext()
        writer = QgsVectorFileWriter.create(
            str(unfinished), fields, kind, crs.for_qgis(), context, options
        )
        try:
            require(not writer.errorMessage(), f"{path} cannot be written: {writer.errorMessage()}")
            written = _fill(run, writer, fields, rows, str(path), count)
        finally:
            del writer  # Closes the file.
        require_whole(_is_whole(unfinished, written), path)


def _is_whole(path: Path, features: int) -> bool:
    """Drivers write their last part on closing, and QGIS does not pass on a failure there."""
    if path.suffix.lower() == ".csv":
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 1, 0))
            if file.read() not in (b"\n", b""):
                return False
    # A layer of QGIS's would build its CRS on this thread.
    with quietly(), suppress(RuntimeError):
        store = ogr.Open(str(path))
        layer = store.GetLayer(0) if store else None
        if layer is not None and layer.GetFeatureCount() == features:
            wants_index = path.suffix.lower() == ".gpkg" and layer.GetGeomType() != ogr.wkbNone
            return not (wants_index and features) or layer.TestCapability(ogr.OLCFastSpatialFilter)
    return not features


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else value


def _schema(shape: str, columns: Columns) -> tuple[QgsFields, Any]:
    """A memory layer's address declares types in the same way under Qt 5 and Qt 6."""
    declared = "&".join(f"field={kind.__name__}:{text}" for kind, text in _TYPES.items())
    blanks = QgsVectorLayer(f"None?{declared}", "", "memory").fields()
    fields = QgsFields()
    for name, kind in columns.items():
        field = QgsField(kind if isinstance(kind, QgsField) else blanks.field(kind.__name__))
        field.setConstraints(QgsFieldConstraints())
        # A GeoPackage keeps these two names for itself.
        field.setName(f"{name}_" if name.lower() in ("fid", "geom") else name)
        fields.append(field)
    return fields, QgsWkbTypes.parseType("NoGeometry" if shape == "None" else shape)


def _fill(
    run: Run, sink: QgsFeatureSink, fields: QgsFields, rows: Iterable[Row], name: str, count: int
) -> int:
    """Add the rows to the sink as features, and return their number."""
    done = 0
    for done, (geometry, attributes) in enumerate(rows, 1):
        if done % 1000 == 1:
            run.progress(done / count if count else 0)
        feature = QgsFeature(fields)
        feature.setGeometry(geometry)
        feature.setAttributes(list(attributes))
        if not sink.addFeature(feature):
            raise InputError(f"{name} cannot be written: {sink.lastError()}")
    return done
