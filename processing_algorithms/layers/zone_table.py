"""A zone's variogram as editable attributes, as docs/formats.md describes them."""

from __future__ import annotations

import math
from typing import Any

from qgis.core import QgsFeature

from ...core.common.feedback import InputError, require
from ...core.records.variogram import Structure, Variogram
from .points import to_number

COLUMNS = {
    "model": str,
    "nugget": float,
    "sill": float,
    "range": float,
    "minor_range": float,
    "azimuth": float,
    "smoothness": float,
    "trend": str,
    "trend_scale": float,
    "normal_score": int,
}
# A shapefile cuts the names of fields to this length.
_SHORT = 10


def to_attributes(variogram: Variogram) -> list[Any]:
    (structure,) = variogram.structures
    values = {
        **vars(variogram),
        **vars(structure),
        "normal_score": int(bool(variogram.normal_score)),
    }
    if structure.model != "matern":
        values["smoothness"] = None
    return [values[name] for name in COLUMNS]


def from_attributes(feature: QgsFeature, zone: str) -> Variogram | None:
    """The feature's variogram, or None if it has neither sill nor range."""
    names = (name.lower()[:_SHORT] for name in feature.fields().names())
    row = dict(zip(names, feature.attributes()))
    given: dict[str, Any] = {}
    for name, kind in COLUMNS.items():
        value = row.get(name[:_SHORT])
        if kind is str and isinstance(value, str) and value.strip():
            given[name] = value.strip().lower().replace("é", "e")
        elif kind is not str and not math.isnan(to_number(value)):
            given[name] = to_number(value)
    if "sill" not in given and "range" not in given:
        return None
    whole = {name: given.pop(name, None) for name in ("trend", "trend_scale")}
    nugget, scores = given.pop("nugget", 0.0), given.pop("normal_score", None)
    try:
        require(
            given.keys() >= {"model", "sill", "range"},
            "Fill in model, sill and range, or empty both sill and range to have them fitted.",
        )
        normal_score = None if scores is None else bool(scores)
        return Variogram((Structure(**given),), nugget, normal_score=normal_score, **whole)
    except InputError as error:
        raise InputError(f"The variogram of zone {zone} cannot be used. {error}") from None
