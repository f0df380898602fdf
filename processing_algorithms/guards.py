"""Refuses, before any work, a run that would destroy its input or cannot fit."""

from __future__ import annotations

import ctypes
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsProviderRegistry,
)

from ..core.feedback import require
from ..core.grid import Grid
from .run import Run
from .settings import MEMORY, setting

# The worker and its libraries, before any data.
_BASE_BYTES = 300e6
# Compressed Float32 terrain.
_DISK_BYTES_PER_VALUE = 3.0


def check_paths(run: Run) -> None:
    definitions = run.tool.parameterDefinitions()
    taken = {
        path: d
        for d in definitions
        if not d.isDestination() and d.type() != "extent"
        for path in paths_of(run, d.name())
    }
    for output in (d for d in definitions if d.isDestination()):
        for path in paths_of(run, output.name()):
            other = taken.setdefault(path, output)
            require(
                other is output,
                f"'{output.description()}' would overwrite {path}, which is also "
                f"'{other.description()}'. "
                "Choose another name.",
            )


def check_size(run: Run, grid: Grid) -> None:
    """The tool's `bytes_per_cell` estimates its memory, and its realizations the disk."""
    bands = run.read("Int", "REALIZATIONS") if run.has("REALIZATIONS") else 1
    folder = next((path.parent for path in paths_of(run, "OUTPUT")), Path(tempfile.gettempdir()))
    folder = next(each for each in (folder, *folder.parents) if each.exists())
    needs = (
        ("memory", run.tool.bytes_per_cell(run), max(memory_limit() - _BASE_BYTES, 1e6)),
        (
            f"disk in {folder}",
            _DISK_BYTES_PER_VALUE * bands,
            max(shutil.disk_usage(folder).free, 1),
        ),
    )
    for what, per_cell, room in needs:
        needed = float(grid.size) * per_cell
        fitting = grid.cell_size * math.sqrt(needed / room) * 1.1
        require(
            needed <= room,
            f"A cell size of {grid.cell_size:g} gives {grid.columns:,} × {grid.rows:,} cells, "
            "which is too many: "
            f"they need {needed / 1e9:,.3g} GB of {what}, and there is room for {room / 1e9:,.3g}. "
            f"Try {float(f'{fitting:.2g}'):g} or more, or a smaller extent.",
        )


def paths_of(run: Run, name: str) -> Iterator[Path]:
    """The files that a parameter's value stands for."""
    value = run.parameters.get(name)
    definition = run.tool.parameterDefinition(name)
    if definition is None or definition.type() in ("field", "string", "crs", "number", "enum"):
        return
    for item in value if isinstance(value, list) else [value]:
        text = _source(run, item)
        if definition.isDestination():
            # Anything else is temporary, in memory, or a table in a database.
            if Path(text).suffix and ":" not in text[2:] and "|" not in text:
                yield Path(os.path.normcase(Path(text).resolve()))
        elif text and os.path.isfile(text):
            yield Path(os.path.normcase(Path(text).resolve()))


def memory_limit() -> float:
    """Bytes: the setting, or else the least of the machine's memory and this process's limits."""
    if float(setting(MEMORY) or 0):
        return float(setting(MEMORY)) * 1e9
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        known = ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return kilobytes.value * 1024.0 if known else 16e9
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and container.read_text().strip().isdigit():
        limits.append(int(container.read_text()))
    return float(min(limit for limit in limits if limit > 0))


def _source(run: Run, value: Any) -> str:
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    elif isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    if isinstance(value, QgsProperty):
        value = value.valueAsString(run.context.expressionContext())[0]
    if isinstance(value, str) and not os.path.isfile(value):
        value = QgsProcessingUtils.mapLayerFromString(value, run.context, False) or value
    if isinstance(value, QgsMapLayer):
        return str(
            QgsProviderRegistry.instance()
            .decodeUri(value.providerType(), value.source())
            .get("path")
            or ""
        )
    return value if isinstance(value, str) else ""
