"""Versioned archives of plain arrays, for work that is kept between runs."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .feedback import InputError, log

# A checkpoint is found by a digest of its inputs' fields. So a field that is added to a released
# dataclass needs one of these as its metadata: the first counts only where it differs from its
# default.
ADDED = {"digest": "if set"}
NOT_IN_DIGEST = {"digest": "never"}


def save_arrays(path: Path, version: int, arrays: Mapping[str, np.ndarray]) -> None:
    """Write arrays and a format version. The file is complete or absent, even after a power cut."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(f".unfinished{os.getpid()}")
    try:
        with unfinished.open("wb") as file:
            np.savez(file, version=np.array(version), **arrays)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def load_arrays(path: Path, version: int, names: Sequence[str] = ()) -> dict[str, np.ndarray]:
    """Read the named arrays, or all. A damaged file or another format version is an error."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in ("version", *(names or archive))}
        stored_version = int(arrays.pop("version"))
    except Exception as error:  # numpy and zipfile fail in many ways on a damaged file
        raise InputError(f"{path} is damaged ({error}). Delete it to start afresh.") from None
    if stored_version != version:
        raise InputError(
            f"{path} has format {stored_version}, not {version}. Update BedSim, or delete it."
        )
    return arrays


def claim(
    folder: str | Path | None, inputs: Any, seed: int | None, suffix: str
) -> tuple[Path | None, int]:
    """The path of a run's checkpoint, and the run's seed.

    The file is named after the fingerprint of the inputs and the seed. With no seed, any unfinished
    run of the same inputs is resumed, or else a seed is drawn. With no folder, the path is None.
    """
    new_seed = secrets.randbelow(2**31) if seed is None else seed
    if folder is None:
        return None, new_seed
    stem = fingerprint(inputs)
    earlier = earlier_runs(folder, stem, seed, suffix)
    path = earlier[0] if earlier else Path(folder, f"{stem}-{new_seed}{suffix}")
    if earlier:
        log.info("Resuming an earlier run from its checkpoint.")
    log.info(f"Progress is kept in {path}. Run again with the same inputs to resume.")
    return path, int(path.stem.rpartition("-")[2])


def earlier_runs(folder: str | Path, stem: str, seed: int | None, suffix: str) -> list[Path]:
    return sorted(Path(folder).glob(f"{stem}-{'[0-9]*' if seed is None else seed}{suffix}"))


def fingerprint(inputs: Any) -> str:
    """A short digest of arrays, numbers and text, in sequences and dataclasses."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        """Feed a value, and whatever it contains, to the digest."""
        if isinstance(value, np.ndarray):
            digest.update(repr(value.shape).encode())
            digest.update(np.nan_to_num(value.astype("<f8"), nan=-1e300).tobytes())
        elif hasattr(value, "digest"):
            digest.update(value.digest())
        elif dataclasses.is_dataclass(value):
            for field in dataclasses.fields(value):
                content = getattr(value, field.name)
                if not field.metadata:
                    add(content)
                elif field.metadata == ADDED and not _is_default(content, field.default):
                    add((field.name, content))
        elif isinstance(value, (list, tuple)):
            for item in value:
                add(item)
        else:
            digest.update(f"{float(value) if isinstance(value, (int, float)) else value};".encode())

    add(inputs)
    return digest.hexdigest()[:16]


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default
