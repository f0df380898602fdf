"""The window that asks before it installs the worker's libraries, and shows how that goes."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QVBoxLayout,
    QWidget,
)

from ..processing_algorithms.translation import tr
from ..processing_algorithms.worker.launch import private_folder
from . import libraries
from .background import Job


class Installer(QDialog):
    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Install BedSim's libraries"))
        self.job: Job | None = None
        self.fetch = False
        self.message = QLabel(
            tr(
                "BedSim computes with numba, scipy, scikit-learn and matplotlib. Download them now "
                "with pip? That is about 150 MB, and takes 600 MB in this folder:\n\n"
                f"{private_folder()}\n\nOnly BedSim uses it. QGIS's own packages are not changed."
            )
        )
        self.message.setWordWrap(True)
        self.message.setTextFormat(Qt.TextFormat.PlainText)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.bar = QProgressBar()
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        buttons = QDialogButtonBox()
        self.install_button = buttons.addButton(tr("Install"), buttons.ButtonRole.ActionRole)
        self.close_button = buttons.addButton(tr("Cancel"), buttons.ButtonRole.RejectRole)
        self.install_button.clicked.connect(self._install)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        for widget in (self.message, self.bar, self.log, buttons):
            layout.addWidget(widget)
        self.bar.hide()
        self.log.hide()
        self.setMinimumWidth(560)

    def reject(self) -> None:
        if self.job is not None:
            self.job.cancel()
        super().reject()

    def _install(self) -> None:
        """Start the installation in the background, and show its log and progress."""
        self.install_button.setEnabled(False)
        self.message.setText(tr("Installing. You can go on working in QGIS."))
        self.log.clear()
        self.bar.setValue(0)
        self.bar.show()
        self.log.show()
        self.job = job = Job()
        job.said.connect(self.log.appendPlainText)
        job.progressChanged.connect(self._advance)
        job.succeeded.connect(self._succeeded)
        job.failed.connect(self._failed)
        job.call(self.windowTitle(), libraries.fetch_python if self.fetch else libraries.install)

    def _advance(self, percent: float) -> None:
        self.bar.setValue(int(percent))

    def _succeeded(self) -> None:
        self.job = None
        self.message.setText(tr("BedSim is ready. Try Plugins > BedSim > Load example glacier."))
        self.install_button.hide()
        self.close_button.setText(tr("Close"))

    def _failed(self, message: str) -> None:
        """Show why the installation failed. If no Python suited, offer to fetch one."""
        self.job = None
        self.fetch |= message.startswith(tr(libraries.NO_PYTHON))
        if self.fetch:
            message += "\n\n" + tr(
                "BedSim can fetch a Python of its own into your QGIS profile, with uv. That is "
                "about 60 MB more."
            )
        self.message.setText(message)
        self.install_button.setText(tr("Fetch a Python" if self.fetch else "Try again"))
        self.install_button.setEnabled(True)
