"""Saves results for each outline as `OUTPUT_OUTLINES`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qgis.core import QgsFeature, QgsGeometry

from ..layers.crs import Crs
from ..layers.outlines import input_columns, outline_names
from ..layers.vector_output import write_features
from ..run import Run


def save_outlines(
    run: Run,
    crs: Crs,
    outlines: Sequence[QgsFeature],
    columns: Mapping[str, type],
    values: Iterable[Sequence[Any]],
) -> None:
    """Each outline's id and name, its `values` for the `columns`, and all its own attributes."""
    added = {"outline": int, "name": str, **columns}
    rows = (
        (_flat(outline.geometry()), [outline.id(), name, *row, *outline.attributes()])
        for outline, name, row in zip(outlines, outline_names(outlines), values)
    )
    every = {**added, **input_columns(outlines, list(added))}
    write_features(run, "OUTPUT_OUTLINES", "MultiPolygon", crs, every, rows)


def _flat(shape: QgsGeometry) -> QgsGeometry:
    """As a multipolygon without heights, which those of RGI 7 have."""
    flat = QgsGeometry(shape.constGet().segmentize())
    flat.get().dropZValue()
    flat.get().dropMValue()
    flat.convertToMultiType()
    return flat
