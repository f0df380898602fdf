"""Adds the provider and the menu when QGIS loads the plugin, and removes them again."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from qgis.core import QgsApplication

from ..processing_algorithms.parameters import declare
from ..processing_algorithms.worker.client import stop_workers
from .conveniences import convenience
from .provider import BedSimProvider


class BedSimPlugin:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: BedSimProvider | None = None
        self.menu: Any = None
        self._on_unload = ExitStack()

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = BedSimProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)
            self.provider.add_models()
            self.provider.algorithmsLoaded.emit()

    def initGui(self) -> None:
        """The tools come first. Windows are imported only here, since qgis_process has none."""
        self.initProcessing()
        declare.variogram_widget.clear()
        with convenience("The button for the variogram editor"):
            from .variogram.parameter import register_widget

            declare.variogram_widget.update(register_widget())
        with convenience("The list of a batch run's reports"):
            from . import batch_reports

            batch_reports.supply_time_stamps()
            self._on_unload.callback(batch_reports.restore)
        with convenience("The BedSim menu"):
            from .menu import Menu

            self.menu = Menu(self.iface)

    def unload(self) -> None:
        """Remove the menu and the provider, and stop the workers."""
        self._on_unload.close()
        if self.menu is not None:
            self.menu.remove()
            self.menu = None
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider("bedsim")
            self.provider = None
        stop_workers()
