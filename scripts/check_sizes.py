"""Fails where the repository holds a large file, such as a result or a checkpoint."""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

from headless import ROOT

# Judgement: twice the largest picture of the manual.
MAX_BYTES = 1_000_000


def large_files(repository: Path) -> list[str]:
    """Among the files that git tracks, and those that `git add .` would add."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.check_output(command, cwd=repository, text=True).split("\0")
    sizes = {n: (repository / n).stat().st_size for n in names if (repository / n).is_file()}
    return [
        f"{name} has {size / 1e6:.1f} MB. Keep files of over {MAX_BYTES / 1e6:g} MB out of git."
        for name, size in sizes.items()
        if size > MAX_BYTES
    ]


if __name__ == "__main__":
    sys.exit("\n".join(large_files(ROOT)) or None)
