"""Runs inside the QGIS desktop, and takes from it each class that a later QGIS might drop."""

import ast
import sys
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from desktop import choose, wait_for
from qgis import gui, utils
from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtWidgets import QVBoxLayout, QWidget

# The editor comes before any layer, which it would start a worker to fit.
ENTRIES = (
    ("Variogram editor…",),
    ("Load mountain glacier",),
    ("Realizations",),
    ("Edit a copy of a model", "MacKie 2023"),
)


def names_used():
    """Each module of `qgis.gui` and `processing` that the plugin imports from, with the name."""
    used = {("qgis.gui", "QgsProcessingAlgorithmDialogBase")}
    for path in Path(sys.modules["bedsim"].__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            module = getattr(node, "module", None) or ""
            if module == "qgis.gui" or module.split(".")[0] == "processing":
                used |= {(module, alias.name) for alias in node.names}
    return sorted(used)


@contextmanager
def without(module, name):
    """Processing's own code goes on using its classes, so its modules are replaced by copies."""
    whole = home = import_module(module)
    if module.startswith("processing."):
        sys.modules[module] = home = ModuleType(module)
        vars(home).update(vars(whole))
    kept = vars(home).pop(name)
    try:
        yield
    finally:
        sys.modules[module] = whole
        setattr(whole, name, kept)


def reload_plugin():
    assert utils.unloadPlugin("bedsim")
    assert utils.loadPlugin("bedsim")
    assert utils.startPlugin("bedsim")


def each_name_in_turn(folder):
    """For each name, the lines that its loss put in the log. A dropped dialog crashes QGIS 3.22."""
    from processing import createAlgorithmDialog

    lines = []
    logged = {}
    dialogs = []
    QgsApplication.messageLog().messageReceived.connect(
        lambda text, tag, level: lines.append(text) if tag == "BedSim" else None
    )
    for module, name in names_used():
        with without(module, name):
            reload_plugin()
            QgsProject.instance().removeAllMapLayers()
            for entry in ENTRIES:
                choose("BedSim", *entry)
            wait_for(QgsProject.instance().count)
        dialogs.append(createAlgorithmDialog("bedsim:sgs", {"VARIOGRAM": "given.json"}))
        assert dialogs[-1].mainWidget().wrappers["VARIOGRAM"].parameterValue() == "given.json"
        logged[name] = list(lines)
        lines[:] = []
    as_in_qgis_4_2()
    assert not lines
    return logged


def as_in_qgis_4_2():
    """The class has another name there, and its panel lies within a window."""
    from processing import createAlgorithmDialog

    gui.QgsProcessingAlgorithmWidgetBase = gui.QgsProcessingAlgorithmDialogBase
    del gui.QgsProcessingAlgorithmDialogBase
    reload_plugin()
    window = QWidget()
    panel = createAlgorithmDialog("bedsim:kriging", {})
    panel.setParent(window)
    QVBoxLayout(window).addWidget(panel)
    assert not panel.isWindow()
    assert not panel.property("bedsim")
    QgsApplication.instance().focusChanged.emit(None, panel.runButton())
    assert panel.property("bedsim")
