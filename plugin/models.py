"""The ready-made graphical models, one for each paper. `make models` writes their files."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingModelAlgorithm

from ..processing_algorithms.help import RESOURCES, manual_url


def model_files() -> list[Path]:
    return sorted((RESOURCES / "models").glob("*.model3"))


def read_model(path: Path) -> QgsProcessingModelAlgorithm:
    """A model finds its steps as it is read, so the provider must be registered by then."""
    model = QgsProcessingModelAlgorithm()
    model.fromFile(str(path))
    for parameter in model.parameterDefinitions():
        parameter.setHelp(model.helpContent().get(parameter.name(), ""))
    model.setHelpContent({**model.helpContent(), "HELP_URL": manual_url("choosing")})
    return model
