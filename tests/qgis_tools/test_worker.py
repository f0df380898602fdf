import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from bedsim.processing_algorithms.settings import INTERPRETER
from bedsim.processing_algorithms.worker.client import stop_workers
from bedsim.processing_algorithms.worker.interpreter import find_interpreter
from headless import ROOT
from qgis.core import QgsApplication, QgsProcessingException
from toolbox import Log, at_progress, configured, in_background, read, run, workers

pytestmark = pytest.mark.slow

LONG = {"CELL_SIZE": 50, "REALIZATIONS": 5000}


def test_the_worker_stays_warm_even_after_bad_input(radar):
    run("gridpoints", **radar)
    before = workers()
    with pytest.raises(QgsProcessingException, match="too few"):
        run("sgs", **{**radar, "CELL_SIZE": 50000})
    run("gridpoints", **radar)
    assert len(before) == 1
    assert workers() == before


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda log: log.cancel(), "Cancelled"),
        (lambda log: [os.kill(pid, signal.SIGKILL) for pid in workers()], "ran out of memory"),
    ],
    ids=["cancel", "kill"],
)
def test_a_broken_run_leaves_the_earlier_output_and_no_process(radar, tmp_path, action, message):
    output = tmp_path / "beds.tif"
    output.write_bytes(b"earlier")
    with pytest.raises(QgsProcessingException, match=message):
        run("sgs", at_progress(24, action), **{**radar, **LONG}, OUTPUT=str(output))
    assert list(tmp_path.iterdir()) == [output]
    assert output.read_bytes() == b"earlier"
    assert workers() == []
    assert read(run("sgs", **radar, OUTPUT=str(output))["OUTPUT"]).shape == (10, 60, 80)


def test_two_tools_run_at_once(radar):
    parameters = {**radar, "SEED": 1, "OUTPUT": "TEMPORARY_OUTPUT"}
    _, (first, second) = in_background("sgs", parameters, parameters)
    np.testing.assert_array_equal(read(first["OUTPUT"]), read(second["OUTPUT"]))


def test_a_wrong_interpreter_names_the_setting(radar):
    wanted = r"cannot start /nowhere/python.*Options"
    with (
        configured(INTERPRETER, "/nowhere/python"),
        pytest.raises(QgsProcessingException, match=wanted),
    ):
        run("gridpoints", **radar)


def test_the_first_run_says_that_it_compiles(radar, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    logs = Log(), Log()
    for log in logs:
        stop_workers()
        run("variogram", log, **radar)
    stop_workers()
    assert ["Compiling" in log.text for log in logs] == [True, False]


def start_script(body):
    script = f"import sys, headless\nheadless.start_qgis()\nimport processing\n{body}"
    paths = os.pathsep.join([str(ROOT / "scripts"), os.environ.get("PYTHONPATH", "")])
    environment = {**os.environ, "PYTHONPATH": paths}
    return subprocess.Popen(
        [sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, text=True
    )


def test_tools_load_no_heavy_library_or_qt_binding_and_need_no_console(every_tool):
    body = f"""
sys.stdout = sys.stderr = None
loaded = headless.qt_bindings()
for tool, parameters in {every_tool!r}.items():
    processing.run("bedsim:" + tool, parameters)
heavy = set(sys.modules) & {{"numba", "llvmlite", "sklearn", "scipy"}}
print(*heavy, *headless.qt_bindings() - loaded, "end", file=sys.__stdout__, flush=True)
"""
    with start_script(body) as qgis:
        assert qgis.stdout.read() == "end\n"


def test_the_worker_dies_with_qgis(radar, tmp_path):
    parameters = {**radar, **LONG, "CELL_SIZE": 20, "OUTPUT": str(tmp_path / "beds.tif")}
    body = f"""
from qgis.core import QgsProcessingFeedback
feedback = QgsProcessingFeedback()
feedback.progressChanged.connect(lambda percent: percent > 20 and print("busy", flush=True))
processing.run("bedsim:sgs", {parameters!r}, feedback=feedback)
"""
    with start_script(body) as qgis:
        assert qgis.stdout.readline() == "busy\n"
        (worker,) = workers(qgis.pid)
        qgis.kill()

    def alive():
        try:
            return bool(Path(f"/proc/{worker}/cmdline").read_bytes())
        except OSError:
            return False

    deadline = time.monotonic() + 30
    while alive() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not alive()


@pytest.mark.parametrize(
    ("program", "prefix", "python"),
    [
        ("OSGeo4W/bin/qgis-bin.exe", "OSGeo4W/apps/Python312", "OSGeo4W/apps/Python312/python.exe"),
        (
            "QGIS.app/Contents/MacOS/QGIS",
            "QGIS.app/Contents/MacOS",
            "QGIS.app/Contents/MacOS/bin/python3",
        ),
        (
            "QGIS.app/Contents/MacOS/QGIS",
            "QGIS.app/Contents/Frameworks",
            "QGIS.app/Contents/MacOS/python",
        ),
        ("env/bin/qgis", "env", "env/bin/python3.12"),
        ("env/Library/bin/qgis.exe", "env", "env/python.exe"),
    ],
)
def test_the_interpreter_is_found_where_qgis_is_the_executable(tmp_path, program, prefix, python):
    for name in (program, python):
        assert find_interpreter(str(tmp_path / program), str(tmp_path / prefix), (3, 12)) is None
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch(0o755)
    assert (
        find_interpreter(str(tmp_path / program), str(tmp_path / prefix), (3, 12))
        == tmp_path / python
    )


def test_opening_a_dialog_compiles_what_its_run_needs(glacier, tmp_path, monkeypatch):
    stop_workers()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    tool = QgsApplication.processingRegistry().createAlgorithmById("bedsim:kriging")
    assert tool.createCustomParametersWidget(None) is None
    (started,) = workers()
    run("gridpoints", INPUT=glacier["RADAR"], FIELD="bed")
    compiled = set(tmp_path.rglob("*.nbc"))
    run("kriging", INPUT=glacier["RADAR"], FIELD="bed")
    assert workers() == [started]
    assert set(tmp_path.rglob("*.nbc")) == compiled != set()
    stop_workers()
