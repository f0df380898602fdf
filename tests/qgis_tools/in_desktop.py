"""Runs inside the QGIS desktop: presses Run in the dialog, and then in the batch dialog."""

import json
import os
import sys
import time
import traceback
from pathlib import Path

import processing
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer
from qgis.utils import iface

RESULTS = Path(os.environ["RESULTS"])


def use_the_plugin():
    project = QgsProject.instance()
    radar = project.addMapLayer(QgsVectorLayer(os.environ["RADAR"], "radar"))
    dialog = processing.createAlgorithmDialog("bedsim:sgs", {"INPUT": radar, "FIELD": "bed"})
    dialog.show()
    dialog.runButton().click()
    deadline = time.monotonic() + 120
    while project.count() < 2 and time.monotonic() < deadline:
        QgsApplication.processEvents()
        time.sleep(0.02)
    (beds,) = (layer for layer in project.mapLayers().values() if layer is not radar)

    tool = QgsApplication.processingRegistry().createAlgorithmById("bedsim:sgs")
    batch = BatchAlgorithmDialog(tool, parent=iface.mainWindow())
    panel = batch.mainWidget()
    panel.addRow()
    for row, count in enumerate((2, 3)):
        values = {"INPUT": radar, "FIELD": "bed", "CELL_SIZE": 500, "REALIZATIONS": count}
        for wrapper in filter(None, panel.wrappers[row]):
            name = wrapper.parameterDefinition().name()
            if name in values:
                wrapper.setParameterValue(
                    values[name], processing.tools.dataobjects.createContext()
                )
        destination = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"])
        destination.setValue(str(RESULTS / f"batch{count}.tif"))
    batch.runAlgorithm()
    return {
        "bands": beds.bandCount(),
        "renderer": beds.renderer().type(),
        "numba": "numba" in sys.modules,
    }


def main():
    try:
        outcome = use_the_plugin()
    except Exception:
        outcome = traceback.format_exc()
    (RESULTS / "outcome.json").write_text(json.dumps(outcome))
    os._exit(0)


QTimer.singleShot(0, main)
