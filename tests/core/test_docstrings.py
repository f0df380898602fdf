import doctest
import importlib
import inspect
import re
import runpy
import tempfile

import bedsim.core
import library_reference
import pytest
from headless import ROOT

# By their text, since the modules for clusters cannot be imported without Dask.
WITH_EXAMPLES = [
    ".".join(("bedsim", *path.relative_to(ROOT).with_suffix("").parts))
    for path in sorted((ROOT / "core").rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
@pytest.mark.slow
def test_examples_in_docstrings(name):
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted
    assert not result.failed


@pytest.mark.slow
def test_examples_in_the_library_manual():
    result = doctest.testfile(str(ROOT / "docs" / "library.md"), module_relative=False)
    assert result.attempted
    assert not result.failed


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "library.md").read_text()
    for name in bedsim.core.__all__:
        assert callable(getattr(bedsim.core, name))
        assert f"`{name}" in manual


def test_the_reference_is_that_of_the_docstrings():
    assert library_reference.PAGE.read_text("utf-8") == library_reference.reference(), (
        "Run `make docs`."
    )


def test_every_public_function_shows_and_describes_each_argument():
    for name in bedsim.core.__all__:
        function = getattr(bedsim.core, name)
        for each in (
            inspect.signature(function).parameters.values() if inspect.isfunction(function) else ()
        ):
            assert each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL), name
            assert re.search(f"`{each.name}`|^{each.name} : ", function.__doc__, re.M), (
                name,
                each.name,
            )


@pytest.mark.slow
def test_the_example_goes_from_files_to_the_true_volume(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    found = runpy.run_path(str(ROOT / "docs" / "from_files_to_volume.py"))
    made = found["made"]
    assert (found["ice"] == made.ice).mean() > 0.995
    assert list(tmp_path.rglob("thickness.png"))
    assert found["low"] < (made.surface - made.bed).sum() * 625 / 1e9 < found["high"]
