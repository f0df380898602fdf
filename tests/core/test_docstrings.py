import doctest
import importlib
import pkgutil

import bedsim.core
import pytest
from headless import ROOT

MODULES = [m.name for m in pkgutil.walk_packages(bedsim.core.__path__, "bedsim.core.")]
WITH_EXAMPLES = [
    name
    for name in MODULES
    if any(test.examples for test in doctest.DocTestFinder().find(importlib.import_module(name)))
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_in_docstrings(name):
    assert doctest.testmod(importlib.import_module(name)).failed == 0


def test_examples_in_the_library_manual():
    result = doctest.testfile(str(ROOT / "docs" / "library.md"), module_relative=False)
    assert result.attempted and not result.failed


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "library.md").read_text()
    for name in bedsim.core.__all__:
        assert callable(getattr(bedsim.core, name))
        assert f"`{name}" in manual
