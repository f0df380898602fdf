"""The base of every BedSim algorithm."""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterDefinition,
)
from qgis.PyQt.QtGui import QIcon

from ..core.feedback import InputError
from .guards import check_iterations, check_paths
from .help import icon, parameter_help, tool_help
from .inputs import Inputs
from .layers.files import together
from .layers.refresh import refresh_layers
from .roles import check_roles
from .run import Run
from .translation import tr


class Tool(QgsProcessingAlgorithm):
    """A subclass names itself, declares its parameters, and in `execute` fills `run.results`.

    Its help is `resources/help/<id>.html`, and its parameters' is in `parameters.txt` there.
    """

    id_: str
    title: str
    group_title: str
    keywords: str
    # Peak bytes of memory for each cell of the grid, and more for each unit of some parameters.
    cell_bytes = 150
    bytes_for_each: tuple[tuple[str, int], ...] = ()
    # Whether it turns to tiles where that memory is not to be had.
    has_tiles = False
    # Whether its `SURFACE` counts as measured outside the mask.
    surface_is_rock = False
    _advanced = False
    _prepared: Inputs | str | None = None

    def declare(self) -> None:
        raise NotImplementedError

    def execute(self, run: Run) -> None:
        raise NotImplementedError

    def bytes_per_cell(self, run: Run) -> float:
        return self.cell_bytes + sum(
            size * run.read("Int", name) for name, size in self.bytes_for_each
        )

    def add(self, *parameters: QgsProcessingParameterDefinition, advanced: bool = False) -> None:
        texts = parameter_help()
        for parameter in parameters:
            if advanced or self._advanced:
                flag = QgsProcessingParameterDefinition.Flag.FlagAdvanced
                parameter.setFlags(parameter.flags() | flag)
            name = parameter.name()
            parameter.setHelp(tr(texts.get(f"{self.id_}.{name}", texts.get(name, ""))))
            self.addParameter(parameter)

    @contextmanager
    def under_advanced(self) -> Iterator[None]:
        self._advanced = True
        yield
        self._advanced = False

    def name(self) -> str:
        return self.id_

    def displayName(self) -> str:
        return tr(self.title)

    def group(self) -> str:
        return tr(self.group_title)

    def groupId(self) -> str:
        return re.sub("[^a-z]", "", self.group_title.lower())

    def tags(self) -> list[str]:
        return tr(self.keywords).split(",")

    def icon(self) -> QIcon:
        return icon(self.groupId())

    def shortHelpString(self) -> str:
        return tr(tool_help(self.id_))

    def createInstance(self) -> Tool:
        return type(self)()

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.declare()

    def tidied(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """The parameters, for a tool that takes some in more than one form."""
        return parameters

    def prepareAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> bool:
        """This runs on the layers' own thread. QGIS would hide an error here from a script."""
        try:
            self._prepared = Inputs(self, self.tidied(parameters), context)
        except InputError as error:
            self._prepared = str(error)
        return True

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        if self._prepared is None:
            self.prepareAlgorithm(parameters, context, feedback)
        inputs, self._prepared = self._prepared, None
        if not isinstance(inputs, Inputs):
            raise QgsProcessingException(tr(str(inputs)))
        run = Run(
            self, self.tidied(parameters), context, feedback or QgsProcessingFeedback(), inputs
        )
        try:
            check_paths(run)
            check_roles(run)
            check_iterations(run)
            with run.hearing_the_core(), run.cleanup, together() as delivery:
                self.execute(run)
        except (InputError, QgsProcessingException) as error:
            # QGIS adds a traceback to any other class, even to a subclass of this one.
            raise QgsProcessingException(tr(str(error))) from None
        except MemoryError:
            message = "QGIS ran out of memory. Use larger cells or a smaller extent."
            raise QgsProcessingException(tr(message)) from None
        finally:
            run.transformers.clear()
            inputs.layers.clear()
        refresh_layers((final for _, final in delivery.waiting), context.project())
        for checkpoint in map(Path, run.spent):
            shutil.rmtree(checkpoint, ignore_errors=True)
            with suppress(OSError):
                checkpoint.unlink()
        run.feedback.whole.setProgress(100)
        return run.results
