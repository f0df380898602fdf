"""What Windows, macOS and QGIS 4 would do, set up on Linux."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import bedsim
import numpy as np
import pytest
from bedsim.core import Grid
from bedsim.plugin import libraries
from bedsim.plugin.check import findings
from bedsim.plugin.installer import Installer
from bedsim.plugin.pip import pip_install
from bedsim.processing_algorithms.layers.crs import Crs
from bedsim.processing_algorithms.layers.files import replacing
from bedsim.processing_algorithms.layers.raster_output import raster_writer
from bedsim.processing_algorithms.settings import INTERPRETER, own_folder, setting
from bedsim.processing_algorithms.worker import interpreter
from bedsim.processing_algorithms.worker.client import stop_workers
from desktop import press, wait_for
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
)
from toolbox import Log, configured, in_background, read, run


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def wheel(folder, name, files):
    """Stands in for a download."""
    info = f"{name.replace('-', '_')}-9999.0"
    files = {
        **{path.format(info): text for path, text in files.items()},
        f"{info}.dist-info/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 9999.0\n",
        f"{info}.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}.dist-info/RECORD": "",
    }
    with zipfile.ZipFile(folder / f"{info}-py3-none-any.whl", "w") as archive:
        for path, text in files.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o100755 << 16
            archive.writestr(entry, text)


@pytest.fixture
def signed(tmp_path, monkeypatch):
    """A Python whose libraries from pip are refused, with no other on the computer."""
    for module, requirement in libraries.required().items():
        refusal = "raise ImportError('mapped file has different Team IDs')"
        wheel(tmp_path, requirement.partition(">")[0], {f"{module}/__init__.py": refusal})
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(os, "get_exec_path", lambda env=None: [])
    monkeypatch.setattr(interpreter, "_ON_THE_DISK", ())
    python = script(tmp_path / "app" / "python", f'exec {sys.executable} "$@"')
    with configured(INTERPRETER, str(python)):
        yield tmp_path
        stop_workers()
    for name in ("python", "fetched"):
        shutil.rmtree(own_folder(name), ignore_errors=True)


@pytest.mark.packaging
def test_where_qgis_s_python_refuses_the_libraries_another_takes_over(signed, radar):
    script(signed / "miniforge3/bin/python3", "kill -9 $$")
    good = script(signed / "anaconda3/bin/python3", f'exec {sys.executable} "$@"')
    log = Log()
    libraries.install(log)
    assert "different Team IDs" in log.text
    assert "code -9" in log.text
    assert setting(INTERPRETER) == str(good)
    assert run("gridpoints", **radar)


def offer_uv(signed):
    """A wheel whose uv "fetches" a copy of the fixture's Python."""
    made = "$UV_PYTHON_INSTALL_DIR/cpython/bin"
    fetch = f'#!/bin/sh\nmkdir -p "{made}"\ncp {signed}/app/python "{made}/python3"\n'
    wheel(signed, "uv", {"{}.data/scripts/uvx": "#!/bin/sh\nexit 1", "{}.data/scripts/uv": fetch})


@pytest.mark.parametrize("source", ["folder", "index", "damaged", "nowhere"])
@pytest.mark.packaging
def test_fetching_needs_no_python(signed, source, monkeypatch):
    if source != "nowhere":
        offer_uv(signed)
    handler = partial(SimpleHTTPRequestHandler, directory=signed)
    with HTTPServer(("127.0.0.1", 0), handler) as server, configured(INTERPRETER, "/no/python"):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        if source in ("index", "damaged"):
            (file,) = signed.glob("uv-*.whl")
            digest = hashlib.sha256(file.read_bytes() * (source == "index")).hexdigest()
            script(signed / "uv" / "index.html", f'<a href="../{file.name}#sha256={digest}">')
            monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{server.server_port}")
            monkeypatch.delenv("PIP_FIND_LINKS")
            monkeypatch.delenv("PIP_NO_INDEX")
        try:
            libraries.fetch_python(Log())
            outcome = setting(INTERPRETER)
        except QgsProcessingException as error:
            outcome = str(error)
        server.shutdown()
    expected = {"damaged": "download is damaged", "nowhere": "Install a Python"}
    assert expected.get(source, own_folder("fetched")) in outcome


