"""Gets uv, the program that fetches a Python, on a computer whose own Pythons may not start."""

from __future__ import annotations

import hashlib
import io
import os
import platform
import re
import shutil
import sys
import zipfile
from contextlib import suppress
from html import unescape
from importlib import import_module
from pathlib import Path
from urllib.parse import urljoin, urlsplit

from qgis.core import QgsBlockingNetworkRequest, QgsProcessingException, QgsProcessingFeedback
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtNetwork import QNetworkRequest

from ..processing_algorithms.settings import PLACE
from ..processing_algorithms.worker.client import Cancelled
from .pip import pip_install

_PROGRAM = "uv.exe" if sys.platform == "win32" else "uv"
# How a wheel's name gives the system and the processor.
_SYSTEM = {"win32": "win", "darwin": "macosx"}.get(sys.platform, "manylinux")
_PROCESSOR = (
    "(aarch64|arm64)" if platform.machine().lower() in ("aarch64", "arm64") else ("(x86_64|amd64)")
)


def get_uv(pythons: list[str], folder: Path, feedback: QgsProcessingFeedback) -> str:
    """The computer's own, or one in the `folder`: from pip in any of the `pythons`, or directly."""
    installed = shutil.which(_PROGRAM, path=os.pathsep.join(os.get_exec_path()))
    if installed:
        return installed
    for python in pythons:
        try:
            pip_install(python, folder, ["uv"], feedback)
            return str(next(folder.glob(f"*/{_PROGRAM}")))
        except (QgsProcessingException, StopIteration) as error:
            if feedback.isCanceled():
                raise Cancelled from None
            feedback.pushInfo(f"{python} cannot get uv. {error}")
    try:
        return str(_unpacked(_wheel(feedback), folder))
    except (OSError, LookupError, zipfile.BadZipFile) as error:
        raise QgsProcessingException(
            f"No Python could be fetched, since uv cannot be had: {error} Install a Python, such "
            f"as Miniforge's, and name it {PLACE}."
        ) from None


def _wheel(feedback: QgsProcessingFeedback) -> bytes:
    """From where pip would take it: a folder of wheels, or a simple index (PEP 503)."""
    for folder in map(Path, os.environ.get("PIP_FIND_LINKS", "").split()):
        with suppress(LookupError):
            return Path(_newest([str(path) for path in folder.glob("uv-*.whl")])).read_bytes()
    page = f"{_index().rstrip('/')}/uv/"
    links = re.findall(r'href="([^"]+)"', _download(page, feedback).decode(errors="replace"))
    address = urljoin(page, _newest([unescape(link) for link in links]))
    wheel = _download(address, feedback)
    digest = urlsplit(address).fragment
    if digest.startswith("sha256=") and digest != f"sha256={hashlib.sha256(wheel).hexdigest()}":
        raise OSError("Its download is damaged.")
    return wheel


def _index() -> str:
    """`PIP_INDEX_URL`, or the default of the pip that QGIS carries."""
    if os.environ.get("PIP_NO_INDEX"):
        raise LookupError("PIP_NO_INDEX is set, and no folder of PIP_FIND_LINKS holds it.")
    try:
        configured = os.environ.get("PIP_INDEX_URL")
        return configured or str(import_module("pip._internal.models.index").PyPI.simple_url)
    except (ImportError, AttributeError):
        raise LookupError("QGIS has no pip, and PIP_INDEX_URL is not set.") from None


def _newest(addresses: list[str]) -> str:
    """Of the wheels that suit this computer."""
    name = re.compile(rf"uv-([\d.]+)-py3-none-(any|{_SYSTEM}[^/]*{_PROCESSOR})\.whl")
    matches = [match for match in map(name.search, addresses) if match]
    if not matches:
        raise LookupError("There is none for this kind of computer.")
    return max(matches, key=lambda match: [int(part) for part in match[1].split(".")]).string


def _download(address: str, feedback: QgsProcessingFeedback) -> bytes:
    request = QgsBlockingNetworkRequest()
    outcome = request.get(QNetworkRequest(QUrl(address)), True, feedback)
    if feedback.isCanceled():
        raise Cancelled
    if outcome != request.ErrorCode.NoError:
        raise OSError(f"{request.errorMessage()}.")
    return bytes(request.reply().content())


def _unpacked(wheel: bytes, folder: Path) -> Path:
    with zipfile.ZipFile(io.BytesIO(wheel)) as archive:
        names = [name for name in archive.namelist() if name.endswith(f"/scripts/{_PROGRAM}")]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _PROGRAM).write_bytes(archive.read(names[0]))
    (folder / _PROGRAM).chmod(0o700)
    return folder / _PROGRAM
