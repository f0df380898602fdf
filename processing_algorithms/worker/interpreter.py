"""Finds a Python for the worker. On Windows and macOS, `sys.executable` is QGIS itself."""

from __future__ import annotations

import os
import sys
from pathlib import Path

_AT_HOME = (
    *("mini*3/bin", "anaconda3/bin", "mini*3", "anaconda3"),
    "AppData/Local/Programs/Python/Python3*",
)
_ON_THE_DISK = (
    *("opt/homebrew/bin", "usr/local/bin", "opt/local/bin"),
    "Library/Frameworks/Python.framework/Versions/3*/bin",
    "Program Files/Python3*",
)
_APPLES = "darwin", "/usr/bin/python3"


def find_interpreter(
    executable: str = sys.executable,
    prefix: str = sys.exec_prefix,
    version: tuple[int, int] = sys.version_info[:2],
) -> Path | None:
    """The interpreter of the Python installation that QGIS runs on."""
    program = Path(executable or ".")
    home = Path(prefix)
    versioned = "python{}.{}".format(*version)
    candidates = [
        *([program] if program.name.lower().startswith("python") else []),
        home / "python.exe",  # OSGeo4W, and conda on Windows
        home / "bin" / versioned,  # Linux and conda
        program.parent / "python",  # the macOS app since 3.44, whose wrapper sets its paths
        program.parent / "bin" / "python3",  # the earlier macOS app
        home / "bin" / "python3",
    ]
    return next((path for path in candidates if path.is_file() and os.access(path, os.X_OK)), None)


def other_interpreters(current: str, home: Path | None = None) -> list[Path]:
    """Pythons on the path and in the usual places, which a desktop's path often leaves out."""
    home = home or Path.home()
    folders = [Path(folder) for folder in os.get_exec_path() if folder]
    for pattern in _AT_HOME:
        folders += sorted(home.glob(pattern), reverse=True)
    for pattern in _ON_THE_DISK:
        folders += sorted(Path(home.anchor).glob(pattern), reverse=True)
    interpreters: dict[tuple[Path, Path], Path] = {}
    for path in (folder / name for folder in folders for name in ("python3", "python.exe")):
        # These two only offer to install something, in a window of their own.
        stub = "WindowsApps" in path.parts or (sys.platform, str(path)) == _APPLES
        if not stub and os.path.isfile(path) and os.access(path, os.X_OK):
            interpreters.setdefault(_identity(path), path)
    interpreters.pop(_identity(Path(current)), None)
    return list(interpreters.values())


def _identity(path: Path) -> tuple[Path, Path]:
    """A virtual environment links to another's program, and yet is a Python of its own."""
    return path.parent.resolve(), path.resolve()
