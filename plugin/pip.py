"""Runs pip, and other programs that download, and passes on what they say."""

from __future__ import annotations

import re
import subprocess  # nosec B404
from collections.abc import Callable, Sequence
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
    """Install wheels into the `target` folder with the pip of this `python`.

    `Unsuitable` means that another Python may succeed. Other errors, such as being offline, are
    final.
    """
    options = ["--target", str(target), "--only-binary=:all:", "--no-user", "--no-input"]
    options += ["--no-warn-conflicts", "--disable-pip-version-check", "--progress-bar=off"]
    options += ["--retries=1", "--timeout=30"]
    arguments = ["-u", "-c", _PIP, "install", *options, *requirements]
    collected = 0

    def pace(line: str) -> None:
        nonlocal collected
        collected += line.startswith("Collecting")
        if line.startswith("Collecting"):
            feedback.setProgress(min(55, 55 * collected / _PACKAGES))
        elif line.startswith("Installing collected"):
            feedback.setProgress(60)

    variables = {"PIP_ROOT_USER_ACTION": "ignore", "PIP_QUIET": "0"}
    succeeded, output = run_program(python, arguments, feedback, variables, pace)
    if succeeded:
        return
    # The exit code has decided. The text only helps to name the cause.
    if "No module named pip" in output:
        raise Unsuitable("It has no pip. On Debian and Ubuntu, that is the package python3-pip.")
    if _OFFLINE.search(output):
        raise QgsProcessingException(
            "The libraries cannot be downloaded, as this computer seems to be offline. Connect "
            "it, or set a proxy under Options > Network, and try again. Nothing was changed."
        )
    failure = f"pip failed with: {output.strip().rpartition('ERROR:')[2][-400:].strip()}"
    if "OSError" in failure:
        raise QgsProcessingException(f"{failure} Nothing was changed.")
    raise Unsuitable(failure)


def run_program(
    program: str,
    arguments: Sequence[str],
    feedback: QgsProcessingFeedback,
    variables: dict[str, str],
    listen: Callable[[str], None] = lambda line: None,
) -> tuple[bool, str]:
    """Whether it succeeded, and what it said. Each line goes to the log, and to `listen`."""
    variables = {**variables, **_proxy(), "PYTHONIOENCODING": "utf-8"}
    process = launch(arguments, subprocess.STDOUT, program, **variables)
    lines = []
    with process, killed_on_cancel(process, feedback):
        for raw in process.stdout or ():
            lines.append(raw.decode(errors="replace").rstrip())
            feedback.pushInfo(lines[-1])
            listen(lines[-1])
    if feedback.isCanceled():
        raise Cancelled
    return process.returncode == 0, "\n".join(lines)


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
