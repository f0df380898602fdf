import logging
import shutil
import subprocess
import sys

import pytest
from headless import ROOT, load_package

load_package()


@pytest.fixture(autouse=True)
def default_log_level():
    """A tool's run lowers it, which would change what later tests capture."""
    logging.getLogger("bedsim").setLevel(logging.NOTSET)


@pytest.fixture
def several_threads(monkeypatch):
    """For tests that compare a result with that of one thread, whatever the machine has."""
    monkeypatch.setenv("BEDSIM_THREADS", "3")


@pytest.fixture(scope="session")
def repository(tmp_path_factory):
    """The working tree as a git repository of its own."""
    folder = tmp_path_factory.mktemp("source") / "a clone"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".git", "build", "dist"))
    author = ["-c", "user.name=BedSim", "-c", "user.email=bedsim@example.org"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Working tree"]):
        subprocess.run(["git", *command], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="session")
def pip_python(repository, tmp_path_factory):
    """A clean environment, in which pip has installed a wheel of the working tree."""
    folder = tmp_path_factory.mktemp("pip")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    pip = [folder / "bin" / "python", "-I", "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", folder, repository], check=True)
    (wheel,) = folder.glob("bedsim-*.whl")
    subprocess.run([*pip, "install", "--no-compile", f"{wheel}[cluster]"], check=True)
    return str(folder / "bin" / "python")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # The core's files are the shortest. They come last, so that both processes end together.
    items.sort(key=lambda item: item.path.parent.name == "core")
    # A process runs a whole file, and one runs all that need pip's environment, to make it once.
    for item in items:
        needs_pip = "pip_python" in item.fixturenames
        item.add_marker(pytest.mark.xdist_group("pip" if needs_pip else item.path.stem))
