"""Saves and restores the state of chains, as docs/formats.md describes."""

from __future__ import annotations

import secrets
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..feedback import log
from ..storage import fingerprint, load_arrays, save_arrays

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
            stem = fingerprint(inputs)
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
        try:
            save_arrays(self.path, VERSION, {**arrays, "seed": np.array(self.seed)})
        except OSError as error:
            log.warning(
                f"{self.path} cannot be written: {error.strerror}. The run goes on unsaved."
            )
            self.path = None
        self._saved = time.monotonic()

    def _load(self, path: Path) -> int:
        arrays = load_arrays(path, VERSION)
        seed = int(arrays.pop("seed"))
        for full_name, array in arrays.items():
            name, _, key = full_name.rpartition(".")
            self.states.setdefault(name, {})[key] = array
        log.info("Resuming an earlier run from its checkpoint.")
        return seed
