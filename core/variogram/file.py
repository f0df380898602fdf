"""The variogram file, as described in docs/formats.md."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from ..feedback import InputError, require
from ..limits import MOST_VARIOGRAM_BYTES, require_size
from .model import Structure, Variogram

VERSION = 1
_RECORDS = ("trend", "trend_scale", "normal_score")


def variogram_to_json(variogram: Variogram, indent: int | None = 2) -> str:
    structures = []
    for structure in variogram.structures:
        entry = {"model": structure.model, "sill": structure.sill, "range": structure.range}
        if structure.minor_range is not None:
            entry.update(minor_range=structure.minor_range, azimuth=structure.azimuth)
        if structure.model == "matern":
            entry["smoothness"] = structure.smoothness
        structures.append(entry)
    document = {"version": VERSION, "nugget": variogram.nugget, "structures": structures}
    document.update(
        {k: getattr(variogram, k) for k in _RECORDS if getattr(variogram, k) is not None}
    )
    return json.dumps(document, indent=indent)


def variogram_from_json(text: str | bytes) -> Variogram:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not JSON ({error}). Write it with 'Define variogram'.") from None
    require(
        isinstance(document, dict) and isinstance(document.get("structures"), list),
        "It has no list of \"structures\". Write it with 'Define variogram'.",
    )
    version = document.get("version", VERSION)
    require(
        version == VERSION,
        f"Its format is version {version!r}, and this BedSim reads {VERSION}. Update BedSim.",
    )
    normal_score = document.get("normal_score")
    require(
        normal_score is None or isinstance(normal_score, bool),
        f'"normal_score" is {normal_score!r}. Give true or false.',
    )
    return Variogram(
        tuple(_structure(entry) for entry in document["structures"]),
        trend=document.get("trend"),
        normal_score=normal_score,
        **_numbers(document, ("nugget", "trend_scale")),
    )


def read_variogram(path: str | Path) -> Variogram:
    try:
        require_size(path, MOST_VARIOGRAM_BYTES, "Check that it is a variogram.")
        return variogram_from_json(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"The variogram file {path} cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"The variogram file {path} cannot be used. {error}") from None


def write_variogram(variogram: Variogram, path: str | Path) -> None:
    Path(path).write_text(variogram_to_json(variogram) + "\n", encoding="utf-8")


def _structure(entry: Any) -> Structure:
    require(
        isinstance(entry, dict)
        and all(entry.get(k) is not None for k in ("model", "sill", "range")),
        'A structure lacks "model", "sill" or "range". Give all three.',
    )
    numbers = _numbers(entry, ("sill", "range", "minor_range", "azimuth", "smoothness"))
    return Structure(str(entry["model"]).lower().replace("é", "e"), **numbers)


def _numbers(entry: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    given = {key: entry[key] for key in keys if entry.get(key) is not None}
    for key, value in given.items():
        require(
            type(value) in (int, float) and abs(value) < 1e150,
            f'"{key}" is {value!r:.40}. Give a finite number, without quotes.',
        )
    return {key: float(value) for key, value in given.items()}
