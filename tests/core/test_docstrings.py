import doctest
import importlib

import bedsim.core
import pytest
from headless import ROOT

# By their text, since the modules for clusters cannot be imported without Dask.
WITH_EXAMPLES = [
    ".".join(("bedsim", *path.relative_to(ROOT).with_suffix("").parts))
    for path in sorted((ROOT / "core").rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_in_docstrings(name):
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted and not result.failed


def test_examples_in_the_library_manual():
    result = doctest.testfile(str(ROOT / "docs" / "library.md"), module_relative=False)
    assert result.attempted and not result.failed


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "library.md").read_text()
    for name in bedsim.core.__all__:
        assert callable(getattr(bedsim.core, name))
        assert f"`{name}" in manual
