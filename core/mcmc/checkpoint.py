"""Saves and restores the state of chains, as docs/formats.md describes."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import os
import secrets
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..feedback import InputError, log

VERSION = 1
SECONDS_BETWEEN_SAVES = 5.0

State = dict[str, np.ndarray]


class Checkpoint:
    """One run's file in a folder, named after its inputs and seed, so no other run can take it up.

    With no seed, it takes up any unfinished run of the same inputs, or else draws a seed.
    """

    def __init__(self, folder: str | Path | None, inputs: Any, seed: int | None) -> None:
        self.states: dict[str, State] = {}
        self.path: Path | None = None
        self._saved = time.monotonic()
        if folder is not None:
            stem = _fingerprint(inputs)
            earlier = sorted(Path(folder).glob(f"{stem}-{'[0-9]*' if seed is None else seed}.npz"))
            if earlier:
                seed = self._load(earlier[0])
        self.seed = secrets.randbelow(2**31) if seed is None else seed
        log.info(f"Seed: {self.seed}.")
        if folder is not None:
            self.path = Path(folder, f"{stem}-{self.seed}.npz")
            log.info(f"Progress is kept in {self.path}. Run again with the same inputs to resume.")

    def state(self, name: str, fresh: State) -> State:
        """The saved state of this name, or else the fresh one. Changes to it are saved."""
        return self.states.setdefault(name, fresh)

    def save(self, now: bool = False) -> None:
        if self.path is None or not (now or time.monotonic() > self._saved + SECONDS_BETWEEN_SAVES):
            return
        arrays = {
            f"{name}.{key}": a for name, state in self.states.items() for key, a in state.items()
        }
        arrays.update(version=np.array(VERSION), seed=np.array(self.seed))
        unfinished = self.path.with_suffix(".unfinished")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with unfinished.open("wb") as file:
                np.savez(file, **arrays)
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(self.path)
        except OSError as error:
            log.warning(
                f"{self.path} cannot be written: {error.strerror}. The run goes on unsaved."
            )
            with contextlib.suppress(OSError):
                unfinished.unlink()
            self.path = None
        self._saved = time.monotonic()

    def _load(self, path: Path) -> int:
        try:
            with np.load(path, allow_pickle=False) as archive:
                arrays = dict(archive)
            version, seed = int(arrays.pop("version")), int(arrays.pop("seed"))
        except Exception as error:  # numpy and zipfile fail in many ways on a damaged file
            message = f"The checkpoint {path} is damaged ({error}). Delete it to start afresh."
            raise InputError(message) from None
        if version != VERSION:
            raise InputError(
                f"The checkpoint {path} has format {version}. Update BedSim, or delete it."
            )
        for full_name, array in arrays.items():
            name, _, key = full_name.rpartition(".")
            self.states.setdefault(name, {})[key] = array
        log.info("Resuming an earlier run from its checkpoint.")
        return seed


def _fingerprint(inputs: Any) -> str:
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, np.ndarray):
            digest.update(repr(value.shape).encode())
            digest.update(np.nan_to_num(value.astype("<f8"), nan=-1e300).tobytes())
        elif dataclasses.is_dataclass(value):
            add(list(vars(value).values()))
        elif isinstance(value, (list, tuple)):
            for item in value:
                add(item)
        else:
            digest.update(f"{float(value) if isinstance(value, (int, float)) else value};".encode())

    add(inputs)
    return digest.hexdigest()[:16]
