"""Starts processes in the worker's Python."""

from __future__ import annotations

import hashlib
import os
import platform
import subprocess  # nosec B404
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis.core import QgsFeedback, QgsProcessingException

from ..settings import INTERPRETER, PLACE, own_folder, setting
from .interpreter import find_interpreter

START = str(Path(__file__).with_name("start.py"))
_SECONDS_BETWEEN_LOOKS = 0.05
# QGIS sets these for its own Python, and they would lead any other into the wrong libraries.
_OF_QGIS = "PYTHONHOME", "PYTHONPATH", "PYTHONEXECUTABLE", "__PYVENV_LAUNCHER__"
# The worker runs threads of its own, which those of the linear algebra would only wait for.
_ONE_BLAS_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def interpreter() -> str:
    python = setting(INTERPRETER) or find_interpreter()
    if not python:
        raise QgsProcessingException(f"BedSim found no Python to compute in. Name one {PLACE}.")
    return str(python)


def private_folder(python: str | None = None) -> Path:
    """Where libraries are installed. Compiled ones suit one Python, so each has its own."""
    named = setting(INTERPRETER)
    if python is not None and python != named:
        named = None if _is_qgis_s(python) else python
    platform_tag = f"{sys.implementation.cache_tag}-{platform.machine()}"
    name = hashlib.sha256(str(named).encode()).hexdigest()[:12] if named else platform_tag
    return Path(own_folder("python"), name)


def _is_qgis_s(python: str) -> bool:
    return Path(python) == find_interpreter()


def launch(
    arguments: Sequence[str], errors: Any, python: str | None = None, **variables: str
) -> subprocess.Popen[bytes]:
    """The worker's Python or another, with pipes, further environment variables and no window."""
    python = python or interpreter()
    foreign = () if _is_qgis_s(python) else _OF_QGIS
    inherited = {name: value for name, value in os.environ.items() if name not in foreign}
    try:
        return subprocess.Popen(  # nosec B603
            [python, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env={**_ONE_BLAS_THREAD, **inherited, "MPLBACKEND": "Agg", **variables},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise QgsProcessingException(
            f"BedSim cannot start {python}: {error.strerror}. Name a Python {PLACE}."
        ) from None


@contextmanager
def killed_on_cancel(process: subprocess.Popen[bytes], feedback: QgsFeedback) -> Iterator[None]:
    """Within the block, kill the process as soon as the user cancels."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_SECONDS_BETWEEN_LOOKS):
            if feedback.isCanceled():
                process.kill()
                process.wait()
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
