"""The panel in which Processing shows a tool: a window up to QGIS 4.0, and then a widget in one."""

from __future__ import annotations

from typing import Any

from qgis import gui

from ..processing_algorithms.worker.calls import get_ready

# The newest name first.
_BASES = (
    "QgsProcessingAlgorithmWidget",
    "QgsProcessingAlgorithmWidgetBase",
    "QgsProcessingAlgorithmDialogBase",
)


def panel_classes() -> tuple[type, ...]:
    """What the panels of single runs and of batch runs derive from."""
    classes = tuple(getattr(gui, name) for name in _BASES if hasattr(gui, name))
    if not classes:
        raise ImportError(f"qgis.gui has none of {', '.join(_BASES)}")
    return classes


def get_ready_for(classes: Any, left: Any, entered: Any) -> None:
    """Warm the worker as the focus enters a panel. Those of batch runs do not tell their tools."""
    panel = entered
    while panel is not None and not isinstance(panel, classes):
        panel = panel.parentWidget()
    if panel is None or panel.property("bedsim") or panel.algorithm() is None:
        return
    panel.setProperty("bedsim", True)
    provider, _, name = panel.algorithm().id().partition(":")
    if provider == "bedsim":
        get_ready(name)


def open_tool(name: str, parameters: dict[str, Any]) -> Any:
    """The caller keeps the panel, since Python would otherwise collect it."""
    from processing import createAlgorithmDialog

    panel = createAlgorithmDialog(f"bedsim:{name}", parameters)
    panel.show()
    if hasattr(panel, "showWidget"):  # An embedded panel must also show the window around it.
        panel.showWidget()
    return panel
