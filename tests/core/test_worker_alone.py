"""The worker's script and pipe, without QGIS."""

import json
import os
import subprocess
import sys

import pytest
from bedsim.processing_algorithms.worker import start
from bedsim.processing_algorithms.worker.messages import receive, send


def check(folder, **variables):
    command = [sys.executable, start.__file__, str(folder), "numpy", "numba"]
    environment = {**os.environ, **variables}
    return json.loads(subprocess.run(command, capture_output=True, env=environment).stdout)


@pytest.mark.slow
def test_it_runs_a_job_and_ends_with_its_pipe(tmp_path):
    command = [sys.executable, start.__file__, str(tmp_path / "none")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        send(worker.stdin, "startup.tiny_job.tiny_job", (), {})
        while (reply := receive(worker.stdout))[0] not in ("item", "error"):
            pass
        assert "numba" in reply[1]["Libraries"]
        worker.stdin.close()
        worker.wait(30)


@pytest.mark.slow
def test_a_python_that_does_not_compile_is_found_out(tmp_path):
    assert check(tmp_path / "none") == {}
    assert "compile" in check(tmp_path / "none", NUMBA_DISABLE_JIT="1")["numba"]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("__version__ = '1.20.1'", "1.20.1 is too old"),
        ("try: raise ImportError('different Team IDs')\nexcept ImportError: 1 / 0", "Team IDs"),
    ],
)
def test_an_old_or_refused_library_is_named_with_its_own_error(tmp_path, source, words):
    (tmp_path / "numpy.py").write_text(source)
    assert words in check(tmp_path)["numpy"]
