"""Finds out what the worker lacks, and ends with a Python in which compiled code runs."""

from __future__ import annotations

import json
import shutil
import subprocess  # nosec B404
from importlib import metadata
from pathlib import Path

from qgis.core import QgsProcessingException, QgsProcessingFeedback

from ..core.common.feedback import InputError
from ..processing_algorithms.layers.files import replace_folder
from ..processing_algorithms.settings import (
    INTERPRETER,
    PLACE,
    SCHEDULER,
    change_setting,
    own_folder,
    setting,
)
from ..processing_algorithms.worker.client import Cancelled, stop_workers
from ..processing_algorithms.worker.interpreter import find_interpreter, other_interpreters
from ..processing_algorithms.worker.launch import START, launch, private_folder
from ..processing_algorithms.worker.start import LIBRARIES, is_too_old
from .pip import Unsuitable, pip_install, run_program
from .uv import get_uv

_FETCHED = "3.12"
_SECONDS_TO_CHECK = 180
NO_PYTHON = "No Python on this computer can run BedSim's libraries."


def required() -> dict[str, str]:
    """Module and requirement. All are installed together, as they must agree on one numpy."""
    names = [name for name in LIBRARIES if name != "distributed" or setting(SCHEDULER)]
    return {name: ">=".join(LIBRARIES[name]) for name in names}


def seem_present() -> bool:
    """A look that loads nothing, and so costs QGIS's start no time."""
    if private_folder().is_dir():
        return all((private_folder() / name).is_dir() for name in required())
    try:
        versions = {name: metadata.version(LIBRARIES[name][0]) for name in required()}
    except metadata.PackageNotFoundError:
        return False
    return not setting(INTERPRETER) and not any(
        is_too_old(*library) for library in versions.items()
    )


def missing() -> list[str]:
    """The modules that the worker cannot use."""
    faults = problems()
    return list(required()) if "Python" in faults else list(faults)


def problems(python: str | None = None, folder: Path | None = None) -> dict[str, str]:
    """Why the worker's Python, or this one, cannot use each library. It runs a compiled kernel."""
    arguments = [START, str(folder or private_folder(python)), *required()]
    try:
        with launch(arguments, subprocess.PIPE, python) as check:
            try:
                output, errors = check.communicate(timeout=_SECONDS_TO_CHECK)
            finally:
                check.kill()
    except (QgsProcessingException, subprocess.TimeoutExpired) as error:
        return {"Python": str(error)}
    if check.returncode or not output:
        last_words = errors.decode(errors="replace").strip()[-600:]
        return {"Python": f"It ended with code {check.returncode}. {last_words}".strip()}
    return dict(json.loads(output))


def described(faults: dict[str, str]) -> str:
    return "\n".join(f"{name}: {text}" for name, text in faults.items())


def install(feedback: QgsProcessingFeedback) -> None:
    """Into the worker's Python, or if they do not run there, into the first other where they do."""
    qgis_python = _own_python()
    reasons = []
    for python in _pythons():
        try:
            _equip(python, feedback, anyway=python == qgis_python)
        except Unsuitable as error:
            reasons.append(f"{python}\n{error}")
            feedback.pushInfo(reasons[-1])
            continue
        if python != qgis_python:
            _adopt(python, feedback)
        return
    raise QgsProcessingException("\n\n".join([f"{NO_PYTHON} Nothing was changed.", *reasons[:3]]))


def _own_python() -> str:
    return str(setting(INTERPRETER) or find_interpreter() or "")


def _pythons() -> list[str]:
    """The worker's, if there is one, and then the computer's others."""
    qgis_python = _own_python()
    return [*filter(None, [qgis_python]), *map(str, other_interpreters(qgis_python))]


def fetch_python(feedback: QgsProcessingFeedback) -> None:
    """uv brings a Python that nobody has signed. All stays in the profile."""
    home = Path(own_folder("fetched"))
    tools = home / "uv"
    pythons = home / "python"
    try:
        shutil.rmtree(tools, ignore_errors=True)
        uv = get_uv(_pythons(), tools, feedback)
        variables = {"UV_PYTHON_INSTALL_DIR": str(pythons), "UV_CACHE_DIR": str(tools / "cache")}
        variables.update(UV_PYTHON_INSTALL_BIN="0", UV_PYTHON_INSTALL_REGISTRY="0")
        output = run_program(uv, ["python", "install", _FETCHED], feedback, variables)[1]
    finally:
        shutil.rmtree(tools, ignore_errors=True)
    installed = sorted([*pythons.glob("*/bin/python3"), *pythons.glob("*/python.exe")])
    if not installed:
        raise QgsProcessingException(
            f"No Python could be fetched: {output[-400:]} Install one, such as "
            f"Miniforge's, and name it {PLACE}."
        )
    _equip(str(installed[-1]), feedback)
    _adopt(str(installed[-1]), feedback)


def _adopt(python: str, feedback: QgsProcessingFeedback) -> None:
    change_setting(INTERPRETER, python)
    feedback.pushInfo(f"BedSim now computes in {python}. That is set {PLACE}.")


def _equip(python: str, feedback: QgsProcessingFeedback, anyway: bool = False) -> None:
    """The private folder is replaced only by one in which everything runs."""
    if feedback.isCanceled():
        raise Cancelled
    if anyway and not shutil.which(python):
        raise Unsuitable("There is no such program.")
    if not anyway:
        feedback.pushInfo(f"Trying {python}.")
        faults = problems(python)
        if "Python" in faults:
            raise Unsuitable(faults["Python"])
        if not faults:
            return feedback.setProgress(100)
    folder = private_folder(python)
    unfinished = folder.with_suffix(".unfinished")
    shutil.rmtree(unfinished, ignore_errors=True)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        pip_install(python, unfinished, list(required().values()), feedback)
        feedback.setProgress(90)
        feedback.pushInfo("Checking that they load, and that compiled code runs.")
        faults = problems(python, unfinished)
        if faults:
            raise Unsuitable(described(dict(list(faults.items())[:2])))
        stop_workers()
        replace_folder(folder, unfinished)
    except InputError as error:
        raise QgsProcessingException(str(error)) from None
    except OSError as error:
        raise QgsProcessingException(
            f"{folder} cannot be written: {error.strerror}. Wait until no BedSim tool runs, make "
            "room on the disk, and try again."
        ) from None
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
    return feedback.setProgress(100)
