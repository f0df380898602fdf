"""Adds the provider when QGIS loads the plugin, and removes it again."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from ..processing_algorithms.worker.client import stop_workers
from .provider import BedSimProvider


class BedSimPlugin:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: BedSimProvider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = BedSimProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider("bedsim")
            self.provider = None
        stop_workers()
