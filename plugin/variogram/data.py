"""The editor's choice of measurements, and the run that estimates their variogram."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsMapLayerProxyModel,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorLayer,
)
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtCore import QSignalBlocker, pyqtSignal
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QFormLayout, QWidget

from ...core.records.variogram import TRENDS, Variogram
from ...processing_algorithms.parameters.gaussian import TREND_LABELS
from ...processing_algorithms.run import Run
from ...processing_algorithms.tools.variogram.fit import FitVariogram, read_study
from ...processing_algorithms.translation import tr


class Study(FitVariogram):
    """'Fit variogram', outside the toolbox, with the whole study as its result."""

    def execute(self, run: Run) -> None:
        run.results["STUDY"] = read_study(run)[0]


class DataControls(QWidget):
    """Starts from a tool's `parameters`. Its measurements count until another layer is picked."""

    changed = pyqtSignal()

    def __init__(self, parameters: dict[str, Any]) -> None:
        super().__init__()
        self.given = dict(parameters)
        self.layer = QgsMapLayerComboBox()
        self.field = QgsFieldComboBox()
        self.trend = QComboBox()
        self.normal_score = QCheckBox(tr("Normal scores"))
        kinds = QgsMapLayerProxyModel.Filter
        self.layer.setFilters(kinds.PointLayer | kinds.RasterLayer)
        self.layer.setAllowEmptyLayer(True)
        self.layer.setLayer(
            _project_layer(parameters.get("INPUT") or parameters.get("INPUT_RASTER"))
        )
        self.field.setAllowEmptyFieldName(True)
        self._list_fields()
        self.field.setField(parameters.get("FIELD") or "")
        self.trend.addItems([tr(label) for label in (*TREND_LABELS, "Automatic")])
        self.trend.setCurrentIndex(parameters.get("TREND", len(TRENDS)))
        self.normal_score.setChecked(parameters.get("NORMAL_SCORE", True))
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow(tr("Layer"), self.layer)
        form.addRow(tr("Field"), self.field)
        form.addRow(tr("Trend"), self.trend)
        form.addRow("", self.normal_score)
        self.layer.layerChanged.connect(self._layer_picked)
        self.field.fieldChanged.connect(self._field_picked)
        self.trend.currentIndexChanged.connect(self.changed)
        self.normal_score.toggled.connect(self.changed)

    def parameters(self) -> dict[str, Any] | None:
        """Those of `Study`, or None while there is nothing to study."""
        if not (self.given.get("INPUT_RASTER") or (self.given.get("INPUT") and self._has_values())):
            return None
        return {
            **self.given,
            "TREND": self.trend.currentIndex(),
            "NORMAL_SCORE": self.normal_score.isChecked(),
            "OUTPUT": "TEMPORARY_OUTPUT",
        }

    def follow(self, variogram: Variogram) -> None:
        """Take the settings that a file was fitted under. With no record, it is of plain values."""
        with QSignalBlocker(self):
            self.trend.setCurrentIndex(TRENDS.index(variogram.trend or "none"))
            self.normal_score.setChecked(bool(variogram.normal_score))
        self.given["TREND_SCALE"] = variogram.trend_scale
        self.given["FIT"] = int(variogram.fit is None)

    def _has_values(self) -> bool:
        layer = self.layer.currentLayer()
        first = next(layer.getFeatures(), None) if isinstance(layer, QgsVectorLayer) else None
        shape = first and first.geometry().constGet()
        return bool(self.given.get("FIELD") or (shape and shape.is3D()))

    def _list_fields(self) -> None:
        points = isinstance(self.layer.currentLayer(), QgsVectorLayer)
        with QSignalBlocker(self.field):
            self.field.setLayer(self.layer.currentLayer() if points else None)
        self.field.setEnabled(points)

    def _layer_picked(self) -> None:
        layer = self.layer.currentLayer()
        name = "INPUT" if isinstance(layer, QgsVectorLayer) else "INPUT_RASTER"
        self.given = {} if layer is None else {name: layer.id()}
        self._list_fields()
        self._field_picked()

    def _field_picked(self) -> None:
        self.given["FIELD"] = self.field.currentField()
        self.changed.emit()


def _project_layer(value: Any) -> Any:
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source.staticValue()
    if not isinstance(value, str):
        return value
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    return QgsProcessingUtils.mapLayerFromString(value, context, False)
