"""The entries under Plugins > BedSim. Their windows are imported on first use."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsVectorLayer, QgsWkbTypes
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QMenu, QPushButton

from ..processing_algorithms.help import icon, manual_url
from ..processing_algorithms.translation import tr
from . import libraries
from .background import Job, cancel_jobs
from .conveniences import convenience
from .manual import write_manual
from .models import model_files, read_model
from .tool_panels import get_ready_for, panel_classes


class Menu:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.dock: Any = None
        self.installer: Any = None
        self.windows: list[Any] = []
        self.menu = iface.pluginMenu().addMenu(icon(), "BedSim")
        self._add(
            self.menu,
            "Load mountain glacier",
            partial(self.load_example, mountain=True),
            "starthere",
        )
        self._add(self.menu, "Load example glacier", self.load_example, "bedsim")
        self._add(self.menu, "Variogram editor…", self.edit_variogram, "variogram")
        self._add(self.menu, "Realizations", self.show_dock, "simulate")
        models = self.menu.addMenu(tr("Edit a copy of a model"))
        for path in model_files():
            self._add(models, path.stem.replace("_", " "), partial(self.edit_model, path))
        self.menu.addSeparator()
        self._add(self.menu, "Manual", self.open_manual)
        self._add(self.menu, "Check installation…", self.check_installation)
        self._add(self.menu, "Install libraries…", self.install)
        self.on_focus: Callable[[Any, Any], None] | None = None
        with convenience("Starting the worker ahead of a batch run"):
            self.on_focus = partial(get_ready_for, panel_classes())
            QgsApplication.instance().focusChanged.connect(self.on_focus)
        with suppress(OSError):  # The dialogs' Help then opens the Markdown.
            write_manual()
        if not libraries.seem_present():
            self.check = Job()
            self.check.succeeded.connect(self._offer_libraries)
            self.check.call("BedSim", lambda job: libraries.missing())

    def remove(self) -> None:
        """Cancel the background jobs, and remove the menu and all the plugin's windows."""
        cancel_jobs()
        if self.on_focus is not None:
            QgsApplication.instance().focusChanged.disconnect(self.on_focus)
        if self.dock is not None:
            self.iface.currentLayerChanged.disconnect(self.dock.offer)
            self.dock.release()
            self.iface.removeDockWidget(self.dock)
        self.iface.pluginMenu().removeAction(self.menu.menuAction())
        for widget in (self.menu, self.dock, self.installer, *self.windows):
            if widget is not None and not sip.isdeleted(widget):
                widget.close()
                widget.deleteLater()

    def load_example(self, mountain: bool = False) -> None:
        from .example import MOUNTAIN, OUTLET, load_example

        load_example(self.iface, self.windows, MOUNTAIN if mountain else OUTLET)

    def edit_variogram(self) -> None:
        """Open the variogram editor, on the active layer if that has points."""
        from .variogram.editor import VariogramEditor

        layer = self.iface.activeLayer()
        points = QgsWkbTypes.GeometryType.PointGeometry
        is_points = isinstance(layer, QgsVectorLayer) and layer.geometryType() == points
        editor = VariogramEditor(
            self.iface.mainWindow(), {"INPUT": layer.id()} if is_points else {}
        )
        editor.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.windows.append(editor)
        editor.show()

    def show_dock(self) -> None:
        """Show the panel of realizations, and offer it the map's layers."""
        from .realizations import RealizationDock

        if self.dock is None:
            self.dock = RealizationDock(self.iface.mapCanvas())
            self.iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.dock)
            self.iface.currentLayerChanged.connect(self.dock.offer)
        for layer in (*reversed(self.iface.mapCanvas().layers()), self.iface.activeLayer()):
            self.dock.offer(layer)
        self.dock.setUserVisible(True)

    def edit_model(self, path: Path) -> None:
        with convenience("Opening the model designer"):  # QGIS 4 is dropping this class.
            from processing.modeler.ModelerDialog import ModelerDialog

            ModelerDialog.create(read_model(path)).show()
            return
        self._copy_to_the_toolbox(path)

    def _copy_to_the_toolbox(self, path: Path) -> None:
        """Copy a ready-made model among the user's models, unless a copy is there already."""
        copy = Path(QgsApplication.qgisSettingsDirPath(), "processing", "models", path.name)
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        provider = QgsApplication.processingRegistry().providerById("model")
        if provider is not None:
            provider.refreshAlgorithms()
        text = tr("A copy is under Models in the toolbox. Right-click it there to edit it.")
        self.iface.messageBar().pushInfo("BedSim", text)

    def open_manual(self) -> None:
        QDesktopServices.openUrl(QUrl(manual_url("README")))

    def check_installation(self) -> None:
        from .check import InstallationCheck

        self.windows.append(InstallationCheck(self.iface.mainWindow()))
        self.windows[-1].show()

    def install(self) -> None:
        from .installer import Installer

        if self.installer is None or self.installer.job is None:
            self.installer = Installer(self.iface.mainWindow())
        self.installer.show()
        self.installer.raise_()

    def _offer_libraries(self, missing: list[str]) -> None:
        """If libraries are `missing`, name them in the message bar, with a button to install."""
        if not missing:
            return
        bar = self.iface.messageBar()
        button = QPushButton(tr("Install…"))
        names = ", ".join(libraries.required()[name].partition(">")[0] for name in missing)
        notice = bar.createMessage(
            "BedSim", tr(f"Its tools need these libraries, or newer ones: {names}.")
        )
        notice.layout().addWidget(button)
        button.clicked.connect(self.install)
        button.clicked.connect(lambda: bar.popWidget(notice))
        self.windows.append(button)
        bar.pushWidget(notice, Qgis.MessageLevel.Warning, 0)

    def _add(self, menu: QMenu, label: str, action: Callable[[], None], picture: str = "") -> None:
        """Add a menu entry. If its action fails, the message bar says so."""

        def attempt() -> None:
            with convenience(label, self.iface.messageBar()):
                action()

        entry = menu.addAction(tr(label))
        if picture:
            entry.setIcon(icon(picture))
        entry.triggered.connect(lambda: attempt())
