"""The values of a run's parameters. Layers, CRSs and extents are in `inputs`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureSink,
    QgsFields,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
)

from ..core.common.feedback import InputError
from .inputs import Inputs, is_given

Value = TypeVar("Value")


class Values:
    """Each reader has the name of the function in `declare.py` that declares what it reads."""

    def __init__(
        self,
        tool: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        inputs: Inputs,
    ) -> None:
        self.tool = tool
        self.parameters = parameters
        self.context = context
        self.inputs = inputs
        self._output_layers: dict[str, str] = {}

    def definition(self, name: str) -> Any:
        return self.tool.parameterDefinition(name)

    def has(self, name: str) -> bool:
        """Whether the tool has this parameter."""
        return self.tool.parameterDefinition(name) is not None

    def given(self, name: str) -> bool:
        """Whether the caller gave a value, and did not leave it to the default."""
        return self.has(name) and is_given(self.parameters.get(name), self.context)

    def overrule(self, **values: object) -> None:
        """Set parameters whose values follow from others."""
        self.parameters = {**self.parameters, **values}
        for name in values:
            self.inputs.layers.pop(name, None)

    def number(self, name: str) -> float:
        return float(self.tool.parameterAsDouble(self.parameters, name, self.context))

    def integer(self, name: str) -> int:
        return int(self.tool.parameterAsInt(self.parameters, name, self.context))

    def switch(self, name: str) -> bool:
        return bool(self.tool.parameterAsBoolean(self.parameters, name, self.context))

    def choice(self, name: str) -> int:
        return int(self.tool.parameterAsEnum(self.parameters, name, self.context))

    def text(self, name: str) -> str:
        return str(self.tool.parameterAsString(self.parameters, name, self.context))

    def file(self, name: str) -> str:
        return str(self.tool.parameterAsFile(self.parameters, name, self.context))

    def files(self, name: str) -> list[str]:
        return list(self.tool.parameterAsFileList(self.parameters, name, self.context))

    def output_file(self, name: str) -> str:
        """Empty if the output is left off, as is `output_layer`."""
        return str(self.tool.parameterAsFileOutput(self.parameters, name, self.context) or "")

    def output_layer(self, name: str) -> str:
        """QGIS would name a new temporary file each time that it is asked."""
        if name not in self._output_layers:
            path = self.tool.parameterAsOutputLayer(self.parameters, name, self.context)
            self._output_layers[name] = str(path or "")
        return self._output_layers[name]

    def output_format(self, name: str) -> str:
        """The GDAL driver that was chosen, which QGIS 4 lets differ from that of the ending."""
        read = getattr(self.tool, "parameterAsOutputRasterFormat", None)
        return str(read(self.parameters, name, self.context) or "") if read else ""

    def sink(
        self, name: str, fields: QgsFields, kind: int, crs: QgsCoordinateReferenceSystem
    ) -> tuple[QgsFeatureSink | None, str]:
        sink, place = self.tool.parameterAsSink(
            self.parameters, name, self.context, fields, kind, crs
        )
        return sink, place

    def optional(self, read: Callable[[str], Value], name: str) -> Value | None:
        """As in `run.optional(run.integer, "SEED")`: None where the user left it empty."""
        return read(name) if self.given(name) else None

    def length(self, name: str) -> float | None:
        """A distance, where empty and zero both mean that it is chosen automatically."""
        return self.optional(self.number, name) or None

    def numbers(self, name: str) -> list[float]:
        """A list typed with commas, semicolons or spaces between its numbers."""
        text = self.parameters.get(name)
        text = "" if text == "" else self.text(name)
        try:
            return [float(word) for word in text.replace(",", " ").replace(";", " ").split()]
        except ValueError:
            label = self.tool.parameterDefinition(name).description()
            raise InputError(
                f"'{label}' holds '{text}'. Give numbers with commas between them."
            ) from None
