"""Nothing is deleted until its replacement is in place. It needs no QGIS, so any system runs it."""

import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest
from bedsim.core import InputError
from bedsim.processing_algorithms.layers.files import replace_folder, replacing, together


def refuse_moves(monkeypatch, refused):
    """`refused` says of each move, by its number, whether the system refuses it."""
    move = Path.replace
    numbers = count()

    def attempt(source, target):
        if refused(next(numbers)):
            raise PermissionError(13, "Access is denied")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", attempt)


def texts_in(folder):
    return {path.read_text() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize("undo_fails", [False, True])
def test_an_old_result_outlasts_any_refused_move(tmp_path, monkeypatch, first, undo_fails):
    for name in "ab":
        (tmp_path / name).write_text(f"old {name}")
    refuse_moves(monkeypatch, lambda k: k >= first if undo_fails else k == first)
    with pytest.raises(InputError, match="cannot be written") as caught, together():
        for name in "ab":
            with replacing(tmp_path / name) as unfinished:
                unfinished.write_text("new")
    assert {"old a", "old b"} <= texts_in(tmp_path)
    if undo_fails and first:
        assert all(str(path) in str(caught.value) for path in tmp_path.glob(".earlier*/*"))
    else:
        assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"a": "old a", "b": "old b"}


@pytest.mark.parametrize("refused", [(), (0,), (1,), (1, 2)])
def test_the_old_libraries_outlast_any_refused_move(tmp_path, monkeypatch, refused):
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "numba").write_text(name)
    refuse_moves(monkeypatch, refused.__contains__)
    with suppress(OSError, InputError):
        replace_folder(tmp_path / "old", tmp_path / "new")
    assert texts_in(tmp_path) == ({"old", "new"} if refused else {"new"})
    assert (tmp_path / "old").exists() == (refused != (1, 2))


def test_a_result_that_is_open_is_replaced_or_written_beside(tmp_path):
    path = tmp_path / "bed.txt"
    path.write_text("old")
    with path.open(), together(may_rename=True) as delivery, replacing(path) as unfinished:
        unfinished.write_text("new")
    assert delivery.renamed.get(path, path).read_text() == "new"
    assert texts_in(tmp_path) == ({"old", "new"} if sys.platform == "win32" else {"new"})
