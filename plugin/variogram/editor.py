"""The window in which a variogram is looked at, fitted, changed by hand and saved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException, QgsProject
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QGridLayout,
    QGroupBox,
    QLabel,
    QMessageBox,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from ...core.common.feedback import InputError
from ...core.files.variogram_file import read_variogram, write_variogram
from ...core.records.experimental import VariogramStudy
from ...core.records.variogram import Structure, Variogram
from ...processing_algorithms.layers.files import replacing
from ...processing_algorithms.parameters.declare import VARIOGRAM_FILES
from ...processing_algorithms.settings import own_folder
from ...processing_algorithms.translation import tr
from ...processing_algorithms.worker import remote
from ...processing_algorithms.worker.calls import Calls
from ..background import Job
from ..chart import Chart
from .controls import ModelControls
from .data import DataControls, Study
from .plot import axes_for, series_for

_FIRST_GUESS = Variogram((Structure("exponential", 1.0, 1000.0),))


class VariogramEditor(QDialog):
    """`parameters` are those of 'Fit variogram', and `path` is a file to start from."""

    saved = pyqtSignal(str)

    def __init__(self, parent: QWidget | None, parameters: dict[str, Any], path: str = "") -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Variogram editor"))
        self.path = ""
        self.edited = False
        self.study: VariogramStudy | None = None
        self.job: Job | None = None
        self.data = DataControls(parameters)
        self.chart = Chart(400)
        self.status = QLabel()
        self.model = ModelControls(_FIRST_GUESS, 1, 1)
        self.logarithmic = QCheckBox(tr("Logarithmic axes, to see the short distances"))
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        self.buttons.button(QDialogButtonBox.StandardButton.Close).setAutoDefault(False)
        self.fit_button = self._button("Fit", self.fit, "Fits the kinds of model chosen here.")
        self.best_button = self._button(
            "Automatic fit",
            partial(self._unless_edits_are_kept, self.take_best),
            "Chooses the models, their number and any direction.",
        )
        self._button("Open…", partial(self._unless_edits_are_kept, self._ask_to_open))
        self._button("Save…", self._ask_to_save)
        self._lay_out()
        self.buttons.rejected.connect(self.reject)
        self.finished.connect(self._drop_job)
        self.logarithmic.toggled.connect(self.redraw)
        self.data.changed.connect(self.measure)
        self.show_model(_FIRST_GUESS)
        if not (path and self.load(path)):
            self.measure(complaint=self.status.text() if path else "")

    def variogram(self) -> Variogram:
        """The model, with a record of the trend and transform that the dots are under."""
        if self.study is None:
            return self.model.variogram()
        model = self.model.variogram()
        return replace(self.study.variogram, structures=model.structures, nugget=model.nugget)

    def show_model(self, variogram: Variogram) -> None:
        """Replace the model's controls by those of this variogram, and redraw the chart."""
        x, y = axes_for(variogram, self.study.experimental if self.study else None, False)
        longest = max(x.high, *(structure.range for structure in variogram.structures), 0)
        controls = ModelControls(variogram, 1.5 * max(y.high, variogram.sill), 2 * longest)
        self.model_box.replaceWidget(self.model, controls)
        self.model.hide()
        self.model.deleteLater()
        self.model = controls
        controls.changed.connect(self.redraw)
        controls.changed.connect(self._mark_edited)
        self.redraw()

    def redraw(self) -> None:
        experimental = self.study.experimental if self.study else None
        try:
            variogram = self.variogram()
            axes = axes_for(variogram, experimental, self.logarithmic.isChecked())
            self.chart.plot(series_for(variogram, experimental, axes[0]), axes)
        except (InputError, QgsProcessingException) as error:
            self.status.setText(tr(str(error)))

    def measure(self, keep_model: bool = False, complaint: str = "") -> None:
        """Estimate the dots anew, and show their automatic fit unless the model is to stay.

        A model that was changed by hand always stays.
        """

        def measured(results: dict[str, Any]) -> None:
            """Show the new experimental variogram, with its fit unless the user's model is kept."""
            self.study = results["STUDY"]
            stays = keep_model or self.edited
            self.show_model(self.model.variogram() if stays else results["STUDY"].variogram)
            advice = "The curve should follow the dots, above all at short distances."
            if results["STUDY"].variogram.fit is not None:
                advice += (
                    " It is fitted by likelihood, so it may depart from the dots at long distances."
                )
            if self.edited:
                advice = "Your changes are kept. 'Automatic fit' replaces them to suit these dots."
            self._settle(complaint or tr(advice))

        self.study, parameters = None, self.data.parameters()
        self._drop_job()
        if parameters is None:
            self.redraw()
            self._settle(complaint or tr("Pick a layer and its field to see their variogram."))
        else:
            self._begin("Reading the measurements…", measured).run(Study().create(), parameters)

    def fit(self) -> None:
        """Fit the current structures to the experimental variogram, in the background."""
        if self.study is None:
            return
        structures = [self.model.tabs.widget(k).structure() for k in range(self.model.tabs.count())]
        arguments = self.study.experimental, [structure.model for structure in structures]
        anisotropy = any(structure.minor_range for structure in structures)

        def fitted(variogram: Variogram) -> None:
            self.show_model(variogram)
            self._mark_edited()
            self._settle(tr(f"Fitted variogram: {variogram}."))

        self._begin("Fitting…", fitted).call(
            self.windowTitle(),
            lambda job: Calls(job).call(remote.fit_structures, *arguments, anisotropy=anisotropy),
        )

    def take_best(self) -> None:
        if self.study is not None:
            self.show_model(self.study.variogram)
            self.edited = False
            self._settle(tr(f"Fitted variogram: {self.study.variogram}."))

    def load(self, path: str) -> bool:
        """Show the variogram in a file, or else the reason why not. Returns whether it was read."""
        try:
            variogram = read_variogram(path)
        except InputError as error:
            self.status.setText(tr(str(error)))
            return False
        self.path = path
        self.study = None
        self.edited = False
        self.data.follow(variogram)
        self.show_model(variogram)
        self.measure(keep_model=True)
        return True

    def save(self, path: str) -> None:
        """Write the current variogram to a file, or show why that failed."""
        try:
            with replacing(path) as unfinished:
                write_variogram(self.variogram(), unfinished)
        except InputError as error:
            self.status.setText(tr(str(error)))
            return
        self.path = path
        self.edited = False
        self.status.setText(tr(f"Saved as {path}."))
        self.saved.emit(path)

    def offer_to_hand_over(self) -> None:
        """For the editor of a tool's dialog."""
        self._button("Use", self._hand_over, "Gives this variogram to the tool.").setDefault(True)

    def reject(self) -> None:
        self._unless_edits_are_kept(partial(self.done, 0))

    def _unless_edits_are_kept(self, action: Callable[[], None]) -> None:
        """Do what would drop changes that are not saved, once the user has agreed to that."""
        if not self.edited:
            return action()
        kinds = QMessageBox.StandardButton
        text = tr("The variogram was changed. Discard the changes?")
        self.question = QMessageBox(
            QMessageBox.Icon.Question, self.windowTitle(), text, kinds.Discard | kinds.Cancel, self
        )
        self.question.button(kinds.Discard).clicked.connect(lambda: action())
        return self.question.open()

    def _mark_edited(self) -> None:
        self.edited = True

    def _hand_over(self) -> None:
        """The file stays in the profile, so that a run from the history finds it again."""
        self.save(str(Path(own_folder("variograms"), f"{datetime.now():%Y-%m-%d_%H%M%S_%f}.json")))

    def _ask_to_open(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, "", self.path, tr(VARIOGRAM_FILES))
        if path:
            self.load(path)

    def _ask_to_save(self) -> None:
        """Ask for a file name, and save the variogram there."""
        folder = Path(QgsProject.instance().homePath() or Path.home())
        dialog = QFileDialog(
            self, "", self.path or str(folder / "variogram.json"), tr(VARIOGRAM_FILES)
        )
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("json")
        if dialog.exec():
            self.save(dialog.selectedFiles()[0])

    def _begin(self, text: str, then: Callable[[Any], None]) -> Job:
        self._drop_job()
        self.job = Job()
        self.job.succeeded.connect(then)
        self.job.failed.connect(self._settle)
        self.status.setText(tr(text))
        self._enable_fitting(False)
        return self.job

    def _settle(self, text: str) -> None:
        self.job = None
        self.status.setText(text)
        self._enable_fitting(self.study is not None)

    def _enable_fitting(self, enabled: bool) -> None:
        self.fit_button.setEnabled(enabled)
        self.best_button.setEnabled(enabled)

    def _drop_job(self) -> None:
        if self.job is not None:
            self.job.cancel()
            self.job.blockSignals(True)
            self.job = None

    def _button(self, label: str, action: Callable[[], None], tip: str = "") -> QPushButton:
        button = self.buttons.addButton(tr(label), QDialogButtonBox.ButtonRole.ActionRole)
        button.setToolTip(tr(tip))
        button.setAutoDefault(False)
        button.clicked.connect(lambda: action())
        return button

    def _lay_out(self) -> None:
        """Put the measurements and the model on the left, and the chart on the right."""
        data = QGroupBox(tr("Measurements"))
        model = QGroupBox(tr("Model"))
        QVBoxLayout(data).addWidget(self.data)
        self.model_box = QVBoxLayout(model)
        self.model_box.addWidget(self.model)
        grid = QGridLayout(self)
        grid.addWidget(data, 0, 0)
        grid.addWidget(model, 1, 0, 2, 1)
        grid.addWidget(self.chart, 0, 1, 2, 1)
        grid.addWidget(self.logarithmic, 2, 1)
        grid.addWidget(self.status, 3, 0, 1, 2)
        grid.addWidget(self.buttons, 4, 0, 1, 2)
        grid.setColumnStretch(1, 1)
        grid.setRowStretch(1, 1)
        self.resize(1020, 600)
