"""Writes files so that an unfinished one never takes the place of a finished one."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...core.feedback import InputError, require

# GDAL keeps statistics and overviews here, which would describe the file that was replaced.
_STALE = (".aux.xml", ".ovr")


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A path to write to. It, and any files beside it, move into place if the block succeeds."""
    final = Path(path)
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=final.parent))
        try:
            yield folder / final.name
            for suffix in _STALE:
                final.with_name(final.name + suffix).unlink(missing_ok=True)
            for file in folder.iterdir():
                file.replace(final.with_name(file.name))
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"{final} cannot be written: {error.strerror}. Close it if it is open, or choose "
            "another place."
        ) from None


def require_whole(whole: bool, path: Path) -> None:
    """For writers that look at their closed file, since a full disk may raise no error."""
    require(
        whole, f"{path} cannot be written to its end. Make room on its disk, or choose another."
    )
