"""The folder in which a tiled run keeps each finished tile, as docs/formats.md describes."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..common.feedback import InputError, log, quiet
from ..common.storage import claim, fingerprint, load_arrays, save_arrays
from ..fitting.model import fit_model
from ..records.grid import Window
from ..records.model import Model
from ..records.samples import Samples
from ..records.tile import Tile

VERSION = 1


@dataclass(frozen=True)
class Store:
    """`part` keeps apart the tiles of one run's passes and fields."""

    folder: Path
    seed: int
    part: str = "tile"

    def has(self, window: Window) -> bool:
        return self._path(window).exists()

    def load(self, window: Window, *names: str) -> dict[str, np.ndarray]:
        return load_arrays(self._path(window), VERSION, names)

    def save(self, window: Window, arrays: dict[str, np.ndarray]) -> None:
        try:
            save_arrays(self._path(window), VERSION, arrays)
        except OSError as error:
            raise InputError(
                f"A tile cannot be saved in {self.folder}: {error.strerror}. Make room on its disk "
                "and run again, which resumes."
            ) from None

    def tile(self, window: Window, first: int = 0, values: np.ndarray | None = None) -> Tile:
        values = self.load(window, "rasters")["rasters"] if values is None else values
        return Tile(window[0].start, window[1].start, first, values, self.seed, str(self.folder))

    def _path(self, window: Window) -> Path:
        place = "coarse" if window[0].step else f"{window[0].start}-{window[1].start}"
        return self.folder / f"{self.part}-{place}.npz"


def model_to_resume(
    checkpoints: str | Path | None, inputs: Callable[[Any], Any], model: Any, older: Any
) -> Any:
    """The model to use: one of the `older` ones if an unfinished run was begun with it."""
    if older is None or checkpoints is None:
        return model
    for candidate in older if isinstance(older, tuple) else (older,):
        if any(Path(checkpoints).glob(f"{fingerprint(inputs(candidate))}-*.tiles")):
            log.warning(
                "An unfinished run with these inputs was fitted by least squares, and is finished "
                "with that fit. For the fit by likelihood, run the tool once more."
            )
            return candidate
    return model


def older_model(samples: Samples, checkpoints: str | Path | None) -> Model | None:
    if checkpoints is None or not any(Path(checkpoints).glob("*.tiles")):
        return None
    with quiet():
        return fit_model(samples, fit="least squares")


@contextmanager
def open_store(checkpoints: str | Path | None, inputs: Any, seed: int | None) -> Iterator[Store]:
    """The store of an unfinished run with these inputs, or a new one, or a temporary one."""
    if checkpoints is None:
        with tempfile.TemporaryDirectory(prefix="bedsim-") as folder:
            _, seed = claim(None, (), seed, "")
            yield Store(Path(folder), seed)
    else:
        path, seed = claim(checkpoints, inputs, seed, ".tiles")
        yield Store(Path(str(path)), seed)
