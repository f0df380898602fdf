"""Writes files so that an unfinished one never takes the place of a finished one."""

from __future__ import annotations

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
# From where, and to where.
Move = tuple[Path, Path]


class Delivery:
    """Finished files that wait, each in a hidden folder beside its place, to move in together."""

    def __init__(self, may_rename: bool) -> None:
        self.may_rename = may_rename
        # Where files went whose own place was taken.
        self.renamed: dict[Path, Path] = {}
        self.folders: list[Path] = []
        self.waiting: list[tuple[Path, Path]] = []

    def folder_for(self, final: Path) -> Path:
        folder = _new_folder(final, "unfinished")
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
        moves: list[Move] = []
        asides: list[Path] = []
        for folder, final in self.waiting:
            try:
                new = {final.with_name(file.name): file for file in folder.iterdir()}
                # It is not among the folders to delete until nothing in it is needed.
                asides.append(_new_folder(final, "earlier"))
                old = [path for path in {*new, *_sidecars(final)} if path.is_file()]
                for path in old:
                    _move_and_note(path, asides[-1] / path.name, moves)
                for path, file in new.items():
                    _move_and_note(file, path, moves)
            except OSError as error:
                _undo(moves, asides, _unwritable(final, error))
                self.folders += asides
                return final, error
        self.folders += asides
        return None


def replace_folder(folder: Path, replacement: Path) -> None:
    """The old folder is deleted only once the new one is in its place."""
    moves: list[Move] = []
    aside = _new_folder(folder, "earlier")
    try:
        if folder.exists():
            _move_and_note(folder, aside / folder.name, moves)
        _move_and_note(replacement, folder, moves)
    except OSError as error:
        _undo(moves, [aside], _unwritable(folder, error))
        aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _new_folder(beside: Path, kind: str) -> Path:
    """Not mkdtemp's: on Windows, files keep its rights, which are the owner's alone."""
    folder = beside.parent / f".{kind}-{secrets.token_hex(4)}"
    folder.mkdir(parents=True)
    return folder


def _move_and_note(source: Path, target: Path, moves: list[Move]) -> None:
    source.replace(target)
    moves.append((source, target))


def _undo(moves: list[Move], asides: list[Path], cause: InputError) -> None:
    """Move back all that can be. If something old stays aside, the error says where."""
    for source, target in reversed(moves):
        with suppress(OSError):
            target.replace(source)
    stranded = [str(path) for aside in asides for path in aside.iterdir()]
    require(
        not stranded,
        f"{cause} What was there before could not be moved back, and is safe as "
        f"{', '.join(stranded)}. Move it back by hand.",
    )


_delivery: ContextVar[Delivery | None] = ContextVar("delivery", default=None)


@contextmanager
def together(may_rename: bool = False) -> Iterator[Delivery]:
    """All files written by `replacing` in the block move into place if it succeeds, or none."""
    outer = _delivery.get()
    new_delivery = Delivery(may_rename)
    if outer is not None:
        yield outer
        return
    token = _delivery.set(new_delivery)
    try:
        yield new_delivery
        new_delivery.move_in()
    finally:
        _delivery.reset(token)
        for folder in new_delivery.folders:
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
