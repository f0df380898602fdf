import numpy as np
import pytest
from bedsim.processing_algorithms.layers.styles import RAMPS
from matplotlib.colors import to_rgb
from qgis.core import QgsApplication, QgsProcessingOutputLayerDefinition, QgsProject, QgsRasterLayer
from toolbox import Log, in_background, read, run


def levels(layer):
    items = layer.renderer().shader().rasterShaderFunction().colorRampItemList()
    return np.array([item.value for item in items])


def test_a_background_run_loads_a_layer_on_one_scale_for_all_bands(radar, tmp_path):
    from processing.gui.Postprocessing import handleAlgorithmResults

    project = QgsProject.instance()
    output = QgsProcessingOutputLayerDefinition(str(tmp_path / "beds.tif"), project)
    (context,), _ = in_background("sgs", {**radar, "OUTPUT": output})
    tool = QgsApplication.processingRegistry().algorithmById("bedsim:sgs")
    handleAlgorithmResults(tool, context, Log())
    (layer,) = project.mapLayers().values()
    renderer = layer.renderer()
    beds = read(tmp_path / "beds.tif")
    assert renderer.type() == "singlebandpseudocolor"
    assert (renderer.classificationMin(), renderer.classificationMax()) == (beds.min(), beds.max())
    project.removeAllMapLayers()


def test_files_open_styled_later_too(glacier, radar, flow):
    beds = run("sgs", **radar, REALIZATIONS=3)["OUTPUT"]
    assert levels(QgsRasterLayer(beds))[[0, -1]].tolist() == [read(beds).min(), read(beds).max()]
    residual = levels(QgsRasterLayer(run("massresidual", BED=beds, **flow)["OUTPUT"]))
    assert residual[2] == 0
    assert residual[0] == -residual[-1] < 0
    water = levels(QgsRasterLayer(run("waterrouting", ENSEMBLE=beds)["OUTPUT"]))
    np.testing.assert_allclose(water[1:] / water[:-1], water[-1] ** 0.25)


def test_the_user_s_own_style_is_kept(radar, tmp_path):
    output = str(tmp_path / "cells.tif")
    log = Log()
    layer = QgsRasterLayer(run("gridpoints", **radar, OUTPUT=output)["OUTPUT"])
    layer.renderer().setOpacity(0.5)
    layer.saveDefaultStyle()
    del layer
    run("gridpoints", log, **radar, OUTPUT=output)
    assert QgsRasterLayer(output).renderer().opacity() == 0.5
    assert "cells.qml" in log.text


@pytest.mark.parametrize("name", RAMPS)
def test_lightness_runs_one_way_along_a_ramp(name):
    luminance = np.array([to_rgb(colour) for colour in RAMPS[name]]) ** 2.2 @ [0.21, 0.72, 0.07]
    for part in (luminance[:3], luminance[2:]) if name == "residual" else (luminance,):
        steps = np.diff(np.cbrt(part))
        assert abs(np.sign(steps).sum()) == len(steps)
        assert abs(steps).max() < 2.5 * abs(steps).min()
