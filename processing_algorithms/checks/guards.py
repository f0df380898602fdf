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

from ...core.common.feedback import require
from ...core.common.limits import require_iterations
from ...core.records.grid import Grid
from ...core.records.tile import MAX_AT_ONCE, TILE_SIDE
from ..run import Run
from ..settings import MEMORY, checkpoint_folder, setting

# The worker and its libraries, before any data.
_BASE_BYTES = 300e6
# Compressed Float32 terrain.
DISK_BYTES_PER_VALUE = 3.0
_BYTES_PER_POINT = 400
WINDOW_BYTES = 300e6


def check_paths(run: Run) -> None:
    """Refuse an output whose path is that of an input or of another output."""
    definitions = run.tool.parameterDefinitions()
    taken = {
        path: d for d in definitions if not d.isDestination() for path in paths_of(run, d.name())
    }
    for output in (d for d in definitions if d.isDestination()):
        for path in paths_of(run, output.name()):
            other = taken.setdefault(path, output)
            require(
                other is output,
                f"'{output.description()}' would overwrite {path}, which is also "
                f"'{other.description()}'. Choose another name.",
            )


def check_iterations(run: Run) -> None:
    for name in ("ITERATIONS", "MESO_ITERATIONS", "FINE_ITERATIONS"):
        require_iterations(run.optional(run.integer, name) or 1)


def check_size(run: Run, grid: Grid) -> bool:
    """Whether the run needs tiles. `bytes_per_cell` estimates its memory."""
    room = free_memory()
    cell_bytes = run.tool.bytes_per_cell(run) + run.more_cell_bytes
    if run.given("PATCH_AREA"):
        require(
            grid.size * cell_bytes <= room,
            f"The area and its surroundings have {grid.columns:,} × {grid.rows:,} cells, which "
            "need "
            f"{grid.size * cell_bytes / 1e9:,.3g} GB of memory, and there is room for "
            f"{room / 1e9:,.3g}. Patch it in several parts, one after another.",
        )
    tiled = run.tool.has_tiles and _tile_bytes(run) <= room < grid.size * cell_bytes
    writes = [(_output_folder(run), DISK_BYTES_PER_VALUE * _bands(run) * (4 / 3 if tiled else 1))]
    if tiled:
        rasters = sum(run.given(name) for name in ("LOWER_BOUND", "UPPER_BOUND", "SECONDARY"))
        writes.append((checkpoint_folder(run), 4.6 * max(_bands(run), 2) + 8 * rasters + 4))
    elif run.tool.by_windows and WINDOW_BYTES <= room < grid.size * cell_bytes:
        tiled = True
        writes.append((checkpoint_folder(run), run.tool.scratch_bytes + 9 * _bands(run)))
    needs = [] if tiled else [("memory", cell_bytes, room)]
    disks: dict[int, float] = {}
    for place, per_cell in writes:
        folder = _existing(place)
        device = folder.stat().st_dev
        disks[device] = disks.get(device, 0) + per_cell
        # A broken run's tiles are not written again.
        kept = sum(file.stat().st_size for file in place.glob("*.tiles/*")) if tiled else 0
        needs.append(
            (f"disk in {folder}", disks[device], shutil.disk_usage(folder).free + kept + 1)
        )
    for resource, per_cell, room in needs:
        needed = float(grid.size) * per_cell
        fitting = grid.cell_size * math.sqrt(needed / room) * 1.1
        require(
            needed <= room,
            f"A cell size of {grid.cell_size:g} gives {grid.columns:,} × {grid.rows:,} cells, "
            f"which is too many. They need {needed / 1e9:,.3g} GB of {resource}, and there is room "
            f"for {room / 1e9:,.3g}. Try {float(f'{fitting:.2g}'):g} or more, or a smaller extent.",
        )
    run.estimate = memory_limit() if tiled else _BASE_BYTES + grid.size * cell_bytes
    return bool(tiled)


def check_room_for_copy(run: Run, size: float) -> None:
    """A patch writes a copy of the whole ensemble, of about `size` bytes."""
    folder = _existing(_output_folder(run))
    free = shutil.disk_usage(folder).free
    require(
        size <= free,
        f"The patched copy of the ensemble needs about {size / 1e9:,.1f} GB of disk in {folder}, "
        f"and {free / 1e9:,.1f} GB are free. Save it on a larger disk, or patch a part that you "
        "have cut out with Raster > Extraction > Clip Raster by Extent.",
    )


def _output_folder(run: Run) -> Path:
    return next((path.parent for path in paths_of(run, "OUTPUT")), Path(tempfile.gettempdir()))


def _existing(folder: Path) -> Path:
    return next(ancestor for ancestor in (folder, *folder.parents) if ancestor.exists())


def check_points(count: int) -> None:
    """Measurements stay in memory, even where the grid does not."""
    needed = _BASE_BYTES + count * _BYTES_PER_POINT
    require(
        needed <= max(memory_limit(), 2 * _BASE_BYTES),
        f"{count:,} measurements or more need {needed / 1e9:,.3g} GB of memory, and there is room "
        f"for {memory_limit() / 1e9:,.3g}. Use a smaller extent, or a raster with larger cells.",
    )


def tiles_at_once(run: Run, points: int) -> int:
    return fitting_at_once(_tile_bytes(run), points * _BYTES_PER_POINT)


def fitting_at_once(piece: float, taken: float = 0.0) -> int:
    """How many pieces of so many bytes there is room for, beside the bytes that are taken."""
    return max(1, int((memory_limit() - _BASE_BYTES - taken) / piece))


def _bands(run: Run) -> int:
    return int(run.integer("REALIZATIONS")) if run.has("REALIZATIONS") else 1


def _tile_bytes(run: Run) -> float:
    """With the copies of its result on their way to the file."""
    bands = min(_bands(run), MAX_AT_ONCE)
    return float(TILE_SIDE**2 * (run.tool.bytes_per_cell(run) + 24 * bands))


def paths_of(run: Run, name: str) -> Iterator[Path]:
    """The files that a parameter's value stands for."""
    return iter(run.inputs.paths.get(name, ()))


def free_memory() -> float:
    """Bytes for data."""
    return max(memory_limit() - _BASE_BYTES, 1e6)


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
