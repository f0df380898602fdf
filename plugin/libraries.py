"""Finds out which libraries the worker lacks, and installs them into its private folder."""

from __future__ import annotations

import re
import shutil
import subprocess  # nosec B404
from collections.abc import Iterator
from importlib import util
from pathlib import Path

from qgis.core import QgsNetworkAccessManager, QgsProcessingException, QgsProcessingFeedback
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtNetwork import QNetworkProxy

from ..processing_algorithms.settings import INTERPRETER, PLACE, SCHEDULER, setting
from ..processing_algorithms.worker.client import Cancelled, stop_workers
from ..processing_algorithms.worker.launch import (
    START,
    interpreter,
    killed_on_cancel,
    launch,
    private_folder,
)

# Module and requirement. All are installed together, as they must agree on one numpy.
_ALWAYS = {
    "numpy": "numpy>=1.24",
    "numba": "numba>=0.56",
    "scipy": "scipy>=1.9",
    "sklearn": "scikit-learn>=1.1",
    "matplotlib": "matplotlib>=3.5",
}
# With what they need in turn. This only paces the progress bar.
_PACKAGES = 19
_OFFLINE = re.compile("ConnectionError|ConnectTimeout|ReadTimeout|ProxyError|ResolutionError")
# A Python without pip may still carry the wheel from which venv installs it.
_PIP = """
import glob, importlib.util, os, runpy, sys
if importlib.util.find_spec("pip") is None:
    home = os.path.dirname(os.__file__)
    sys.path[:0] = glob.glob(os.path.join(glob.escape(home), "ensurepip", "_bundled", "pip-*.whl"))
runpy.run_module("pip", run_name="__main__", alter_sys=True)
"""


def required() -> dict[str, str]:
    return {**_ALWAYS, **({"distributed": "distributed>=2024.1"} if setting(SCHEDULER) else {})}


def seem_present() -> bool:
    """A look that loads nothing, and so costs QGIS's start no time."""
    if private_folder().is_dir():
        return all((private_folder() / name).is_dir() for name in required())
    return not setting(INTERPRETER) and all(util.find_spec(name) for name in required())


def missing(folder: Path | None = None) -> list[str]:
    """The modules that the worker cannot load, with its private folder or with this one."""
    with launch([START, str(folder or private_folder()), *required()], subprocess.DEVNULL) as check:
        names = check.communicate()[0].decode().split()
    return list(required()) if check.returncode else names


def install(feedback: QgsProcessingFeedback) -> None:
    """The folder is replaced only by one in which everything loads."""
    folder = private_folder()
    unfinished, earlier = folder.with_suffix(".unfinished"), folder.with_suffix(".earlier")
    for leftover in (unfinished, earlier):
        shutil.rmtree(leftover, ignore_errors=True)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        _run_pip(unfinished, feedback)
        feedback.setProgress(90)
        feedback.pushInfo("Checking that they load.")
        broken = missing(unfinished)
        if broken:
            raise QgsProcessingException(
                f"After installing, {interpreter()} cannot load {', '.join(broken)}. Name another "
                f"Python {PLACE}."
            )
        stop_workers()
        if folder.exists():
            folder.rename(earlier)
        unfinished.rename(folder)
    except OSError as error:
        raise QgsProcessingException(
            f"{folder} cannot be written: {error.strerror}. Wait until no BedSim tool runs, make "
            "room on the disk, and try again."
        ) from None
    finally:
        for leftover in (unfinished, earlier):
            shutil.rmtree(leftover, ignore_errors=True)
    feedback.setProgress(100)


def _run_pip(target: Path, feedback: QgsProcessingFeedback) -> None:
    said, collected = "", 0
    for line in _pip_lines(target, feedback):
        said += line + "\n"
        feedback.pushInfo(line)
        collected += line.startswith("Collecting")
        unpacking = "Installing collected" in said
        feedback.setProgress(60 if unpacking else min(55, 55 * collected / _PACKAGES))
    if feedback.isCanceled():
        raise Cancelled
    if "Successfully installed" in said and "\nERROR: Could not" not in said:
        return
    if "No module named pip" in said:
        cure = f"{interpreter()} has no pip. Install it; on Debian and Ubuntu it is python3-pip."
    elif _OFFLINE.search(said):
        cure = (
            "The libraries cannot be downloaded, as this computer seems to be offline. Connect "
            "it, or set a proxy under Options > Network, and try again."
        )
    else:
        cure = f"pip failed with: {said.strip().rpartition('ERROR:')[2][-400:].strip()}"
    raise QgsProcessingException(f"{cure} Nothing was changed.")


def _pip_lines(target: Path, feedback: QgsProcessingFeedback) -> Iterator[str]:
    options = ["--target", str(target), "--only-binary=:all:", "--no-user", "--no-input"]
    options += ["--no-warn-conflicts", "--disable-pip-version-check", "--progress-bar=off"]
    options += ["--retries=1", "--timeout=30"]
    arguments = ["-u", "-c", _PIP, "install", *options, *required().values()]
    pip = launch(
        arguments,
        subprocess.STDOUT,
        PYTHONIOENCODING="utf-8",
        PIP_ROOT_USER_ACTION="ignore",
        **_proxy(),
    )
    with pip, killed_on_cancel(pip, feedback):
        for line in pip.stdout or ():
            yield line.decode(errors="replace").rstrip()


def _proxy() -> dict[str, str]:
    """QGIS's proxy, for pip. As a variable, its password stays out of the list of processes."""
    proxy = QgsNetworkAccessManager.instance().fallbackProxy()
    if proxy.type() != QNetworkProxy.ProxyType.HttpProxy or not proxy.hostName():
        return {}
    address = QUrl(f"http://{proxy.hostName()}:{proxy.port()}")
    if proxy.user():
        address.setUserName(proxy.user())
        address.setPassword(proxy.password())
    return {"PIP_PROXY": bytes(address.toEncoded()).decode()}
