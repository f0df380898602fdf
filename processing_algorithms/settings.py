"""The provider's settings, shown under Options > Processing > Providers."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsSettings

INTERPRETER = "BEDSIM_INTERPRETER"
THREADS = "BEDSIM_THREADS"
MEMORY = "BEDSIM_MEMORY"


def setting(name: str) -> Any:
    return QgsSettings().value(f"Processing/Configuration/{name}", None) or None


def own_folder(name: str) -> str:
    """A folder of BedSim's in the QGIS profile."""
    return str(Path(QgsApplication.qgisSettingsDirPath(), "bedsim", name))
