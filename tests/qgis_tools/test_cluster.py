"""A real Dask scheduler and workers on loopback, where pip alone has installed BedSim."""

import json
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from bedsim.processing_algorithms.settings import INTERPRETER, MEMORY, SCHEDULER
from bedsim.processing_algorithms.worker.client import stop_workers
from qgis.core import QgsProcessingException
from support import real_data
from toolbox import Log, at_progress, configured, read, run

pytestmark = pytest.mark.packaging

SIMULATIONS = (
    *("sgs", "cosimulation", "directsampling", "nonstationarymps"),
    *("massconservingbed", "mesochain", "finechain", "mcmcensemble"),
)
ASK = """
import distributed, json, sys
with distributed.Client(sys.argv[1]) as client:
    print(json.dumps(list(client.run(lambda dask_worker: [
        dask_worker.state.executed_count, dask_worker.state.executing_count]).values())))
"""


class Cluster:
    def __init__(self, python, folder):
        self.python = python
        self.folder = folder
        self.processes = []
        file = folder / "scheduler.json"
        self._start("dask_scheduler", "--port=0", f"--scheduler-file={file}")
        self.address = self.until(
            lambda: (
                file.exists() and file.read_text().endswith("}") and json.loads(file.read_text())
            )
        )["address"]
        self.workers = []

    def add_worker(self, **variables):
        options = ("--no-nanny", "--nthreads=1", f"--local-directory={self.folder}")
        self.workers.append(self._start("dask_worker", self.address, *options, **variables))
        self.until(lambda: len(self.tasks()) == len(self.workers))
        return self.workers[-1]

    def lose(self, worker):
        worker.kill()
        worker.wait()
        self.workers.remove(worker)

    def tasks(self):
        """For each worker, how many it has finished, and how many it is running."""
        return np.array(
            json.loads(subprocess.check_output([self.python, "-I", "-c", ASK, self.address]))
        )

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not (found := condition()):
            assert time.monotonic() < deadline, (self.folder / "log").read_text()[-3000:]
            time.sleep(0.1)
        return found

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()

    def _start(self, program, *arguments, **variables):
        command = [self.python, "-m", f"distributed.cli.{program}", *arguments, "--host=127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        environment = {**os.environ, "PYTHONPATH": "", **variables}
        with (self.folder / "log").open("a") as log:
            self.processes.append(
                subprocess.Popen(command, cwd=self.folder, env=environment, stdout=log, stderr=log)
            )
        return self.processes[-1]


@pytest.fixture(scope="module")
def started(pip_python, tmp_path_factory):
    cluster = Cluster(pip_python, tmp_path_factory.mktemp("cluster"))
    with configured(INTERPRETER, pip_python):
        yield cluster
    stop_workers()
    cluster.stop()


@pytest.fixture
def cluster(started, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    while len(started.workers) < 2:
        started.add_worker()
    return started


def there(cluster, tool, log=None, **parameters):
    with configured(SCHEDULER, cluster.address):
        return read(run(tool, log, **parameters)["OUTPUT"])


def test_every_simulation_gives_what_it_gives_here(cluster, every_tool):
    brief = dict.fromkeys(("ITERATIONS", "MESO_ITERATIONS", "FINE_ITERATIONS"), 8)
    cases = {
        tool: {**every_tool[tool], **brief, "CELL_SIZE": 1000, "SEED": 5, "OUTPUT_REPORT": None}
        | {"REALIZATIONS": 3 if tool in SIMULATIONS[2:4] else 20, "PATH_EVERY": 18}
        for tool in SIMULATIONS
    }
    here = {tool: read(run(tool, **parameters)["OUTPUT"]) for tool, parameters in cases.items()}
    for tool, parameters in cases.items():
        before = cluster.tasks()[:, 0].sum()
        log = Log()
        np.testing.assert_array_equal(there(cluster, tool, log, **parameters), here[tool], tool)
        assert "2 workers" in log.text
        assert cluster.tasks()[:, 0].sum() >= before + 3
    assert cluster.tasks()[:, 0].min() > 0


def test_windows_go_to_the_cluster_and_give_what_they_give_here(cluster, wide):
    with configured(MEMORY, 0.61):
        for tool, beds in (("ensemblestatistics", "ENSEMBLE"), ("waterrouting", "SURFACE")):
            given = {"ENSEMBLE": wide[beds], "OUTPUT_MEAN": "TEMPORARY_OUTPUT"}
            here = read(run(tool, **given)["OUTPUT_MEAN"])
            before = cluster.tasks()[:, 0].sum()
            with configured(SCHEDULER, cluster.address):
                found = run(tool, **given)["OUTPUT_MEAN"]
            np.testing.assert_array_equal(read(found), here, tool)
            assert cluster.tasks()[:, 0].sum() >= before + 3


def test_many_glaciers_give_what_they_give_here(cluster):
    files = {"SURFACE": "*.tif", "OUTLINES": "*.shp"}
    given = {name: str(next(real_data("oetztal").glob(pattern))) for name, pattern in files.items()}
    given.update(CELL_SIZE=25, REALIZATIONS=4, SEED=2)
    before = cluster.tasks()[:, 0].sum()
    log = Log()
    found = there(cluster, "glacierbed", log, **given)
    np.testing.assert_array_equal(found, read(run("glacierbed", **given)["OUTPUT"]))
    assert "2 workers" in log.text
    assert cluster.tasks()[:, 0].sum() >= before + 10


def test_an_ice_sheet_in_tiles_gives_what_it_gives_here(cluster, radar, glacier):
    given = {**radar, "SURFACE": glacier["SURFACE"], "CELL_SIZE": 70, "REALIZATIONS": 2, "SEED": 2}
    before = cluster.tasks()[:, 0].sum()
    log = Log()
    with configured(MEMORY, 0.61):
        found = there(cluster, "glacierbed", log, **given)
        np.testing.assert_array_equal(found, read(run("glacierbed", **given)["OUTPUT"]))
    assert "simulated in tiles" in log.text
    assert cluster.tasks()[:, 0].sum() >= before + 6


def test_a_lost_worker_costs_a_retry_of_its_tiles(cluster, radar, tmp_path):
    parameters = {**radar, "CELL_SIZE": 38, "NEIGHBOURS": 16, "REALIZATIONS": 2, "SEED": 1}
    log = at_progress(
        20, lambda log: len(cluster.workers) == 2 and cluster.lose(cluster.workers[0])
    )
    with configured(MEMORY, 0.8):
        found = there(cluster, "sgs", log, **parameters)
        np.testing.assert_array_equal(found, read(run("sgs", **parameters)["OUTPUT"]))
    assert "in tiles" in log.text
    assert len(cluster.workers) == 1
    assert len(set(log.percentages)) > 10


def test_all_workers_are_busy_from_the_start_and_cancel_stops_them(cluster, radar, glacier):
    hours = {"CELL_SIZE": 100, "TRAINING_IMAGE": glacier["TERRAIN"], "SCAN_FRACTION": 0.1}
    log = Log()
    running = []

    def cancel_under_way(_):
        if "2 workers" in log.text and not log.isCanceled():
            running.append(cluster.tasks()[:, 1].tolist())
            if all(running[-1]) or len(running) == 20:
                log.cancel()

    log.progressChanged.connect(cancel_under_way)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        there(cluster, "directsampling", log, **{**radar, **hours}, REALIZATIONS=1000)
    assert running[-1] == [1, 1]
    finished = cluster.tasks()[:, 0].sum()
    cluster.until(lambda: not cluster.tasks()[:, 1].any())
    assert cluster.tasks()[:, 0].sum() <= finished + 2


def test_a_worker_of_another_version_is_named(cluster, radar, tmp_path):
    (installed,) = Path(cluster.python).parents[1].glob("lib/*/site-packages/bedsim")
    other = shutil.copytree(installed, tmp_path / "bedsim") / "__init__.py"
    other.write_text(other.read_text() + '__version__ = "0.0.1"\n')
    for worker in list(cluster.workers):
        cluster.lose(worker)
    worker = cluster.add_worker(PYTHONPATH=str(tmp_path))
    with pytest.raises(
        QgsProcessingException, match=r"has BedSim 0\.0\.1.*Install the same version"
    ):
        there(cluster, "sgs", **radar)
    cluster.lose(worker)


def test_a_scheduler_that_goes_or_never_was_is_named(pip_python, radar, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    empty = Cluster(pip_python, tmp_path)
    log = Log()
    log.pushWarning = lambda text: "no workers" in text and empty.stop()
    try:
        with configured(INTERPRETER, pip_python), socket.socket() as deaf:
            with pytest.raises(QgsProcessingException, match=r"scheduler at .* was lost"):
                there(empty, "sgs", log, **radar)
            deaf.bind(("127.0.0.1", 0))
            empty.address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
            with pytest.raises(QgsProcessingException, match=f"{empty.address} cannot be reached"):
                there(empty, "sgs", **radar)
    finally:
        empty.stop()
