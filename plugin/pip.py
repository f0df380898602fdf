"""Runs pip, and other programs that download, and passes on what they say."""

from __future__ import annotations

import re
import subprocess  # nosec B404
from collections.abc import Iterator, Sequence
from pathlib import Path

from qgis.core import QgsNetworkAccessManager, QgsProcessingException, QgsProcessingFeedback
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtNetwork import QNetworkProxy

from ..processing_algorithms.worker.client import Cancelled
from ..processing_algorithms.worker.launch import killed_on_cancel, launch

# The libraries with what they need in turn. This only paces the progress bar.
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


class Unsuitable(QgsProcessingException):
    """The fault is this Python's, so another may do."""


def pip_install(
    python: str, target: Path, requirements: Sequence[str], feedback: QgsProcessingFeedback
) -> None:
    options = ["--target", str(target), "--only-binary=:all:", "--no-user", "--no-input"]
    options += ["--no-warn-conflicts", "--disable-pip-version-check", "--progress-bar=off"]
    options += ["--retries=1", "--timeout=30"]
    arguments = ["-u", "-c", _PIP, "install", *options, *requirements]
    said, collected = "", 0
    for line in lines_of(python, arguments, feedback, PIP_ROOT_USER_ACTION="ignore"):
        said += line + "\n"
        collected += line.startswith("Collecting")
        unpacking = "Installing collected" in said
        feedback.setProgress(60 if unpacking else min(55, 55 * collected / _PACKAGES))
    if "Successfully installed" in said and "\nERROR: Could not" not in said:
        return
    if "No module named pip" in said:
        raise Unsuitable("It has no pip. On Debian and Ubuntu, that is the package python3-pip.")
    if _OFFLINE.search(said):
        raise QgsProcessingException(
            "The libraries cannot be downloaded, as this computer seems to be offline. Connect "
            "it, or set a proxy under Options > Network, and try again. Nothing was changed."
        )
    failure = f"pip failed with: {said.strip().rpartition('ERROR:')[2][-400:].strip()}"
    if "OSError" in failure:
        raise QgsProcessingException(f"{failure} Nothing was changed.")
    raise Unsuitable(failure)


def lines_of(
    program: str, arguments: Sequence[str], feedback: QgsProcessingFeedback, **variables: str
) -> Iterator[str]:
    variables.update(_proxy(), PYTHONIOENCODING="utf-8")
    process = launch(arguments, subprocess.STDOUT, program, **variables)
    with process, killed_on_cancel(process, feedback):
        for raw in process.stdout or ():
            line = raw.decode(errors="replace").rstrip()
            feedback.pushInfo(line)
            yield line
    if feedback.isCanceled():
        raise Cancelled


def _proxy() -> dict[str, str]:
    """QGIS's proxy. As a variable, its password stays out of the list of processes."""
    proxy = QgsNetworkAccessManager.instance().fallbackProxy()
    if proxy.type() != QNetworkProxy.ProxyType.HttpProxy or not proxy.hostName():
        return {}
    address = QUrl(f"http://{proxy.hostName()}:{proxy.port()}")
    if proxy.user():
        address.setUserName(proxy.user())
        address.setPassword(proxy.password())
    return dict.fromkeys(("PIP_PROXY", "HTTPS_PROXY"), bytes(address.toEncoded()).decode())
