"""The controls that hold a variogram model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qgis.PyQt.QtCore import QSignalBlocker, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QPushButton,
    QSlider,
    QTabWidget,
    QWidget,
)

from ...core.records.variogram import MODELS, SMOOTHNESS_LIMITS, Structure, Variogram
from ...processing_algorithms.parameters.gaussian import MODEL_LABELS
from ...processing_algorithms.translation import tr

_STEPS = 1000


class _Box(QDoubleSpinBox):
    """Shows five digits, whatever the size of the number."""

    def textFromValue(self, value: float) -> str:
        digits = np.format_float_positional(value, 5, fractional=False, trim="-")
        return digits.replace(".", self.locale().decimalPoint())


class Number(QWidget):
    """A slider and a box. The slider is finer near zero if `power` is above 1."""

    changed = pyqtSignal()

    def __init__(
        self, value: float, slider_maximum: float, low: float, high: float, power: int = 2
    ) -> None:
        super().__init__()
        self.value = value
        self.maximum = max(slider_maximum, value)
        self.power = power
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.box = _Box()
        self.slider.setRange(0, _STEPS)
        self.slider.setMinimumWidth(130)
        self.box.setDecimals(15)
        self.box.setRange(low, high)
        self.box.setStepType(self.box.StepType.AdaptiveDecimalStepType)
        self.box.setKeyboardTracking(False)
        self.box.setFixedWidth(self.fontMetrics().height() * 6)
        self.box.setValue(value)
        self._place_slider()
        self.slider.valueChanged.connect(self._slid)
        self.box.valueChanged.connect(self._typed)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.slider)
        layout.addWidget(self.box)

    def _place_slider(self) -> None:
        with QSignalBlocker(self.slider):
            share = min(max(self.value, 0) / self.maximum, 1) ** (1 / self.power)
            self.slider.setValue(round(_STEPS * share))

    def _slid(self, step: int) -> None:
        self.box.setValue(
            float(
                f"{self.maximum * (max(step, self.box.minimum() > 0) / _STEPS) ** self.power:.4g}"
            )
        )

    def _typed(self, value: float) -> None:
        self.value = value
        if not self.slider.isSliderDown():
            self._place_slider()
        self.changed.emit()


class StructureControls(QWidget):
    changed = pyqtSignal()

    def __init__(self, structure: Structure, variance: float, length: float) -> None:
        super().__init__()
        self.model = QComboBox()
        self.stretched = QCheckBox(tr("Depends on direction"))
        self.model.addItems([tr(label) for label in MODEL_LABELS])
        self.model.setCurrentIndex(MODELS.index(structure.model))
        self.stretched.setChecked(structure.minor_range is not None)
        self.sill = Number(structure.sill, variance, 0, 1e15)
        self.range = Number(structure.range, length, 1e-9, 1e15)
        self.minor = Number(structure.minor, length, 1e-9, 1e15)
        self.azimuth = Number(structure.azimuth, 180, -360, 360, power=1)
        self.smoothness = Number(structure.smoothness, 5, *SMOOTHNESS_LIMITS)
        form = QFormLayout(self)
        form.addRow(tr("Model"), self.model)
        for label, number in (
            ("Smoothness", self.smoothness),
            ("Sill", self.sill),
            ("Range", self.range),
            ("Minor range", self.minor),
            ("Azimuth (°)", self.azimuth),
        ):
            if number is self.minor:
                form.addRow(self.stretched)
            form.addRow(tr(label), number)
            number.changed.connect(self.changed)
        self.model.currentIndexChanged.connect(self._switched)
        self.stretched.toggled.connect(self._switched)
        self._switched()

    def structure(self) -> Structure:
        """The structure that the controls describe."""
        return Structure(
            MODELS[self.model.currentIndex()],
            self.sill.value,
            self.range.value,
            self.minor.value if self.stretched.isChecked() else None,
            self.azimuth.value,
            self.smoothness.value,
        )

    def _switched(self) -> None:
        self.smoothness.setEnabled(MODELS[self.model.currentIndex()] == "matern")
        for number in (self.minor, self.azimuth):
            number.setEnabled(self.stretched.isChecked())
        self.changed.emit()


class ModelControls(QWidget):
    """Made for one starting model, whose size sets how far the sliders reach."""

    changed = pyqtSignal()

    def __init__(self, start: Variogram, variance: float, length: float) -> None:
        super().__init__()
        self.start = start
        self.maximum = (variance, length)
        self.nugget = Number(start.nugget, variance, 0, 1e15)
        self.tabs = QTabWidget()
        self.more = QPushButton(tr("Add structure"))
        self.more.setAutoDefault(False)
        self.more.clicked.connect(self._add_another)
        self.tabs.setCornerWidget(self.more)
        self.tabs.tabCloseRequested.connect(self._remove)
        self.nugget.changed.connect(self.changed)
        for structure in start.structures or [Structure("exponential", 0, length / 4)]:
            self._add(structure)
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow(tr("Nugget"), self.nugget)
        form.addRow(self.tabs)

    def variogram(self) -> Variogram:
        structures = [self.tabs.widget(k).structure() for k in range(self.tabs.count())]
        return replace(self.start, structures=tuple(structures), nugget=self.nugget.value)

    def _add(self, structure: Structure) -> None:
        controls = StructureControls(structure, *self.maximum)
        controls.changed.connect(self.changed)
        self.tabs.addTab(controls, "")
        self._renumber()

    def _add_another(self) -> None:
        self._add(Structure("exponential", self.maximum[0] / 20, self.maximum[1] / 20))
        self.tabs.setCurrentIndex(self.tabs.count() - 1)

    def _remove(self, index: int) -> None:
        self.tabs.widget(index).deleteLater()
        self.tabs.removeTab(index)
        self._renumber()

    def _renumber(self) -> None:
        for index in range(self.tabs.count()):
            self.tabs.setTabText(index, tr(f"Structure {index + 1}"))
        self.tabs.setTabsClosable(self.tabs.count() > 1)
        self.changed.emit()