@pytest.mark.packaging
def test_pip_is_judged_by_its_exit_code(signed, monkeypatch):
    (signed / "pip.conf").write_text("[global]\nquiet = 3\n")
    monkeypatch.setenv("PIP_CONFIG_FILE", str(signed / "pip.conf"))
    monkeypatch.setenv("PIP_QUIET", "1")
    pip_install(sys.executable, signed / "target", ["scipy"], Log())
    assert (signed / "target" / "scipy").is_dir()
    with pytest.raises(QgsProcessingException, match="pip failed"):
        pip_install(sys.executable, signed / "target", ["absent"], Log())


@pytest.mark.packaging
def test_with_no_python_that_works_one_is_offered_and_fetched(signed):
    offer_uv(signed)
    installer = Installer()
    press(installer, "Install")
    wait_for(lambda: installer.job is None)
    assert "different Team IDs" in installer.message.text()
    press(installer, "Fetch a Python")
    wait_for(lambda: installer.job is None)
    assert "is ready" in installer.message.text()
    assert setting(INTERPRETER).startswith(own_folder("fetched"))


@pytest.mark.slow
def test_the_check_gives_versions_or_the_cause_and_cure(tmp_path):
    assert re.search(r"^BedSim works.*QGIS: \d.*numba \d", findings(Log()), re.S)
    with configured(INTERPRETER, str(script(tmp_path / "python", "echo no JIT >&2; exit 3"))):
        assert re.search("Install libraries.*no JIT", findings(Log()), re.S)


def test_old_libraries_do_not_seem_present(tmp_path, monkeypatch):
    (tmp_path / "numba-0.50.1.dist-info").mkdir()
    (tmp_path / "numba-0.50.1.dist-info/METADATA").write_text("Name: numba\nVersion: 0.50.1\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert not libraries.seem_present()


def test_under_python_3_8_the_plugin_says_what_it_needs():
    code = (
        "import runpy, sys; sys.version_info = (3, 8, 7)\n"
        f"print(runpy.run_path({bedsim.__file__!r})['classFactory'](None).text)"
    )
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "needs Python 3.9 or later, and this QGIS has 3.8" in said


@pytest.mark.slow
def test_qgis_s_variables_do_not_reach_another_python(tmp_path, monkeypatch):
    for name in ("PYTHONHOME", "PYTHONPATH", "PYTHONEXECUTABLE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "numpy.py").write_text("raise ImportError")
    assert libraries.problems(str(script(tmp_path / "other", f'exec {sys.executable} "$@"'))) == {}


def test_a_result_whose_file_is_open_is_kept_and_loaded_under_another_name(
    radar, tmp_path, monkeypatch
):
    from processing.gui.Postprocessing import handleAlgorithmResults

    path = tmp_path / "bed.tif"
    project = QgsProject.instance()
    move = Path.replace
    first = read(run("gridpoints", **radar, OUTPUT=str(path))["OUTPUT"])

    def as_on_windows(source, target):
        if source == path:
            raise PermissionError(13, "The file is being used by another process")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    given = {**radar, "CELL_SIZE": 2000}
    log = Log()
    assert run("gridpoints", log, **given, OUTPUT=str(path))["OUTPUT"].endswith("bed_2.tif")
    assert "bed_2.tif" in log.warnings
    assert (tmp_path / "bed_2.qml").exists()
    output = QgsProcessingOutputLayerDefinition(str(path), project)
    (context,), _ = in_background("gridpoints", {**given, "OUTPUT": output})
    tool = QgsApplication.processingRegistry().algorithmById("bedsim:gridpoints")
    handleAlgorithmResults(tool, context, Log())
    (source,) = (layer.source() for layer in project.mapLayers().values())
    project.removeAllMapLayers()
    assert source.endswith("bed_3.tif")
    assert read(source).shape != first.shape
    np.testing.assert_array_equal(read(path), first)


def test_files_are_made_in_a_folder_with_the_usual_rights(tmp_path):
    (tmp_path / "usual").mkdir()
    with replacing(tmp_path / "out.txt") as unfinished:
        assert unfinished.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode
        unfinished.touch()


def test_a_chosen_format_overrules_the_ending(tmp_path):
    path = str(tmp_path / "bed.tif")
    grid = Grid(0, 0, 1, 1, 600, 600)
    with raster_writer(path, grid, Crs.named("EPSG:3413"), ["bed"], {}, None, "COG") as write:
        write(0, np.ones(grid.shape))
    assert gdal.Open(path).GetMetadataItem("LAYOUT", "IMAGE_STRUCTURE") == "COG"
