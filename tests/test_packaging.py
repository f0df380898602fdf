"""What users install: the ZIP for QGIS, and the library for pip."""

import ast
import configparser
import re
import subprocess
import zipfile
from importlib import import_module
from pathlib import Path

import bedsim
import pytest
from check_sizes import large_files
from headless import ROOT
from package import write_zip

MANDATORY = (
    "name qgisMinimumVersion description about version author email repository tracker homepage"
)
USE = """
import bedsim.core as core, sys
assert sys.prefix in core.__file__ and all(getattr(core, name) for name in core.__all__)
from pathlib import Path
root = Path(core.__file__).parents[1]
assert {p.name for p in root.iterdir()} <= {"__init__.py", "__pycache__", "core", "py.typed"}
assert (root / "py.typed").exists()
glacier = core.example_glacier()
print(core.fit_trend(glacier.radar, "linear").kind, glacier.bed.shape)
"""


def test_the_zip_meets_the_repository_s_rules(tmp_path):
    path = write_zip(tmp_path)
    with zipfile.ZipFile(path) as archive:
        files = {Path(name): archive.read(name) for name in archive.namelist() if name[-1] != "/"}
    metadata = configparser.ConfigParser()
    metadata.read_string(files[Path("bedsim/metadata.txt")].decode())
    general = metadata["general"]
    assert all(general[key] for key in MANDATORY.split())
    assert (general["version"], general["qgisMaximumVersion"]) == (bedsim.__version__, "4.99")
    assert all(
        name in general["about"] for name in ("numba", "scipy", "scikit-learn", "matplotlib")
    )
    assert {Path("bedsim/LICENSE"), Path("bedsim", general["icon"])} <= set(files)
    assert Path("bedsim/CITATION.cff") in files
    assert path.stat().st_size < 25e6
    for name, content in files.items():
        assert name.parts[0] == "bedsim"
        assert not re.search(r"test|__pycache__|/\.", str(name))
        if name.parent == Path("bedsim/docs/images"):
            assert content.startswith(b"\x89PNG")
        else:
            assert "\0" not in content.decode("utf-8")
    assert Path("bedsim/docs/tutorial.md") in files


@pytest.mark.packaging
def test_a_wheel_gives_a_working_library(pip_python, tmp_path):
    code = USE + "grid = core.Grid.covering(glacier.grid.extent, 1000)\n"
    code += "print(core.sgs(core.bin_samples(glacier.radar, grid), grid, realizations=2).shape)"
    said = subprocess.check_output([pip_python, "-I", "-c", code], cwd=tmp_path, text=True)
    assert said == "linear (150, 200)\n(2, 30, 40)\n"


@pytest.mark.packaging
def test_a_git_address_gives_a_working_library(pip_python, repository, tmp_path):
    pip = [pip_python, "-I", "-m", "pip", "-q"]
    subprocess.run([*pip, "uninstall", "-y", "bedsim"], check=True)
    subprocess.run([*pip, "install", f"git+{repository.as_uri()}"], cwd=tmp_path, check=True)
    said = subprocess.check_output([pip_python, "-I", "-c", USE], cwd=tmp_path, text=True)
    assert said == "linear (150, 200)\n"


def qt5_spellings(source):
    """Names that Qt 6 has dropped, and members of an enum that are reached without the enum."""
    found = re.findall(
        r"PyQt5|\.exec_\(|QRegExp\b|QVariant\.\w+|QDesktopWidget|Metrics\(\)\.width", source
    )
    modules = ["core", "gui", *(f"PyQt.Qt{name}" for name in ("Core", "Gui", "Widgets", "Network"))]
    classes = {k: v for name in modules for k, v in vars(import_module(f"qgis.{name}")).items()}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            member = getattr(classes.get(node.value.id), node.attr, None)
            if isinstance(member, int) and type(member) is not int:
                found.append(f"{node.value.id}.{node.attr}")
    return found


def test_the_check_for_qt_6_finds_old_spellings():
    old = "Qt.AlignLeft, Qt.AlignmentFlag.AlignLeft, QgsProcessing.TypeRaster, box.exec_()"
    assert qt5_spellings(old) == [".exec_(", "Qt.AlignLeft", "QgsProcessing.TypeRaster"]


@pytest.mark.parametrize("folder", ["plugin", "processing_algorithms", "scripts"])
def test_no_spelling_that_qt_6_has_dropped(folder):
    found = {
        path.name: qt5_spellings(path.read_text("utf-8")) for path in (ROOT / folder).rglob("*.py")
    }
    assert {name: spellings for name, spellings in found.items() if spellings} == {}


def test_the_lint_finds_a_large_file(tmp_path):
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    (tmp_path / "small.npz").write_bytes(bytes(1000))
    (tmp_path / "checkpoint.npz").write_bytes(bytes(2_000_000))
    (fault,) = large_files(tmp_path)
    assert fault.startswith("checkpoint.npz has 2.0 MB")
