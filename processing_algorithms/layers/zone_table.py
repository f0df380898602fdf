"""A zone's variogram as editable attributes, as docs/formats.md describes them."""

from __future__ import annotations

import math
from typing import Any

from qgis.core import QgsFeature

from ...core.common.feedback import InputError, require
from ...core.records.variogram import FitRecord, Structure, Variogram
from .points import to_number

_OF_A_STRUCTURE = "sill", "range", "minor_range", "azimuth"
# The same for a second structure, which has the model and smoothness of the first.
_OF_THE_SECOND = "sill_2", "range_2", "minor_2", "azimuth_2"
COLUMNS = {
    "model": str,
    "nugget": float,
    **dict.fromkeys(_OF_A_STRUCTURE, float),
    "smoothness": float,
    "trend": str,
    "trend_scale": float,
    "normal_score": int,
    **dict.fromkeys(_OF_THE_SECOND, float),
    "warp": str,
}
# A shapefile cuts the names of fields to this length.
_SHORT = 10


def to_attributes(variogram: Variogram) -> list[Any]:
    """The values of `COLUMNS`, for a variogram of one or two structures."""
    first, *others = variogram.structures
    values = {**vars(variogram), **vars(first)}
    values["normal_score"] = int(bool(variogram.normal_score))
    values["smoothness"] = first.smoothness if first.model == "matern" else None
    values["warp"] = variogram.fit.warp if variogram.fit else None
    for second in others:
        values.update(zip(_OF_THE_SECOND, (getattr(second, name) for name in _OF_A_STRUCTURE)))
    return [values.get(name) for name in COLUMNS]


def from_attributes(feature: QgsFeature, zone: str) -> Variogram | None:
    """The feature's variogram, or None if it has neither sill nor range."""
    filled = _filled_columns(feature)
    if "sill" not in filled and "range" not in filled:
        return None
    try:
        return Variogram(
            structures=_structures(filled),
            nugget=filled.get("nugget", 0.0),
            trend=filled.get("trend"),
            trend_scale=filled.get("trend_scale"),
            normal_score=bool(filled["normal_score"]) if "normal_score" in filled else None,
            fit=FitRecord(filled["warp"], freedom=math.inf) if "warp" in filled else None,
        )
    except InputError as error:
        raise InputError(f"The variogram of zone {zone} cannot be used. {error}") from None


def _filled_columns(feature: QgsFeature) -> dict[str, Any]:
    """A zone's variogram attributes that have a value, by their full names."""
    names = (name.lower()[:_SHORT] for name in feature.fields().names())
    row = dict(zip(names, feature.attributes()))
    filled: dict[str, Any] = {}
    for name, kind in COLUMNS.items():
        value = row.get(name[:_SHORT])
        if kind is str and isinstance(value, str) and value.strip():
            filled[name] = value.strip().lower().replace("é", "e")
        elif kind is not str and not math.isnan(to_number(value)):
            filled[name] = to_number(value)
    return filled


def _structures(filled: dict[str, Any]) -> tuple[Structure, ...]:
    """The one or two structures that a zone's attributes describe, or none."""
    structures = []
    for columns in (_OF_A_STRUCTURE, _OF_THE_SECOND):
        values = {
            key: filled[name] for key, name in zip(_OF_A_STRUCTURE, columns) if name in filled
        }
        if "sill" in values or "range" in values:
            values.update({key: filled[key] for key in ("model", "smoothness") if key in filled})
            require(
                values.keys() >= {"model", "sill", "range"},
                f"Fill in model, {columns[0]} and {columns[1]}, or leave both {columns[0]} and "
                f"{columns[1]} empty.",
            )
            structures.append(Structure(**values))
    return tuple(structures)
