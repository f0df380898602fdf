"""The provider's settings, shown under Options > Processing > Providers."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsSettings

INTERPRETER = "BEDSIM_INTERPRETER"
THREADS = "BEDSIM_THREADS"


def setting(name: str) -> Any:
    return QgsSettings().value(f"Processing/Configuration/{name}", None) or None
