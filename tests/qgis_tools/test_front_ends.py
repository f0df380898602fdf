"""The ways of starting a tool: dialog, batch, graphical model, and `qgis_process` from the ZIP."""

import configparser
import json
import os
import shutil
import subprocess
import zipfile

import bedsim
import numpy as np
import pytest
from package import write_zip
from qgis.core import (
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
)
from toolbox import Log, in_background, read, run


def test_a_background_run_loads_a_styled_layer(radar, tmp_path):
    from processing.gui.Postprocessing import handleAlgorithmResults

    project = QgsProject.instance()
    output = QgsProcessingOutputLayerDefinition(str(tmp_path / "beds.tif"), project)
    (context,), _ = in_background("sgs", {**radar, "OUTPUT": output})
    handleAlgorithmResults(
        QgsApplication.processingRegistry().algorithmById("bedsim:sgs"), context, Log()
    )
    (layer,) = project.mapLayers().values()
    renderer, beds = layer.renderer(), read(tmp_path / "beds.tif")
    assert renderer.type() == "singlebandpseudocolor"
    assert (renderer.classificationMin(), renderer.classificationMax()) == (beds.min(), beds.max())
    project.removeAllMapLayers()


def test_a_saved_graphical_model_chains_the_tools(radar, tmp_path):
    import processing

    source = QgsProcessingModelChildParameterSource
    model = QgsProcessingModelAlgorithm("beds", "tests")
    steps = {
        "example": {},
        "variogram": {"FIELD": "bed", "CELL_SIZE": 500, "INPUT": ("example", "RADAR")},
        "sgs": {
            "INPUT": ("example", "RADAR"),
            "FIELD": "bed",
            "CELL_SIZE": 500,
            "VARIOGRAM": ("variogram", "OUTPUT"),
            "SEED": 3,
        },
    }
    for name, parameters in steps.items():
        child = QgsProcessingModelChildAlgorithm(f"bedsim:{name}")
        child.setChildId(name)
        for key, value in parameters.items():
            linked = isinstance(value, tuple)
            child.addParameterSources(
                key, [source.fromChildOutput(*value) if linked else source.fromStaticValue(value)]
            )
        if name == "sgs":
            output = QgsProcessingModelOutput("beds")
            output.setChildId(name)
            output.setChildOutputName("OUTPUT")
            child.setModelOutputs({"beds": output})
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    assert model.toFile(str(tmp_path / "beds.model3"))
    loaded = QgsProcessingModelAlgorithm()
    assert loaded.fromFile(str(tmp_path / "beds.model3"))
    (destination,) = loaded.destinationParameterDefinitions()
    processing.run(loaded, {destination.name(): str(tmp_path / "beds.tif")})
    direct = {"INPUT": radar["INPUT"], "FIELD": "bed", "CELL_SIZE": 500}
    expected = run("sgs", **direct, VARIOGRAM=run("variogram", **direct)["OUTPUT"], SEED=3)
    np.testing.assert_array_equal(read(tmp_path / "beds.tif"), read(expected["OUTPUT"]))


@pytest.fixture
def installed(tmp_path):
    """The environment of a QGIS profile that has the plugin installed from its ZIP."""
    profile = tmp_path / "profiles" / "default"
    with zipfile.ZipFile(write_zip(tmp_path)) as archive:
        archive.extractall(profile / "python" / "plugins")
        metadata = configparser.ConfigParser()
        metadata.read_string(archive.read("bedsim/metadata.txt").decode())
    assert metadata["general"]["version"] == bedsim.__version__
    (profile / "QGIS").mkdir()
    (profile / "QGIS" / "QGIS3.ini").write_text("[PythonPlugins]\nbedsim=true\nprocessing=true\n")
    # QGIS's embedded Python takes its libraries from the first python3 on the path.
    path = os.pathsep.join(["/usr/bin", os.environ["PATH"]])
    return {**os.environ, "QGIS_CUSTOM_CONFIG_PATH": str(tmp_path), "PATH": path}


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


def test_the_dialog_and_batch_mode_of_the_desktop(installed, glacier, tmp_path):
    script = shutil.copy(os.path.join(os.path.dirname(__file__), "in_desktop.py"), tmp_path)
    command = ["xvfb-run", "-a", "qgis", "--nologo", "--noversioncheck", "--code", script]
    environment = {
        **installed,
        "QT_QPA_PLATFORM": "xcb",
        "RADAR": glacier["RADAR"],
        "RESULTS": str(tmp_path),
    }
    subprocess.run(command, env=environment, capture_output=True, timeout=200)
    outcome = json.loads((tmp_path / "outcome.json").read_text())
    assert outcome == {"bands": 10, "renderer": "singlebandpseudocolor", "numba": False}
    assert [len(read(tmp_path / f"batch{count}.tif")) for count in (2, 3)] == [2, 3]
