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
# These mark a file that was begun by a release after 0.1.0, and by one whose chains move a rim.
AFTER_FIRST_RELEASE = "release.later"
MOVES_RIM = "release.rim"

State = dict[str, np.ndarray]


class Checkpoint:
    """One run's file in a folder, or with no folder, only its seed and states."""

    def __init__(self, folder: str | Path | None, inputs: Any, seed: int | None) -> None:
        self.states: dict[str, State] = {}
        self._saved = time.monotonic()
        self.marks = dict.fromkeys((AFTER_FIRST_RELEASE, MOVES_RIM), np.ones(1))
        self.path, self.seed = claim(folder, inputs, seed, ".npz")
        log.info(f"Seed: {self.seed}.")
        if self.path is not None and self.path.exists():
            self._load(self.path)

    def state(self, name: str, fresh: State) -> State:
        """The saved state of this name, or else the fresh one. Changes to it are saved."""
        return self.states.setdefault(name, fresh)

    def save(self, now: bool = False) -> None:
        """Write the states if enough time has passed. After a failure, the run goes on."""
        if self.path is None or not (now or time.monotonic() > self._saved + SECONDS_BETWEEN_SAVES):
            return
        arrays = {
            f"{name}.{key}": a for name, state in self.states.items() for key, a in state.items()
        }
        try:
            save_arrays(self.path, VERSION, {**arrays, "seed": np.array(self.seed), **self.marks})
        except OSError as error:
            log.warning(
                f"{self.path} cannot be written: {error.strerror}. The run continues without "
                "checkpoints."
            )
            self.path = None
        self._saved = time.monotonic()

    def _load(self, path: Path) -> None:
        arrays = load_arrays(path, VERSION)
        del arrays["seed"]
        self.marks = {mark: arrays.pop(mark) for mark in self.marks if mark in arrays}
        for full_name, array in arrays.items():
            name, _, key = full_name.rpartition(".")
            self.states.setdefault(name, {})[key] = array


def left_without(mark: str, folder: str | Path | None, inputs: Any, seed: int | None) -> bool:
    """Whether a release before the mark, with other defaults, left a run of these inputs."""
    paths = [] if folder is None else earlier_runs(folder, fingerprint(inputs), seed, ".npz")
    return bool(paths) and mark not in load_arrays(paths[0], VERSION)
