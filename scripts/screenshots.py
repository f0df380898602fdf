"""Follows docs/tutorial.md in the QGIS desktop, saves its pictures, and prints its logs."""

from __future__ import annotations

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from desktop import choose, click_map, in_desktop, press, wait_for, window

# In milliseconds: longer than an idle thread of QGIS lives.
_A_READERS_PAUSE = 35_000


def tutorial(folder: Path) -> None:
    import processing
    from qgis.core import QgsApplication, QgsProcessingContext, QgsProject
    from qgis.PyQt.QtCore import Qt
    from qgis.PyQt.QtTest import QTest
    from qgis.PyQt.QtWidgets import QDockWidget, QTextEdit, QTreeView
    from qgis.utils import iface, plugins

    def shoot(widget: Any, name: str) -> None:
        iface.messageBar().clearWidgets()
        plugins["processing"].resultsDock.hide()  # It shows a temporary path.
        QTest.qWait(700)
        wait_for(lambda: not iface.mapCanvas().isDrawing())
        widget.grab().save(str(folder / f"{name}.png"))

    def close(dialog: Any) -> None:
        """Keep the dialog's log, so that its messages can be read afterwards."""
        with (folder / "logs.txt").open("a", encoding="utf-8") as logs:
            logs.write(dialog.findChild(QTextEdit, "txtLog").toPlainText() + "\n")
        dialog.close()

    def layer(start: str) -> Any:
        layers = project.mapLayers
        return wait_for(lambda: [x for x in layers().values() if x.name().startswith(start)])[0]

    def open_toolbox() -> None:
        rows = (tree.model().index(row, 0) for row in range(tree.model().rowCount()))
        (provider,) = (index for index in rows if index.data() == "BedSim")
        tree.expandRecursively(provider)
        tree.scrollTo(provider, tree.ScrollHint.PositionAtTop)

    # QGIS 3.22 crashes if Python collects a dialog that it made.
    opened: list[Any] = []
    main = iface.mainWindow()
    project = QgsProject.instance()
    main.findChild(QDockWidget, "Browser").hide()
    toolbox = main.findChild(QDockWidget, "ProcessingToolbox")
    toolbox.show()
    tree = toolbox.findChild(QTreeView)
    main.resizeDocks(
        [main.findChild(QDockWidget, "Layers"), toolbox], [270, 360], Qt.Orientation.Horizontal
    )

    choose("BedSim", "Load mountain glacier")
    dialog = window("AlgorithmDialog")
    dialog.resize(940, 720)
    shoot(dialog, "glacier-dialog")
    dialog.runButton().click()
    layer("Mean thickness")
    close(dialog)
    open_toolbox()
    shoot(main, "glacier")
    for name, result, more in ("lakes", "Lakes", {}), ("plansurvey", "Survey", {"LENGTH": 4}):
        dialog = processing.createAlgorithmDialog(f"bedsim:{name}", more)
        opened.append(dialog)
        dialog.show()
        dialog.runButton().click()
        layer(result)
        close(dialog)
    shoot(main, "next-steps")
    project.clear()

    choose("BedSim", "Load example glacier")
    dialog = window("AlgorithmDialog")
    dialog.resize(940, 820)
    open_toolbox()
    shoot(main, "example")
    QTest.qWait(_A_READERS_PAUSE)
    dialog.mainWidget().wrappers["SEED"].setParameterValue(1, QgsProcessingContext())

    press(dialog, "Edit…")
    editor = window("VariogramEditor")
    wait_for(lambda: editor.study)
    shoot(editor, "editor")
    press(editor, "Use")

    dialog.runButton().click()
    beds = layer("Ensemble")
    close(dialog)
    toolbox.hide()
    project.layerTreeRoot().findLayer(layer("True bed")).setItemVisibilityChecked(False)
    choose("BedSim", "Realizations")
    dock = plugins["bedsim"].menu.dock
    dock.number.setValue(7)
    press(dock, "Hillshade")
    press(dock, "Pick a cell")
    QTest.qWait(500)
    click_map(-129_000, -2_265_000)
    shoot(main, "realizations")

    press(dock, "Hillshade")
    dock.close()
    parameters = {"ENSEMBLE": beds, "SURFACE": layer("Surface")}
    tool = QgsApplication.processingRegistry().algorithmById("bedsim:waterrouting")
    outputs = dict.fromkeys(("OUTPUT", "OUTPUT_MEAN", "OUTPUT_CHANNEL"), "TEMPORARY_OUTPUT")
    processing.runAndLoadResults(tool, {**parameters, **outputs})
    shoot(main, "routing")

    choose("BedSim", "Edit a copy of a model", "MacKie 2023")
    designer = window("ModelerDialog")
    designer.resize(1400, 860)
    shoot(designer, "model")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        try:
            in_desktop(tutorial, Path(place))
            print(Path(place, "logs.txt").read_text("utf-8"))
        finally:
            for picture in Path(place).glob("*.png"):
                shutil.copy(picture, sys.argv[1])
