"""Lets QGIS list the reports of a batch run.

The batch dialog of QGIS 3.22 adds each HTML output to the Results Viewer without the time stamp
that the viewer requires, and so ends in a traceback.
"""

from __future__ import annotations

import time
from typing import Any

from processing.core.ProcessingResults import resultsList


def supply_time_stamps() -> None:
    add_result = type(resultsList).addResult

    def with_time_stamp(icon: Any, name: str, timestamp: Any = None, result: Any = None) -> None:
        add_result(resultsList, icon, name, timestamp or time.localtime(), result)

    resultsList.addResult = with_time_stamp


def restore() -> None:
    vars(resultsList).pop("addResult", None)
