"""The variogram file, as described in docs/formats.md."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from ..common.feedback import InputError, require
from ..common.limits import MAX_VARIOGRAM_BYTES, require_size
from ..records.variogram import FitRecord, Structure, Variogram

VERSION = 2
_RECORDS = ("trend", "trend_scale", "normal_score")


def variogram_to_json(variogram: Variogram, indent: int | None = 2) -> str:
    """The text of a variogram file. Where possible it is version 1, which BedSim 0.1.0 reads."""
    fit = variogram.fit
    document = {"version": VERSION if fit or variogram.covariates else 1, **_shape(variogram)}
    document.update(
        {k: getattr(variogram, k) for k in _RECORDS if getattr(variogram, k) is not None}
    )
    if variogram.covariates:
        document["covariates"] = variogram.covariates
    if fit is not None:
        document["fit"] = vars(fit)
    return json.dumps(document, indent=indent)


def _shape(variogram: Variogram) -> dict[str, Any]:
    """The variogram's nugget and structures, as JSON entries."""
    structures = []
    for structure in variogram.structures:
        entry = {"model": structure.model, "sill": structure.sill, "range": structure.range}
        if structure.minor_range is not None:
            entry.update(minor_range=structure.minor_range, azimuth=structure.azimuth)
        if structure.model == "matern":
            entry["smoothness"] = structure.smoothness
        structures.append(entry)
    return {"nugget": variogram.nugget, "structures": structures}


def variogram_from_json(text: str | bytes) -> Variogram:
    """Read a variogram file of any released version. `InputError` says what is wrong with it."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not JSON ({error}). Write it with 'Define variogram'.") from None
    require(
        isinstance(document, dict) and isinstance(document.get("structures"), list),
        "It has no list of \"structures\". Write it with 'Define variogram'.",
    )
    version = document.get("version", 1)
    require(
        version in (1, VERSION),
        f"Its format is version {version!r}, and this BedSim reads up to {VERSION}. Update BedSim.",
    )
    normal_score = document.get("normal_score")
    require(
        normal_score is None or isinstance(normal_score, bool),
        f'"normal_score" is {normal_score!r}. Give true or false.',
    )
    covariates = document.get("covariates", []) if version != 1 else []
    require(isinstance(covariates, list), '"covariates" is no list. Give their names in one.')
    return Variogram(
        tuple(_structure(entry) for entry in document["structures"]),
        trend=document.get("trend"),
        normal_score=normal_score,
        covariates=tuple(map(str, covariates)),
        fit=_record(document["fit"]) if version != 1 and "fit" in document else None,
        **_numbers(document, ("nugget", "trend_scale")),
    )


def read_variogram(path: str | Path) -> Variogram:
    """Read a variogram file of any version."""
    try:
        require_size(path, MAX_VARIOGRAM_BYTES, "Check that it is a variogram.")
        return variogram_from_json(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"The variogram file {path} cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"The variogram file {path} cannot be used. {error}") from None


def write_variogram(variogram: Variogram, path: str | Path) -> None:
    """Write a file that the tools take as `VARIOGRAM`."""
    Path(path).write_text(variogram_to_json(variogram) + "\n", encoding="utf-8")


def _record(entry: Any) -> FitRecord:
    """The record of a fit by likelihood, from the entry "fit" of a variogram file."""
    require(
        isinstance(entry, dict)
        and all(entry.get(k) is not None for k in ("warp", "freedom"))
        and isinstance(entry.get("alternatives", []), list)
        and all(
            isinstance(factors, list) and all(type(f) in (int, float) for f in factors)
            for factors in entry.get("alternatives", ())
        ),
        'Its "fit" is incomplete. Fit the variogram again.',
    )
    return FitRecord(
        str(entry["warp"]),
        alternatives=tuple(map(tuple, entry.get("alternatives", ()))),
        **_numbers(entry, ("freedom", "roughness")),
    )


def _structure(entry: Any) -> Structure:
    require(
        isinstance(entry, dict)
        and all(entry.get(k) is not None for k in ("model", "sill", "range")),
        'A structure lacks "model", "sill" or "range". Give all three.',
    )
    numbers = _numbers(entry, ("sill", "range", "minor_range", "azimuth", "smoothness"))
    return Structure(str(entry["model"]).lower().replace("é", "e"), **numbers)


def _numbers(entry: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    present = {key: entry[key] for key in keys if entry.get(key) is not None}
    for key, value in present.items():
        require(
            type(value) in (int, float) and abs(value) < 1e150,
            f'"{key}" is {value!r:.40}. Give a finite number, without quotes.',
        )
    return {key: float(value) for key, value in present.items()}
