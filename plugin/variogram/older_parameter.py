"""The variogram's widget as QGIS before 3.44 makes it: by the name of its class."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsGui, QgsProcessingGui

from .parameter import FileWithEditor


class VariogramWrapper(FileWithEditor):
    """Processing calls it with these arguments."""

    def __new__(cls, parameter: Any, dialog: Any, *cell: int) -> Any:
        if hasattr(dialog, "childId"):
            # A model's step takes its file from an input or another step, which needs this widget.
            place = dialog.model, dialog.childId, parameter, dialog.context
            widget = QgsGui.processingGuiRegistry().createModelerParameterWidget(*place)
            widget.setDialog(dialog)
            return widget
        return super().__new__(cls)

    def __init__(self, parameter: Any, dialog: Any, *cell: int) -> None:
        kinds = QgsProcessingGui.WidgetType
        batch = "Batch" in type(dialog).__name__
        super().__init__(parameter, kinds.Batch if batch else kinds.Standard)
