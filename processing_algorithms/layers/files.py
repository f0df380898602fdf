"""Writes files so that an unfinished one never takes the place of a finished one."""

from __future__ import annotations

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from glob import escape
from itertools import count
from pathlib import Path

from ...core.common.feedback import InputError, require

# Statistics, overviews, indexes and journals that would describe the file that was replaced.
_AFTER_THE_NAME = (".aux.xml", ".ovr", ".msk", "-wal", "-shm", "-journal")
_FOR_THE_ENDING = {
    ".shp": (".qix", ".sbn", ".sbx", ".prj", ".qpj", ".cpg", ".idm", ".ind"),
    ".csv": (".csvt",),
    ".gml": (".gfs",),
}


class Delivery:
    """Finished files that wait, each in a hidden folder beside its place, to move in together."""

    def __init__(self, may_rename: bool) -> None:
        self.may_rename = may_rename
        # Where files went whose own place was taken.
        self.renamed: dict[Path, Path] = {}
        self.folders: list[Path] = []
        self.waiting: list[tuple[Path, Path]] = []

    def folder_for(self, final: Path) -> Path:
        final.parent.mkdir(parents=True, exist_ok=True)
        # Not mkdtemp's: on Windows, files keep its rights, which are the owner's alone.
        folder = final.parent / f".unfinished-{secrets.token_hex(4)}"
        folder.mkdir()
        self.folders.append(folder)
        return folder

    def move_in(self) -> None:
        """On Windows, a file that is open cannot be replaced. The new ones then go beside it."""
        blocked = self._move()
        if blocked and self.may_rename and isinstance(blocked[1], PermissionError):
            self._rename()
            blocked = self._move()
        if blocked:
            raise _unwritable(*blocked)

    def _rename(self) -> None:
        """All that would replace something take one number, so that a run's files stay a set."""
        taken = {final.with_suffix("") for _, final in self.waiting if final.exists()}
        number = next(
            k
            for k in count(2)
            if not any(any(stem.parent.glob(f"{escape(stem.name)}_{k}.*")) for stem in taken)
        )
        for place, (folder, final) in enumerate(self.waiting):
            if final.with_suffix("") in taken:
                stem = f"{final.stem}_{number}"
                for file in list(folder.iterdir()):
                    file.rename(file.with_name(file.name.replace(final.stem, stem, 1)))
                self.renamed[final] = final.with_name(stem + final.suffix)
                self.waiting[place] = folder, self.renamed[final]

    def _move(self) -> tuple[Path, OSError] | None:
        """The old files move aside first, so that a failure on the way can be undone."""
        done: list[tuple[Path, Path]] = []
        for folder, final in self.waiting:
            try:
                new = {final.with_name(file.name): file for file in folder.iterdir()}
                aside = self.folder_for(final)
                old = [path for path in {*new, *_sidecars(final)} if path.is_file()]
                moves = [(path, aside / path.name) for path in old]
                for source, target in [*moves, *((file, path) for path, file in new.items())]:
                    source.replace(target)
                    done.append((target, source))
            except OSError as error:
                for source, target in reversed(done):
                    source.replace(target)
                return final, error
        return None


_delivery: ContextVar[Delivery | None] = ContextVar("delivery", default=None)


@contextmanager
def together(may_rename: bool = False) -> Iterator[Delivery]:
    """All files written by `replacing` in the block move into place if it succeeds, or none."""
    outer, own = _delivery.get(), Delivery(may_rename)
    if outer is not None:
        yield outer
        return
    token = _delivery.set(own)
    try:
        yield own
        own.move_in()
    finally:
        _delivery.reset(token)
        for folder in own.folders:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A path to write to. It, and any files beside it, move into place if the block succeeds."""
    final = Path(path)
    with together() as delivery:
        try:
            folder = delivery.folder_for(final)
            yield folder / final.name
        except OSError as error:
            raise _unwritable(final, error) from None
        delivery.waiting.append((folder, final))


def require_whole(whole: bool, path: Path) -> None:
    """For writers that look at their closed file, since a full disk may raise no error."""
    require(
        whole, f"{path} cannot be written to its end. Make room on its disk, or choose another."
    )


def _sidecars(final: Path) -> list[Path]:
    named = [final.with_name(final.name + suffix) for suffix in _AFTER_THE_NAME]
    return [*named, *map(final.with_suffix, _FOR_THE_ENDING.get(final.suffix.lower(), ()))]


def _unwritable(final: Path, error: OSError) -> InputError:
    return InputError(
        f"{final} cannot be written: {error.strerror}. Close it if it is open, or choose another "
        "place."
    )
