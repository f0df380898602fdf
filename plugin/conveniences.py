"""Keeps the tools working where QGIS has renamed or dropped a class of its windows.

The classes of `qgis.gui` and of the Processing plugin are no stable API. Whatever uses one is a
convenience, which may be lost by itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qgis.core import Qgis, QgsMessageLog

from ..processing_algorithms.translation import tr


@contextmanager
def convenience(name: str, bar: Any = None) -> Iterator[None]:
    """If the block needs what this QGIS lacks, say so in its log and on any message `bar`."""
    try:
        yield
    except (ImportError, AttributeError) as error:
        text = tr(
            f"'{name}' is not available in QGIS {Qgis.QGIS_VERSION}: {error}. The tools in the "
            "toolbox work without it. Look for a newer BedSim."
        )
        QgsMessageLog.logMessage(text, "BedSim", Qgis.MessageLevel.Warning)
        if bar is not None:
            bar.pushWarning("BedSim", text)
