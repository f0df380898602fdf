"""Numbers that a tool gives to models and scripts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from qgis.core import QgsProcessingOutputNumber

from ...core.common.wording import figures
from ..run import Run
from ..tool import Tool
from ..translation import tr


def add_numbers(tool: Tool, labels: Mapping[str, str]) -> None:
    for name, label in labels.items():
        tool.addOutput(QgsProcessingOutputNumber(name, tr(label)))


def save_numbers(run: Run, labels: Mapping[str, str], values: Iterable[float]) -> None:
    """Set and log the first of the numbers that `add_numbers` declared, as many as are given."""
    for (name, label), value in zip(labels.items(), values):
        run.results[name] = float(value)
        run.info(f"{label}: {figures(float(value), 4)}")
