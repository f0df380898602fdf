"""Finds a Python for the worker. On Windows and macOS, `sys.executable` is QGIS itself."""

from __future__ import annotations

import os
import sys
from pathlib import Path


def find_interpreter(
    executable: str = sys.executable,
    prefix: str = sys.exec_prefix,
    version: tuple[int, int] = sys.version_info[:2],
) -> Path | None:
    """The interpreter of the Python installation that QGIS runs on."""
    program, home, versioned = Path(executable or "."), Path(prefix), "python{}.{}".format(*version)
    candidates = [
        *([program] if program.name.lower().startswith("python") else []),
        home / "python.exe",  # OSGeo4W, and conda on Windows
        home / "bin" / versioned,  # Linux and conda
        program.parent / "python",  # the macOS app since 3.44, whose wrapper sets its paths
        program.parent / "bin" / "python3",  # the earlier macOS app
        home / "bin" / "python3",
    ]
    return next((path for path in candidates if path.is_file() and os.access(path, os.X_OK)), None)
