"""A variogram parameter's widget in a tool's dialog: a file, and a button for the editor."""

from __future__ import annotations

from functools import cache
from importlib import import_module
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsProcessingContext
from qgis.gui import (
    QgsAbstractProcessingParameterWidgetWrapper,
    QgsFileWidget,
    QgsGui,
    QgsProcessingParameterWidgetFactoryInterface,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QHBoxLayout, QToolButton, QWidget

from ...processing_algorithms.help import icon
from ...processing_algorithms.translation import tr
from .editor import VariogramEditor

_SHARED = (
    *("INPUT", "FIELD", "INPUT_RASTER", "CELL_SIZE", "EXTENT", "TARGET_CRS", "BIN"),
    *("ERROR", "ERROR_FIELD", "TREND", "TREND_SCALE", "NORMAL_SCORE"),
    *("COVARIATES", "FIT", "SHRINK", "LOCAL_ROUGHNESS"),
)
# In some tools, the surface outside the mask is among the measurements.
_OF_ROCK = ("SURFACE", "MASK")


class FileWithEditor(QgsAbstractProcessingParameterWidgetWrapper):
    def __init__(self, parameter: Any, kind: Any) -> None:
        super().__init__(parameter, kind)
        self.siblings: list[Any] = []

    def createWidget(self) -> QWidget:
        """A field for the variogram file, with a button that opens the editor."""
        self.file = QgsFileWidget()
        self.button = QToolButton()
        row = QWidget()
        self.file.setFilter(self.parameterDefinition().fileFilter())
        self.file.setToolTip(self.parameterDefinition().toolTip())
        self.file.fileChanged.connect(lambda: self.widgetValueHasChanged.emit(self))
        self.button.setIcon(icon("variogram"))
        self.button.setText(tr("Edit…"))
        self.button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.button.setToolTip(tr("Variogram editor"))
        self.button.clicked.connect(self._edit)
        layout = QHBoxLayout(row)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.file)
        layout.addWidget(self.button)
        return row

    def setWidgetValue(self, value: Any, context: Any) -> None:
        self.file.setFilePath(value if isinstance(value, str) else "")

    def widgetValue(self) -> str | None:
        return self.file.filePath() or None

    def postInitialize(self, wrappers: list[Any]) -> None:
        super().postInitialize(wrappers)
        self.siblings = wrappers

    def _edit(self) -> None:
        self.editor = VariogramEditor(self.button.window(), self._given(), self.file.filePath())
        self.editor.offer_to_hand_over()
        self.editor.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.editor.saved.connect(self._take)
        self.editor.open()

    def _given(self) -> dict[str, Any]:
        """The dialog's measurements and settings, if this variogram is of the measurements."""
        values = {name: wrapper.parameterValue() for name, wrapper in self._shared().items()}
        if self.parameterDefinition().name() != "VARIOGRAM" or "TREND" not in values:
            return {"TREND": 0, "NORMAL_SCORE": False, "FIT": 1}
        return {"NORMAL_SCORE": False, **values}

    def _take(self, path: str) -> None:
        """Use the saved file, with the settings that it was made under."""
        self.file.setFilePath(path)
        if self.parameterDefinition().name() == "VARIOGRAM":
            context = QgsProcessingContext()
            data = self.editor.data
            settings = {
                "TREND": data.trend.currentIndex(),
                "NORMAL_SCORE": data.normal_score.isChecked(),
            }
            for name, wrapper in self._shared().items():
                if name in settings:
                    wrapper.setParameterValue(settings[name], context)
        self.editor.accept()

    def _shared(self) -> dict[str, Any]:
        named = {wrapper.parameterDefinition().name(): wrapper for wrapper in self.siblings}
        tool = self.parameterDefinition().algorithm()
        tool = tool and QgsApplication.processingRegistry().algorithmById(tool.id())
        names = (*_SHARED, *(_OF_ROCK if getattr(tool, "surface_is_rock", False) else ()))
        return {name: named[name] for name in names if name in named}


class VariogramWidgets(QgsProcessingParameterWidgetFactoryInterface):
    """Named by a parameter's metadata from QGIS 3.44 on. 3.40 loses the objects that it makes."""

    def parameterType(self) -> str:
        return "bedsim_variogram"

    def createWidgetWrapper(self, parameter: Any, kind: Any) -> Any:
        return FileWithEditor(parameter, kind)

    def compatibleParameterTypes(self) -> list[str]:
        return ["file", "string"]

    def compatibleOutputTypes(self) -> list[str]:
        return ["outputFile", "outputString"]


@cache
def _factory() -> VariogramWidgets:
    """It stays for QGIS's lifetime, since open dialogs outlive the plugin."""
    factory = VariogramWidgets()
    QgsGui.processingGuiRegistry().addParameterWidgetFactory(factory)
    return factory


def register_widget() -> dict[str, str]:
    """Returns the metadata by which a parameter asks for the widget."""
    if Qgis.QGIS_VERSION_INT >= 34400:
        return {"widget_type": _factory().parameterType()}
    older = import_module(".older_parameter", __package__)
    return {"class": f"{older.__name__}.{older.VariogramWrapper.__name__}"}
