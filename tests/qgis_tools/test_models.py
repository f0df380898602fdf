import numpy as np
import pytest
from models import MODELS
from qgis.core import QgsApplication
from toolbox import Log, read, run

pytestmark = pytest.mark.slow


def toolbox_model(title):
    return QgsApplication.processingRegistry().algorithmById(f"bedsim:{title}")


def run_model(title, parameters):
    outputs = [output.name() for output in toolbox_model(title).destinationParameterDefinitions()]
    results = run(title, Log(), **parameters, **dict.fromkeys(outputs, "TEMPORARY_OUTPUT"))
    return {name.rpartition(":")[2].replace("_", " ").lower(): results[name] for name in outputs}


@pytest.mark.parametrize("title", MODELS)
def test_each_paper_s_model_runs_on_the_example(title, glacier, flow):
    model = toolbox_model(title)
    assert "Use it" in model.shortHelpString()
    assert all(model.validateChildAlgorithm(step)[0] for step in model.childAlgorithms())
    assert set(model.childAlgorithms()) == {step.tool for step in MODELS[title][1:]}
    given = {
        "INPUT": glacier["RADAR"],
        "FIELD": "bed",
        "CELL_SIZE": 500,
        "MASK": glacier["OUTLINE"],
    }
    given.update(flow, SECONDARY=glacier["BED"], REALIZATIONS=2, SEED=1, PRESET=1, TILE_SIZE=70)
    given.update(TRAINING_IMAGE=glacier["TERRAIN"], TRAINING_IMAGES=[glacier["TERRAIN"]])
    results = run_model(title, given)
    beds = read(results["ensemble"])
    assert len(beds) == 2
    assert np.nanmean(beds) == pytest.approx(700, abs=200)
    for path in results.values():
        assert path.endswith(".html") or np.nanstd(read(path)) > 0


def test_a_model_gives_what_its_tools_give(glacier):
    given = {"INPUT": glacier["RADAR"], "FIELD": "bed", "CELL_SIZE": 500}
    expected = run("sgs", **given, VARIOGRAM=run("variogram", **given)["OUTPUT"], SEED=3)
    results = run_model(next(iter(MODELS)), {**given, "SEED": 3})
    np.testing.assert_array_equal(read(results["ensemble"]), read(expected["OUTPUT"]))


def test_the_models_outlast_a_refresh(plugin):
    plugin.provider.refreshAlgorithms()
    assert all(toolbox_model(title).canExecute()[0] for title in MODELS)
