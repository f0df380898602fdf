"""Lets QGIS list the reports of a batch run.

The batch dialog of QGIS adds each HTML output to the Results Viewer without the time stamp that the
viewer requires, and so ends in a traceback. That was seen in 3.22 and in 3.40.
"""

from __future__ import annotations

import inspect
import time
from typing import Any

from processing.core.ProcessingResults import resultsList

_ARGUMENTS = ["icon", "name", "timestamp", "result"]


def supply_time_stamps() -> None:
    """A QGIS whose viewer takes other arguments is left as it is."""
    add_result = type(resultsList).addResult
    if list(inspect.signature(add_result).parameters)[1:] != _ARGUMENTS:
        return

    def with_time_stamp(icon: Any, name: str, timestamp: Any = None, result: Any = None) -> None:
        add_result(resultsList, icon, name, timestamp or time.localtime(), result)

    resultsList.addResult = with_time_stamp


def restore() -> None:
    vars(resultsList).pop("addResult", None)
