"""BedSim: ensembles of realistic beds from radar soundings. `bedsim.core` needs no QGIS."""

from typing import Any

__version__ = "0.1.0"


def classFactory(iface: Any) -> Any:
    from .plugin.lifecycle import BedSimPlugin

    return BedSimPlugin(iface)
