"""Saves and restores the state of chains, as docs/formats.md describes."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np

from ..common.feedback import log
from ..common.storage import claim, earlier_runs, fingerprint, load_arrays, save_arrays

VERSION = 1
SECONDS_BETWEEN_SAVES = 5.0
# Marks a file that was written by a release after 0.1.0.
_LATER = "release.later"

State = dict[str, np.ndarray]


class Checkpoint:
    """One run's file in a folder, or with no folder, only its seed and states."""

    def __init__(self, folder: str | Path | None, inputs: Any, seed: int | None) -> None:
        self.states: dict[str, State] = {}
        self._saved = time.monotonic()
        self._marks = {_LATER: np.ones(1)}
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
            save_arrays(self.path, VERSION, {**arrays, "seed": np.array(self.seed), **self._marks})
        except OSError as error:
            log.warning(
                f"{self.path} cannot be written: {error.strerror}. The run goes on unsaved."
            )
            self.path = None
        self._saved = time.monotonic()

    def _load(self, path: Path) -> None:
        arrays = load_arrays(path, VERSION)
        del arrays["seed"]
        if arrays.pop(_LATER, None) is None:
            self._marks = {}
        for full_name, array in arrays.items():
            name, _, key = full_name.rpartition(".")
            self.states.setdefault(name, {})[key] = array


def left_by_first_release(folder: str | Path | None, inputs: Any, seed: int | None) -> bool:
    """Whether 0.1.0, which had other defaults, left a run of these inputs unfinished."""
    paths = [] if folder is None else earlier_runs(folder, fingerprint(inputs), seed, ".npz")
    return bool(paths) and _LATER not in load_arrays(paths[0], VERSION)
