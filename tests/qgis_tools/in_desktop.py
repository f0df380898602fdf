"""Runs inside the QGIS desktop, where the plugin manager has just installed the ZIP."""

import gc
import sys

import numpy as np
from desktop import choose, click_map, press, wait_for, window
from osgeo import gdal
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer


def new_user(folder):
    choose("BedSim", "Load example glacier")
    dialog = window("AlgorithmDialog")
    gc.collect()
    edit_the_variogram(dialog)
    beds = simulate(dialog)
    route_water(beds)
    step_through(beds)
    run_a_batch(folder)
    open_a_step_of_a_model()
    choose("BedSim", "Variogram editor…")
    window("VariogramEditor")
    choose("BedSim", "Check installation…")
    check = window("InstallationCheck")
    wait_for(lambda: "BedSim works" in check.text.toPlainText())
    assert "numba" not in sys.modules
    unload()
    return "finished"


def tidewater_glacier(folder):
    """Through the dialogs, of which the later ones must preselect the ensemble."""
    import fjord
    import processing
    from qgis.utils import iface

    def run_dialog(tool, **parameters):
        dialog = processing.createAlgorithmDialog(f"bedsim:{tool}", parameters)
        dialog.show()
        dialog.runButton().click()
        results = wait_for(dialog.results)
        dialog.close()
        return results

    given = fjord.inputs(folder)
    QgsProject.instance().addMapLayers([given["INPUT"], given["OUTLINES"]])
    made = run_dialog("glacierbed", **{**given, "REALIZATIONS": 50})
    layer("Beds")
    iface.setActiveLayer(layer("Standard deviation"))
    lakes, plan = (run_dialog(tool) for tool in ("lakes", "plansurvey"))
    run_dialog("exportensemble", COUNT=2, OUTPUT_FOLDER=str(folder / "models"))
    return {
        "lakes": lakes["VOLUME_MEAN"] / made["VOLUME_MEAN"],
        "uncertainty": plan["STD_BEFORE"] / made["VOLUME_STD"],
        "files": [path.suffix for path in (folder / "models").iterdir()],
    }


def layer(start):
    layers = QgsProject.instance().mapLayers
    return wait_for(lambda: [x for x in layers().values() if x.name().startswith(start)])[0]


def edit_the_variogram(dialog):
    press(dialog, "Edit…")
    editor = window("VariogramEditor")
    wait_for(lambda: editor.study)
    assert editor.data.field.currentField() == "bed"
    assert editor.data.given["SURFACE"]
    editor.model.nugget.box.setValue(0.0625)
    press(editor, "Use")


def simulate(dialog):
    dialog.runButton().click()
    beds = layer("Ensemble – Sequential Gaussian simulation")
    dialog.close()
    assert beds.bandCount() == 50
    assert beds.renderer().type() == "singlebandpseudocolor"
    assert '"nugget": 0.0625' in gdal.Open(beds.source()).GetMetadataItem("BEDSIM_VARIOGRAM")
    return beds


def route_water(beds):
    """The answer lies on top, though its file's name would put it below."""
    import processing

    outputs = dict.fromkeys(("OUTPUT", "OUTPUT_MEAN", "OUTPUT_CHANNEL"), "TEMPORARY_OUTPUT")
    processing.runAndLoadResults("bedsim:waterrouting", {"ENSEMBLE": beds, **outputs})
    project = QgsProject.instance()
    routed = [n for n in project.layerTreeRoot().findLayers() if "Water routing" in n.name()]
    assert len(routed) == 3
    assert routed[0].name().startswith("Mean accumulation")
    project.removeMapLayers([node.layerId() for node in routed])


def step_through(beds):
    from qgis.utils import iface, plugins

    iface.setActiveLayer(beds)
    choose("BedSim", "Realizations")
    dock = plugins["bedsim"].menu.dock
    scale = beds.renderer().classificationMax()
    dock.slider.setValue(7)
    assert beds.renderer().usesBands() == [7]
    assert beds.renderer().classificationMax() == scale
    press(dock, "Hillshade")
    press(dock, "Play")
    wait_for(lambda: beds.renderer().usesBands()[0] > 8)
    assert layer("Hillshade").renderer().usesBands() == beds.renderer().usesBands()
    press(dock, "Play")
    press(dock, "Pick a cell")
    click_map(-129_000, -2_265_000)
    column = int((dock.point.x() - beds.extent().xMinimum()) // 200)
    row = int((beds.extent().yMaximum() - dock.point.y()) // 200)
    expected = gdal.Open(beds.source()).ReadAsArray()[:, row, column]
    np.testing.assert_allclose(dock.values, expected)
    assert dock.chart.series[0].y.sum() == 50
    QgsProject.instance().removeMapLayer(beds)
    dock.close()


def run_a_batch(folder):
    import processing
    from processing.core.ProcessingResults import resultsList
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
    from qgis.utils import iface

    whole = layer("Radar points")
    part = QgsVectorLayer(f"{whole.source()}|subset=line < 5", "some lines")
    QgsProject.instance().addMapLayer(part)
    tool = QgsApplication.processingRegistry().createAlgorithmById("bedsim:sgs")
    batch = BatchAlgorithmDialog(tool, parent=iface.mainWindow())
    panel = batch.mainWidget()
    context = processing.tools.dataobjects.createContext()
    panel.addRow()
    for row, radar in enumerate((whole, part)):
        values = {"INPUT": radar, "FIELD": "bed", "CELL_SIZE": 500, "REALIZATIONS": 2 + row}
        for wrapper in filter(None, panel.wrappers[row]):
            if wrapper.parameterDefinition().name() in values:
                wrapper.setParameterValue(values[wrapper.parameterDefinition().name()], context)
        destination = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"])
        destination.setValue(str(folder / f"batch{row}.tif"))
        report = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT_REPORT"])
        report.setValue(str(folder / f"batch{row}.html"))
    batch.show()  # QGIS 3.44 deletes a hidden dialog before it has listed the reports.
    batch.runAlgorithm()
    wait_for((folder / "batch1.tif").exists)  # Newer versions of QGIS run it in the background.
    wait_for(lambda: any(str(r.filename).endswith("batch1.html") for r in resultsList.getResults()))
    first, second = (gdal.Open(str(folder / f"batch{row}.tif")) for row in (0, 1))
    assert (first.RasterCount, second.RasterCount) == (2, 3)
    assert second.RasterXSize < 0.6 * first.RasterXSize
    batch.close()


def open_a_step_of_a_model():
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    choose("BedSim", "Edit a copy of a model", "MacKie 2023")
    designer = window("ModelerDialog")
    model = designer.model()
    step = ModelerParametersDialog(model.childAlgorithm("sgs").algorithm(), model, "sgs")
    (source,) = step.createAlgorithm().parameterSources()["VARIOGRAM"]
    assert source.outputChildId() == "variogram"
    # As in QGIS 4, which has no such module.
    kept = sys.modules["processing.modeler.ModelerDialog"]
    sys.modules["processing.modeler.ModelerDialog"] = None
    choose("BedSim", "Edit a copy of a model", "MacKie 2023")
    sys.modules["processing.modeler.ModelerDialog"] = kept
    assert QgsApplication.processingRegistry().providerById("model").algorithms()


def unload():
    from qgis.utils import iface, unloadPlugin

    assert unloadPlugin("bedsim")
    assert "BedSim" not in [action.text() for action in iface.pluginMenu().actions()]
    assert QgsApplication.processingRegistry().providerById("bedsim") is None
