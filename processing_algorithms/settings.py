"""The provider's settings, shown under Options > Processing > Providers."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsSettings

INTERPRETER = "BEDSIM_INTERPRETER"
THREADS = "BEDSIM_THREADS"
MEMORY = "BEDSIM_MEMORY"
SCHEDULER = "BEDSIM_SCHEDULER"
PLACE = "under Options > Processing > Providers > BedSim"


def setting(name: str) -> Any:
    return QgsSettings().value(f"Processing/Configuration/{name}", None) or None


def change_setting(name: str, value: str) -> None:
    """Processing keeps a copy, which its options page would otherwise write back."""
    QgsSettings().setValue(f"Processing/Configuration/{name}", value)
    if name in options_page():
        options_page()[name].value = value


def options_page() -> dict[str, Any]:
    """The entries of Processing's options by name. Stand-alone scripts may run without any."""
    module = sys.modules.get("processing.core.ProcessingConfig")
    return getattr(getattr(module, "ProcessingConfig", None), "settings", {})


def worker_variables() -> dict[str, str]:
    """The settings that the core reads from its environment, where they have the same names."""
    return {
        name: str(setting(name))
        for name in (THREADS, SCHEDULER)
        if setting(name) not in (None, "0")
    }


def own_folder(name: str) -> str:
    """A folder of BedSim's in the QGIS profile."""
    return str(Path(QgsApplication.qgisSettingsDirPath(), "bedsim", name))


def checkpoint_folder(run: Any) -> Path:
    return Path(run.optional(run.file, "CHECKPOINTS") or own_folder("checkpoints"))
