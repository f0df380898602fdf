"""The installer, with real pip, for a Python that has no libraries."""

import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest
from bedsim.plugin import libraries
from bedsim.plugin.installer import Installer
from bedsim.processing_algorithms.settings import INTERPRETER
from bedsim.processing_algorithms.worker.client import stop_workers
from bedsim.processing_algorithms.worker.launch import private_folder
from desktop import press, wait_for
from qgis.core import QgsProcessingException
from toolbox import Log, configured, read, run

pytestmark = pytest.mark.packaging


@pytest.fixture(scope="module")
def bare_python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


@pytest.fixture
def bare(bare_python, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    with configured(INTERPRETER, str(bare_python)):
        yield
        stop_workers()
        shutil.rmtree(private_folder().parent, ignore_errors=True)


def test_nothing_is_missing_here():
    assert libraries.seem_present()
    assert libraries.missing() == []


def test_one_button_makes_the_tools_work(bare_python, radar, request):
    expected = read(run("kriging", **radar)["OUTPUT"])
    request.getfixturevalue("bare")
    assert not libraries.seem_present()
    assert "numba" in libraries.missing()
    with pytest.raises(QgsProcessingException, match="Install libraries"):
        run("kriging", **radar)
    before = set(bare_python.parents[1].rglob("*.py"))
    installer = Installer()
    shown = []
    installer.bar.valueChanged.connect(shown.append)
    assert not private_folder().exists()
    press(installer, "Install")
    wait_for(lambda: installer.job is None, 600)
    assert "is ready" in installer.message.text(), installer.log.toPlainText()
    assert shown == sorted(shown)
    assert len(shown) > 5
    assert shown[-1] == 100
    assert libraries.missing() == []
    assert set(bare_python.parents[1].rglob("*.py")) == before
    np.testing.assert_allclose(read(run("kriging", **radar)["OUTPUT"]), expected, atol=0.5)


def test_offline_is_said_plainly_and_changes_nothing(bare, monkeypatch):
    (private_folder() / "earlier").mkdir(parents=True)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}/simple")
        monkeypatch.setenv("PIP_CONFIG_FILE", "/dev/null")
        for name in ("PIP_FIND_LINKS", "PIP_EXTRA_INDEX_URL"):
            monkeypatch.delenv(name, raising=False)
        with pytest.raises(QgsProcessingException, match="seems to be offline"):
            libraries.install(Log())
    assert [path.name for path in private_folder().parent.glob("*/*")] == ["earlier"]


def test_cancel_leaves_nothing(bare):
    log = Log()
    log.progressChanged.connect(log.cancel)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        libraries.install(log)
    assert list(private_folder().parent.iterdir()) == []
