"""BedSim: ensembles of realistic beds from radar soundings. `bedsim.core` needs no QGIS."""

import sys
from typing import Any

__version__ = "0.4.0"
_MIN_PYTHON = (3, 9)


def classFactory(iface: Any) -> Any:
    if sys.version_info[:2] < _MIN_PYTHON:
        return _TooOld(iface)
    from .plugin.lifecycle import BedSimPlugin

    return BedSimPlugin(iface)


class _TooOld:
    """Stands in where the rest of the plugin could not even be imported."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.text = (
            "BedSim needs Python 3.9 or later, and this QGIS has {}.{}. Install a current QGIS."
        ).format(*sys.version_info)

    def initProcessing(self) -> None:
        from qgis.core import QgsMessageLog

        QgsMessageLog.logMessage(self.text, "BedSim")

    def initGui(self) -> None:
        self.iface.messageBar().pushCritical("BedSim", self.text)

    def unload(self) -> None:
        pass
