"""Runs a tiny job, and says what was found as text for a bug report."""

from __future__ import annotations

import platform
import sys

import numpy as np
from osgeo import gdal
from qgis.core import Qgis, QgsProcessingException, QgsProcessingFeedback
from qgis.PyQt.QtCore import QT_VERSION_STR
from qgis.PyQt.QtWidgets import (
    QApplication,
    QDialog,
    QDialogButtonBox,
    QPlainTextEdit,
    QVBoxLayout,
    QWidget,
)

from .. import __version__
from ..processing_algorithms.help import RESOURCES
from ..processing_algorithms.settings import INTERPRETER, SCHEDULER, setting
from ..processing_algorithms.translation import tr
from ..processing_algorithms.worker import remote
from ..processing_algorithms.worker.calls import Calls
from ..processing_algorithms.worker.interpreter import find_interpreter
from ..processing_algorithms.worker.launch import private_folder
from . import libraries
from .background import Job


def findings(feedback: QgsProcessingFeedback) -> str:
    """The text of the installation check: whether a test job runs, and the versions in use."""
    facts = {
        "BedSim": f"{__version__} in {RESOURCES.parent}",
        "System": platform.platform(),
        "QGIS": f"{Qgis.QGIS_VERSION}, Qt {QT_VERSION_STR}, GDAL {gdal.__version__}",
        "QGIS's Python": f"{sys.version.split()[0]}, numpy {np.__version__}",
        "Worker": str(setting(INTERPRETER) or find_interpreter()),
        "Private libraries": str(private_folder()) if private_folder().is_dir() else "none",
        "Cluster": "set" if setting(SCHEDULER) else "none",
    }
    fault = libraries.described(libraries.problems())
    if not fault:
        try:
            facts.update(Calls(feedback).call(remote.tiny_job))
        except QgsProcessingException as error:
            fault = str(error)
    verdict = tr("BedSim works: a small test job gave the right answer.")
    if fault:
        cure = tr("BedSim cannot compute. Choose Plugins > BedSim > Install libraries.")
        verdict = f"{cure}\n\n{fault}"
    return "\n".join([verdict, "", *(f"{name}: {text}" for name, text in facts.items())])


class InstallationCheck(QDialog):
    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Check installation"))
        self.text = QPlainTextEdit(tr("Checking. The first time, that takes half a minute."))
        self.text.setReadOnly(True)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        copy = buttons.addButton(tr("Copy"), QDialogButtonBox.ButtonRole.ActionRole)
        copy.clicked.connect(lambda: QApplication.clipboard().setText(self.text.toPlainText()))
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        layout.addWidget(self.text)
        layout.addWidget(buttons)
        self.resize(720, 420)
        self.job = Job()
        self.job.succeeded.connect(self.text.setPlainText)
        self.job.failed.connect(self.text.setPlainText)
        self.finished.connect(self.job.cancel)
        self.job.call(self.windowTitle(), findings)
