"""What tells one state of the core's source from another."""

from __future__ import annotations

import hashlib
from functools import cache
from pathlib import Path


@cache
def source_digest() -> str:
    """The same on every system, whatever its line endings and its order of file names."""
    digest = hashlib.sha256()
    core = Path(__file__).parents[1]
    for path in sorted(core.rglob("*.py"), key=lambda path: path.relative_to(core).as_posix()):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
