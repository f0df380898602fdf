"""Saves and restores the state of chains, as docs/formats.md describes."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np

from ..feedback import log
from ..storage import claim, load_arrays, save_arrays

VERSION = 1
SECONDS_BETWEEN_SAVES = 5.0

State = dict[str, np.ndarray]


class Checkpoint:
    """One run's file in a folder, or with no folder, only its seed and states."""

    def __init__(self, folder: str | Path | None, inputs: Any, seed: int | None) -> None:
        self.states: dict[str, State] = {}
        self._saved = time.monotonic()
        self.path, self.seed = claim(folder, inputs, seed, ".npz")
        log.info(f"Seed: {self.seed}.")
        if self.path is not None and self.path.exists():
            self._load(self.path)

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

    def _load(self, path: Path) -> None:
        arrays = load_arrays(path, VERSION)
        del arrays["seed"]
        for full_name, array in arrays.items():
            name, _, key = full_name.rpartition(".")
            self.states.setdefault(name, {})[key] = array
