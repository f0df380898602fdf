"""The ways of starting a tool: the desktop and `qgis_process`, both from the ZIP."""

import json
import shutil
import subprocess
import zipfile

import numpy as np
import pytest
from desktop import in_desktop, profile_environment
from in_desktop import new_user, tidewater_glacier
from package import write_zip
from toolbox import read, run
from without_names import each_name_in_turn

pytestmark = [pytest.mark.slow, pytest.mark.from_zip]


@pytest.fixture
def installed(tmp_path):
    """The environment of a QGIS profile that has the plugin installed from its ZIP."""
    profile = tmp_path / "profiles" / "default"
    with zipfile.ZipFile(write_zip(tmp_path)) as archive:
        archive.extractall(profile / "python" / "plugins")
    (profile / "QGIS").mkdir()
    (profile / "QGIS" / "QGIS3.ini").write_text("[PythonPlugins]\nbedsim=true\nprocessing=true\n")
    return profile_environment(tmp_path)


def test_qgis_process(installed, radar, tmp_path):
    # Debian 12's wrapper passes a flag that the program rejects.
    program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
    parameters = {**radar, "SEED": 2, "OUTPUT": tmp_path / "beds.tif"}
    command = [
        program,
        "--json",
        "run",
        "bedsim:sgs",
        "--",
        *(f"{k}={v}" for k, v in parameters.items()),
    ]
    finished = subprocess.run(command, env=installed, capture_output=True, text=True, timeout=200)
    assert finished.returncode == 0, finished.stderr
    path = json.loads(finished.stdout[finished.stdout.index("{") :])["results"]["OUTPUT"]
    np.testing.assert_array_equal(read(path), read(run("sgs", **radar, SEED=2)["OUTPUT"]))


def test_a_new_user_in_the_desktop(tmp_path):
    assert in_desktop(new_user, tmp_path) == "finished"


def test_a_tidewater_glacier_goes_through_the_later_dialogs_without_its_dem(tmp_path):
    found = in_desktop(tidewater_glacier, tmp_path)
    assert found["lakes"] < 0.01
    assert found["files"] == [".nc", ".nc"]
    assert found["uncertainty"] == pytest.approx(1, abs=0.001)


def test_a_class_that_qgis_drops_costs_only_its_convenience(tmp_path):
    logged = in_desktop(each_name_in_turn, tmp_path)
    assert len(logged) > 12
    # Only QGIS before 3.44 needs the first.
    for name in set(logged) - {"QgsProcessingGui"}:
        assert any(name in line for line in logged[name]), name
